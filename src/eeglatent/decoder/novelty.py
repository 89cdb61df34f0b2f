"""How far a recording lies from the training data, by its band powers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.signal import periodogram

from eeglatent.epochs.rows import evenly_spaced
from eeglatent.evaluation.regions import BANDS_HZ

#: The bands are compared inside this range. Outside it, drift and muscles decide the power.
LOWEST_HZ, HIGHEST_HZ = 1, 30
#: The powers of fewer epochs are too noisy to judge, and more add nothing.
MIN_EPOCHS, MAX_EPOCHS = 4, 32
#: A recording is far beyond this multiple of the training recordings' 95th percentile of distance,
#: but never within twice or half the amplitude.
MARGIN, MIN_LIMIT_DB = 1.5, 6.0


@dataclass(frozen=True)
class TrainingRange:
    """The typical power of each channel and band, and how far from it a recording may lie."""

    typical_db: list[float]
    limit_db: float

    @classmethod
    def fit(
        cls, signals: np.ndarray, sfreq: float, recordings: np.ndarray, rows: np.ndarray
    ) -> Self:
        """Fit to these rows of (epochs, channels, samples). `recordings` numbers every epoch."""
        members = pd.Series(rows).groupby(recordings[rows]).indices.values()
        powers = np.array([_band_powers_db(signals, rows[at], sfreq) for at in members])
        typical = np.median(powers, axis=0)
        usual_distance = np.percentile(_root_mean_square(powers - typical), 95)
        return cls(typical.tolist(), float(max(MARGIN * usual_distance, MIN_LIMIT_DB)))

    def excess(self, signals: np.ndarray, sfreq: float) -> float | None:
        """Return the distance in dB of these epochs if it is over the limit, and else None."""
        if len(signals) < MIN_EPOCHS:
            return None
        powers = _band_powers_db(signals, np.arange(len(signals)), sfreq)
        distance = float(_root_mean_square(powers - self.typical_db))
        return distance if distance > self.limit_db else None


def _band_powers_db(signals: np.ndarray, rows: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the median over epochs of the power density in each band and channel, flattened."""
    epochs = signals[evenly_spaced(rows, MAX_EPOCHS)].astype(float)
    n_fft = max(epochs.shape[2], round(sfreq))  # so that a short epoch has a bin in every band
    hz, density = periodogram(epochs, sfreq, "hann", n_fft)
    edges_hz = [
        (max(low, LOWEST_HZ), high) for low, high in BANDS_HZ.values() if high <= HIGHEST_HZ
    ]
    bands = [(hz >= low) & (hz < high) for low, high in edges_hz if low < sfreq / 2] or [hz >= 0]
    powers = np.median([density[..., band].mean(axis=2) for band in bands], axis=1).ravel()
    floor = 1e-4 * np.median(powers) + np.finfo(float).tiny  # for a flat channel
    return 10 * np.log10(powers + floor)


def _root_mean_square(differences: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(differences**2, axis=-1))
