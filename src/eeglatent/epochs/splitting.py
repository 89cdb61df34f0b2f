"""Dividing epochs into parts and folds without dividing a trial."""

import numpy as np
import pandas as pd

from eeglatent.config.data import Split
from eeglatent.epochs.rows import group_codes
from eeglatent.errors import InputError

TRAIN, VALIDATION, TEST = "train", "validation", "test"
UNITS = {"trial": ["recording", "trial"], "recording": ["recording"], "subject": ["subject"]}


def assign_parts(table: pd.DataFrame, split: Split) -> np.ndarray:
    """The part of each epoch. Labels play no role, so none can leak through the split."""
    units = group_codes(table, UNITS[split.by])
    count = int(units.max()) + 1
    n_test, n_validation = (
        max(1, round(count * share)) for share in (split.test, split.validation)
    )
    if count <= n_test + n_validation:
        remedy = (
            "Use more data" if split.by == "trial" else "Set split.by to trial, or use more data"
        )
        raise InputError(
            f"params.yaml: a split by {split.by} needs at least {n_test + n_validation + 1} "
            f"{split.by}s, and the data has {count}. {remedy}."
        )
    parts = np.repeat(
        [TEST, VALIDATION, TRAIN], [n_test, n_validation, count - n_test - n_validation]
    )
    return np.random.default_rng(split.seed).permutation(parts)[units]


def assign_folds(groups: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    """The fold of each row. Groups stay whole, and with few of them each is a fold."""
    distinct, inverse = np.unique(groups, return_inverse=True)
    return (np.random.default_rng(seed).permutation(len(distinct)) % n_folds)[inverse]
