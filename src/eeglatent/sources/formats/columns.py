"""A table's columns as numbers or text, and which of them are its clock, counter and markers."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eeglatent.sources import line_names, triggers
from eeglatent.sources.tables import Table, is_missing, is_number

CHUNK_CELLS = 500_000
#: Seconds since 1970 are more than this.
UNIX_S = 1e8

TIME = re.compile(
    r"(# )?(t|(unix|lsl|system|elapsed)?[ _]?(times?|time[ _]?stamps?)|seconds|date[ _]?time)"
    r"([ _]?[(\[]?[mµun]?s(ec)?[)\]]?|:\d+ ?hz)?",
    re.IGNORECASE,
)
COUNTER = re.compile(
    r"|#|index|samples?([ _]?(index|number))?|unnamed: \d+|(eeg\.|packet.?)?counter", re.IGNORECASE
)
_LABEL = re.compile(r"labels?|class|annotations?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d?\d:\d\d:\d\d([.,]\d+)?")


@dataclass
class Columns:
    """By position. A column that nothing needs is in neither."""

    numbers: dict[int, np.ndarray]
    texts: dict[int, np.ndarray]
    count: int

    @classmethod
    def read(cls, table: Table, numeric: list[int], textual: list[int]) -> "Columns":
        blocks, rows = [], table.rows()
        texts: dict[int, list[str]] = {column: [] for column in textual}
        while chunk := list(itertools.islice(rows, CHUNK_CELLS // table.width + 1)):
            blocks.append(table.numbers(chunk, numeric, may_lack=True))
            for column, cells in texts.items():
                cells += [row[column] for _, row in chunk]
        values = np.concatenate(blocks).T
        arrays = {column: np.array(cells, dtype=object) for column, cells in texts.items()}
        return cls(dict(zip(numeric, values, strict=True)), arrays, values.shape[1])

    def only(self, rows: np.ndarray) -> "Columns":
        numbers, texts = ({c: v[rows] for c, v in d.items()} for d in (self.numbers, self.texts))
        return Columns(numbers, texts, int(rows.sum()))


def is_numeric(table: Table, column: int) -> bool:
    return sum(is_number(row[column]) for row in table.sample if column < len(row)) > (
        len(table.sample) / 2
    )


def marker_columns(names: list[str]) -> list[int]:
    for pattern in (line_names.STIM, _LABEL):
        if found := triggers.likeliest([name for name in names if pattern.fullmatch(name)]):
            return [names.index(name) for name in found]
    return []


def is_clock(values: np.ndarray) -> bool:
    """For a column without a name: dates since 1970, or even steps that are no whole numbers."""
    steps = np.diff(values)
    if len(values) < 2 or not np.isfinite(values).all() or values[-1] <= values[0]:
        return False
    is_date = values.min() > UNIX_S and np.mean(steps >= 0) > 0.9
    return bool(is_date or ((steps > 0).all() and not (steps == steps.round()).all()))


def as_seconds(cells: np.ndarray) -> np.ndarray | None:
    """Dates or times of day in seconds, with NaN for an empty cell; None if they are neither."""
    texts = pd.Series(cells, dtype=str).str.strip().str.replace(",", ".")
    texts = texts.where(~texts.map(is_missing))
    if texts.isna().all():
        return None
    try:
        if _TIME_OF_DAY.fullmatch(texts.dropna().iloc[0]):
            seconds = pd.to_timedelta(texts).dt.total_seconds().to_numpy()
            return seconds + 86_400 * np.cumsum(np.diff(seconds, prepend=0) < -43_200)
        moments = pd.to_datetime(texts, format="ISO8601", utc=True)
    except (ValueError, OverflowError):
        return None
    return (moments - moments.dropna().iloc[0]).dt.total_seconds().to_numpy()
