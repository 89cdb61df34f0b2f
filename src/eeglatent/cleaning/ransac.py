"""PyPREP's RANSAC: is a channel like the median of 50 predictions from random others?"""

import numpy as np

from eeglatent.cleaning.channel_tests import Signal
from eeglatent.cleaning.splines import spline_kernel, spline_weights

PREDICTIONS = 50
SUBSET_SHARE, MIN_SUBSET = 0.25, 4
WINDOW_S, MAX_FAILED_SHARE = 5.0, 0.4
#: Windows predicted at a time, so that their predictions stay in the processor's cache.
BATCH = 3
#: More than rounding can move a correlation by.
ROUNDING = 1e-3


class TooFewChannelsError(ValueError):
    """Too few sound channels are left to judge the others by."""


def unpredictable(
    signal: Signal,
    positions: np.ndarray,
    sound: np.ndarray,
    asked: np.ndarray,
    rng: np.random.RandomState,
    min_correlation: float = 0.75,
) -> np.ndarray:
    """The channels of the mask `asked` that the `sound` ones predict badly in too many windows.

    The subsets are PyPREP's own for this `rng`, whichever channels are asked about.
    """
    subsets = _draw_subsets(len(sound), int(sound.sum()), rng)
    failed = np.zeros(len(sound), dtype=bool)
    if not (asked & sound).any():
        return failed
    kernel = spline_kernel(positions[sound])
    weights = np.stack([spline_weights(kernel, subset) for subset in subsets], -1, dtype="f4")
    span = WINDOW_S * signal.sfreq
    count, width = len(np.arange(0, signal.low.shape[1] - span, span)), int(span)
    samples = signal.low[sound, : count * width].T.astype("f4", order="C")
    windows = samples.reshape(count, width, len(kernel))
    floors = least_correlations(windows, weights)
    failed[sound] = [
        is_asked and _fails(windows, channel, weights[channel], floors[channel], min_correlation)
        for channel, is_asked in enumerate(asked[sound])
    ]
    return failed


def _draw_subsets(total: int, sound: int, rng: np.random.RandomState) -> list[np.ndarray]:
    size = round(SUBSET_SHARE * total)
    if not MIN_SUBSET <= size < sound:
        raise TooFewChannelsError
    subsets = []
    for draws in rng.rand(PREDICTIONS, size).tolist():
        left = list(range(sound))
        subsets.append(np.array([left.pop(round(1 + (len(left) - 1) * u) - 1) for u in draws]))
    return subsets


def least_correlations(windows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(channels, windows): a floor under the correlation with the median prediction.

    A median is within one standard deviation of the mean. The predictions' mean and deviation
    follow from a window's products of channels, so this needs no prediction and no sorting.
    """
    average = weights.mean(axis=2, dtype=float)
    deviations = weights - average[..., None]
    scatter = (deviations @ deviations.swapaxes(1, 2)).reshape(len(weights), -1) / PREDICTIONS
    floors = np.empty((len(weights), len(windows)))
    for floor, window in zip(floors.T, windows, strict=True):
        samples = window.astype(float)
        products, sums = samples.T @ samples, samples.sum(axis=0)
        covariance = products - np.outer(sums, sums) / len(samples)
        crossed = average @ covariance
        size = (crossed * average).sum(axis=1)
        with np.errstate(all="ignore"):  # NaN where nothing follows
            to_mean = np.arccos(crossed.diagonal() / np.sqrt(size * covariance.diagonal()))
            floor[:] = np.cos(to_mean + np.arcsin(np.sqrt(scatter @ products.ravel() / size)))
    return np.nan_to_num(floors, nan=-1)


def _fails(
    windows: np.ndarray,
    channel: int,
    weights: np.ndarray,
    floors: np.ndarray,
    min_correlation: float,
) -> bool:
    """Stops as soon as the windows that are left cannot change the answer."""
    count, failures, middle = len(windows), 0, PREDICTIONS // 2
    doubtful = np.flatnonzero(floors < max(min_correlation, 0) + ROUNDING)
    for first in range(0, len(doubtful), BATCH):
        if failures / count > MAX_FAILED_SHARE:
            break
        if (failures + len(doubtful) - first) / count <= MAX_FAILED_SHARE:
            return False
        batch = windows[doubtful[first : first + BATCH]]
        predictions = batch @ weights
        predictions.sort()
        twice_median = predictions[..., middle - 1] + predictions[..., middle]
        pair = np.array([batch[..., channel], twice_median], dtype=float)
        pair -= pair.mean(axis=-1, keepdims=True)
        sizes = np.linalg.norm(pair, axis=-1).prod(axis=0)
        failures += int(np.sum(pair.prod(axis=0).sum(axis=-1) < min_correlation * sizes))
    return failures > 0 and failures / count > MAX_FAILED_SHARE
