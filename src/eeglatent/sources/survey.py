"""Survey a folder: select its recordings, open each briefly, and set aside what is no recording.

This is the one way from a path to recordings. `inspect`, `init`, `ingest` and `embed` all take it.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import periodogram

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, NoSignalError, group_by_cause, listing, raise_together
from eeglatent.sources import copies, likeness, units
from eeglatent.sources.channels.by_name import names_electrodes
from eeglatent.sources.channels.exclusions import Exclusion
from eeglatent.sources.channels.montage import channels_with_positions
from eeglatent.sources.event_tables import event_table
from eeglatent.sources.events import check_markers_exist
from eeglatent.sources.facts import Fact, Unused
from eeglatent.sources.formats import format_of
from eeglatent.sources.formats.companions import listing_folders_once
from eeglatent.sources.identity import layout_mismatch
from eeglatent.sources.labels import path_labels
from eeglatent.sources.participants import table_path
from eeglatent.sources.reading import READERS, open_recording
from eeglatent.sources.recording import Recording, Source
from eeglatent.sources.selection import select_sources
from eeglatent.terminal import silenced

#: A mains peak is this many times as high as the spectrum around it.
MIN_MAINS_PEAK = 3


@dataclass(frozen=True)
class RecordingSummary:
    """All that is known of a recording, without its signal."""

    source: Source
    sfreq: float
    n_samples: int
    channels: list[str]
    events: pd.DataFrame
    unit: str  # the likely one, by the amplitude
    mains_hz: float | None
    notes: list[str]
    amplitude: float = 0.0  # of the EEG, in the reader's numbers
    exclusions: dict[str, Exclusion] = field(default_factory=dict)  # by channel
    joins: list[int] = field(default_factory=list)
    bad_spans: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    other_events: dict[str, pd.DataFrame] = field(default_factory=dict)
    first_samples: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the first channel
    meas_date: datetime | None = None
    device: str | None = None
    band_powers: np.ndarray = field(default_factory=lambda: np.zeros(0))  # see `likeness`
    facts: dict[str, Fact] = field(default_factory=dict)
    unused: list[Unused] = field(default_factory=list)
    missing_markers: list[str] = field(default_factory=list)  # of dataset.marker

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.sfreq


@dataclass
class Survey:
    """The recordings at a path, and what became of the other files."""

    path: Path
    #: Every selected file that is not passed over, whether or not it has a problem.
    sources: list[Source] = field(default_factory=list)
    #: Those that a study can use.
    recordings: list[RecordingSummary] = field(default_factory=list)
    #: One message for each recording that a study cannot use.
    problems: list[str] = field(default_factory=list)
    #: Files that belong to no one recording, such as the table of participants.
    tables: list[str] = field(default_factory=list)
    #: Tables and arrays that were opened and hold no EEG.
    without_eeg: list[str] = field(default_factory=list)
    #: Copies, in a second format, of recordings that are read.
    exports: list[str] = field(default_factory=list)
    #: For each recording that nearly repeats another, that other. Both are kept.
    near_copies: dict[str, str] = field(default_factory=dict)
    #: What selecting the files had to say.
    selection_notes: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """The sentences about the folder as a whole. Each recording has further ones."""
        notes = list(self.selection_notes)
        if self.without_eeg:
            names = listing(self.without_eeg, 6)
            notes.append(f"Not read as recordings, as they hold no EEG: {names}.")
        if self.exports:
            notes.append(
                f"Passed over, as exports of recordings that are read: {listing(self.exports, 6)}. "
                "dataset.formats chooses another format."
            )
        if self.near_copies:
            pairs = listing((f"{name} and {first}" for name, first in self.near_copies.items()), 3)
            notes.append(
                f"These seem to be one recording twice: {pairs}. On both sides of the split, they "
                "would raise the scores. Leave one out, with --set dataset.exclude=NAME."
            )
        events = {name for summary in self.recordings for name in summary.events.event}
        for spellings in _differing_in_case(events):
            notes.append(f"The events {spellings} differ only in letter case.")
        labels = (path_labels(source.fields).items() for source in self.sources)
        for spellings in _differing_in_case({f"{k}={v}" for items in labels for k, v in items}):
            notes.append(f"The classes {spellings} differ only in letter case. --table joins them.")
        return notes

    @property
    def n_bytes(self) -> int:
        """The size of the usable recordings' files."""
        sources = (summary.source for summary in self.recordings)
        files = {source.root / name for source in sources for name in source.files}
        return sum(file.stat().st_size for file in files)

    @property
    def started(self) -> dict[str, int | None]:
        """Each recording's rank by the clock. Dates are personal, so they go no further."""
        dates = sorted({summary.meas_date for summary in self.recordings if summary.meas_date})
        ranks: dict[datetime | None, int] = {date: rank for rank, date in enumerate(dates)}
        return {summary.source.name: ranks.get(summary.meas_date) for summary in self.recordings}

    def without_events(self, dataset: Dataset) -> "Survey | None":
        """Return the survey that `events_from: none` would give, without opening the files again.

        None if the search for events may have left more than the events: a problem, a break, a bad
        span, or a note on a sidecar or on markers that were not used.
        """
        has_traces = (
            each.source.companions or each.unused or each.joins or any(each.bad_spans.values())
            for each in self.recordings
        )
        if self.problems or dataset.markers or any(has_traces):
            return None
        bare = [replace(each, events=event_table(), other_events={}) for each in self.recordings]
        return replace(self, recordings=bare)

    def raise_problems(self, skip: bool) -> None:
        """Raise one error that lists the problems, unless they may be skipped and some remain."""
        if skip and self.recordings:
            return
        remedy = ""
        if self.recordings:
            remedy = (
                "To go on without them, list them in dataset.exclude, or set "
                "dataset.skip_bad_files (--skip-bad-files)."
            )
        heading = f"{self.path}: {len(self.problems)} recording(s) cannot be used."
        raise_together(heading, group_by_cause(self.problems), remedy)


