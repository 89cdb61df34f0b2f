"""Welch's spectrum, with all of a channel's windows in one transform."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import get_window


def mean_power(
    signal: np.ndarray, sfreq: float, window: str, width: int, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and each channel's density at them, as `scipy.signal.welch` gives."""
    taper = get_window(window, width)
    power = np.empty((len(signal), width // 2 + 1))
    for channel, out in zip(signal, power, strict=True):
        pieces = sliding_window_view(channel, width)[::step]
        spectra = fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * taper)
        out[:] = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    power[:, 1 : (width + 1) // 2] *= 2
    return fft.rfftfreq(width, 1 / sfreq), power / (sfreq * np.sum(taper**2))
