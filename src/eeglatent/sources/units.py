"""Judging a recording's unit from its amplitude."""

import numpy as np
from scipy.signal import detrend

from eeglatent.sources.recording import Recording

VOLTS = {"kV": 1e3, "V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
TYPICAL_V = 15e-6
PLAUSIBLE_V = (0.1e-6, 2e-3)


def excerpts(recording: Recording, count: int = 8, length_s: float = 2.0) -> np.ndarray:
    """Short detrended stretches spread over the recording: (excerpts, channels, samples)."""
    raw = recording.raw
    length = min(round(length_s * recording.sfreq), raw.n_times)
    starts = np.linspace(0, raw.n_times - length, count).astype(int)
    pieces = np.array([raw.get_data(start=start, stop=start + length) for start in starts])
    return detrend(np.nan_to_num(pieces - pieces[..., :1], posinf=0, neginf=0))


def amplitude(pieces: np.ndarray) -> float:
    """The median channel's standard deviation, in the livelier of the excerpts."""
    return float(np.quantile(np.median(pieces.std(axis=-1), axis=-1), 0.75))


def likely_unit(size: float) -> str:
    """Volts if that is plausible for EEG, else the unit that brings `size` nearest to typical."""
    if size == 0 or PLAUSIBLE_V[0] <= size <= PLAUSIBLE_V[1]:
        return "V"
    return min(VOLTS, key=lambda unit: abs(np.log(size * VOLTS[unit] / TYPICAL_V)))


def unit_doubt(size: float, unit: str) -> str | None:
    """A sentence if `unit` gives an amplitude that EEG does not have."""
    if size == 0 or PLAUSIBLE_V[0] <= size * VOLTS[unit] <= PLAUSIBLE_V[1]:
        return None
    return (
        f"Read as {unit}, the amplitude is {size * VOLTS[unit] * 1e6:.2g} uV; the likely unit is "
        f"{likely_unit(size)}. Check dataset.unit."
    )
