"""Reconstruction error, beside that of predicting the mean epoch, and by frequency band."""

from typing import Any

import numpy as np
import pandas as pd

from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.rows import evenly
from eeglatent.epochs.splitting import TEST, TRAIN, VALIDATION
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation.regions import BANDS_HZ

ALL_BANDS = "all"
MEAN_ROWS = 2000


def errors(
    bundle: Bundle, store: EpochStore, rows: np.ndarray, bands: dict[str, Any] = BANDS_HZ
) -> list[dict[str, Any]]:
    """The MSE of scaled epochs in each band, with `mean_mse` for the mean training epoch."""
    sample = bundle.examples(store.signals, evenly(store.rows(TRAIN), MEAN_ROWS))
    mean = sum(x.sum(axis=0) for x in sample.scaled()) / len(sample)
    n_times = store.signals.shape[2]
    power = np.zeros((2, n_times))
    for x in bundle.examples(store.signals, rows).scaled():
        rebuilt = bundle.run(bundle.network.reconstruct, [x])
        for total, guess in zip(power, (rebuilt, mean), strict=True):
            total += np.sum(np.abs(np.fft.fft(x - guess)) ** 2, axis=(0, 1))
    power /= len(rows) * len(store.channels) * n_times**2
    freqs = np.abs(np.fft.fftfreq(n_times, 1 / store.sfreq))
    return [
        {"band": band, "mse": power[0, inside].sum(), "mean_mse": power[1, inside].sum()}
        for band, (low, high) in {ALL_BANDS: (0, np.inf), **bands}.items()
        if (inside := (freqs >= low) & (freqs < high)).any()
    ]


def reconstruction_table(bundle: Bundle, store: EpochStore) -> pd.DataFrame:
    return pd.DataFrame(
        {"part": part, **row}
        for part in (VALIDATION, TEST)
        for row in errors(bundle, store, store.rows(part))
    )


def trace_channels(store: EpochStore) -> list[str]:
    return [name for name in ("C3", "C4", "Cz") if name in store.channels] or store.channels[:1]


def traces(bundle: Bundle, store: EpochStore) -> pd.DataFrame:
    """The first validation epoch and its reconstruction."""
    x = bundle.scaler(store.signals[store.rows(VALIDATION)[:1]])
    rebuilt = bundle.run(bundle.network.reconstruct, [x])
    times = np.arange(x.shape[2]) / store.sfreq
    return pd.concat(
        pd.DataFrame(
            {"channel": name, "time_s": times, "original": x[0, at], "rebuilt": rebuilt[0, at]}
        )
        for name in trace_channels(store)
        for at in [store.channels.index(name)]
    )
