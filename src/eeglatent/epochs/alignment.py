"""Aligning recordings without labels: each is scaled and whitened by its own statistics."""

from dataclasses import dataclass

import numpy as np

from eeglatent.config.data import Scaling
from eeglatent.epochs.rows import evenly
from eeglatent.epochs.scaling import Scaler

#: Added to each eigenvalue, as a share of their mean, so that no null direction is blown up.
SHRINKAGE = 0.01
MAX_VALUES = 8_000_000


@dataclass(frozen=True)
class Alignment:
    scaler: Scaler
    whitener: np.ndarray  # (channels, channels), symmetric, so that channels keep their meaning

    @classmethod
    def fit(cls, signals: np.ndarray, rows: np.ndarray) -> "Alignment":
        rows = evenly(rows, max(1, MAX_VALUES // signals[0].size))
        scaler = Scaler.fit(signals, rows, Scaling())
        x = scaler(signals[rows])
        covariance = (x @ x.transpose(0, 2, 1)).mean(axis=0, dtype=float) / x.shape[2]
        values, vectors = np.linalg.eigh(covariance)
        gains = (values.clip(0) + (SHRINKAGE * values.mean() or 1.0)) ** -0.5
        return cls(scaler, ((vectors * gains) @ vectors.T).astype(np.float32))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.whitener @ self.scaler(x)


@dataclass(frozen=True)
class GroupAlignment:
    """An alignment for each group of rows, as the `scale` of `Examples`."""

    groups: np.ndarray
    alignments: dict[int, Alignment]

    @classmethod
    def fit(
        cls, signals: np.ndarray, groups: np.ndarray, rows: np.ndarray, preferred: np.ndarray
    ) -> "GroupAlignment":
        fitting = fitting_rows(groups, rows, preferred)
        return cls(groups, {group: Alignment.fit(signals, own) for group, own in fitting.items()})

    def __call__(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        aligned = np.empty(x.shape, dtype=np.float32)
        for group in np.unique(self.groups[rows]):
            own = self.groups[rows] == group
            aligned[own] = self.alignments[group](x[own])
        return aligned


def fitting_rows(
    groups: np.ndarray, rows: np.ndarray, preferred: np.ndarray
) -> dict[int, np.ndarray]:
    """For each group among `rows`, its `preferred` rows if it has any, and else its `rows`.

    With the training part preferred, held-out epochs change no statistic of a known recording.
    """
    chosen = {}
    for group in np.unique(groups[rows]):
        own = preferred[groups[preferred] == group]
        chosen[int(group)] = own if len(own) else rows[groups[rows] == group]
    return chosen


def centre_by_group(z: np.ndarray, groups: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """`z` less the mean of each group's `fitting_rows`."""
    centred = z.copy()
    for group, own in fitting_rows(groups, np.arange(len(z)), preferred).items():
        centred[groups == group] -= z[own].mean(axis=0)
    return centred
