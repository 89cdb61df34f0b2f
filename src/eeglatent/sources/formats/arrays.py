"""Recordings in NPZ, NPY and MAT files."""

import math
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pymatreader
import scipy.io

from eeglatent.config.data import Dataset
from eeglatent.config.yaml_files import read_yaml
from eeglatent.errors import InputError, NoSignalError, listing
from eeglatent.sources import triggers
from eeglatent.sources.channels import named_among
from eeglatent.sources.contents import Contents
from eeglatent.sources.formats.checks import beside
from eeglatent.sources.formats.columns import is_clock
from eeglatent.sources.formats.stacking import check_width, eeg_info, end_to_end, numbered
from eeglatent.sources.formats.timing import find_timing, ticks_in_a_second
from eeglatent.sources.line_signals import CODES, MAX_LEVELS
from eeglatent.sources.recording import Source
from eeglatent.sources.tables import event_name

MAX_BYTES = 4e9
MIN_SAMPLES = 32
#: The event of an epoch that has no label.
UNLABELLED = "epoch"

SIGNAL_KEYS = ("data", "x", "eeg", "signal", "signals")
MARKER_KEYS = ("stim", "marker", "markers", "trigger", "y", "labels")
RATE_KEYS = ("sfreq", "fs", "srate", "acquisition.samplingrate")
NAME_KEYS = ("ch_names", "channels", "acquisition.sensors")
#: Tried, where those are absent, on the last part of a key.
MARKER_LIKE = re.compile(r"(stim|marker|trig(ger)?|label|class|event|target|cond(ition)?)(s|es)?|y")
NO_MARKER = re.compile(r"run|sess|subj|trial|block|chan")
RATE_LIKE = re.compile(r"f_?s(ample)?|s(amp(le|ling)?)?_?(rate|freq(uency)?)|rate|freq")

Arrays = dict[str, Any]


def parts(path: Path) -> list[Path]:
    return beside(path, [f"{path.stem}.yml"])


def read(source: Source, dataset: Dataset) -> Contents:
    """A 2D signal with a code for each sample, or a 3D one with a label for each epoch."""
    path = source.path
    arrays = _flat(_load(path))
    if sidecar := source.companion(".yml"):
        arrays = _flat(read_yaml(sidecar)) | arrays
    signal = _signal(arrays, dataset, path)
    is_line = dataset.markers and not any(
        m.lower() in map(str.lower, arrays) for m in dataset.markers
    )
    codes = {} if is_line else _markers(arrays, dataset, signal, path)
    notes = []
    counts = {len(values) for values in codes.values()}
    if signal.ndim == 2:
        signal = signal.T if signal.shape[0] > signal.shape[1] else signal
    else:
        n_names, shape = len(dataset.channels or _texts(arrays, NAME_KEYS)), signal.shape
        sizes = {values.size for values in _like(arrays, MARKER_LIKE).values()} & set(shape)
        signal = _by_epoch(signal, counts or sizes, n_names, path.suffix.lower() == ".mat")
        if not n_names:
            notes.append(
                f"The array of shape {shape} is read as {len(signal)} epochs of {signal.shape[1]} "
                "channels. If that is wrong, name the channels with dataset.channels."
            )
    needed = signal.shape[1] if signal.ndim == 2 else len(signal)
    unread = [] if codes else _could_be_markers(arrays, needed)
    if counts - {needed}:
        raise InputError(
            f"{path}: has {listing(counts)} markers for a signal of shape {signal.shape}. Name, "
            "with dataset.marker, an array of one code a sample, or one label an epoch."
        )
    check_width(signal.shape[-2], path)
    in_order = len(dataset.channels) == signal.shape[-2]
    stored = dataset.channels if in_order else _names(arrays, signal.shape[-2])
    names = [name.strip() for name in stored] or numbered(signal.shape[-2])
    if is_line and len(named_among(dataset.markers, names)) < len(dataset.markers):
        _pick(arrays, dataset.markers[0], (), path)

    info = eeg_info(names, dataset.sfreq or _rate(arrays, signal, path), path)
    if signal.ndim == 2:
        raw = mne.io.RawArray(signal, info).set_annotations(_listed_events(arrays, info["sfreq"]))
    else:
        labels = [
            "/".join(map(event_name, row)) or "n/a" for row in zip(*codes.values(), strict=True)
        ]
        raw, codes = end_to_end(signal, info, labels or [UNLABELLED] * len(signal)), {}
    texts = {key: triggers.as_text(values) for key, values in codes.items()}
    return Contents(
        raw,
        codes=texts,
        is_unnamed=not stored,
        is_named_in_order=in_order,
        left_out=dict.fromkeys(unread, CODES),
        notes=notes,
    )


def _load(path: Path) -> dict[str, Any]:
    if _unpacked_bytes(path) > MAX_BYTES:
        raise InputError(
            f"{path}: its arrays are over the limit of {MAX_BYTES / 1e9:g} GB. "
            "Divide it, or convert it to FIF."
        )
    if path.suffix.lower() == ".mat":
        return pymatreader.read_mat(path)
    try:
        if path.suffix.lower() == ".npy":
            return {"data": np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    except ValueError as error:
        if "pickle" not in str(error) and "Python objects" not in str(error):
            raise
        raise InputError(
            f"{path}: holds pickled Python objects, which are never loaded. "
            "Save it with arrays of numbers and strings only."
        ) from error


def _unpacked_bytes(path: Path) -> float:
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            return sum(entry.file_size for entry in archive.infolist())
    declared = 0
    if path.suffix.lower() == ".mat":
        with suppress(NotImplementedError):  # version 7.3
            declared = sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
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
    arrays: Arrays, named: str | None, usual: tuple[str, ...], path: Path
) -> np.ndarray | None:
    by_lower = {key.lower(): value for key, value in arrays.items()}
    if named and named.lower() not in by_lower:
        raise InputError(
            f"{path}: has no key '{named}'; its keys are: {listing(arrays)}. "
            "Correct dataset.signal_key or dataset.marker."
        )
    keys = [key for key in ([named.lower()] if named else usual) if key in by_lower]
    return _as_array(by_lower[keys[0]]) if keys else None


