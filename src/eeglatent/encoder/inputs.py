"""Checking what is given to an encoder, and converting it to arrays."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.rows import evenly_spaced
from eeglatent.errors import InputError
from eeglatent.terminal import silenced

#: A warning is given when input is this many times larger or smaller than the training data.
SCALE_TOLERANCE = 100


@dataclass(frozen=True)
class Recordings:
    """Paths and mne.io.Raw objects, with any table that gives each file's subject and rate."""

    items: list[Any]
    table: Path | None = None


def is_mne_epochs(x: Any) -> bool:
    """Return whether `x` is an mne.Epochs, without importing MNE."""
    return hasattr(x, "info") and hasattr(x, "get_data") and hasattr(x, "events")


def is_mne_raw(x: Any) -> bool:
    """Return whether `x` is a continuous mne.io.Raw, without importing MNE."""
    return hasattr(x, "info") and hasattr(x, "get_data") and hasattr(x, "first_samp")


def are_recordings(x: Any) -> bool:
    """Return whether `x` is a path or an mne.io.Raw, or a list of those, and so not epochs."""
    items = x if isinstance(x, list | tuple) else [x]
    return len(items) > 0 and all(
        isinstance(item, str | os.PathLike) or is_mne_raw(item) for item in items
    )


def as_recordings(x: Any, table: str | Path | None = None) -> Recordings:
    """Check a path, an mne.io.Raw or any collection of those, and the table that describes them."""
    if is_mne_epochs(x) or (isinstance(x, np.ndarray) and x.dtype.kind in "fiu"):
        raise InputError("These are epochs, not recordings. Give them to `transform`.")
    is_collection = isinstance(x, Iterable) and not are_recordings([x])
    items = list(x) if is_collection else [x]
    if not are_recordings(items):
        raise InputError(
            f"Expected a path, an mne.io.Raw, or a list of one or more of those; found {x!r:.100}."
        )
    table = None if table is None else Path(table).expanduser().absolute()
    if table and not table.is_file():
        raise InputError(f"{table}: does not exist. `eeglatent inspect --table` writes one.")
    if table and any(map(is_mne_raw, items)):
        raise InputError("A table describes files, and cannot describe an mne.io.Raw. Give paths.")
    return Recordings(
        [item if is_mne_raw(item) else Path(item).expanduser() for item in items], table
    )


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Raise unless an argument has one of its allowed values."""
    if value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise InputError(f"`{name}` should be one of {allowed}; found {value!r}.")


def from_mne(
    epochs: Any, channels: list[str] | None, sfreq: float | None
) -> tuple[np.ndarray, list[str]]:
    """Return the signals of mne.Epochs, resampled to `sfreq`, and their channels' names.

    `channels` are matched by name. None takes all the EEG channels.
    """
    from eeglatent.sources.channels.montage import channel_indices, standard_names

    with silenced("mne"):
        epochs = epochs.copy().load_data()
        if channels is None:
            if "eeg" not in epochs.get_channel_types():
                raise InputError("The epochs have no EEG channel. Set their channel types.")
            channels = standard_names(epochs.pick("eeg").ch_names, "The epochs")
        picks = channel_indices(channels, epochs.ch_names, "The epochs")
        if sfreq is not None and not np.isclose(epochs.info["sfreq"], sfreq):
            epochs.resample(sfreq)
        return epochs.get_data(picks), channels


def as_signals(x: Any) -> np.ndarray:
    """Check that `x` is finite and (epochs, channels, samples), and return it as float32."""
    if is_mne_raw(x):
        raise InputError("An mne.io.Raw is not yet cut into epochs. Cut it, or call `embed`.")
    try:
        signals = np.asarray(x)
    except ValueError as error:
        raise InputError("The epochs differ in shape. Cut or pad them to one length.") from error
    if signals.ndim != 3 or signals.dtype.kind not in "fiu" or 0 in signals.shape:
        raise InputError(
            "Expected mne.Epochs, or an array of numbers (epochs, channels, samples); found "
            f"{type(x).__name__} of shape {signals.shape}. For one epoch, give x[None]."
        )
    signals = signals.astype(np.float32, copy=False)
    for number, epoch in enumerate(signals):
        if not np.isfinite(epoch).all():
            raise InputError(f"Epoch {number} has NaN or infinite values. Drop or repair it.")
    return signals


def as_codes(values: Any, count: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Encode one value an epoch as integers. Return them, and the values that they stand for."""
    values = np.asarray(values)
    if values.shape != (count,):
        raise InputError(
            f"`{name}` needs one value for each of {count} epochs; found {values.shape}."
        )
    distinct, codes = np.unique(
        values.astype(str) if values.dtype == object else values, return_inverse=True
    )
    return codes, distinct


def _on_encoder_channels(epochs: Any, bundle: Bundle) -> np.ndarray:
    """Return mne.Epochs on the encoder's channels and rate, interpolating missing channels."""
    from eeglatent.encoder.caps import interpolate_epochs  # MNE is slow to import
    from eeglatent.sources.channels.montage import matching_names

    wanted, sfreq = bundle.channels, bundle.shape.sfreq
    if wanted is None or len(matching_names(wanted, epochs.ch_names)) == len(wanted):
        return from_mne(epochs, wanted, sfreq)[0]
    with silenced("mne"):
        epochs = epochs.copy().load_data()
        if not np.isclose(epochs.info["sfreq"], sfreq):
            epochs.resample(sfreq)
        signals, note = interpolate_epochs(epochs, bundle)
    warnings.warn(note, stacklevel=4)
    return signals


def for_bundle(x: Any, bundle: Bundle, any_scale: bool = False) -> np.ndarray:
    """Convert `x` to an array that the bundle's network takes, or raise.

    It warns of a likely wrong unit, unless `any_scale` says that the caller adapts to the scale.
    """
    shape = bundle.shape
    signals = as_signals(_on_encoder_channels(x, bundle) if is_mne_epochs(x) else x)
    if signals.shape[1] != shape.n_channels:
        raise InputError(
            f"The encoder takes {shape.n_channels} channels, and the epochs have "
            f"{signals.shape[1]}. The order of axes is (epochs, channels, samples)."
        )
    if signals.shape[2] != shape.n_times and not bundle.network.any_length:
        raise InputError(
            f"'{bundle.model}' takes epochs of {shape.n_times} samples, and these have "
            f"{signals.shape[2]}. Cut them to {shape.n_times / shape.sfreq:g} s."
        )
    settings = bundle.settings
    if settings.in_microvolts and settings.is_classical and bundle.preparation_settings is None:
        return signals  # it takes any unit, and has not stored the size of its training data
    sample = signals[evenly_spaced(np.arange(len(signals)), 16)]
    ratio = np.median(sample.std(axis=2, dtype=float) / bundle.scaler.spread.T)
    if not any_scale and ratio and not 1 / SCALE_TOLERANCE < ratio < SCALE_TOLERANCE:
        warnings.warn(
            f"These epochs are {ratio:.0e} times the size of the training data. Check their unit: "
            "an encoder from a study takes volts.",
            stacklevel=3,
        )
    return signals
