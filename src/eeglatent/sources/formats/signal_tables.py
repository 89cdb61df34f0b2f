"""Recordings in delimited text: one row a sample, and one column a line."""

import re
from pathlib import Path

import mne
import numpy as np

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, NoSignalError, listing
from eeglatent.sources import line_names, line_signals, triggers
from eeglatent.sources.channels import named_among
from eeglatent.sources.contents import Contents
from eeglatent.sources.formats import columns
from eeglatent.sources.formats.columns import Columns
from eeglatent.sources.formats.stacking import check_width, eeg_info, numbered
from eeglatent.sources.formats.timing import find_timing, ticks_in_a_second
from eeglatent.sources.recording import Source
from eeglatent.sources.tables import Table, is_number
from eeglatent.text import UNDECODED

MIN_ROWS = 30

_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|sfreq|srate)\b)\D{1,12}(\d+\.?\d*)", re.IGNORECASE
)
#: Mind Monitor writes the headband's own findings among the markers.
_DEVICE_MESSAGE = "/muse/"


def looks_like_signal(path: Path) -> bool:
    """False for a short table or one of words, such as a list of participants."""
    try:
        return _holds_signal(Table(path, lenient=True))
    except InputError:
        return True  # so that reading it reports the cause


def is_text(path: Path) -> bool:
    """Most .txt files are documents, so here a doubtful one is not taken."""
    try:
        return _holds_signal(Table(path, lenient=True))
    except InputError:
        return False


def _holds_signal(table: Table) -> bool:
    cells = [cell for row in table.sample for cell in row if cell.strip()]
    has_electrodes = any(map(line_names.names_electrodes, table.columns))
    share = 0.2 if has_electrodes else 0.5
    return len(table.sample) >= MIN_ROWS and sum(map(is_number, cells)) > share * len(cells)


def read(source: Source, dataset: Dataset) -> Contents:
    return read_table(Table(source.path, lenient=True), dataset)


def read_table(table: Table, dataset: Dataset) -> Contents:
    path = table.path
    if not table.sample:
        raise NoSignalError(f"{path}: has no rows of samples. Export it again, or remove it.")
    check_width(table.width, path)
    is_unnamed = not any(name and not name.isdecimal() for name in table.columns)
    in_order = is_unnamed and len(dataset.channels) == table.width
    if is_unnamed:
        table.columns = list(dataset.channels) if in_order else numbered(table.width)
    names = [name.replace(f"{UNDECODED}V", "µV") for name in table.columns]
    chosen = named_among(dataset.channels, names)
    if chosen and (lacking := [name for name in dataset.channels if name not in chosen]):
        raise InputError(
            f"{path}: has no column '{lacking[0]}'; its columns are: {listing(names)}. "
            "Correct dataset.channels."
        )
    kept = {*named_among(dataset.keep_channels, names).values(), *chosen.values()}
    dropped = set(named_among(dataset.drop_channels, names).values())
    markers = [table.require(name) for name in dataset.markers] or columns.marker_columns(names)
    roles = {
        at: "stim" if at in markers else _role(name, name in kept and not in_order)
        for at, name in enumerate(names)
        if name not in dropped or at in markers
    }
    lines = [at for at, role in roles.items() if role is None]
    helpers = [at for at, role in roles.items() if role in {"time", "counter"}]
    numeric = [
        at
        for at in [*lines, *helpers]
        if columns.is_numeric(table, at) or line_names.names_electrodes(names[at])
    ]
    found = Columns.read(
        table, numeric, [at for at in [*lines, *helpers, *markers] if at not in numeric]
    )
    for at in lines:  # one that is empty at first
        cells = found.texts.get(at, ())
        if sum(map(is_number, cells)) > found.count / 2:
            found.numbers[at] = table.numbers([(0, [cell]) for cell in cells], [0], True)[:, 0]
    lines = [at for at in lines if at in found.numbers]
    if not lines:
        raise NoSignalError(f"{path}: has no column of EEG among {listing(names)}.")

    stamps_s = _stamps(found, roles, is_unnamed, dataset)
    notes: list[str] = []
    codes = {at: _codes(table, found.texts[at], notes) for at in markers}
    if stamps_s is not None:
        is_sample = _move_event_rows(found, lines, codes, stamps_s)
        found, stamps_s = found.only(is_sample), stamps_s[is_sample]
        codes = {at: values[is_sample] for at, values in codes.items()}
    stated = _RATE.search(table.preamble)
    sfreq = dataset.sfreq or (float(stated[1]) or None if stated else None)
    is_cap = is_unnamed or line_names.holds_a_cap([names[at] for at in lines])
    if not is_cap and stamps_s is None and sfreq is None:
        raise NoSignalError(
            f"{path}: has neither times nor electrodes among its columns. If it is a recording, "
            "give its rate with --sfreq (dataset.sfreq)."
        )
    counters = [
        v for at, v in found.numbers.items() if roles[at] == "counter" or (is_unnamed and not at)
    ]
    timing = find_timing(found.count, stamps_s, next(iter(counters), None), sfreq, path)

    # Lines that are not read stay, as zeros, to be named as left out.
    shown = [
        at
        for at, name in enumerate(names)
        if name and roles.get(at) not in {"time", "counter", "stim"}
    ]
    texts = {
        names[at]: _kind_of_text(found.texts[at])
        for at in shown
        if at in found.texts and at not in lines
    }
    shown = [
        at
        for at in shown
        if names[at] not in texts and (at in lines or names.count(names[at]) == 1)
    ]
    signal = np.zeros((len(shown), found.count))
    for row, at in enumerate(shown):
        if at in lines:
            table.text(names[at])
            signal[row] = found.numbers[at]
    info = eeg_info([names[at] for at in shown], timing.sfreq, path)
    raw = mne.io.RawArray(timing.spread(signal, np.nan), info).set_annotations(timing.joins)
    return Contents(
        raw,
        units={names[at]: table.units[at] for at in shown if at < len(table.units)},
        codes={names[at]: timing.held(values) for at, values in codes.items()},
        left_out=texts,
        clock=timing.clock,
        is_unnamed=is_unnamed and not in_order,
        is_named_in_order=in_order,
        notes=notes,
    )


