"""Finding a recording's events: in a sidecar, its annotations or its channels of codes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, listing, suggestion
from eeglatent.sources import triggers
from eeglatent.sources.channels.by_name import STIM
from eeglatent.sources.channels.by_signal import MAX_LEVELS
from eeglatent.sources.channels.montage import matching_names
from eeglatent.sources.contents import FileContents
from eeglatent.sources.event_tables import COLUMN, event_table, read_events_table
from eeglatent.sources.facts import Kind, Unused
from eeglatent.sources.formats import hypnogram
from eeglatent.sources.recording import EVENT_KEY, Source
from eeglatent.sources.tables import event_name

#: Annotations that are no events, by how they begin.
JOINS = ("edge", "bad boundary", "boundary", "new segment")
#: MNE's name for a pause that is filled with zeros. Both of its ends are breaks.
SKIP = "bad_acq_skip"
COMMENT = "comment/"
#: How the markers begin that tell of a break, a bad span or a comment. `bad` must be a word of its
#: own, since `badger` may well be a stimulus.
BOOKKEEPING = re.compile(rf"(?i)(?:bad|{'|'.join(JOINS)})(?![a-z])|{COMMENT}|syncstatus/")
BIOSEMI_TRIGGER_BITS = 0xFFFF
#: With fewer events than this, the other places are read too, in case the real ones are there.
FEW_EVENTS = 8
#: A larger file is not read whole only to see whether an unused stimulus channel has events.
MAX_VALUES_SCANNED = 20e6
#: The places that each value of dataset.events_from tries, in order.
ORIGINS_TRIED = {
    "auto": ("sidecar", "annotations", "stim"),
    "comments": ("sidecar", "comments", "stim"),
    "none": (),
}


class Span(NamedTuple):
    """A marker that is no event: it says only where the signal is bad or discontinuous."""

    onset_s: float
    duration_s: float
    name: str


@dataclass
class Markers:
    """All that is marked in a recording. Events are tables as `event_table` makes them."""

    events: pd.DataFrame
    bookkeeping: list[Span]
    others: dict[str, pd.DataFrame] = field(default_factory=dict)  # by dataset.events_from
    missing: list[str] = field(default_factory=list)  # names in dataset.marker that the file lacks

    @property
    def bad_spans(self) -> list[tuple[float, float]]:
        """Start and end, in seconds, of each span that the file marks as bad."""
        return [
            (onset_s, onset_s + duration_s)
            for onset_s, duration_s, name in self.bookkeeping
            if name.lower().startswith("bad") and not name.lower().startswith(JOINS)
        ]

    def joins(self, raw: mne.io.BaseRaw) -> list[int]:
        """Return the samples of `raw` at which a new stretch starts."""
        times_s = []
        for onset_s, duration_s, name in self.bookkeeping:
            if name.lower() == SKIP:
                times_s += [onset_s, onset_s + duration_s]
            elif name.lower().startswith(JOINS):
                times_s.append(onset_s)
        # EEGLAB puts a boundary half a sample before the first sample after it.
        samples = np.floor(np.array(times_s) * raw.info["sfreq"] + 0.6).astype(int)
        return sorted({int(sample) for sample in samples if 0 < sample < raw.n_times})


def check_markers_exist(
    path: Path, missing: Sequence[Sequence[str]], unused: Sequence[Sequence[Unused]]
) -> None:
    """Refuse a name in dataset.marker that no recording has.

    `missing` and `unused` hold each recording's `missing_markers` and `unused`.
    """
    unknown = sorted(set.intersection(*map(set, missing))) if missing else []
    if unknown:
        names = dict.fromkeys(u.name for each in unused for u in each if u.could_be == "labels")
        remedy = suggestion(unknown[0], names) if names else "Correct it, or leave it out."
        raise InputError(
            f"{path}: no recording has a channel, column, stream or event key '{unknown[0]}', "
            f"which dataset.marker names. {remedy}"
        )


def find_markers(contents: FileContents, source: Source, dataset: Dataset) -> Markers:
    """Find a recording's events, and its marks of breaks and bad spans.

    Parameters
    ----------
    contents : FileContents
        The file as its reader returned it. Notes are appended to it.
    source : Source
        Its companions may list the events.
    dataset : Dataset
        `events_from` says where to look, and `marker` in which channel or column.

    Returns
    -------
    markers : Markers
        The events of the first place that has any. With `events_from: auto`, `others` holds
        those of further places, among which `init` may choose.
    """
    annotated = _from_annotations(contents, dataset)
    readers: dict[str, Callable[[], pd.DataFrame]] = {
        "sidecar": lambda: _from_sidecar(contents, source, dataset),
        "annotations": lambda: _with_columns(annotated, contents, dataset),
        "comments": lambda: _with_columns(_comments_as_events(annotated), contents, dataset),
        "stim": lambda: _from_channels(contents, source, dataset, triggers.onsets),
        "states": lambda: _from_channels(contents, source, dataset, triggers.states),
    }
    tried = ORIGINS_TRIED.get(dataset.events_from, (dataset.events_from,))
    if dataset.events_from == "auto" and _named_marker_channels(contents, dataset):
        tried = ("stim",)
    markers = Markers(event_table(), _bookkeeping(annotated))
    is_annotated = False
    for origin in tried:
        if markers.events.empty:
            read = readers[origin]()
            markers.events = _only_events(read)
            is_annotated = origin == "annotations" and not contents.codes and not read.empty
            markers.bookkeeping += _bookkeeping(read)
    markers.bookkeeping = list(dict.fromkeys(markers.bookkeeping))
    if dataset.events_from == "auto" and not source.companion("events.tsv", "events.csv"):
        unread = ["comments", "stim"] if len(markers.events) < FEW_EVENTS else []
        if contents.codes or _named_marker_channels(contents, dataset):
            unread.append("states")
        markers.others = {origin: _only_events(readers[origin]()) for origin in unread}
    contents.unused += _unused_keys(markers.events, source, dataset)
    if is_annotated:
        contents.unused += _unused_stim_channels(contents, source, markers.events)
    missing = _missing_markers(contents, source, dataset)
    if missing:
        contents.notes.append(f"It has no marker {listing(missing)}, which dataset.marker names.")
    if dataset.reading_rules > 1:
        markers.missing = missing
    return markers


def _from_annotations(contents: FileContents, dataset: Dataset) -> pd.DataFrame:
    """Return the annotations, with a column for each of their keys.

    The value of a key that dataset.marker names is added to the event's name, as in `stim/2`.
    """
    annotations = contents.raw.annotations
    extras = annotations.extras
    keys = dict.fromkeys(key for extra in extras for key in extra if key.startswith(EVENT_KEY))
    columns = {
        COLUMN + key.removeprefix(EVENT_KEY): [event_name(extra.get(key, "")) for extra in extras]
        for key in keys
    }
    named = [name for name in dataset.markers if COLUMN + name in columns]
    contents.markers_found += named
    parts = zip(annotations.description, *(columns[COLUMN + name] for name in named), strict=True)
    names = ["/".join([name, *filter(None, values)]) for name, *values in parts]
    onsets_s = annotations.onset - contents.raw.first_time
    return event_table(onsets_s, annotations.duration, names, columns)


def _unused_keys(events: pd.DataFrame, source: Source, dataset: Dataset) -> list[Unused]:
    """Return the events' columns that hold a few values, and say more than their names do."""
    kind: Kind = "column" if source.companion("events.tsv", "events.csv") else "event key"
    unused = []
    for column in [column for column in events if column.startswith(COLUMN)]:
        name, known = column.removeprefix(COLUMN), events[events[column] != ""]
        has_few_values = 2 <= known[column].nunique() <= min(MAX_LEVELS, len(known) / 2)
        says_more = known.groupby("event")[column].nunique().max() > 1
        if has_few_values and says_more and name not in dataset.markers:
            unused.append(Unused.labels(name, kind, known[column]))
    return unused


