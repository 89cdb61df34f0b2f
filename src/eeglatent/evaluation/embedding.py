"""Embedding a study's epochs."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from eeglatent.encoder.adaptation import (
    Alter,
    adaptation_groups,
    calibrated,
    embed_groups,
    embed_variants,
)
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.design import STUDY
from eeglatent.epochs.splitting import TRAIN
from eeglatent.epochs.store import EpochStore


def embed_store(
    bundle: Bundle,
    store: EpochStore,
    rows: np.ndarray | None = None,
    alter: Alter | None = None,
) -> np.ndarray:
    """Embed a store's epochs, or some `rows` of them, as an array (epochs, dimensions).

    `alter` changes each batch of signals first. A model that adapts does so on a recording's
    training epochs, if it has some.
    """
    groups = adaptation_groups(store.table, bundle.settings.adapts_by)
    return embed_groups(bundle, store.signals, groups, rows, store.rows(TRAIN), alter)


def embed_store_variants(
    bundle: Bundle, store: EpochStore, rows: np.ndarray, alters: Sequence[Alter | None]
) -> Iterator[np.ndarray]:
    """Yield `embed_store` under each of `alters`, which share the work of adapting."""
    groups = adaptation_groups(store.table, bundle.settings.adapts_by)
    return embed_variants(bundle, store.signals, groups, rows, store.rows(TRAIN), alters)


def untrained(bundle: Bundle, store: EpochStore) -> Bundle:
    """Return the model with its initial weights, but adapted as the trained one is."""
    if bundle.settings.adapts_by == STUDY:
        return calibrated(bundle.untrained(), store.signals, store.rows(TRAIN))
    return bundle.untrained()


def embed_with_untrained(bundle: Bundle, store: EpochStore) -> list[np.ndarray]:
    """Return the store's embeddings by the model, and by itself untrained."""
    twin = untrained(bundle, store)
    both = bundle.network.beside(twin.network) if twin.scaler is bundle.scaler else None
    if both is None:
        return [embed_store(bundle, store), embed_store(twin, store)]
    joined = embed_store(dataclasses.replace(bundle, network=both), store)
    return list(map(np.ascontiguousarray, np.hsplit(joined, 2)))


def embed_cut(bundle: Bundle, store: EpochStore) -> np.ndarray:
    """Embed every epoch cut to the shortest one's length, so that padding carries nothing."""
    length = int(store.table.n_samples.min())
    if bundle.network.any_length:
        return embed_store(bundle, store, alter=lambda x: np.ascontiguousarray(x[..., :length]))
    keep = np.arange(store.signals.shape[2]) < length
    return embed_store(bundle, store, alter=lambda x: x * keep)
