"""Compare recordings by their spectra, which differ more between people than within one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

BAND_EDGES_HZ = (1, 4, 8, 13, 20, 30, 45)
#: Fewer channels or subjects than these say too little of who is who.
MIN_CHANNELS, MIN_SUBJECTS = 3, 4
MAX_RECORDINGS = 400
N_PERMUTATIONS, ALPHA = 499, 0.01
#: Most recordings of a subject lie nearest to another of that subject's.
MIN_SHARE_NEAREST = 0.6
#: Recordings of different people lay 1.7 to 2.3 times as far apart as the halves of one
#: recording in five public datasets, and those of one sitting 1.3 to 1.4 times in two.
MIN_RATIO_BETWEEN_PEOPLE = 1.45


def band_powers(freqs: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the log power in each band, for the even excerpts and for the odd ones.

    Parameters
    ----------
    freqs : ndarray, shape (n_freqs,)
        In Hz.
    power : ndarray, shape (n_excerpts, n_channels, n_freqs)
        The periodogram of each excerpt.

    Returns
    -------
    ndarray, shape (2, n_channels, n_bands)
    """
    halves = np.stack([np.median(power[::2], axis=0), np.median(power[1::2], axis=0)])
    in_band = np.digitize(freqs, BAND_EDGES_HZ)[:, None] == np.arange(1, len(BAND_EDGES_HZ))
    means = halves @ in_band / np.maximum(in_band.sum(axis=0), 1)
    return np.log(means + np.finfo(float).tiny).astype(np.float32)


@dataclass(frozen=True)
class Likeness:
    """The band powers of a folder's recordings, on the channels that they share."""

    halves: np.ndarray  # (n_recordings, 2, n_features)

    @classmethod
    def on_shared_channels(
        cls, powers: Sequence[np.ndarray], channels: Sequence[list[str]]
    ) -> "Likeness | None":
        """Align each recording's `band_powers`, or return None if too few channels are shared."""
        shared = sorted(set.intersection(*map(set, channels)))
        if len(shared) < MIN_CHANNELS:
            return None
        aligned = [
            power[:, [names.index(name) for name in shared]].reshape(2, -1)
            for power, names in zip(powers, channels, strict=True)
        ]
        return cls(np.stack(aligned))

    def groups_by(self, subjects: Sequence[str]) -> bool | None:
        """Return whether recordings lie nearest to others of their subject, beyond chance.

        None means that too few subjects have a second recording for this to be told.
        """
        codes = np.unique(subjects, return_inverse=True)[1]
        repeated = np.flatnonzero(np.bincount(codes)[codes] > 1)[:MAX_RECORDINGS]
        codes, features = codes[repeated], self.halves[repeated].mean(axis=1)
        if len(set(codes)) < MIN_SUBJECTS:
            return None
        distances = cdist(features, features, "cityblock")
        np.fill_diagonal(distances, np.inf)
        nearest = distances.argmin(axis=1)
        share = np.mean(codes[nearest] == codes)
        rng = np.random.default_rng(0)
        shuffled = rng.permuted(np.tile(codes, (N_PERMUTATIONS, 1)), axis=1)
        n_as_high = np.sum(np.mean(shuffled[:, nearest] == shuffled, axis=1) >= share)
        return bool(share >= MIN_SHARE_NEAREST and (n_as_high + 1) / (N_PERMUTATIONS + 1) <= ALPHA)

    def is_one_sitting(self) -> bool:
        """Return whether the recordings differ hardly more than the two halves of each one do."""
        halves = self.halves[:MAX_RECORDINGS]
        distances = cdist(halves[:, 0], halves[:, 1], "cityblock")
        between = distances[~np.eye(len(halves), dtype=bool)]
        return bool(np.median(between) < MIN_RATIO_BETWEEN_PEOPLE * np.median(np.diag(distances)))
