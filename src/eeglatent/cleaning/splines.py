"""Spherical splines (Perrin et al. 1989) with MNE's constants, for many subsets of one cap."""

import mne
import numpy as np
from numpy.polynomial.legendre import legval

STIFFNESS, TERMS, RIDGE = 4, 50, 1e-5


def channel_positions(info: mne.Info) -> np.ndarray:
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def spline_kernel(positions: np.ndarray) -> np.ndarray:
    """(channels, channels), from positions around the sphere's centre."""
    directions = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    n = np.arange(1.0, TERMS + 1)
    factors = (2 * n + 1) / (4 * np.pi * (n * (n + 1)) ** STIFFNESS)
    return legval(directions @ directions.T, np.r_[0, factors])


def spline_weights(kernel: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(channels, channels): each row predicts its channel from those at the indices `known`."""
    count = len(known)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = kernel[np.ix_(known, known)] + RIDGE * np.eye(count)
    system[count, count] = 0
    targets = np.vstack([kernel[known], np.ones(len(kernel))])
    weights = np.zeros_like(kernel)
    weights[:, known] = np.linalg.solve(system, targets)[:count].T
    return weights
