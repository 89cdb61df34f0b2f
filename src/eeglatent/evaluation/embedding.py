"""Embedding a study's epochs."""

from collections.abc import Callable

import numpy as np

from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.store import EpochStore


def embed_store(
    bundle: Bundle,
    store: EpochStore,
    rows: np.ndarray | None = None,
    alter: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    return bundle.embed(store.signals, rows, alter)


def embed_cut(bundle: Bundle, store: EpochStore) -> np.ndarray:
    """With every epoch cut to the shortest one's length, so that padding tells nothing."""
    length = int(store.table.n_samples.min())
    if bundle.network.any_length:
        return embed_store(bundle, store, alter=lambda x: np.ascontiguousarray(x[..., :length]))
    keep = np.arange(store.signals.shape[2]) < length
    return embed_store(bundle, store, alter=lambda x: x * keep)
