"""The rows of the table. Each scores one subject by one protocol."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal, special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import mutual_info_classif
from torch import Tensor, nn

from benchmarks.fine_tuning import fine_tune
from benchmarks.table6.experiment import (
    CLASSES,
    COMPETITION,
    LAST_TRAINING_SESSION,
    SFREQ,
    Experiment,
    Split,
)
from eeglatent import Encoder
from eeglatent.config.data import Scaling
from eeglatent.config.learning import Training
from eeglatent.config.presets import read_recipe
from eeglatent.encoder.adaptation import embed_groups
from eeglatent.encoder.bundle import Bundle
from eeglatent.encoder.fitting import TrainingData
from eeglatent.epochs.rows import evenly_spaced
from eeglatent.epochs.scaling import Scaler
from eeglatent.epochs.splitting import assign_folds
from eeglatent.evaluation import probe
from eeglatent.models import architecture
from eeglatent.models.base import Architecture, Losses, Network, Shape
from eeglatent.models.universal import LatentMapClassifier
from eeglatent.models.veegnet.layers import WIDTH
from eeglatent.models.veegnet.network import VEegNet2, eegnet, pooled_length

FBCSP_BANDS_HZ = [(low, low + 4) for low in range(4, 40, 4)]
FBCSP_START_S, FBCSP_FEATURES = 0.5, 4
EEGNET_TRAINING = Training(
    learning_rate=1e-3, weight_decay=0, pairs=0, plateau_patience=None, stop_patience=20
)
Z_SCORES = Scaling(winsorise=0)
#: `universal` stops once its validation error is this share of that of predicting the mean.
ERROR_LIMIT = 0.01
#: The error is checked after this many steps, on this many windows.
STEPS_PER_CHECK, CHECKED_WINDOWS = 20, 256
#: It gives up after this many checks, which is near the paper's 100 passes over all windows.
MAX_CHECKS = 2500
#: A classifier whose steps are limited trains on this many trials: one subject's first sessions.
SHORTENED_TRIALS = 360
#: Changes to the paper's sizes of the autoencoder and of its classifier. Tests narrow them.
UNIVERSAL_SETTINGS: dict[str, int] = {}
CLASSIFIER_SETTINGS: dict[str, int] = {}


class Outcome(NamedTuple):
    """The share of a subject's tested trials, and of their windows, that were classed rightly."""

    accuracy: float
    by_window: float | None = None
    note: str = ""
    #: What the table must say beside the row's name.
    caveat: str = ""


class Row(NamedTuple):
    """A row's name in the table, and the function that scores its cells."""

    title: str
    score: Callable[[Experiment, Split], Outcome]
    is_slow: bool = False
    can_be_shortened: bool = False
    #: The rows whose stored models it uses.
    builds_on: tuple[str, ...] = ()