def _unused_stim_channels(
    contents: FileContents, source: Source, events: pd.DataFrame
) -> list[Unused]:
    """Return the likeliest stimulus channel, if it has events besides those that are used."""
    channels = _stim_channels(contents)
    if not channels or source.format == "egi":  # MNE makes EGI's from the annotations
        return []
    raw, name = channels[0]
    if not raw.preload and raw.n_times * len(raw.ch_names) > MAX_VALUES_SCANNED:
        return []
    _, _, names = triggers.onsets(_channel_codes(raw, [name], source)[name])
    is_other = len(names) >= FEW_EVENTS and len(names) != len(events)
    return [Unused.labels(name, "channel", names)] if is_other else []


def _missing_markers(contents: FileContents, source: Source, dataset: Dataset) -> list[str]:
    """Return the names in dataset.marker that are nothing in this recording."""
    if dataset.events_from == "none" or source.companion("events.tsv", "events.csv"):
        return []  # reading that table refuses an unknown column
    channels = [name for raw in (contents.raw, *contents.triggers) for name in raw.ch_names]
    known = {*contents.markers_found, *matching_names(dataset.markers, channels)}
    return [name for name in dataset.markers if name not in known]


def _channel_codes(raw: mne.io.BaseRaw, names: list[str], source: Source) -> dict[str, np.ndarray]:
    """Read channels as whole codes, without the status bits of a BioSemi amplifier."""
    values = raw.get_data([raw.ch_names.index(name) for name in names])
    mask = BIOSEMI_TRIGGER_BITS if source.path.suffix.lower() == ".bdf" else -1
    return {name: triggers.as_codes(row) & mask for name, row in zip(names, values, strict=True)}


