"""Exact quantiles along the last axis, several times as fast as numpy's on long rows."""

import numpy as np

#: A shorter row is simply sorted.
LONG = 2048
STRIDE = 17


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Hazen's, as in MATLAB and PyPREP. A share of 0.5 gives the usual median."""
    count = values.shape[-1]
    place = min(max(share * count - 0.5, 0), count - 1)
    ranks = np.array([int(place), min(int(place) + 1, count - 1)])
    if count < LONG:
        pairs = np.sort(values)[..., ranks]
    else:
        pairs = np.apply_along_axis(_at_ranks, -1, values, ranks)
    return pairs[..., 0] + (pairs[..., 1] - pairs[..., 0]) * (place % 1)


def mad(values: np.ndarray) -> np.ndarray:
    """The median absolute deviation from the median."""
    deviations = values - quantile(values, 0.5)[..., None]
    return quantile(np.abs(deviations, out=deviations), 0.5)


def iqr(values: np.ndarray) -> np.ndarray:
    return quantile(values, 0.75) - quantile(values, 0.25)


def _at_ranks(row: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Floyd and Rivest's selection: a sample brackets the ranks, and only the bracket is sorted."""
    sample = np.sort(row[::STRIDE])
    centre, margin = ranks[0] // STRIDE, int(1.25 * len(sample) ** 0.5)
    under = row < sample[max(centre - margin, 0)]
    bracket = row[(row <= sample[min(centre + margin, len(sample) - 1)]) & ~under]
    within = ranks - np.count_nonzero(under)
    if within[0] < 0 or within[1] >= len(bracket):
        return np.partition(row, ranks)[ranks]
    return np.sort(bracket)[within]
