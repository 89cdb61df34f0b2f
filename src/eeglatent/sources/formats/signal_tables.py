"""Recordings in delimited text: one row a sample, and one column a channel."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, NoSignalError, listing
from eeglatent.sources import triggers
from eeglatent.sources.channels import by_name, by_signal
from eeglatent.sources.channels.exclusions import Cause, Exclusion
from eeglatent.sources.channels.montage import unit_in_name
from eeglatent.sources.contents import FileContents
from eeglatent.sources.facts import Unused
from eeglatent.sources.formats import columns, long_tables, rates, wide_tables
from eeglatent.sources.formats.checks import once_per_file
from eeglatent.sources.formats.columns import Columns, Roles
from eeglatent.sources.formats.stacking import MAX_CHANNELS, check_channel_count, eeg_info
from eeglatent.sources.formats.timing import start_date, ticks_in_a_second
from eeglatent.sources.recording import Source
from eeglatent.sources.tables import Table, event_name, is_number
from eeglatent.sources.units import common_unit

MIN_ROWS = 30
#: A recorder writes one sample at most this many times in a row.
MAX_REPEATS = 8
#: A marker on a repeated row is a repeat too, if it came within this many rows before.
MAX_ECHO_ROWS = 64

_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\b(?:fs|sfreq|srate)\b)\D{1,12}(\d+\.?\d*)", re.IGNORECASE
)
_FEATURE_LIKE = re.compile(r"[a-z]\W?_?\d+\.\d|\d ?hz|delta|theta|alpha|beta|gamma|fft|psd", re.I)
_RAW_LIKE = re.compile(r".*raw|e[ex]g\W*\d*$", re.IGNORECASE)
#: Mind Monitor writes the headband's own findings among the markers.
_DEVICE_MESSAGE = "/muse/"


@once_per_file
def looks_like_signal(path: Path) -> bool:
    """Return False for a short table or one of words, such as a list of participants."""
    try:
        return _holds_signal(Table(path, lenient=True))
    except InputError:
        return True  # so that reading it reports the cause


@once_per_file
def plainly_holds_signal(path: Path) -> bool:
    """Return whether a file plainly holds a signal, where most of its kind are documents."""
    try:
        return _holds_signal(Table(path, lenient=True))
    except InputError:
        return False


def _holds_signal(table: Table) -> bool:
    """Return whether a table has enough rows, and enough of its cells are numbers."""
    cells = [cell for row in table.sample for cell in row[:MAX_CHANNELS] if cell.strip()]
    has_electrodes = any(map(by_name.names_electrodes, table.columns))
    share = 0.2 if has_electrodes else 0.5
    is_long = len(table.sample) >= MIN_ROWS or table.width > MAX_CHANNELS
    return is_long and sum(map(is_number, cells)) > share * len(cells)


def read(source: Source, dataset: Dataset) -> FileContents:
    """Read a file of delimited text, a Parquet file, or a sheet of a workbook."""
    table = Table(source.path, lenient=True, sheet=dataset.signal_key)
    has_events_file = source.companion("events.tsv", "events.csv") is not None
    is_column = any(table.find(n) is not None or n in dataset.channels for n in dataset.markers)
    if has_events_file and table.columns and not is_column:
        dataset = dataset.replace(marker=None)  # it names a column of that file
    if dataset.reading_rules > 1 and (at := long_tables.channel_column(table)) is not None:
        table = long_tables.pivoted(table, at)
    if wide_tables.has_time_along_rows(table, dataset):
        contents = wide_tables.read_table(table, dataset)
    else:
        contents = read_table(table, dataset)
    contents.unused += [
        Unused(name, "sheet", "signal", (), {"dataset.signal_key": name})
        for name in table.other_sheets
    ]
    return contents


def read_table(table: Table, dataset: Dataset) -> FileContents:
    """Read a table's channels, its markers, and its rate and pauses from its clock or counter."""
    path, notes = table.path, list[str]()
    if not table.sample:
        raise NoSignalError(f"{path}: has no rows of samples. Export it again, or remove it.")
    check_channel_count(table.width, path)
    roles = Roles.from_table(table, dataset)
    names, data = roles.names, Columns.read(table, roles)
    channels = [at for at in roles.positions("channel") if at in data.numbers]
    if not channels:
        raise NoSignalError(f"{path}: has no column of EEG among {listing(names)}.")

    is_chosen = dataset.channels or dataset.keep_channels
    if (
        dataset.reading_rules > 1
        and not is_chosen
        and _are_features([names[at] for at in channels])
    ):
        raise NoSignalError(
            f"{path}: its columns are spectra or band powers, and not EEG: {listing(names, 4)}. "
            "If they are channels, name them with dataset.channels."
        )
    stamps_s = _time_stamps(data, roles, dataset)
    codes = {at: _marker_codes(table, data.texts[at], notes) for at in roles.markers}
    if dataset.reading_rules > 1 and (is_repeat := _repeated_rows(data, channels, stamps_s)).any():
        notes.append(f"{is_repeat.sum()} row(s) repeat an earlier one, and are passed over.")
        codes = {at: _codes_without(values, is_repeat) for at, values in codes.items()}
        data = data.select_rows(~is_repeat)
        stamps_s = None if stamps_s is None else stamps_s[~is_repeat]
    if stamps_s is not None:
        is_sample = _move_event_rows(data, channels, codes)
        data, stamps_s = data.select_rows(is_sample), _interpolated_stamps(stamps_s[is_sample])
        codes = {at: values[is_sample] for at, values in codes.items()}
    in_file = _stated_rate(table)
    is_cap = roles.is_bare or by_name.has_eeg_names([names[at] for at in channels])
    if not is_cap and stamps_s is None and not (dataset.sfreq or in_file):
        raise NoSignalError(
            f"{path}: has neither times nor electrodes among its columns. If it is a recording, "
            "give its rate with --sfreq (dataset.sfreq)."
        )
    counters = roles.positions("counter") + ([0] if roles.is_bare else [])
    counters = [at for at in counters if at in data.numbers]
    counter = data.numbers[counters[0]] if counters else None
    excerpt = np.array([data.numbers[at] for at in _likeliest_eeg(channels, names)])
    timing, rate = rates.time_rows(excerpt, stamps_s, counter, in_file, dataset, path, notes)

    # Channels that are not read stay, as zeros, to be named as left out.
    shown = sorted(
        channels + [at for at in roles.positions("other") if names.count(names[at]) == 1]
    )
    signal = np.zeros((len(shown), data.count))
    for at in channels:
        table.text(names[at])
        signal[shown.index(at)] = data.numbers[at]
    info = eeg_info([names[at] for at in shown], timing.sfreq, path)
    text_columns = [at for at in roles.positions("channel") if at not in channels]
    return FileContents(
        mne.io.RawArray(timing.spread(signal, np.nan), info).set_annotations(timing.joins),
        units={names[at]: table.units[at] for at in shown if at < len(table.units)},
        codes={names[at]: timing.spread_codes(values) for at, values in codes.items()},
        exclusions={names[at]: Exclusion(_cause_of_text(data.texts[at])) for at in text_columns},
        clock=timing.clock,
        is_unnamed=roles.is_bare and not roles.is_named_in_order,
        is_named_in_order=roles.is_named_in_order,
        notes=notes,
        facts={"sfreq": rate},
        unused=[
            Unused.labels(names[at], "column", filter(None, map(event_name, data.texts[at])))
            for at in text_columns
            if _cause_of_text(data.texts[at]) is Cause.EVENT_CODES
        ],
        unit=common_unit([*table.units, *(unit_in_name(names[at]) or "" for at in channels)]),
        markers_found=dataset.markers,
        stamped_start=start_date(stamps_s) if dataset.reading_rules > 1 else None,
    )


