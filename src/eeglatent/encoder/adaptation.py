"""Adapting a network to a group of epochs: its scaling, whitening and centring, without labels."""

import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import torch

from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.alignment import MAX_CALIBRATION_EPOCHS, MAX_VALUES, Alignment
from eeglatent.epochs.batches import Examples
from eeglatent.epochs.design import STUDY
from eeglatent.epochs.levels import UNIT_COLUMNS
from eeglatent.epochs.rows import evenly_spaced, group_codes
from eeglatent.epochs.store import EpochStore
from eeglatent.models.base import AdaptiveNetwork, Architecture

#: A group with fewer epochs is embedded with the stored statistics.
MIN_EPOCHS = 8

#: Returns a changed copy of a batch of scaled epochs.
Alter = Callable[[np.ndarray], np.ndarray]


def resolve_adaptation(settings: Architecture, store: EpochStore) -> Architecture:
    """Return the settings with `adapt_by: auto` replaced by what the study's design asks for."""
    return settings.adapting_by(store.design.adapts_by) if settings.adapts_by else settings


def adaptation_groups(table: pd.DataFrame, adapts_by: str | None) -> np.ndarray:
    """Number the epochs of a table by the recording, session or subject that is adapted to."""
    return group_codes(table, [] if adapts_by == STUDY else UNIT_COLUMNS[adapts_by or "recording"])


def adapts_to_groups(bundle: Bundle) -> bool:
    """Return whether the encoder takes new statistics from each group that it is given."""
    return bundle.settings.adapts_by not in {None, STUDY}


def warn_without_groups(model: str, consequence: str) -> None:
    """Warn that a model that adapts was given no groups, and say how to pass them."""
    warnings.warn(
        f"'{model}' adapts to each recording, but got no `groups`, so it {consequence} and may "
        "score much lower. Pass `groups`. In cross-validation, call "
        "sklearn.set_config(enable_metadata_routing=True), give params={'groups': groups}, and "
        "leave `scoring` unset. Or choose with Encoder(without_groups='stored' or 'adapt').",
        stacklevel=3,
    )


def too_few_to_adapt(name: str) -> str:
    """Word the warning for a group that is too small to be adapted to."""
    return (
        f"{name} has under {MIN_EPOCHS} epochs, too few to adapt to, so the stored statistics are "
        "used. Expect the score of a lone epoch."
    )


def is_erased(classes: np.ndarray, groups: np.ndarray) -> bool:
    """Return whether a label varies between groups only, so that centring them removes it."""
    is_labelled = classes >= 0
    classes_per_group = pd.Series(classes[is_labelled]).groupby(groups[is_labelled]).nunique()
    return len(np.unique(classes[is_labelled])) > 1 and bool((classes_per_group == 1).all())


def embed_groups(
    bundle: Bundle,
    signals: np.ndarray,
    groups: np.ndarray,
    rows: np.ndarray | None = None,
    preferred: np.ndarray | None = None,
    alter: Alter | None = None,
) -> np.ndarray:
    """Embed epochs, adapting the network to each group in turn.

    The stored statistics are used for a group of fewer than `MIN_EPOCHS` epochs, and by an encoder
    that was adapted to its whole study, whatever the groups.

    Parameters
    ----------
    bundle
        The encoder. It is not changed.
    signals : ndarray, shape (n_epochs, n_channels, n_times)
        Unscaled epochs.
    groups : ndarray of int, shape (n_epochs,)
        The group of each epoch, from 0.
    rows
        The epochs to embed. By default, all.
    preferred
        A group that has some of these rows takes its statistics from them alone.
    alter
        Changes each batch after its scaling.

    Returns
    -------
    embeddings : ndarray, shape (n_rows, n_dimensions)
    """
    return next(embed_variants(bundle, signals, groups, rows, preferred, [alter]))


def embed_variants(
    bundle: Bundle,
    signals: np.ndarray,
    groups: np.ndarray,
    rows: np.ndarray | None,
    preferred: np.ndarray | None,
    alters: Sequence[Alter | None],
) -> Iterator[np.ndarray]:
    """Yield `embed_groups` under each of `alters`, but align and adapt to a group only once."""
    rows = np.arange(len(signals)) if rows is None else rows
    if not isinstance(bundle.network, AdaptiveNetwork) or bundle.settings.adapts_by == STUDY:
        return (bundle.embed(signals, rows, alter) for alter in alters)
    is_adapted = np.bincount(groups[rows])[groups[rows]] >= MIN_EPOCHS
    positions, embeddings = [], []  # by group, and the embeddings then by variant
    if not is_adapted.all():
        positions.append(np.flatnonzero(~is_adapted))
        embeddings.append([bundle.embed(signals, rows[~is_adapted], alter) for alter in alters])
    network = copy.deepcopy(bundle.network)  # adapting changes it
    adapted = dataclasses.replace(bundle, network=network)
    is_preferred = np.isin(rows, rows if preferred is None else preferred)
    for group in np.unique(groups[rows[is_adapted]]):
        members = np.flatnonzero(groups[rows] == group)
        is_reference = is_preferred[members]
        if not is_reference.any():
            is_reference = np.ones(len(members), dtype=bool)
        alignment = _adapt(network, signals, rows[members[is_reference]])
        by_batch = [
            [adapted.run(network.project, [alter(x) if alter else x.copy()]) for alter in alters]
            for x in _aligned(signals, rows[members], alignment)
        ]
        projections = map(np.concatenate, zip(*by_batch, strict=True))
        centred = (z - z[is_reference].mean(axis=0) for z in projections)
        positions.append(members)
        embeddings.append([adapted.run(network.finish, [z]) for z in centred])
    order = np.argsort(np.concatenate(positions))
    return (np.concatenate(variant)[order] for variant in zip(*embeddings, strict=True))


def calibrated(bundle: Bundle, signals: np.ndarray, rows: np.ndarray | None = None) -> Bundle:
    """Return a copy of the bundle whose stored statistics are those of these epochs."""
    network = copy.deepcopy(bundle.network)
    assert isinstance(network, AdaptiveNetwork)
    rows = evenly_spaced(np.arange(len(signals)) if rows is None else rows, MAX_CALIBRATION_EPOCHS)
    alignment = _adapt(network, signals, rows)
    bundle = dataclasses.replace(bundle, network=network, scaler=alignment.scaler)
    projected = bundle.run(network.project, _aligned(signals, rows, alignment))
    network.whitener.copy_(torch.from_numpy(alignment.whitener))
    network.centre.copy_(torch.from_numpy(projected.mean(axis=0)))
    return bundle


def _adapt(network: AdaptiveNetwork, signals: np.ndarray, rows: np.ndarray) -> Alignment:
    """Fit the alignment of these epochs, and let the network store its statistics of them."""
    alignment, device = Alignment.fit(signals, rows), network.centre.device
    sample = evenly_spaced(rows, max(1, MAX_VALUES // signals[0].size))
    batches = functools.cache(lambda: list(_aligned(signals, sample, alignment)))  # for all layers
    with torch.no_grad():
        network.adapt(lambda: (torch.tensor(x, device=device) for x in batches()))
    return alignment


def _aligned(signals: np.ndarray, rows: np.ndarray, alignment: Alignment) -> Iterator[np.ndarray]:
    """Yield these epochs in batches, scaled and whitened."""
    return Examples(signals, rows, lambda x, _: alignment(x)).scaled()
