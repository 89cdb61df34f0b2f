"""What the probe is asked: each label under each protocol, and what else might show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eeglatent.config.learning import Evaluation
from eeglatent.epochs.rows import group_codes
from eeglatent.epochs.splitting import UNITS
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import chance, protocols
from eeglatent.evaluation.probe import Fold

#: A class in fewer trials than this cannot be scored, and is left out.
MIN_TRIALS = 4
BY_TRIAL = "by trial"
NUISANCES = ("subject", "session", "time", "padding")


@dataclass(frozen=True)
class Label:
    names: list[str]
    labellings: np.ndarray  # (1 + permutations, rows); the true classes come first
    unit: str  # what was shuffled

    @property
    def y(self) -> np.ndarray:
        return self.labellings[0]


@dataclass(frozen=True)
class Exam:
    """The same for every set of features, so that all are scored on the same folds."""

    table: pd.DataFrame
    labels: dict[str, Label]
    folds: protocols.Protocols
    asked: dict[str, list[str]]  # the labels of each protocol


def scored_classes(table: pd.DataFrame, values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Class numbers and names. Missing values and classes too rare to score are -1."""
    rows = protocols.development_rows(table)
    trials = pd.Series(group_codes(table, UNITS["trial"])[rows])
    counts = trials.groupby(values.iloc[rows].to_numpy()).nunique()
    codes, names = pd.factorize(
        values.where(values.isin(counts.index[counts >= MIN_TRIALS])), sort=True
    )
    return codes, [str(name) for name in names]


def set_exam(store: EpochStore, settings: Evaluation) -> Exam:
    table = store.table
    labels = {}

    def add(name: str, values: pd.Series, within: str | None = None) -> None:
        y, names = scored_classes(table, values)
        if len(names) >= 2:
            unit, outer = chance.level_of(table, y)
            if within is not None:  # a nuisance, whose trials are shuffled whatever it follows
                unit, outer = ("event", "trial") if unit == "event" else ("trial", within)
            shuffles = chance.permuted(table, y, unit, outer, settings.permutations, settings.seed)
            labels[name] = Label(names, shuffles, unit)

    for name in store.labels:
        add(name, table[name])
    folds = protocols.all_protocols(table, store.origin["split"]["by"], settings)
    asked = {
        protocol: [name for name in labels if protocol != f"across {name}"] for protocol in folds
    }

    by_subject = table.groupby("subject").session
    session = by_subject.transform(lambda names: pd.factorize(names, sort=True)[0] + 1)
    place = table.groupby("recording").trial.rank(method="dense", pct=True)
    add("subject", table.subject, within="study")
    add("session", session.where(by_subject.transform("nunique") > 1), within="subject")
    add("time", np.ceil(4 * place).map("quarter {:.0f}".format), within="recording")
    add("padding", table.n_samples, within="recording")
    folds[BY_TRIAL] = protocols.pooled(table, "trial", settings)
    asked[BY_TRIAL] = [name for name in ("subject", "time", "padding") if name in labels]
    if "session" in labels and protocols.WITHIN_SUBJECT in asked:
        asked[protocols.WITHIN_SUBJECT].append("session")
    return Exam(table, labels, folds, asked)


def tested_rows(folds: list[Fold], y: np.ndarray) -> np.ndarray:
    rows = np.sort(np.concatenate([fold.test for fold in folds] or [np.zeros(0, int)]))
    return rows[y[rows] >= 0]
