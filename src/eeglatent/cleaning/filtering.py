"""The notch and the band-pass: zero-phase FIR filters, on each continuous stretch."""

import numpy as np

from eeglatent.cleaning.steps import BAND, NOTCH
from eeglatent.config.data import Cleaning
from eeglatent.errors import InputError
from eeglatent.sources.recording import Recording

NOTCH_MARGIN_HZ = 1.0
#: MNE's filters last this long, over their narrowest transition in Hz. The notch's is 0.5.
FILTER_S = 3.3
#: An offset of more standard deviations than this would ring in a short stretch.
LARGE_OFFSET = 2.0


def apply_filters(recording: Recording, settings: Cleaning, recorded_sfreq: float) -> list[str]:
    """Filter in place. Returns a sentence on each step."""
    raw, steps = recording.raw, []
    nyquist = min(recording.sfreq, recorded_sfreq) / 2
    notch, low, high = settings.notch_hz, settings.highpass_hz, settings.lowpass_hz
    offsets = (
        _large_offsets(recording, FILTER_S / min(low or 0.5, 0.5)) if notch or low or high else {}
    )
    _shift(recording, offsets, -1)
    if notch and notch + NOTCH_MARGIN_HZ >= nyquist:
        steps.append(
            f"No notch: {notch:g} Hz is at or above the Nyquist frequency, {nyquist:g} Hz."
        )
    elif notch:
        raw.notch_filter(notch, skip_by_annotation="edge")
        steps.append(f"{NOTCH} {notch:g} Hz.")
    if low and low >= nyquist:
        raise InputError(
            f"{recording.source.path}: cleaning.highpass_hz ({low:g}) is at or above the Nyquist "
            f"frequency, {nyquist:g} Hz. Lower it, or raise cleaning.sfreq."
        )
    if high and high >= nyquist:
        steps.append(
            f"No low-pass: {high:g} Hz is at or above the Nyquist frequency, {nyquist:g} Hz."
        )
        high = None
    if low or high:
        raw.filter(low, high, skip_by_annotation="edge")
        steps.append(f"{BAND} {low or 0:g}-{high or nyquist:g} Hz.")
    if not low:
        _shift(recording, offsets, 1)
    return steps


def _large_offsets(recording: Recording, filter_s: float) -> dict[tuple[int, int], np.ndarray]:
    """The means of the stretches that are shorter than a filter, if they are far from zero."""
    short = [(a, b) for a, b in recording.stretches if b - a < filter_s * recording.sfreq]
    if not short:
        return {}
    pieces = (recording.raw.get_data(start=start, stop=stop) for start, stop in short)
    means, spreads = np.stack([(piece.mean(axis=1), piece.std(axis=1)) for piece in pieces], 1)
    is_large = np.median(np.abs(means), axis=0) > LARGE_OFFSET * np.median(spreads, axis=0)
    return dict(zip(short, means[..., None], strict=True)) if is_large.any() else {}


def _shift(recording: Recording, offsets: dict[tuple[int, int], np.ndarray], sign: int) -> None:
    for (start, stop), offset in offsets.items():
        recording.raw[:, start:stop] = (
            recording.raw.get_data(start=start, stop=stop) + sign * offset
        )
