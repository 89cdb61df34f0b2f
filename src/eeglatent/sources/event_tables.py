"""Events as a table, and reading the files that list them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from eeglatent.errors import InputError
from eeglatent.sources.tables import Table, event_name, is_missing

#: Further columns of an events file are carried under this prefix, for `events.columns`.
COLUMN = "column:"
NAME_COLUMNS = ("trial_type", "value", "event", "label", "type", "stage", "description")


def event_table(
    onsets: Iterable[float] = (),
    durations: Iterable[float] | float = 0.0,
    names: Iterable = (),
    columns: dict[str, list[str]] | None = None,
) -> pd.DataFrame:
    """Make a table of `onset_s`, `duration_s`, `event` and further `columns`, sorted by onset."""
    onsets_s = np.array(list(onsets), dtype=float)
    durations_s = np.broadcast_to(np.asarray(durations, dtype=float), onsets_s.shape)
    order = np.argsort(onsets_s, kind="stable")
    table = {"onset_s": onsets_s[order], "duration_s": durations_s[order]}
    for key, values in {"event": names, **(columns or {})}.items():
        texts = np.array([str(value) for value in values], dtype=object)
        table[key] = pd.Series(texts[order], dtype=str)
    return pd.DataFrame(table)


def read_events_table(
    path: Path,
    name_columns: Iterable[str] = (),
    notes: list[str] | None = None,
    keep_columns: bool = False,
) -> pd.DataFrame:
    """Read a table of events, such as a BIDS events.tsv.

    Parameters
    ----------
    path : Path
        The table. Its column `onset` is in seconds.
    name_columns : iterable of str
        The columns that name the events, instead of `trial_type` or else `value`.
    notes : list of str or None
        Rows without an onset are counted here.
    keep_columns : bool
        Whether to keep all other columns, each under the prefix `COLUMN`.

    Returns
    -------
    events : DataFrame
        As `event_table` makes it.
    """
    table = Table(path)
    onset, duration = table.require("onset", "onset_s"), table.find("duration", "duration_s")
    all_rows = list(table.rows())
    rows = [row for row in all_rows if not is_missing(row[1][onset])]
    if notes is not None and len(rows) < len(all_rows):
        notes.append(f"{len(all_rows) - len(rows)} row(s) of its events file have no onset.")
    onsets = table.numbers(rows, [onset])[:, 0]
    durations = np.zeros(len(rows))
    if duration is not None:
        durations = np.nan_to_num(table.numbers(rows, [duration], may_lack=True)[:, 0], posinf=0)
    if (durations < 0).any():
        raise InputError(f"{path}: has a duration below zero. Correct it, or write n/a.")
    if named := [table.require(name) for name in name_columns]:
        names = ["/".join(filter(None, (event_name(row[c]) for c in named))) for _, row in rows]
    else:
        usual = [column for name in NAME_COLUMNS if (column := table.find(name)) is not None]
        names = [next(filter(None, (event_name(row[c]) for c in usual)), "") for _, row in rows]
    columns = {
        COLUMN + name: [event_name(row[at]) for _, row in rows]
        for at, name in enumerate(table.columns)
        if keep_columns and name and at not in {onset, duration}
    }
    events = event_table(onsets, durations, [name or "n/a" for name in names], columns)
    return events[events.event != "n/a"].reset_index(drop=True) if named else events
