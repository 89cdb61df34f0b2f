"""What chance can do: permuted labels that respect the design, and jackknife intervals."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from eeglatent.epochs.rows import group_codes
from eeglatent.epochs.splitting import UNITS, assign_folds

#: The nested units of a study, from the whole of it down to one event with its windows.
LEVELS = {
    "study": [],
    "subject": ["subject"],
    "session": ["subject", "session"],
    "recording": ["recording"],
    "trial": ["recording", "trial"],
    "event": ["recording", "trial", "onset_s", "event"],
}
MIN_SUBJECTS = 3
TRIAL_GROUPS = 10


def level_of(table: pd.DataFrame, y: np.ndarray) -> tuple[str, str]:
    """The largest unit in which the class is constant, and the unit that holds that one."""
    known = y >= 0
    for outer, unit in itertools.pairwise(LEVELS):
        codes = group_codes(table[known], LEVELS[unit])
        if (pd.Series(y[known]).groupby(codes).nunique() == 1).all():
            return unit, outer
    return "event", "trial"


def permuted(
    table: pd.DataFrame, y: np.ndarray, unit: str, within: str, count: int, seed: int
) -> np.ndarray:
    """(1 + count, rows): `y`, then `y` with whole units' classes shuffled inside `within`.

    Classes never pass between the test part and the rest, so it has no say in their p-values.
    """
    known = np.flatnonzero(y >= 0)
    rows = table.iloc[known].assign(is_test=table.part.iloc[known] == "test")
    apart = ["is_test"] if unit in {"trial", "event"} else []
    units = group_codes(rows, LEVELS[unit] + apart)
    first = np.unique(units, return_index=True)[1]
    strata = group_codes(rows, LEVELS[within] + apart)[first]
    places, classes = np.argsort(strata, kind="stable"), y[known][first]
    rng = np.random.default_rng(seed)
    labellings = np.tile(y.astype(np.int16), (1 + count, 1))
    shuffled = np.empty_like(classes)
    for labelling in labellings[1:]:
        shuffled[places] = classes[np.argsort(strata + rng.random(len(strata)))]
        labelling[known] = shuffled[units]
    return labellings


def p_value(scores: np.ndarray) -> float:
    """The share of labellings, the true first one included, that score as well as it does."""
    return float(np.mean(scores >= scores[0] - 1e-12))


def interval_units(table: pd.DataFrame) -> tuple[np.ndarray, str]:
    """Subjects if there are enough of them, and else groups of trials."""
    if table.subject.nunique() >= MIN_SUBJECTS:
        return group_codes(table, ["subject"]), "subjects"
    return assign_folds(group_codes(table, UNITS["trial"]), TRIAL_GROUPS, seed=0), "trials"


def leave_one_out(y: np.ndarray, predicted: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The balanced accuracy without each unit in turn."""
    hits, totals = np.zeros((2, units.max() + 1, y.max() + 1))
    np.add.at(totals, (units, y), 1)
    np.add.at(hits, (units, y), predicted == y)
    hits, totals = hits.sum(axis=0) - hits, totals.sum(axis=0) - totals
    return (hits / np.maximum(totals, 1)).sum(axis=1) / np.maximum((totals > 0).sum(axis=1), 1)


def margin(jackknifed: np.ndarray, quantile: float = 0.975) -> float:
    """The jackknife's standard error times Student's t."""
    count = len(jackknifed)
    if count < 2:
        return float("nan")
    return float(stats.t.ppf(quantile, count - 1) * np.sqrt((count - 1) * jackknifed.var()))
