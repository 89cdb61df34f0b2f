"""The named ways to divide epochs into folds. Only `test` touches the test part."""

import numpy as np
import pandas as pd

from eeglatent.config.learning import Evaluation
from eeglatent.epochs.rows import group_codes
from eeglatent.epochs.splitting import TEST, TRAIN, UNITS, VALIDATION, assign_folds
from eeglatent.evaluation.probe import Fold

POOLED = "pooled"
WITHIN_SUBJECT = "within subject"
ACROSS_SESSIONS = "across sessions"
ACROSS_SUBJECTS = "across subjects"
OVER_WINDOWS = "over windows (leaks)"
WINDOW = ["recording", "onset_s", "event", "window"]

Protocols = dict[str, list[Fold]]


def grouped_folds(
    table: pd.DataFrame, rows: np.ndarray, columns: list[str], count: int, seed: int
) -> list[Fold]:
    fold = assign_folds(group_codes(table.iloc[rows], columns), count, seed)
    return _usable([Fold(rows[fold != k], rows[fold == k]) for k in np.unique(fold)])


def development_rows(table: pd.DataFrame) -> np.ndarray:
    return np.flatnonzero(table.part != TEST)


def by_subject(table: pd.DataFrame, rows: np.ndarray) -> list[np.ndarray]:
    return [rows[own] for own in table.iloc[rows].groupby("subject").indices.values()]


def pooled(table: pd.DataFrame, split_by: str, settings: Evaluation) -> list[Fold]:
    """Training and validation together, in folds that keep whole what the split keeps whole."""
    rows = development_rows(table)
    return grouped_folds(table, rows, UNITS[split_by], settings.folds, settings.seed)


def held_out(table: pd.DataFrame) -> Protocols:
    """The only protocols that are fair to a model that trained on labels."""
    train, validation, test = (np.flatnonzero(table.part == p) for p in (TRAIN, VALIDATION, TEST))
    return {VALIDATION: [Fold(train, validation)], TEST: [Fold(development_rows(table), test)]}


def all_protocols(table: pd.DataFrame, split_by: str, settings: Evaluation) -> Protocols:
    """Those that the study's design allows."""
    rows = development_rows(table)
    subjects = by_subject(table, rows)

    def folds_of(some: np.ndarray, columns: list[str]) -> list[Fold]:
        return grouped_folds(table, some, columns, settings.folds, settings.seed)

    def in_each_subject(columns: list[str]) -> list[Fold]:
        return [fold for own in subjects for fold in folds_of(own, columns)]

    protocols = {
        POOLED: pooled(table, split_by, settings),
        WITHIN_SUBJECT: in_each_subject(UNITS["trial"]),
        ACROSS_SESSIONS: in_each_subject(["session"]),
        ACROSS_SUBJECTS: folds_of(rows, ["subject"]),
    }
    if table.window.any():
        protocols[OVER_WINDOWS] = folds_of(rows, WINDOW)
    for label, train_on in settings.transfer.items():
        if label in table:
            protocols[f"across {label}"] = _transfer(table[label], train_on, protocols[POOLED])
    return {name: folds for name, folds in (protocols | held_out(table)).items() if folds}


def _transfer(values: pd.Series, train_on: list[str], folds: list[Fold]) -> list[Fold]:
    """Crossed with the pooled folds, so that no trial is on both sides."""
    known = values.notna().to_numpy()
    if train_on:
        test_sides = [known & ~values.isin(train_on).to_numpy()]
    else:
        test_sides = [values.isin([value]).to_numpy() for value in values.dropna().unique()]
    return _usable(
        [
            Fold(fold.train[(known & ~side)[fold.train]], fold.test[side[fold.test]])
            for side in test_sides
            for fold in folds
        ]
    )


def _usable(folds: list[Fold]) -> list[Fold]:
    return [fold for fold in folds if len(fold.train) >= 2 and len(fold.test)]


def saw_test_subjects(table: pd.DataFrame, folds: list[Fold]) -> str:
    """Whether the tested subjects have epochs in the training part: yes, no or some."""
    tested = set(table.subject.iloc[np.concatenate([fold.test for fold in folds])])
    seen = tested & set(table.subject[table.part == TRAIN])
    return "yes" if seen == tested else "some" if seen else "no"