def _are_features(names: list[str]) -> bool:
    """Return whether most columns are named by a frequency or a band, and none as raw EEG."""
    if any(by_name.names_electrodes(name) or _RAW_LIKE.match(name) for name in names):
        return False
    return sum(bool(_FEATURE_LIKE.search(name)) for name in names) > len(names) / 2


def _likeliest_eeg(channels: list[int], names: list[str]) -> list[int]:
    """Return a few of the columns `channels`: electrodes, if some are named so."""
    electrodes = [at for at in channels if by_name.names_electrodes(names[at])]
    return (electrodes or channels)[: rates.MAX_CHANNELS]


def _repeated_rows(data: Columns, channels: list[int], stamps_s: np.ndarray | None) -> np.ndarray:
    """Return which rows a recorder wrote again.

    Such a row has the time and the values of an earlier one. Or, where a program polled faster
    than the device sampled, many rows have the values of the one before. A value that stays for
    long is a flat signal, and no repeat.
    """
    is_repeat = np.zeros(data.count, bool)
    varying = [at for at in channels if len(np.unique(data.numbers[at][:2000])) > 16]
    varying = [at for at in varying if not columns.is_clock(data.numbers[at])]
    if stamps_s is None or len(varying) < 3:
        return is_repeat
    values = pd.DataFrame({at: data.numbers[at] for at in varying})
    rows = pd.util.hash_pandas_object(values, index=False).to_numpy()
    _, lengths, _ = triggers.constant_runs(rows)
    is_brief = np.repeat(lengths <= MAX_REPEATS, lengths) & values.notna().all(axis=1).to_numpy()
    is_repeat = pd.DataFrame({"row": rows, "time": stamps_s}).duplicated().to_numpy() & is_brief
    is_as_before = np.r_[False, rows[1:] == rows[:-1]] & is_brief
    if is_as_before.mean() > 0.05:
        is_repeat |= is_as_before
    # Coarse stamps and values make a few rows alike by chance.
    return is_repeat if is_repeat.mean() > 0.002 else np.zeros(data.count, bool)


