"""The formats that MNE reads, with checks for files that are cut off."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pymatreader

from eeglatent.errors import InputError
from eeglatent.sources.stacking import end_to_end
from eeglatent.sources.tables import event_name

SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt")
#: Epoched files and EEGLAB headers are read whole.
MAX_WHOLE_BYTES = 4e9

_SIGNS_OF_A_CUT = re.compile(r"Invalid tag|tag directory missing|annotation.s. that were outside")


def read_native(path: Path) -> mne.io.BaseRaw:
    name = path.name.lower()
    if name.endswith((".edf", ".bdf")):
        _check_edf_size(path)
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging("WARNING"):
        warnings.simplefilter("always")
        raw = _open(path)
    # EDF has its own check, and there an annotation past the end is common and harmless.
    if name.endswith((".vhdr", ".fif")) and any(
        _SIGNS_OF_A_CUT.search(str(warning.message)) for warning in caught
    ):
        raise cut_off(path)
    try:
        raw.get_data(start=raw.n_times - 1)
    except (RuntimeError, ValueError, AssertionError) as error:
        raise cut_off(path) from error
    return raw


def cut_off(path: Path) -> InputError:
    return InputError(
        f"{path}: is cut off: it holds less signal than its header or events call for. "
        "Copy or download it again."
    )


def _open(path: Path) -> mne.io.BaseRaw:
    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")):
        if re.search(r"[-_]epo\.fif", name) or _holds_epochs(path):
            _check_whole_size(path)
            return _from_epochs(mne.read_epochs(path, proj=False))
        return mne.io.read_raw_fif(path, allow_maxshield="yes")
    if name.endswith(".set"):
        _check_whole_size(path)
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "trials" not in str(error):
                raise
            _check_whole_size(path.with_suffix(".fdt"))
            return _from_epochs(mne.read_epochs_eeglab(path), _locking_events(path))
    if name.endswith(".cnt"):
        with path.open("rb") as file:
            is_ant_neuro = file.read(4) in {b"RIFF", b"RF64"}
        return mne.io.read_raw_ant(path) if is_ant_neuro else mne.io.read_raw_cnt(path)
    return mne.io.read_raw(path)


def _holds_epochs(path: Path) -> bool:
    return not re.search(r"(raw|eeg)\.fif", path.name) and mne.what(path) == "epochs"


def _locking_events(path: Path) -> list[str]:
    """The event at time zero of each EEGLAB epoch. MNE would add the responses to its name."""
    header = pymatreader.read_mat(path, variable_names=["EEG", "epoch"])
    epochs = header.get("EEG", header).get("epoch")
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= epochs.keys():
        return []
    return [
        event_name(np.ravel(names)[np.abs(np.ravel(latencies)).argmin()])
        if np.size(names)
        else "n/a"
        for names, latencies in zip(epochs["eventtype"], epochs["eventlatency"], strict=True)
    ]


def _from_epochs(epochs: mne.BaseEpochs, labels: Sequence[str] = ()) -> mne.io.BaseRaw:
    names = {code: name for name, code in epochs.event_id.items()}
    has_zero = epochs.tmin <= 0 < epochs.tmax
    return end_to_end(
        epochs.get_data(copy=False),
        epochs.info,
        labels or [names[code] for code in epochs.events[:, 2]],
        event_s=-epochs.tmin if has_zero else 0,
    )


def _check_whole_size(path: Path) -> None:
    if path.exists() and path.stat().st_size > MAX_WHOLE_BYTES:
        raise InputError(
            f"{path}: is over the limit of {MAX_WHOLE_BYTES / 1e9:g} GB for a file that is read "
            "whole. Divide it, or use the continuous recording."
        )


def _check_edf_size(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(256)
        try:
            n_records, n_signals = int(header[236:244]), int(header[252:256])
            file.seek(256 + 216 * n_signals)
            samples = sum(int(file.read(8)) for _ in range(n_signals))
        except ValueError:
            raise InputError(
                f"{path}: has no whole EDF or BDF header. Copy or download it again."
            ) from None
    width = 3 if path.suffix.lower() == ".bdf" else 2
    if path.stat().st_size < 256 * (n_signals + 1) + n_records * samples * width:
        raise cut_off(path)
