"""One set of features against the whole exam."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix

from eeglatent.evaluation import chance, probe
from eeglatent.evaluation.protocols import saw_test_subjects
from eeglatent.evaluation.questions import Exam, tested_rows


@dataclass(frozen=True)
class Score:
    features: str
    kind: str  # encoder, untrained, cut, classical, frontal or confound
    label: str
    protocol: str
    accuracy: float  # balanced
    chance: float  # the mean over permuted labels
    p: float
    n_epochs: int
    encoder_saw_test_subject: str
    adapted: bool  # whether the features used unlabelled signal of the tested recordings
    interval_over: str
    jackknifed: np.ndarray
    confusion: np.ndarray

    def beats(self, other: "Score") -> bool:
        """By a one-sided paired test at 5%, over the units of the interval."""
        noise = chance.margin(self.jackknifed - other.jackknifed, quantile=0.95)
        return self.accuracy - other.accuracy > noise

    def row(self) -> dict[str, Any]:
        half = chance.margin(self.jackknifed)
        low, high = np.clip([self.accuracy - half, self.accuracy + half], 0, 1)
        plain = {k: v for k, v in vars(self).items() if not isinstance(v, np.ndarray)}
        return {**plain, "low": low, "high": high}


def score_features(
    z: np.ndarray,
    features: str,
    kind: str,
    exam: Exam,
    only: Collection[str] | None = None,
    adapted: bool = False,
) -> list[Score]:
    """Scores of standardised features (rows, dimensions), under all protocols or `only` some."""
    scores = []
    for protocol, folds in exam.folds.items():
        if only is not None and protocol not in only:
            continue
        names = [name for name in exam.asked[protocol] if _can_ask(exam, name, folds)]
        if not names:
            continue
        predictions = probe.predict(z, folds, [exam.labels[name].labellings for name in names])
        for name, predicted in zip(names, predictions, strict=True):
            label = exam.labels[name]
            rows = tested_rows(folds, label.y)
            y, guess = label.y[rows], predicted[0, rows]
            accuracies = probe.balanced_accuracy(label.labellings, predicted)
            units, interval_over = chance.interval_units(exam.table.iloc[rows])
            scores.append(
                Score(
                    features=features,
                    kind=kind,
                    label=name,
                    protocol=protocol,
                    accuracy=float(accuracies[0]),
                    chance=float(accuracies[1:].mean()),
                    p=chance.p_value(accuracies),
                    n_epochs=len(rows),
                    encoder_saw_test_subject=saw_test_subjects(exam.table, folds),
                    adapted=adapted,
                    interval_over=interval_over,
                    jackknifed=chance.leave_one_out(y, guess, units),
                    confusion=confusion_matrix(y, guess, labels=range(len(label.names))),
                )
            )
    return scores


def _can_ask(exam: Exam, name: str, folds: list[probe.Fold]) -> bool:
    """Two classes must be tested, and some fold must train on two."""
    y = exam.labels[name].y
    trained = (len(set(np.unique(y[fold.train])) - {-1}) for fold in folds)
    return len(np.unique(y[tested_rows(folds, y)])) >= 2 and any(count >= 2 for count in trained)
