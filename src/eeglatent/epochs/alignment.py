"""Aligning recordings without labels: each is scaled and whitened by its own statistics."""

import itertools
import weakref
import zipfile
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from eeglatent.config.data import Scaling
from eeglatent.epochs.rows import evenly_spaced
from eeglatent.epochs.scaling import Scaler
from eeglatent.files import atomic

#: Added to each eigenvalue, as a share of their mean, so that no null direction is blown up.
SHRINKAGE = 0.01
#: An alignment is fitted on at most this many values, from evenly spaced epochs.
MAX_VALUES = 8_000_000
#: An encoder's stored statistics come from at most this many training epochs.
MAX_CALIBRATION_EPOCHS = 2000
#: Of the file of alignments. It rises whenever the same epochs would give another alignment.
FORMAT = 1
#: The most that the cached whiteners of one store may hold.
MAX_CACHED_VALUES = 50_000_000

#: Fitted alignments, by a store's mapped signals, which cannot change, and then by the rows that
#: they were fitted on. Every trial, model, control and mask asks for the same ones.
_caches: dict[int, dict[bytes, "Alignment"]] = {}


@dataclass(frozen=True)
class Alignment:
    """Scales each channel, and then whitens the channels by their mean covariance."""

    scaler: Scaler
    whitener: np.ndarray  # (channels, channels), symmetric, so that channels keep their meaning

    @classmethod
    def fit(cls, signals: np.ndarray, rows: np.ndarray) -> "Alignment":
        """Fit on these rows of unscaled `signals`, (epochs, channels, samples).

        The result is cached if `signals` is a read-only memory map.
        """
        rows = evenly_spaced(rows, max(1, MAX_VALUES // signals[0].size))
        cache, key = _cache_for(signals), rows.astype(np.int64).tobytes()
        if key in cache:
            return cache[key]
        alignment = cls._compute(signals, rows)
        if len(cache) * alignment.whitener.size < MAX_CACHED_VALUES:
            cache[key] = alignment
        return alignment

    @classmethod
    def _compute(cls, signals: np.ndarray, rows: np.ndarray) -> "Alignment":
        scaler = Scaler.fit(signals, rows, Scaling())
        x = scaler(signals[rows])
        covariance = (x @ x.transpose(0, 2, 1)).mean(axis=0, dtype=float) / x.shape[2]
        values, vectors = np.linalg.eigh(covariance)
        ridge = SHRINKAGE * values.mean() or 1.0  # a flat recording has no scale of its own
        gains = (values.clip(0) + ridge) ** -0.5
        return cls(scaler, ((vectors * gains) @ vectors.T).astype(np.float32))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Align unscaled epochs, (epochs, channels, samples)."""
        return self.whitener @ self.scaler(x)


@dataclass(frozen=True)
class GroupAlignment:
    """One alignment for each group of epochs. It serves as the `scale` of `Examples`."""

    groups: np.ndarray
    alignments: dict[int, Alignment]

    @classmethod
    def fit(
        cls, signals: np.ndarray, groups: np.ndarray, rows: np.ndarray, preferred: np.ndarray
    ) -> "GroupAlignment":
        """Fit an alignment for each group that occurs among `rows`.

        Parameters
        ----------
        signals
            Unscaled epochs, (epochs, channels, samples).
        groups
            The group, as a number, of every epoch of `signals`.
        rows
            The epochs that will be aligned.
        preferred
            The epochs to fit on, for a group that has any of them; see `fitting_rows`.
        """
        fitting = fitting_rows(groups, rows, preferred)
        return cls(
            groups, {group: Alignment.fit(signals, members) for group, members in fitting.items()}
        )

    def __call__(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Align the epochs `x`, which are these `rows` of the signals, each as its group."""
        aligned = np.empty(x.shape, dtype=np.float32)
        groups = self.groups[rows]
        for start, stop in itertools.pairwise(_run_edges(groups)):
            aligned[start:stop] = self.alignments[groups[start]](x[start:stop])
        return aligned


def fitting_rows(
    groups: np.ndarray, rows: np.ndarray, preferred: np.ndarray
) -> dict[int, np.ndarray]:
    """Return, for each group among `rows`, the rows that its statistics come from.

    These are its `preferred` rows if it has any, and otherwise its `rows`. With the training set
    preferred, held-out epochs change no statistic of a known recording.
    """
    preferred_by_group = _rows_by_group(groups, preferred)
    return {
        group: preferred_by_group.get(group, members)
        for group, members in _rows_by_group(groups, rows).items()
    }


def save_alignments(
    path: Path, signals: np.ndarray, groups: np.ndarray, train: np.ndarray, data_hash: str
) -> None:
    """Fit and write the alignments that every model that adapts will ask of a store.

    They are those of each group with training epochs, and that of the whole training set.
    """
    GroupAlignment.fit(signals, groups, train, train)
    Alignment.fit(signals, evenly_spaced(train, MAX_CALIBRATION_EPOCHS))
    cache = _cache_for(signals)
    rows = [np.frombuffer(key, np.int64) for key in cache]
    with atomic(path) as scratch:
        np.savez(
            scratch,
            format=FORMAT,
            data_hash=data_hash,
            rows=np.concatenate(rows),
            ends=np.cumsum([len(each) for each in rows]),
            scalers=np.array([astuple(each.scaler) for each in cache.values()]),
            whiteners=np.array([each.whitener for each in cache.values()]),
        )


def load_alignments(path: Path, signals: np.ndarray, data_hash: str) -> None:
    """Let `Alignment.fit` find the alignments that were saved for these signals.

    A file that is missing, damaged, or of other epochs is ignored, and they are fitted again.
    """
    unreadable = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
    with unreadable, path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        if saved["format"] == FORMAT and saved["data_hash"] == data_hash:
            rows = np.split(saved["rows"], saved["ends"][:-1])
            fitted = zip(rows, saved["scalers"], saved["whiteners"], strict=True)
            _cache_for(signals).update(
                {key.tobytes(): Alignment(Scaler(*scaler), white) for key, scaler, white in fitted}
            )


def _rows_by_group(groups: np.ndarray, rows: np.ndarray) -> dict[int, np.ndarray]:
    """Split `rows` by their group, keeping their order within each."""
    rows = rows[np.argsort(groups[rows], kind="stable")]
    edges = _run_edges(groups[rows])
    return {int(groups[rows[start]]): rows[start:stop] for start, stop in itertools.pairwise(edges)}


def _run_edges(values: np.ndarray) -> np.ndarray:
    """Return the index where each run of equal values starts, and where the last one ends."""
    return np.unique(np.r_[0, np.flatnonzero(np.diff(values)) + 1, len(values)])


def _cache_for(signals: np.ndarray) -> dict[bytes, Alignment]:
    """Return the cache of these signals, which lives as long as they do.

    Signals that could change get a new, empty cache each time.
    """
    if not (isinstance(signals, np.memmap) and signals.mode == "r"):
        return {}
    if id(signals) not in _caches:
        _caches[id(signals)] = {}
        weakref.finalize(signals, _caches.pop, id(signals))
    return _caches[id(signals)]