def _codes_without(codes: np.ndarray, is_repeat: np.ndarray) -> np.ndarray:
    """Remove the repeated rows from a marker column. A marker on one goes to the row before."""
    kept = codes[~is_repeat]
    places = np.cumsum(~is_repeat) - 1
    for row in np.flatnonzero(is_repeat & (codes != "0")):
        before = places[row]
        if codes[row] not in kept[max(0, before - MAX_ECHO_ROWS) : before + 1]:
            kept[before] = codes[row]
    return kept


def _stated_rate(table: Table) -> float | None:
    """Return the rate in Hz that the lines above the header state, if they do."""
    stated = _RATE.search(table.preamble)
    return float(stated[1]) or None if stated else None


def _time_stamps(data: Columns, roles: Roles, dataset: Dataset) -> np.ndarray | None:
    """Return each row's time in seconds (NaN where it has none); None without a column of times."""
    for at in roles.positions("time") + roles.positions("channel"):
        role = roles.roles[at]
        values = data.numbers.get(at)
        if values is None and at in data.texts and (role == "time" or roles.is_bare):
            if (seconds := columns.as_seconds(data.texts[at])) is not None:
                return seconds
        elif values is not None and (role == "time" or columns.is_clock(values)):
            known = values[np.isfinite(values)]
            counts_samples = dataset.sfreq and np.median(np.diff(known, append=np.inf)) == 1
            if len(known) > len(values) / 2 and not counts_samples:
                return np.where(np.isfinite(values), values / ticks_in_a_second(known), np.nan)
    return None


def _interpolated_stamps(stamps_s: np.ndarray) -> np.ndarray | None:
    """Give rows without a time stamp one from the rows around them; None if too few have one."""
    known = np.flatnonzero(np.isfinite(stamps_s))
    if len(known) < 2:
        return None
    return make_interp_spline(known, stamps_s[known], k=1)(np.arange(len(stamps_s)))


def _marker_codes(table: Table, cells: np.ndarray, notes: list[str]) -> np.ndarray:
    """Convert a marker column to the names of events, without the device's own messages."""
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
    data: Columns, channels: list[int], codes: dict[int, np.ndarray]
) -> np.ndarray:
    """Return which rows are samples, and move the marker of any other to the next free sample.

    If such a row stood for a lost sample, the time stamps around it still show that.
    """
    is_sample = np.logical_or.reduce([np.isfinite(data.numbers[at]) for at in channels])
    if not is_sample.any():
        return np.ones_like(is_sample)
    for values in codes.values():
        free = np.flatnonzero(is_sample & (values == "0"))
        last = -1
        for row in np.flatnonzero(~is_sample & (values != "0")):
            last = max(last + 1, int(np.searchsorted(free, row)))
            values[free[last : last + 1]] = values[row]
    return is_sample


def _cause_of_text(cells: np.ndarray) -> Cause:
    """Return why a column of text is left out: it holds a few codes, other text, or nothing."""
    marks = [name for name in triggers.as_text(cells) if name != "0"]
    repeats = len(marks) >= 4 * len(set(marks)) > 0 and len(set(marks)) <= by_signal.MAX_LEVELS
    if repeats:
        return Cause.EVENT_CODES
    return Cause.TEXT if marks else Cause.EMPTY
