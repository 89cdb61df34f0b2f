"""Recordings in NPZ and MAT files."""

import math
import zipfile
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pymatreader
import scipy.io

from eeglatent.config.data import Dataset
from eeglatent.config.yaml_files import read_yaml
from eeglatent.errors import InputError, listing
from eeglatent.sources.recording import Source
from eeglatent.sources.stacking import eeg_info, end_to_end, with_markers
from eeglatent.sources.tables import event_name

SUFFIXES = (".npz", ".mat")
MAX_BYTES = 4e9

SIGNAL_KEYS = ("data", "x", "eeg", "signal", "signals")
MARKER_KEYS = ("stim", "marker", "markers", "trigger", "y", "labels")
RATE_KEYS = ("sfreq", "fs", "srate", "acquisition.samplingrate")
NAME_KEYS = ("ch_names", "channels", "acquisition.sensors")


def read_arrays(source: Source, dataset: Dataset, notes: list[str]) -> mne.io.BaseRaw:
    """A 2D signal with a code for each sample, or a 3D one with a label for each epoch."""
    path = source.path
    arrays = _flat(_load(path))
    if sidecar := source.companion(".yml"):
        arrays = _flat(read_yaml(sidecar)) | arrays
    signal = _pick(arrays, dataset.signal_key, SIGNAL_KEYS, path)
    if signal is None or signal.ndim not in {2, 3} or signal.dtype.kind not in "fiu":
        raise InputError(
            f"{path}: no 2D or 3D array of numbers was found; its keys are: {listing(arrays)}. "
            "Name the signal with dataset.signal_key."
        )
    rate = dataset.sfreq or _pick(arrays, None, RATE_KEYS, path)
    if rate is None:
        raise InputError(f"{path}: holds no sampling rate. Set dataset.sfreq.")
    markers = _pick(arrays, dataset.marker, MARKER_KEYS, path)
    markers = None if markers is None else markers.ravel()

    if signal.ndim == 2:
        signal = signal.T if signal.shape[0] > signal.shape[1] else signal
    elif markers is not None and len(signal) != len(markers) == signal.shape[2]:
        signal = signal.transpose(2, 0, 1)  # MATLAB's channels, samples, epochs
    needed = signal.shape[1] if signal.ndim == 2 else len(signal)
    if markers is not None and len(markers) != needed:
        raise InputError(
            f"{path}: has {len(markers)} markers for a signal of shape {signal.shape}. Name, with "
            "dataset.marker, an array of one code a sample, or one label an epoch."
        )
    names = _names(arrays, dataset, signal.shape[-2], path, notes)
    info = eeg_info(names, float(np.ravel(rate)[0]), path)
    if signal.ndim == 2:
        return with_markers(signal, info, [] if markers is None else list(markers))
    labels = ["epoch"] * needed if markers is None else [event_name(m) or "n/a" for m in markers]
    return end_to_end(signal, info, labels)


def _load(path: Path) -> dict[str, Any]:
    if _unpacked_bytes(path) > MAX_BYTES:
        raise InputError(
            f"{path}: its arrays are over the limit of {MAX_BYTES / 1e9:g} GB. "
            "Divide it, or convert it to FIF."
        )
    if path.suffix.lower() == ".mat":
        return pymatreader.read_mat(path)
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except ValueError as error:
        raise InputError(
            f"{path}: holds pickled Python objects, which are never loaded. "
            "Save it with arrays of numbers and strings only."
        ) from error


def _unpacked_bytes(path: Path) -> float:
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            return sum(entry.file_size for entry in archive.infolist())
    try:
        declared = sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
    except NotImplementedError:  # version 7.3
        declared = 0
    return max(declared, path.stat().st_size)


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested structures under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not str(key).startswith("__"):
            flat[f"{prefix}{key}"] = value
    return flat


def _pick(
    arrays: dict[str, Any], named: str | None, usual: tuple[str, ...], path: Path
) -> np.ndarray | None:
    by_lower = {key.lower(): value for key, value in arrays.items()}
    if named and named.lower() not in by_lower:
        raise InputError(
            f"{path}: has no key '{named}'; its keys are: {listing(arrays)}. "
            "Correct the dataset description."
        )
    keys = [key for key in ([named.lower()] if named else usual) if key in by_lower]
    return np.asarray(by_lower[keys[0]]) if keys else None


def _names(
    arrays: dict[str, Any], dataset: Dataset, count: int, path: Path, notes: list[str]
) -> list[str]:
    if dataset.channels and len(dataset.channels) != count:
        raise InputError(
            f"{path}: has {count} channels, and dataset.channels names {len(dataset.channels)}. "
            "Name each one in order; dataset.drop_channels can then leave some out."
        )
    stored = _pick(arrays, None, NAME_KEYS, path)
    names = dataset.channels or ([] if stored is None else stored.astype(str).ravel().tolist())
    if len(names) == count:
        return [name.strip() for name in names]
    notes.append(
        f"{len(names)} names for {count} channels, so the channels are numbered. "
        "Name them with dataset.channels."
    )
    return [f"ch{number}" for number in range(1, count + 1)]