def _only_events(markers: pd.DataFrame) -> pd.DataFrame:
    """Return the markers that are not bookkeeping, in order of time."""
    rows = np.flatnonzero([not BOOKKEEPING.match(name) for name in markers.event.tolist()])
    in_order = rows[np.argsort(markers.onset_s.to_numpy()[rows], kind="stable")]
    events = markers.take(in_order).reset_index(drop=True)
    blanks = {column: "" for column in events if column.startswith(COLUMN)}
    return events.fillna(blanks) if blanks else events


def _bookkeeping(markers: pd.DataFrame) -> list[Span]:
    """Return the markers that tell of a break, a bad span or a comment, and so are no events."""
    columns = (markers[name].tolist() for name in ("onset_s", "duration_s", "event"))
    return [span for span in map(Span, *columns) if BOOKKEEPING.match(span.name)]


def _comments_as_events(markers: pd.DataFrame) -> pd.DataFrame:
    """Remove BrainVision's prefix from comments, so that they count as events."""
    return markers.assign(event=markers.event.str.replace(f"(?i)^{COMMENT}(?=.)", "", regex=True))


def _from_sidecar(contents: FileContents, source: Source, dataset: Dataset) -> pd.DataFrame:
    """Read the events of an events table, an `-eve.fif` file or a hypnogram, if there is one."""
    raw = contents.raw
    if path := source.companion("events.tsv", "events.csv"):
        is_marker_in_file = contents.markers_found or _named_marker_channels(contents, dataset)
        name_columns = [] if is_marker_in_file else dataset.markers
        events = read_events_table(path, name_columns, contents.notes, keep_columns=True)
    elif path := source.companion("eve.fif"):
        samples, _, codes = mne.read_events(path).T
        events = event_table((samples - raw.first_samp) / raw.info["sfreq"], 0.0, codes)
    elif path := hypnogram.among_companions(source):
        return _in_stored_time(hypnogram.read(path, raw), contents)
    else:
        return event_table()
    events = _in_stored_time(events, contents)
    if (events.onset_s > raw.times[-1]).sum() > len(events) / 2:
        raise InputError(
            f"{path}: most of its events lie past the end of the recording "
            f"({raw.times[-1]:.0f} s). Onsets must be in seconds; or the recording is cut off."
        )
    return events


