"""Arrays and ready-cut epochs as MNE recordings."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from eeglatent.errors import InputError
from eeglatent.sources.recording import JOIN
from eeglatent.sources.tables import event_name


def eeg_info(names: Sequence[str], sfreq: float, origin: Path) -> mne.Info:
    twice = sorted({name for name in names if names.count(name) > 1})
    if twice:
        raise InputError(f"{origin}: two channels are named '{twice[0]}'. Rename one.")
    return mne.create_info(list(names), sfreq, "eeg")


def with_markers(
    signal: np.ndarray, info: mne.Info, markers: Sequence[object], joins: Sequence[int] = ()
) -> mne.io.BaseRaw:
    """A signal (channels, samples) with a code for each sample; 0 or empty is no event.

    Where codes are held for several samples, only the first of a run is an event.
    """
    values, inverse = np.unique(np.asarray(markers, dtype=str), return_inverse=True)
    names = np.array([event_name(value) for value in values], dtype=str)[inverse]
    marked = ~np.isin(names, ["", "0"])
    starts = marked & np.r_[True, names[1:] != names[:-1]][: len(names)]
    at = np.flatnonzero(starts if marked.sum() > 1.5 * starts.sum() else marked)
    raw = mne.io.RawArray(signal, info)
    onsets = np.r_[at, joins] / info["sfreq"]
    return raw.set_annotations(mne.Annotations(onsets, 0, [*names[at], *[JOIN] * len(joins)]))


def end_to_end(
    epochs: np.ndarray, info: mne.Info, names: Sequence[str], event_s: float = 0
) -> mne.io.BaseRaw:
    """Epochs (epochs, channels, samples) in a row, each with its event `event_s` into it."""
    length_s = epochs.shape[2] / info["sfreq"]
    starts = np.arange(len(epochs)) * length_s
    annotations = mne.Annotations(starts + event_s, length_s - event_s, list(names))
    annotations += mne.Annotations(starts[1:], 0, JOIN)
    return mne.io.RawArray(np.hstack(list(epochs)), info).set_annotations(annotations)
