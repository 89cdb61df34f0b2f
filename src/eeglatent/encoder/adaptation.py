"""Embedding with statistics of each recording's own, for networks that adapt."""

import copy
import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd
import torch

from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.alignment import Alignment, GroupAlignment, centre_by_group
from eeglatent.epochs.batches import Examples
from eeglatent.epochs.design import STUDY
from eeglatent.epochs.levels import COLUMNS
from eeglatent.epochs.rows import evenly, group_codes
from eeglatent.epochs.store import EpochStore
from eeglatent.models.base import AdaptiveNetwork, Architecture

#: A group with fewer epochs is embedded with the stored statistics.
MIN_EPOCHS = 8
MAX_CALIBRATION_EPOCHS = 2000


def for_study(settings: Architecture, store: EpochStore) -> Architecture:
    """The settings with `adapt_by: auto` replaced by what the study's design asks for."""
    return settings.adapting_by(store.design.adapts_by) if settings.adapts_by else settings


def adaptation_groups(table: pd.DataFrame, adapts_by: str | None) -> np.ndarray:
    return group_codes(table, [] if adapts_by == STUDY else COLUMNS[adapts_by or "recording"])


def is_erased(classes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether a label varies between groups only, so that centring them removes it."""
    known = classes >= 0
    in_each = pd.Series(classes[known]).groupby(groups[known]).nunique()
    return len(np.unique(classes[known])) > 1 and bool((in_each == 1).all())


def embed_groups(
    bundle: Bundle,
    signals: np.ndarray,
    groups: np.ndarray,
    rows: np.ndarray | None = None,
    preferred: np.ndarray | None = None,
    alter: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """As `Bundle.embed`, adapting to each group on its `preferred` rows if it has some.

    An encoder that was adapted to its whole study keeps those statistics, whatever the groups.
    """
    network = bundle.network
    rows = np.arange(len(signals)) if rows is None else rows
    if not isinstance(network, AdaptiveNetwork) or bundle.settings.adapts_by == STUDY:
        return bundle.embed(signals, rows, alter)
    z = np.empty((len(rows), len(network.centre)), dtype=np.float32)
    adapted = np.bincount(groups[rows])[groups[rows]] >= MIN_EPOCHS
    if not adapted.all():
        z[~adapted] = bundle.embed(signals, rows[~adapted], alter)
    if adapted.any():
        rows = rows[adapted]
        is_preferred = np.isin(rows, rows if preferred is None else preferred)
        alignment = GroupAlignment.fit(signals, groups, rows, rows[is_preferred])
        batches = Examples(signals, rows, alignment).scaled()
        projected = bundle.run(network.project, map(alter, batches) if alter else batches)
        centred = centre_by_group(projected, groups[rows], np.flatnonzero(is_preferred))
        z[adapted] = bundle.run(network.finish, [centred])
    return z


def calibrated(bundle: Bundle, signals: np.ndarray, rows: np.ndarray | None = None) -> Bundle:
    """A copy whose stored statistics are those of these epochs."""
    network = copy.deepcopy(bundle.network)
    assert isinstance(network, AdaptiveNetwork)
    rows = evenly(np.arange(len(signals)) if rows is None else rows, MAX_CALIBRATION_EPOCHS)
    alignment = Alignment.fit(signals, rows)
    projected = bundle.run(
        network.project, Examples(signals, rows, lambda x, _: alignment(x)).scaled()
    )
    network.whitener.copy_(torch.from_numpy(alignment.whitener))
    network.centre.copy_(torch.from_numpy(projected.mean(axis=0)))
    return dataclasses.replace(bundle, network=network, scaler=alignment.scaler)
