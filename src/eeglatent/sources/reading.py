"""The one way from a path to a `Recording`: `find_sources`, and then `open_recording` on each.

Opening has three steps. The reader of the source's format returns all that the file holds
(`formats`), the events are found in that (`events`), and the channels that are not EEG are left out
(`channels.selection`).
"""

import io
import math
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, listing, plain_cause
from eeglatent.sources import finding
from eeglatent.sources.channels.selection import (
    channel_names_fact,
    find_non_eeg,
    keep_eeg,
    unused_channels,
)
from eeglatent.sources.contents import FileContents
from eeglatent.sources.datasets import bath, bids, mindbigdata
from eeglatent.sources.events import find_markers
from eeglatent.sources.facts import Fact
from eeglatent.sources.formats import SUFFIXES, format_of
from eeglatent.sources.formats.checks import OTHER_WAY, check_last_sample
from eeglatent.sources.formats.stacking import check_channel_count
from eeglatent.sources.identity import with_path_fields
from eeglatent.sources.missing import mark_missing
from eeglatent.sources.recording import Recording, Source
from eeglatent.terminal import silenced


class Reader(NamedTuple):
    """How the recordings of a dataset with a layout of its own are found and read."""

    find: Callable[[Path, Dataset, list[str]], list[Source]]
    read: Callable[[Source, Dataset], FileContents]


#: By dataset.reader. With any other value, files are found and read by their format.
READERS = {
    "bath": Reader(bath.find, bath.read),
    "bids": Reader(bids.find, bids.read),
    "mindbigdata": Reader(mindbigdata.find, mindbigdata.read),
}


def find_sources(path: Path, dataset: Dataset, notes: list[str]) -> list[Source]:
    """Find every recording at a path, before the description's filters.

    Parameters
    ----------
    path : Path
        A folder, or one recording.
    dataset : Dataset
        Its reader and formats decide what counts, and its layout what the paths mean.
    notes : list of str
        A sentence is appended for each kind of file that is passed over.

    Returns
    -------
    sources : list of Source
        At least one, each with its subject, session and run in `fields`.
    """
    path = path.absolute()
    if not path.exists() and not path.is_symlink():
        raise InputError(f"{path}: does not exist. Check the path (dataset.path in params.yaml).")
    with silenced("mne"):
        if dataset.reader in READERS:
            sources = READERS[dataset.reader].find(path, dataset, notes)
        else:
            sources = finding.find_files(path, dataset, notes)
    if not sources:
        details = " ".join(notes) or f"Those of 'files' end in: {listing(SUFFIXES, 60)}."
        raise InputError(
            f"{path}: holds no recording that the reader '{dataset.reader}' knows. It holds: "
            f"{finding.describe_files(path)}. {details}"
            + ("" if OTHER_WAY in details else f" {OTHER_WAY}")
        )
    return [with_path_fields(source, dataset) for source in sources]


def open_recording(source: Source, dataset: Dataset) -> Recording:
    """Read a recording's header and events. The signal stays on disk where the format allows.

    Parameters
    ----------
    source : Source
        As `find_sources` or a study's manifest gives it.
    dataset : Dataset
        What the user has said of channels, events and rate.

    Returns
    -------
    recording : Recording
        Its EEG channels under standard names, in the reader's unit, at the file's rate.
    """
    _require_files(source)
    if source.sfreq:
        dataset = dataset.replace(sfreq=source.sfreq)
    try:
        with silenced("mne"), redirect_stdout(io.StringIO()):  # some libraries print as they read
            return recording_from_contents(_read(source, dataset), source, dataset)
    except InputError:
        raise
    except Exception as error:  # the readers raise every kind of error on a damaged file
        raise InputError(
            f"{source.path}: cannot be read ({plain_cause(error)}). "
            "Copy it again with the files that belong to it, or export it anew. " + OTHER_WAY
        ) from error


def _require_files(source: Source) -> None:
    """Raise an error for the first file of the source that is missing or a dangling link."""
    for path in (source.root / name for name in source.files):
        if path.is_symlink() and not path.exists():
            raise InputError(
                f"{path}: is a dangling link. In a DataLad dataset, fetch it with `datalad get`."
            )
        if not path.exists():
            needed = "" if path == source.path else f", and {source.path.name} needs it"
            raise InputError(f"{path}: is missing{needed}. Put it back in that folder.")


def recording_from_contents(contents: FileContents, source: Source, dataset: Dataset) -> Recording:
    """Find the events in what a reader returned, and keep its EEG channels.

    `contents` is changed. Of the source's files, only the sidecars among its companions are read.
    """
    raw, path = contents.raw, source.path
    check_channel_count(len(raw.ch_names), path)
    check_last_sample(raw, path)
    if dataset.sfreq and not math.isclose(dataset.sfreq, raw.info["sfreq"], rel_tol=0.01):
        contents.notes.append(
            f"It is read at the {raw.info['sfreq']:g} Hz of its header, not at the "
            f"{dataset.sfreq:g} Hz given, which is for tables and arrays."
        )
    markers = find_markers(contents, source, dataset)
    exclusions = find_non_eeg(contents, path, dataset, source.companion("_channels.tsv"))
    contents.unused += unused_channels(contents, exclusions, dataset)
    keep_eeg(contents, path, dataset, exclusions)

    recording = Recording(
        source,
        raw,
        markers.events,
        bad_spans={"marked bad": markers.bad_spans},
        joins=markers.joins(raw),
        exclusions=exclusions | contents.exclusions,
        notes=contents.notes,
        other_events=markers.others,
        facts=_facts(contents, dataset),
        unused=list({unused.name: unused for unused in contents.unused}.values()),
        missing_markers=markers.missing,
        stamped_start=contents.stamped_start,
    )
    if raw.preload:
        mark_missing(recording, dataset.max_gap_s, are_zeros_missing=dataset.reading_rules > 1)
    return recording


def _facts(contents: FileContents, dataset: Dataset) -> dict[str, Fact]:
    """Return the reader's facts, and for those that it does not give, what the header states."""
    facts = {
        "sfreq": Fact(float(contents.raw.info["sfreq"]), "stated", "the file's header"),
        "channels": channel_names_fact(contents, dataset),
    }
    if unit := contents.unit:
        facts["unit"] = Fact(unit, "stated", "the file's header", {"dataset.unit": unit})
    facts |= contents.facts
    return facts | {"channels": replace(facts["channels"], value=list(contents.raw.ch_names))}


def _read(source: Source, dataset: Dataset) -> FileContents:
    """Return all that the file holds, by the dataset's reader or else by the file's format."""
    if dataset.reader in READERS:
        return READERS[dataset.reader].read(source, dataset)
    return format_of(source).read(source, dataset)