def survey(path: Path, dataset: Dataset, *, require_tables: bool = True) -> Survey:
    """Summarise every recording at `path`, reading only headers, events and a few excerpts.

    Parameters
    ----------
    path
        A folder or a file.
    dataset
        How to find and read the recordings.
    require_tables
        As in `select_sources`. If False, the markers that `dataset` names may be absent too.

    Returns
    -------
    Survey
        A recording that cannot be used is among its `problems`, and raises nothing here.
    """
    result = Survey(path)
    sources = select_sources(path, dataset, result.selection_notes, require_tables=require_tables)
    if table := table_path(sources[0].root, dataset):
        result.tables.append(table.relative_to(sources[0].root).as_posix())
    _open_all(result, sources, dataset)
    if require_tables:
        missing = [summary.missing_markers for summary in result.recordings]
        check_markers_exist(path, missing, [summary.unused for summary in result.recordings])
    _remove_layout_mismatches(result, dataset)
    _remove_copies(result)
    passed_over = {*result.without_eeg, *result.exports}
    result.sources = [source for source in sources if source.name not in passed_over]
    return result


@listing_folders_once()
def _open_all(result: Survey, sources: list[Source], dataset: Dataset) -> None:
    """Sort the files into recordings, problems, and tables or arrays that hold no EEG."""
    no_signal: dict[str, str] = {}
    for source in sources:
        try:
            result.recordings.append(_summarise(open_recording(source, dataset), dataset))
        except InputError as error:
            if isinstance(error, NoSignalError) and _is_general_format(source, dataset):
                no_signal[source.name] = str(error)
            else:
                result.problems.append(str(error))
    logs = _find_logs(result.recordings, dataset)
    result.recordings = [each for each in result.recordings if each.source.name not in logs]
    if result.recordings:
        result.without_eeg = [*no_signal, *logs]
    else:
        result.problems += no_signal.values()


def _is_general_format(source: Source, dataset: Dataset) -> bool:
    """Return whether the file is a table or an array, which may hold anything."""
    return dataset.reader not in READERS and format_of(source).is_general


def _find_logs(recordings: list[RecordingSummary], dataset: Dataset) -> list[str]:
    """Name the short tables, such as logs of responses, that share no channel with the EEG."""
    if not recordings:
        return []
    largest = max(recordings, key=lambda summary: summary.duration_s * len(summary.channels))
    return [
        summary.source.name
        for summary in recordings
        if summary.duration_s < largest.duration_s / 5
        and not set(summary.channels) & set(largest.channels)
        and not any(map(names_electrodes, summary.channels))
        and _is_general_format(summary.source, dataset)
    ]


