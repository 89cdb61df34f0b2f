"""Events from sidecars, annotations or a stimulus channel, read at the recording's own rate."""

from collections.abc import Iterable
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eeglatent.errors import InputError
from eeglatent.sources.channels import STIM
from eeglatent.sources.recording import Source
from eeglatent.sources.tables import MISSING, Table, event_name

#: Annotations that are no events, by how they begin.
JOINS = ("edge", "bad boundary", "boundary", "new segment")
BOOKKEEPING = ("bad", "comment/", "syncstatus/", *JOINS)
BIOSEMI_TRIGGER_BITS = 0xFFFF


def event_table(
    onsets: Iterable[float] = (), durations: Iterable[float] | float = 0.0, names: Iterable = ()
) -> pd.DataFrame:
    table = pd.DataFrame({"onset_s": np.array(list(onsets), dtype=float)})
    table["duration_s"] = np.asarray(durations, dtype=float)
    table["event"] = pd.Series([str(name) for name in names], dtype=str)
    return table.sort_values("onset_s", kind="stable", ignore_index=True)


def read_marks(raw: mne.io.BaseRaw, source: Source, origin: str) -> tuple[pd.DataFrame, ...]:
    """The events, and the marks that only say where the signal is bad or discontinuous."""
    found = raw.annotations
    annotated = event_table(found.onset - raw.first_time, found.duration, found.description)
    readers = {
        "sidecar": lambda: _from_sidecar(raw, source),
        "annotations": lambda: annotated,
        "stim": lambda: _from_stim(raw, source),
    }
    events, others = event_table(), [annotated[_is_bookkeeping(annotated)]]
    for name, read in readers.items():
        if events.empty and origin in {"auto", name}:
            marks = read()
            events = marks[~_is_bookkeeping(marks)].reset_index(drop=True)
            others.append(marks[_is_bookkeeping(marks)])
    return events, pd.concat(others).drop_duplicates()


def _is_bookkeeping(marks: pd.DataFrame) -> pd.Series:
    """`bad` must be a word of its own, since `badger` may well be a stimulus."""
    words = "|".join(start for start in BOOKKEEPING if not start.endswith("/"))
    folders = "|".join(start for start in BOOKKEEPING if start.endswith("/"))
    return marks.event.str.contains(rf"(?i)^(?:(?:{words})(?![a-z])|{folders})").astype(bool)


def read_events_table(path: Path) -> pd.DataFrame:
    """A BIDS events.tsv: `onset` in seconds, and `trial_type` or else `value`."""
    table = Table(path)
    rows = list(table.rows())
    onsets = table.numbers(rows, [table.require("onset", "onset_s")])[:, 0]
    durations = np.zeros(len(rows))
    if (column := table.find("duration", "duration_s")) is not None:
        given = [i for i, (_, row) in enumerate(rows) if row[column].strip().lower() not in MISSING]
        durations[given] = table.numbers([rows[i] for i in given], [column])[:, 0]
    candidates = ("trial_type", "value", "event", "label", "type")
    table.require(*candidates)
    columns = [column for name in candidates if (column := table.find(name)) is not None]
    names = [next(filter(None, (event_name(row[c]) for c in columns)), "n/a") for _, row in rows]
    return event_table(onsets, durations, names)


def _from_sidecar(raw: mne.io.BaseRaw, source: Source) -> pd.DataFrame:
    if path := source.companion("events.tsv", "events.csv"):
        events = read_events_table(path)
    elif path := source.companion("eve.fif"):
        events = _from_samples(mne.read_events(path), raw)
    else:
        return event_table()
    if (events.onset_s > raw.times[-1]).sum() > len(events) / 2:
        raise InputError(
            f"{path}: most of its events lie past the end of the recording "
            f"({raw.times[-1]:.0f} s). Onsets must be in seconds; or the recording is cut off."
        )
    return events


def _from_stim(raw: mne.io.BaseRaw, source: Source) -> pd.DataFrame:
    typed = [name for name in raw.ch_names if raw.get_channel_types([name]) == ["stim"]]
    names = typed or [name for name in raw.ch_names if STIM.fullmatch(name.strip())]
    if not names:
        return event_table()
    name = next((n for n in ("STI101", "STI 014") if n in names), names[0])
    codes = raw.get_data([name])[0]
    if not typed and 0 < np.abs(codes).max() < 0.5:  # scaled as if it were EEG in microvolts
        codes = codes * 1e6
    codes = np.rint(np.nan_to_num(codes)).astype(int)
    if source.path.suffix.lower() == ".bdf":
        codes &= BIOSEMI_TRIGGER_BITS
    at = np.flatnonzero((codes != 0) & (codes != np.r_[0, codes[:-1]]))
    if (codes == codes[0]).mean() > 0.9:  # the line rests at a level other than zero
        at = at[codes[at] != codes[0]]
    return event_table(at / raw.info["sfreq"], 0.0, codes[at])


def _from_samples(events: np.ndarray, raw: mne.io.BaseRaw) -> pd.DataFrame:
    return event_table((events[:, 0] - raw.first_samp) / raw.info["sfreq"], 0.0, events[:, 2])
