"""Features that no network made: the classical ones, of all channels and of those near the eyes."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import welch
from sklearn.decomposition import PCA

from eeglatent.epochs.alignment import GroupAlignment, centre_by_group
from eeglatent.epochs.batches import Examples
from eeglatent.epochs.rows import evenly
from eeglatent.epochs.splitting import TRAIN
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import regions

#: Wider features are reduced to `COMPONENTS` principal components of at most `FIT_ROWS` epochs.
MAX_WIDTH, COMPONENTS, FIT_ROWS = 512, 256, 2000
WAVEFORM_HZ = 32

Feature = Callable[[np.ndarray], np.ndarray]


def log_spectrum(x: np.ndarray, sfreq: float, band: tuple[float, float]) -> np.ndarray:
    freqs, power = welch(x, sfreq, nperseg=min(round(sfreq), x.shape[2]))
    inside = (freqs >= band[0]) & (freqs <= band[1])
    return np.log(power[..., inside if inside.any() else freqs > 0] + 1e-10).reshape(len(x), -1)


def waveform(x: np.ndarray, sfreq: float) -> np.ndarray:
    width = min(max(1, round(sfreq / WAVEFORM_HZ)), x.shape[2])
    return x[..., : x.shape[2] // width * width].reshape(len(x), -1, width).mean(axis=2)


def tangent_map(sample: np.ndarray) -> Feature:
    """Covariances in the tangent space at the sample's mean."""

    def covariances(x: np.ndarray) -> np.ndarray:
        return Covariances("oas").transform(x.astype(float)) + 1e-8 * np.eye(x.shape[1])

    space = TangentSpace({"mean": "logeuclid", "map": "riemann"}).fit(covariances(sample))
    return lambda x: space.transform(covariances(x)).astype(np.float32)


def feature_maps(store: EpochStore, examples: Examples) -> dict[str, Feature]:
    """The classical features, for epochs that are scaled as these are."""
    cleaning = store.origin["cleaning"]
    band = (max(1, cleaning["highpass_hz"] or 0), cleaning["lowpass_hz"] or np.inf)
    features: dict[str, Feature] = {
        "spectrum": functools.partial(log_spectrum, sfreq=store.sfreq, band=band),
        "waveform": functools.partial(waveform, sfreq=store.sfreq),
    }
    if len(store.channels) > 1:
        features["tangent space"] = tangent_map(examples.take(evenly(store.rows(TRAIN), 100)))
    return features


def classical_features(store: EpochStore) -> Iterator[tuple[str, str, np.ndarray]]:
    """Name, kind and standardised features, for each classical control."""
    rows, train = np.arange(len(store.table)), store.rows(TRAIN)
    units = store.design.groups(store.design.adapts_by)
    plain = Examples(store.signals, rows, lambda x, _: store.scaler(x))
    aligned = Examples(store.signals, rows, GroupAlignment.fit(store.signals, units, rows, train))
    features = feature_maps(store, plain)
    for name, feature in features.items():
        yield name, "classical", _reduced(feature, plain, train, None)
    for name, feature in feature_maps(store, aligned).items():
        yield f"aligned {name}", "classical", _reduced(feature, aligned, train, units)
    if near_eyes := regions.picks(store.channels, regions.NEAR_EYES):
        frontal = Examples(store.signals, rows, lambda x, _: store.scaler(x)[:, near_eyes])
        for name in ("spectrum", "waveform"):
            yield f"frontal {name}", "frontal", _reduced(features[name], frontal, train, None)


def _reduced(
    feature: Feature, examples: Examples, train: np.ndarray, groups: np.ndarray | None
) -> np.ndarray:
    """Standardised, at most MAX_WIDTH wide, and centred by group if there are `groups`."""

    def batches(rows: np.ndarray) -> Iterator[np.ndarray]:
        return map(feature, Examples(examples.signals, rows, examples.scale).scaled())

    fit_rows = evenly(train, FIT_ROWS)
    sample = np.concatenate(list(batches(fit_rows)))
    mean, residual = sample.mean(axis=0), sample - sample.mean(axis=0)
    if groups is not None:
        residual = centre_by_group(sample, groups[fit_rows], np.arange(len(sample)))
    spread = residual.std(axis=0)
    spread = np.where(spread > 1e-6 * spread.max(), spread, np.inf)
    axes = None
    if sample.shape[1] > MAX_WIDTH:
        pca = PCA(min(COMPONENTS, len(sample)), svd_solver="randomized", random_state=0)
        axes = pca.fit(residual / spread).components_.T

    def project(values: np.ndarray) -> np.ndarray:
        values = (values - mean) / spread
        return values if axes is None else values @ axes

    rest = np.setdiff1d(examples.rows, fit_rows)
    z = np.concatenate([project(sample), *map(project, batches(rest))])
    z = z[np.argsort(np.r_[fit_rows, rest])].astype(np.float32)
    return z if groups is None else centre_by_group(z, groups, train)