def fbcsp(experiment: Experiment, split: Split) -> Outcome:
    """Score filter-bank common spatial patterns, with selection by mutual information and LDA."""
    x, y = experiment.trials.x, experiment.trials.y
    by_band = experiment.once("fbcsp", "covariances", lambda: _band_covariances(x))
    features = []
    for covariances in by_band:
        traces = covariances[split.train].trace(axis1=1, axis2=2)[:, None, None]
        left, right = ((covariances[split.train] / traces)[y[split.train] == k] for k in (0, 1))
        filters = linalg.eigh(left.mean(axis=0), left.mean(axis=0) + right.mean(axis=0))[1]
        powers = np.einsum("ck,ncd,dk->nk", filters, covariances, filters)
        features.append(np.log(powers[:, [0, -1]]))
    z = np.stack(features, axis=1)  # (trials, bands, the band's pair of filters)
    flat = z[split.train].reshape(len(split.train), -1)
    information = mutual_info_classif(flat, y[split.train], random_state=0)
    bands = np.unique(np.argsort(information)[-FBCSP_FEATURES:] // 2)  # each brings its partner
    z = z[:, bands].reshape(len(z), -1)
    classifier = LinearDiscriminantAnalysis().fit(z[split.train], y[split.train])
    return Outcome(float(classifier.score(z[split.test], y[split.test])))


def _band_covariances(x: np.ndarray) -> list[np.ndarray]:
    """Return each trial's covariance in each band, after the response to the cue."""
    covariances = []
    for band in FBCSP_BANDS_HZ:
        sections = signal.butter(4, band, "bandpass", fs=SFREQ, output="sos")
        filtered = signal.sosfiltfilt(sections, x)[..., int(FBCSP_START_S * SFREQ) :]
        covariances.append(filtered @ filtered.mT / filtered.shape[2])
    return covariances


class EegNetClassifier(Network):
    """EEGNet-8,2 without its limits on the weights' norms: a branch of vEEGNet2, then linear."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.features = eegnet(shape.n_channels, (64, 16), VEegNet2(dropout=0.25))
        self.head = nn.Linear(WIDTH * pooled_length(shape.n_times, True), shape.n_classes)

    def embed(self, x: Tensor) -> Tensor:
        return self.features(x)

    def classify(self, x: Tensor) -> Tensor:
        return self.head(self.embed(x))

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        return {"loss": nn.functional.cross_entropy(self.classify(x), y)}


class EegNet(Architecture):
    """Builds `EegNetClassifier`."""

    uses_labels = True

    def build(self, shape: Shape) -> Network:
        return EegNetClassifier(shape)


def training_data(
    x: np.ndarray, y: np.ndarray, rows: np.ndarray, trial: np.ndarray, scaling: Scaling | None
) -> TrainingData:
    """Divide `rows` into nine tenths of their trials to train on, and a tenth to validate on."""
    is_validation = assign_folds(trial[rows], 10, seed=0) == 0
    train, validation = rows[~is_validation], rows[is_validation]
    scaler = Scaler.fit(x, train, scaling) if scaling else Scaler.identity(x.shape[1])
    return TrainingData(x, SFREQ, scaler, train, validation, trial, trial, None, y, CLASSES)


def _probabilities(bundle: Bundle, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    logits = bundle.run(bundle.network.classify, bundle.examples(x, rows).scaled())
    return special.softmax(logits, axis=1)


def _kept(bundle: Bundle) -> str:
    best = min(bundle.history, key=lambda row: row["validation_loss"])
    return f"Kept training epoch {best['training_epoch']:.0f} of {len(bundle.history)}."


def supervised(model: str, experiment: Experiment, split: Split) -> Outcome:
    """Score EEGNet, or a vEEGNet as its recipe has it, by its classifier. Subjects are pooled."""
    x, y = experiment.trials.x, experiment.trials.y
    settings, training, scaling = EegNet(), EEGNET_TRAINING, Z_SCORES
    if model != "eegnet":
        recipe = read_recipe("veegnet")
        settings, scaling = (
            architecture(model, recipe["models"][model]),
            Scaling(**recipe["scaling"]),
        )
        training = settings.training_from(Training(**recipe["training"]))

    def train() -> Bundle:
        data = training_data(x, y, split.pooled, np.arange(len(x)), scaling)
        return experiment.train(model, split.pooled_name, settings, training, data)

    bundle = experiment.once(model, split.pooled_name, train)
    predicted = _probabilities(bundle, x, split.test).argmax(axis=1)
    return Outcome(float(np.mean(predicted == y[split.test])), note=_kept(bundle))


def _probe_accuracy(z: np.ndarray, y: np.ndarray, split: Split) -> float:
    """Return the probe's accuracy. `z` has the rows of `split.train`, and then of `split.test`."""
    places, n_train = np.arange(len(z)), len(split.train)
    fold = probe.Fold(places[:n_train], places[n_train:])
    labels = y[np.r_[split.train, split.test]]
    ((predicted,),) = probe.predict(probe.standardise(z, fold.train), [fold], [labels[None]])
    return float(np.mean(predicted[fold.test] == labels[fold.test]))


def _label_free(model: str, experiment: Experiment, split: Split) -> Bundle:
    """Return one of our models at its defaults, fitted without labels."""
    x, groups = experiment.trials.x, experiment.trials.recording

    def fit() -> Bundle:
        encoder = Encoder(model, sfreq=SFREQ, random_state=0)
        return encoder.fit(x[split.unlabelled], groups=groups[split.unlabelled]).bundle_

    return experiment.once(model, split.protocol, fit)


def ours(model: str, experiment: Experiment, split: Split) -> Outcome:
    """Score one of our models by the probe. It adapts to each session, without labels."""
    trials, bundle = experiment.trials, _label_free(model, experiment, split)
    z = experiment.once(
        f"{model} embeddings",
        split.protocol,
        lambda: embed_groups(bundle, trials.x, trials.recording),
    )
    return Outcome(_probe_accuracy(z[np.r_[split.train, split.test]], trials.y, split))


def fine_tuned(experiment: Experiment, split: Split) -> Outcome:
    """Score concord-net by the probe, after it was trained further on the pooled labels."""
    x, y, groups = experiment.trials.x, experiment.trials.y, experiment.trials.recording

    def tune() -> np.ndarray:
        frozen, rows = _label_free("concord-net", experiment, split), split.pooled
        return embed_groups(fine_tune(frozen, x[rows], y[rows], groups[rows]), x, groups)

    z = experiment.once("fine-tuned", split.pooled_name, tune)
    return Outcome(_probe_accuracy(z[np.r_[split.train, split.test]], y, split))


def windows(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut trials into windows of 1 s that overlap by half. Returns them, and each one's trial."""
    cut = np.lib.stride_tricks.sliding_window_view(x, SFREQ, axis=2)[:, :, :: SFREQ // 2]
    flat = cut.transpose(0, 2, 1, 3).reshape(-1, x.shape[1], SFREQ)
    return flat, np.repeat(np.arange(len(x)), cut.shape[2])


class _LimitReachedError(Exception):
    """Ends a training early. Its argument is the bundle."""


def _universal_training() -> Training:
    general = Training(**read_recipe("universal")["training"])
    return architecture("universal").training_from(general)


def _autoencoder(experiment: Experiment) -> tuple[Bundle, str, str]:
    """Return `universal`, trained until its error is within the limit, with a note and a caveat.

    One serves both protocols: it trains on the first sessions of all subjects, without labels.
    """
    trials = experiment.trials
    x, trial = windows(trials.x[trials.session <= LAST_TRAINING_SESSION])
    data = training_data(x, np.zeros_like(trial), np.arange(len(x)), trial, Z_SCORES)
    checked = evenly_spaced(data.validation, CHECKED_WINDOWS)
    data = dataclasses.replace(data, validation=checked)
    variance = float(np.mean(data.scaler(x[checked]) ** 2))

    def error(bundle: Bundle) -> float:
        return min(row["validation_loss"] for row in bundle.history) / variance

    def stop_at_limit(bundle: Bundle) -> None:
        if error(bundle) <= ERROR_LIMIT:
            raise _LimitReachedError(bundle)

    if (folder := experiment.path("universal", COMPETITION)).exists():
        bundle = Bundle.load(folder)
    else:
        training = _universal_training().replace(
            steps_per_epoch=STEPS_PER_CHECK,
            max_epochs=MAX_CHECKS,
            plateau_patience=None,
            stop_patience=None,
        )
        settings = architecture("universal", UNIVERSAL_SETTINGS)
        try:
            bundle = experiment.train(
                "universal", COMPETITION, settings, training, data, stop_at_limit
            )
        except _LimitReachedError as reached:
            bundle = reached.args[0]
        bundle.save(folder)
    note = f"Error {error(bundle):.2%} after {len(bundle.history) * STEPS_PER_CHECK} steps."
    return bundle, note, "" if error(bundle) <= ERROR_LIMIT else "ERROR OVER 1%"


def universal_with_probe(experiment: Experiment, split: Split) -> Outcome:
    """Score `universal` by the probe, on the mean embedding of each trial's windows."""
    trials = experiment.trials
    bundle, note, caveat = experiment.once("universal", "", lambda: _autoencoder(experiment))

    def embed(subject: int) -> np.ndarray:
        x = trials.x[trials.subject == subject]
        z = bundle.embed(windows(x)[0])
        return z.reshape(len(x), -1, z.shape[1]).mean(axis=1)

    rows, z = np.r_[split.train, split.test], np.zeros((len(trials.x), bundle.settings.latent_size))
    for subject in np.unique(trials.subject[rows]):
        embed_subject = functools.partial(embed, subject)
        z[trials.subject == subject] = experiment.once("embeddings", str(subject), embed_subject)
    return Outcome(_probe_accuracy(z[rows], trials.y, split), note=note, caveat=caveat)


def universal_with_classifier(experiment: Experiment, split: Split) -> Outcome:
    """Score `universal` by its paper's CNN. A trial takes the mean probabilities of its windows."""
    bundle, note, caveat = experiment.once("universal", "", lambda: _autoencoder(experiment))
    train, training = split.train, _universal_training().replace(precision=experiment.precision)
    if steps := experiment.classifier_steps:
        n_checks = math.ceil(steps / STEPS_PER_CHECK)
        training = training.replace(steps_per_epoch=STEPS_PER_CHECK, max_epochs=n_checks)
        train = evenly_spaced(train, SHORTENED_TRIALS)
        caveat = f"{caveat}, " if caveat else ""
        caveat += f"SHORTENED to {n_checks * STEPS_PER_CHECK} steps on {len(train)} trials"
    rows = np.r_[train, split.test]
    x, trial = windows(experiment.trials.x[rows])
    y, is_test = experiment.trials.y[rows][trial], trial >= len(train)
    maps = np.empty((len(x), SFREQ, bundle.settings.latent_size), np.float32)
    for batch in np.array_split(np.arange(len(x)), len(x) // CHECKED_WINDOWS + 1):
        maps[batch] = bundle.run(bundle.network.encoder, bundle.examples(x, batch).scaled())
    data = training_data(maps, y, np.flatnonzero(~is_test), trial, None)
    if steps:
        data = dataclasses.replace(
            data, validation=evenly_spaced(data.validation, training.batch_size)
        )
    settings, name = LatentMapClassifier(**CLASSIFIER_SETTINGS), f"{split.name}-{steps or 'all'}"
    classifier = experiment.train("universal-cnn", name, settings, training, data)
    probabilities = _probabilities(classifier, maps, np.flatnonzero(is_test))
    by_trial = probabilities.reshape(len(split.test), -1, len(CLASSES)).mean(axis=1)
    return Outcome(
        float(np.mean(by_trial.argmax(axis=1) == experiment.trials.y[split.test])),
        float(np.mean(probabilities.argmax(axis=1) == y[is_test])),
        f"{note} {_kept(classifier)}",
        caveat,
    )


ROWS = {
    "fbcsp": Row("FBCSP", fbcsp),
    **{
        model: Row(f"`{model}`", functools.partial(ours, model))
        for model in ("classical-spectrum", "concord", "concord-net")
    },
    "fine-tuned": Row("`concord-net`, fine-tuned", fine_tuned),
    "eegnet": Row("EEGNet", functools.partial(supervised, "eegnet"), can_be_shortened=True),
    "universal": Row("`universal` with the probe", universal_with_probe, can_be_shortened=True),
    **{
        model: Row(f"`{model}`", functools.partial(supervised, model), True, True)
        for model in ("veegnet1", "veegnet2")
    },
    "universal-cnn": Row(
        "`universal` with its CNN", universal_with_classifier, True, True, ("universal",)
    ),
}
