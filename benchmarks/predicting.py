"""Decoders on real EEG of people whom they were not fitted to: one class a file, and few labels."""

import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import welch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score

from benchmarks import public_tasks
from eeglatent import Decoder, Encoder
from eeglatent.decoder.personal import Correction
from eeglatent.epochs.splitting import assign_folds
from eeglatent.epochs.store import EpochStore

FOLDS, DRAWS, COUNTS = 3, 2, (2, 8, 32)
BANDS_HZ = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 40))
EYES = ["dataset.include=['*R01.edf', '*R02.edf']", "events.target=eyes", "epochs.length_s=2"]
TASKS = {
    "eyes open or closed": public_tasks.Task("eegmmidb", EYES),
    "rest or arithmetic": public_tasks.TASKS["arithmetic"],
    "flicker": public_tasks.TASKS["flicker"],
    "imagined hand, 3 channels": public_tasks.Task("bci-iv-2b", ["dataset.include=*ses-5.npz"]),
}
#: Elsewhere a class fills a file or a run, so its labels would teach the file.
CALIBRATED = ("flicker", "imagined hand, 3 channels")


@dataclass(frozen=True)
class Epochs:
    x: np.ndarray
    y: np.ndarray
    subjects: np.ndarray
    sfreq: float


def epochs_of(task: public_tasks.Task) -> Epochs:
    with public_tasks.prepared_study(task) as study:
        store = EpochStore.open(study.epochs)
        rows, y = public_tasks.labelled_rows(task, store)
        return Epochs(store.signals[rows], y, store.design.groups("subject")[rows], store.sfreq)


def band_power_predictions(data: Epochs, is_tested: np.ndarray) -> np.ndarray:
    """Predict with a plain classifier: log band powers and shrinkage LDA, with equal priors."""
    hz, power = welch(data.x, data.sfreq, nperseg=round(data.sfreq))
    bands = [power[..., (hz >= low) & (hz < high)].mean(axis=2) for low, high in BANDS_HZ]
    features, n_classes = np.log(np.hstack(bands)), data.y.max() + 1
    lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=np.full(n_classes, 1 / n_classes))
    return lda.fit(features[~is_tested], data.y[~is_tested]).predict(features[is_tested])


def predictions_by_use(decoder: Decoder, data: Epochs, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Predict the same epochs singly, as each subject's mixed file, and as one file a class."""
    x, subjects = data.x[rows], data.subjects[rows]
    predictions = {"lone epoch": decoder.predict(x)}
    files = {"mixed": subjects, "one class": subjects * (data.y.max() + 1) + data.y[rows]}
    for name, groups in files.items():
        for statistics in ("adapted", "auto"):
            decoder.set_params(statistics=statistics)
            predictions[f"{name}, {statistics}"] = decoder.predict(x, groups)
    return predictions


def calibration_scores(decoder: Decoder, x: np.ndarray, y: np.ndarray) -> list[dict]:
    """Calibrate on labels from the first 60% of each class of one person, and test on the rest."""
    is_early = pd.Series(y).groupby(y).cumcount() < np.bincount(y)[y] * 0.6
    late, one_group = np.flatnonzero(~is_early), np.zeros(np.sum(~is_early))
    z, rows = decoder.encoder_.transform(x, np.zeros(len(x))), []
    none = decoder.score(x[late], y[late], one_group)
    for count in (count for count in COUNTS if count <= np.bincount(y[is_early]).min()):
        for draw in range(DRAWS):
            rng = np.random.default_rng(draw)
            members = (np.flatnonzero(is_early & (y == number)) for number in np.unique(y))
            known = np.concatenate([rng.choice(each, count, replace=False) for each in members])
            alone = Correction.fit(z[known], np.zeros((len(known), y.max() + 1)), y[known], False)
            calibrated = decoder.calibrate(x[known], y[known])
            rows.append(
                {
                    "labels a class": count,
                    "none": none,
                    "alone": balanced_accuracy_score(y[late], alone(z[late]).argmax(axis=1)),
                    "calibrated": calibrated.score(x[late], y[late], one_group),
                    "calibrated, singly": calibrated.score(x[late], y[late]),
                }
            )
    return rows


def measure(name: str, data: Epochs) -> None:
    """Print a task's scores, with each subject predicted by a decoder that never saw them."""
    folds, pieces, calibrations = assign_folds(data.subjects, FOLDS, seed=0), [], []
    for fold in range(FOLDS):
        rows, train = np.flatnonzero(folds == fold), folds != fold
        decoder = Decoder(Encoder("concord", sfreq=data.sfreq, random_state=0))
        decoder.fit(data.x[train], data.y[train], data.subjects[train])
        plain = {"band power": band_power_predictions(data, ~train)}
        pieces.append(pd.DataFrame(plain | predictions_by_use(decoder, data, rows), rows))
        for subject in np.unique(data.subjects[rows]) if name in CALIBRATED else []:
            person = data.subjects == subject
            calibrations += calibration_scores(decoder, data.x[person], data.y[person])
    predicted = pd.concat(pieces).sort_index()
    scores = (f"{use} {balanced_accuracy_score(data.y, predicted[use]):.3f}" for use in predicted)
    print(f"{name}, {len(np.unique(data.subjects))} subjects: {'; '.join(scores)}", flush=True)
    if calibrations:
        means = pd.DataFrame(calibrations).groupby("labels a class").mean()
        print(means.round(3).to_string(), flush=True)


def run() -> None:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    for name, task in TASKS.items():
        with warnings.catch_warnings(action="ignore"):
            measure(name, epochs_of(task))
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    print(f"{wall_s:.0f} s, of which {cpu_s:.0f} s on the CPU")
