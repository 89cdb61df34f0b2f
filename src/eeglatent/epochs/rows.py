"""Thinning and grouping the rows of an epoch table."""

import numpy as np
import pandas as pd


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, evenly spaced."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def group_codes(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """A number for each row, the same where these columns are."""
    if not columns:
        return np.zeros(len(table), dtype=int)
    return table.groupby(columns, dropna=False, sort=True).ngroup().to_numpy()
