"""The notch and the band-pass: zero-phase FIR filters, on each continuous stretch."""

from eeglatent.config.data import Cleaning
from eeglatent.errors import InputError
from eeglatent.sources.recording import Recording

NOTCH_MARGIN_HZ = 1.0


def apply_filters(recording: Recording, settings: Cleaning, recorded_sfreq: float) -> list[str]:
    """Filter in place. Returns a sentence on each step."""
    raw, steps = recording.raw, []
    nyquist = min(recording.sfreq, recorded_sfreq) / 2
    notch, low, high = settings.notch_hz, settings.highpass_hz, settings.lowpass_hz
    if notch and notch + NOTCH_MARGIN_HZ >= nyquist:
        steps.append(
            f"No notch: {notch:g} Hz is at or above the Nyquist frequency, {nyquist:g} Hz."
        )
    elif notch:
        raw.notch_filter(notch, skip_by_annotation="edge")
        steps.append(f"Notch at {notch:g} Hz.")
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
        steps.append(f"Zero-phase band {low or 0:g}-{high or nyquist:g} Hz.")
    return steps