def _role(name: str, is_kept: bool) -> str | None:
    """None for a column that may be EEG."""
    if is_kept or name.lower().startswith("exg"):
        return None
    if columns.TIME.fullmatch(name):
        return "time"
    return (
        "counter" if columns.COUNTER.fullmatch(name) else line_names.kind_by_name(name) and "other"
    )


def _stamps(
    found: Columns, roles: dict[int, str | None], is_unnamed: bool, dataset: Dataset
) -> np.ndarray | None:
    for at, role in roles.items():
        values = found.numbers.get(at)
        if values is None and at in found.texts and (role == "time" or is_unnamed):
            if (seconds := columns.as_seconds(found.texts[at])) is not None:
                return seconds
        elif values is not None and (role == "time" or columns.is_clock(values)):
            known = values[np.isfinite(values)]
            counts_samples = dataset.sfreq and np.median(np.diff(known, append=np.inf)) == 1
            if len(known) > len(values) / 2 and not counts_samples:
                return np.where(np.isfinite(values), values / ticks_in_a_second(known), np.nan)
    return None


def _codes(table: Table, cells: np.ndarray, notes: list[str]) -> np.ndarray:
    codes = triggers.as_text(cells)
    messages = [name for name in set(codes) if table.text(name).startswith(_DEVICE_MESSAGE)]
    if messages:
        is_message = np.isin(codes, messages)
        notes.append(
            f"{is_message.sum()} message(s) of the headband, such as blinks, are no events."
        )
        codes[is_message] = "0"
    return codes


def _move_event_rows(
    found: Columns, lines: list[int], codes: dict[int, np.ndarray], stamps_s: np.ndarray
) -> np.ndarray:
    """Which rows are samples. The marker of any other row goes to the next free sample.

    If such a row stood for a lost sample, the time stamps around it still show that.
    """
    is_sample = np.isfinite([found.numbers[at] for at in lines]).any(axis=0) & np.isfinite(stamps_s)
    if not is_sample.any():
        return np.ones_like(is_sample)
    for values in codes.values():
        free = np.flatnonzero(is_sample & (values == "0"))
        last = -1
        for row in np.flatnonzero(~is_sample & (values != "0")):
            last = max(last + 1, int(np.searchsorted(free, row)))
            values[free[last : last + 1]] = values[row]
    return is_sample


def _kind_of_text(cells: np.ndarray) -> str:
    marks = [name for name in triggers.as_text(cells) if name != "0"]
    repeats = len(marks) >= 4 * len(set(marks)) > 0 and len(set(marks)) <= line_signals.MAX_LEVELS
    return line_signals.CODES if repeats else "text" if marks else "empty"