def _in_stored_time(events: pd.DataFrame, contents: FileContents) -> pd.DataFrame:
    """Move events from clock time to the stored signal's, and drop those in a pause."""
    if contents.clock is None:
        return events
    events = events.assign(onset_s=contents.clock.to_stored(events.onset_s.to_numpy()))
    if paused := int(events.onset_s.isna().sum()):
        contents.notes.append(f"{paused} event(s) fall in a pause of the recording.")
    return events.dropna(subset="onset_s")


def _with_columns(markers: pd.DataFrame, contents: FileContents, dataset: Dataset) -> pd.DataFrame:
    """Add the events in the marker columns of a table or the marker arrays of an archive."""
    if not contents.codes:
        return markers
    events = _events_from_codes(contents.codes, contents.raw.info["sfreq"], contents, dataset)
    return pd.concat([markers, events.round({"onset_s": 6})])  # as MNE rounds its annotations


def _named_marker_channels(
    contents: FileContents, dataset: Dataset
) -> list[tuple[mne.io.BaseRaw, str]]:
    """Return the channels that dataset.marker names, each with the Raw that holds it."""
    return [
        (raw, name)
        for raw in (contents.raw, *contents.triggers)
        for name in matching_names(dataset.markers, raw.ch_names).values()
    ]


def _stim_channels(contents: FileContents) -> list[tuple[mne.io.BaseRaw, str]]:
    """Return the channels typed as triggers, or else named so; the likeliest first."""
    channels = [
        (raw, name, kind)
        for raw in (contents.raw, *contents.triggers)
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    typed = [(raw, name) for raw, name, kind in channels if kind == "stim"]
    named = typed or [(raw, name) for raw, name, _ in channels if STIM.fullmatch(name.strip())]
    summed = [channel for sum_ in ("STI101", "STI 014") for channel in named if channel[1] == sum_]
    likely = triggers.likeliest_first([name for _, name in named])
    return summed[:1] or [channel for name in likely for channel in named if channel[1] == name]


def _from_channels(
    contents: FileContents, source: Source, dataset: Dataset, decode: Callable
) -> pd.DataFrame:
    """Decode the channels or columns of codes, with `triggers.onsets` or `triggers.states`."""
    sfreq, codes = contents.raw.info["sfreq"], contents.codes
    channels = _named_marker_channels(contents, dataset)
    if not channels and not codes:
        channels = _stim_channels(contents)
    if channels:
        raw = channels[0][0]
        codes = _channel_codes(raw, [name for holder, name in channels if holder is raw], source)
        sfreq = raw.info["sfreq"]
    if decode is triggers.onsets:
        return _events_from_codes(codes, sfreq, contents, dataset)
    starts, lengths, names = decode(next(iter(codes.values()))) if codes else triggers.NO_RUNS
    return event_table(starts / sfreq, lengths / sfreq, names)


def _events_from_codes(
    codes: dict[str, np.ndarray], sfreq: float, contents: FileContents, dataset: Dataset
) -> pd.DataFrame:
    """Return the events at which codes begin, and note the channels that were set aside."""
    (starts, _, names), unused = triggers.combined_onsets(codes, use_all=bool(dataset.markers))
    note = f"The codes in {listing(unused)} were set aside; dataset.marker chooses the channel."
    if unused and note not in contents.notes:
        contents.notes.append(note)
        contents.unused += [
            Unused.labels(name, "channel", triggers.onsets(codes[name])[2]) for name in unused
        ]
    return event_table(starts / sfreq, 0.0, names)