def _as_array(value: Any) -> np.ndarray:
    """Empty for a cell array whose members differ in shape."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.zeros(0)


def _like(arrays: Arrays, pattern: re.Pattern[str]) -> Arrays:
    leaves = {key: key.lower().rpartition(".")[2] for key in arrays}
    return {key: _as_array(arrays[key]) for key, leaf in leaves.items() if pattern.fullmatch(leaf)}


def _signal(arrays: Arrays, dataset: Dataset, path: Path) -> np.ndarray:
    """The array that is named, or usual, or else far larger than any other."""

    def could_be(array: np.ndarray) -> bool:
        is_numbers = array.dtype.kind in "fiu" and array.ndim in {2, 3} and array.size > 0
        return is_numbers and max(array.shape) >= MIN_SAMPLES

    usual = _pick(arrays, dataset.signal_key, SIGNAL_KEYS, path)
    if usual is not None and could_be(usual):
        return usual
    every = {} if dataset.signal_key else {k: _as_array(value) for k, value in arrays.items()}
    found = {key: array for key, array in every.items() if could_be(array)}
    largest = max((array.size for array in found.values()), default=0)
    likely = [key for key, array in found.items() if array.size > largest / 4]
    if len(likely) == 1:
        return found[likely[0]]
    if likely:
        raise InputError(
            f"{path}: several of its arrays may be the signal: {listing(likely)}. "
            "Name one with dataset.signal_key."
        )
    raise NoSignalError(
        f"{path}: no 2D or 3D array of numbers was found; its keys are: {listing(arrays)}. "
        "Name the signal with dataset.signal_key."
    )


def _markers(arrays: Arrays, dataset: Dataset, signal: np.ndarray, path: Path) -> Arrays:
    named = {key: _pick(arrays, key, (), path) for key in dataset.markers}
    found = named or {"marker": _pick(arrays, None, MARKER_KEYS, path)}
    usual = {key: values.ravel() for key, values in found.items() if values is not None}
    are_names = signal.ndim == 2 and {len(v) for v in usual.values()} == {min(signal.shape)}
    return usual if named or not are_names else {}


def _could_be_markers(arrays: Arrays, count: int) -> list[str]:
    """Keys of a few codes, one for each of `count` samples or epochs; likely names first."""
    found = [
        key
        for key, values in zip(arrays, map(_as_array, arrays.values()), strict=True)
        if values.size == count
        and values.dtype.kind in "fiuUb"
        and len(np.unique(values)) <= min(MAX_LEVELS, count / 2)
        and not NO_MARKER.search(key.lower())
    ]
    return [key for key in found if key in _like(arrays, MARKER_LIKE)][:1] or found


def _by_epoch(signal: np.ndarray, counts: set[int], n_names: int, is_matlab: bool) -> np.ndarray:
    """As (epochs, channels, samples), where labels, names or shape show another order."""
    first, second, third = signal.shape
    if counts:
        is_matlab = counts == {third} != {first}
    elif n_names:
        is_matlab = n_names == first != second
    else:
        is_matlab = is_matlab and second >= 4 * third
    if is_matlab:
        signal = signal.transpose(2, 0, 1)  # from channels, samples, epochs
    elif counts == {second} != {first}:
        signal = signal.transpose(1, 0, 2)
    _, channels, samples = signal.shape
    is_swapped = n_names == samples != channels or (n_names != channels >= 4 * samples)
    return signal.transpose(0, 2, 1) if is_swapped else signal


def _texts(arrays: Arrays, keys: tuple[str, ...]) -> list[str]:
    found = _pick(arrays, None, keys, Path())
    return [] if found is None else found.astype(str).ravel().tolist()


def _names(arrays: Arrays, count: int) -> list[str]:
    """Under a usual key, or else any list of as many different texts as there are lines."""
    lists = (array for array in map(_as_array, arrays.values()) if array.dtype.kind in "US")
    for names in (_texts(arrays, NAME_KEYS), *(a.astype(str).ravel().tolist() for a in lists)):
        if len(names) == count == len(set(names)):
            return names
    return []


def _rate(arrays: Arrays, signal: np.ndarray, path: Path) -> float:
    stated = [_pick(arrays, None, RATE_KEYS, path), *_like(arrays, RATE_LIKE).values()]
    for value in stated:
        if value is not None and value.size and len(np.unique(value)) == 1:
            return float(value.flat[0])
    for line in signal if signal.ndim == 2 else ():
        if is_clock(line):
            return find_timing(len(line), line / ticks_in_a_second(line), None, None, path).sfreq
    raise InputError(f"{path}: holds no sampling rate. Give it with --sfreq (dataset.sfreq).")


def _listed_events(arrays: Arrays, sfreq: float) -> mne.Annotations | None:
    """The events of an EEGLAB structure that was saved as a MAT file."""
    key = next((key for key in arrays if key.lower().endswith("event.latency")), "")
    if (kinds := arrays.get(key[: -len("latency")] + "type")) is None or not key:
        return None
    names = [event_name(kind) or "n/a" for kind in np.ravel(np.array(kinds, dtype=object))]
    return mne.Annotations((np.ravel(arrays[key]) - 1) / sfreq, 0, names)