def _summarise(recording: Recording, dataset: Dataset) -> RecordingSummary:
    """Measure a recording's amplitude and mains on a few excerpts, and let go of its signal."""
    raw, notes = recording.raw, list(recording.notes)
    with silenced("mne"):
        excerpts = units.excerpts(recording)
        amplitude = units.amplitude(excerpts, recording.sfreq)
    freqs, power = periodogram(excerpts, recording.sfreq, window="hann")
    mains_hz = raw.info["line_freq"] or _mains_hz(freqs, power)
    if amplitude == 0:
        notes.append("The signal is flat wherever it was sampled.")
    if dataset.unit != "auto" and (doubt := units.unit_doubt(amplitude, dataset.unit)):
        notes.append(doubt)
    if n_unplaced := len(raw.ch_names) - len(channels_with_positions(raw.info)):
        notes.append(f"{n_unplaced} channel(s) have no known position, and cannot be interpolated.")
    given_hz = recording.source.sfreq
    if given_hz and not math.isclose(given_hz, recording.sfreq, rel_tol=0.01):
        notes.append(f"The file's own rate, {recording.sfreq:g} Hz, overrides the table's.")
    return RecordingSummary(
        source=recording.source,
        sfreq=recording.sfreq,
        n_samples=recording.n_samples,
        channels=list(raw.ch_names),
        events=recording.events,
        unit=units.likely_unit(amplitude),
        mains_hz=mains_hz,
        notes=notes,
        amplitude=amplitude,
        exclusions=recording.exclusions,
        joins=recording.joins,
        bad_spans=recording.bad_spans,
        other_events=recording.other_events,
        first_samples=excerpts[0, 0].astype(np.float32) if amplitude else np.zeros(0),
        meas_date=recording.start,
        device=recording.device,
        band_powers=likeness.band_powers(freqs, power),
        facts=recording.facts | {"unit": units.unit_fact(recording, amplitude, dataset.unit)},
        unused=recording.unused,
        missing_markers=recording.missing_markers,
    )


def _mains_hz(freqs: np.ndarray, power: np.ndarray) -> float | None:
    """Return 50 or 60, whichever stands out more from the spectrum around it, if either does."""
    spectrum = np.median(power.mean(axis=0), axis=0)
    heights = {}
    for hz in (50.0, 60.0):
        near, around = np.abs(freqs - hz) <= 0.6, np.abs(freqs - hz) <= 4
        if near.any() and spectrum[around].all():
            heights[hz] = spectrum[near].max() / np.median(spectrum[around])
    highest = max(heights, key=lambda hz: heights[hz], default=None)
    return highest if highest and heights[highest] > MIN_MAINS_PEAK else None


def _remove_layout_mismatches(result: Survey, dataset: Dataset) -> None:
    """Turn each recording whose path does not fit the layout or pattern into a problem."""
    fitting = []
    for summary in result.recordings:
        if mismatch := layout_mismatch(summary.source, dataset):
            result.problems.append(f"{mismatch} Correct that setting.")
        else:
            fitting.append(summary)
    result.recordings = fitting


def _remove_copies(result: Survey) -> None:
    """Remove recordings that are there twice, since they would land on both sides of the split.

    An identical file is a problem. An export in a second format is passed over. A near copy is
    only named, since it cannot be known which of the two is the right one.
    """
    originals = copies.identical_files([summary.source for summary in result.recordings])
    distinct = [each for each in result.recordings if each.source.name not in originals]
    root = result.recordings[0].source.root if result.recordings else result.path
    result.problems += [
        f"{root / name}: is the same recording as {original}. Keep one of them."
        for name, original in originals.items()
    ]
    result.exports = copies.second_exports(distinct)
    result.recordings = [each for each in distinct if each.source.name not in result.exports]
    result.near_copies = copies.near_copies(result.recordings)


def _differing_in_case(names: set[str]) -> list[list[str]]:
    """Return each set of names, such as `Left` and `left`, that may be one."""
    spellings = defaultdict(list)
    for name in sorted(names):
        spellings[name.lower()].append(name)
    return [alike for alike in spellings.values() if len(alike) > 1]
