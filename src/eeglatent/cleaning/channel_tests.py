"""PyPREP's tests of a channel, on arrays of (channels, samples).

Each returns a mask of the channels that fail. The rules and defaults are those of
`pyprep.NoisyChannels`, which the tests compare them with; what it only reports is not computed.
"""

from typing import NamedTuple, Self

import numpy as np
from pyprep.utils import _filter_design
from scipy.signal import filtfilt

from eeglatent.cleaning.quantiles import iqr, mad, quantile
from eeglatent.cleaning.spectra import mean_power

FLAT_V = 1e-15
IQR_TO_SD, MAD_TO_SD = 0.7413, 1.4826
#: At this rate or under it, nothing is above the 50 Hz that the tests call noise.
NO_NOISE_SFREQ = 100
PSD_WIDTH = 2048


class Signal(NamedTuple):
    """A high-passed signal, and its part under 50 Hz."""

    whole: np.ndarray
    low: np.ndarray
    sfreq: float

    @classmethod
    def of(cls, whole: np.ndarray, sfreq: float) -> Self:
        if sfreq <= NO_NOISE_SFREQ:
            return cls(whole, whole, sfreq)
        edges = np.array([0, 90 / sfreq, 100 / sfreq, 1])
        taps = _filter_design(100, np.array([1, 1, 0, 0]), edges)
        return cls(whole, filtfilt(taps, 1, whole), sfreq)

    def only(self, channels: np.ndarray) -> "Signal":
        if channels.all():
            return self
        return Signal(self.whole[channels], self.low[channels], self.sfreq)

    def against(self, reference: np.ndarray, channels: np.ndarray | bool = True) -> "Signal":
        """These channels less the reference. Filters are linear, so only it is filtered anew."""
        whole, low, _ = Signal.of(reference, self.sfreq)
        where = np.reshape(channels, (-1, 1))
        return Signal(self.whole - where * whole, self.low - where * low, self.sfreq)


def flat(whole: np.ndarray) -> np.ndarray:
    return _has_no_spread(whole, FLAT_V) | ~(whole.std(axis=1) >= FLAT_V)


def deviating(signal: Signal, max_z: float = 5.0) -> np.ndarray:
    amplitude = iqr(signal.whole)
    z = (amplitude - np.median(amplitude)) / (IQR_TO_SD * iqr(amplitude))
    return ~(np.abs(z) <= max_z)


def noisy(signal: Signal, max_z: float = 5.0) -> np.ndarray:
    if signal.sfreq <= NO_NOISE_SFREQ:
        return np.zeros(len(signal.whole), dtype=bool)
    noise = mad(signal.whole - signal.low) / mad(signal.low)
    return ~((noise - np.median(noise)) / (MAD_TO_SD * mad(noise)) <= max_z)


def uncorrelated(
    signal: Signal, window_s: float = 1.0, min_correlation: float = 0.4, max_share: float = 0.01
) -> tuple[np.ndarray, np.ndarray]:
    """The channels that too many windows show like no other, and those that too many show flat."""
    width = int(window_s * signal.sfreq)
    count = len(range(1, signal.low.shape[1] - width, width))
    windows = signal.low[:, : count * width].reshape(len(signal.low), count, width).swapaxes(0, 1)
    dropped = _has_no_spread(windows, 0)
    best = np.zeros(dropped.shape)
    for window, is_live, out in zip(windows, ~dropped, best, strict=True):
        if is_live.sum() > 1:
            centred = window[is_live]
            centred -= centred.mean(axis=1, keepdims=True)
            products = centred @ centred.T
            sizes = np.sqrt(np.diag(products))
            np.fill_diagonal(products, 0)
            out[is_live] = quantile(np.abs(products) / sizes, 0.98) / sizes
    return (best < min_correlation).mean(axis=0) > max_share, dropped.mean(axis=0) > max_share


def odd_spectrum(signal: Signal, max_z: float = 3.0) -> np.ndarray:
    """Far more power than the others in a band, or more above 30 Hz than under 15."""
    width = min(PSD_WIDTH, signal.low.shape[1])
    hz, power = mean_power(signal.low, signal.sfreq, "hamming", width, step=width)
    bands = [(hz >= 1) & (hz < 15), (hz >= 15) & (hz < 30), (hz >= 30) & (hz <= 45)]
    levels = np.array([np.log10(power[:, band]).sum(axis=1) for band in bands])
    spread = MAD_TO_SD * mad(levels)[:, None]
    is_high = (spread > 0) & (levels - np.median(levels, axis=1, keepdims=True) > max_z * spread)
    return is_high.any(axis=0) | (levels[2] > levels[0])


def _has_no_spread(values: np.ndarray, limit: float) -> np.ndarray:
    """Whether the MAD is at most `limit`.

    Half of the samples are then within it of the median, and two of those at most two samples
    apart. Rows with no such pair need no median.
    """
    near = [np.abs(values[..., lag:] - values[..., :-lag]).min(axis=-1) for lag in (1, 2)]
    found = np.minimum(*near) <= 2 * limit
    if found.any():
        found[found] = mad(values[found]) <= limit
    return found
