"""Finding and opening the recordings of a dataset, whatever its reader."""

import dataclasses
import fnmatch
import re
from pathlib import Path

import mne
import numpy as np

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, listing
from eeglatent.sources import arrays, bath, bids, finding, mindbigdata, native, signal_tables
from eeglatent.sources.channels import keep_eeg
from eeglatent.sources.events import JOINS, read_marks
from eeglatent.sources.recording import Recording, Source, same_id
from eeglatent.terminal import quietly

MAX_CHANNELS = 1024


def find_sources(path: Path, dataset: Dataset, notes: list[str]) -> list[Source]:
    """Every recording at `path`, before the description's filters and pattern."""
    path = path.absolute()
    if not path.exists() and not path.is_symlink():
        raise InputError(f"{path}: does not exist. Check the path (dataset.path in params.yaml).")
    with quietly("mne"):
        if dataset.reader == "bath":
            sources = bath.find_bath(path, dataset, notes)
        elif dataset.reader == "bids":
            sources = bids.find_bids(path)
        else:
            suffixes = mindbigdata.SUFFIXES if dataset.reader == "mindbigdata" else finding.SUFFIXES
            sources = finding.find_files(path, suffixes, notes)
    if not sources:
        raise InputError(
            f"{path}: holds no recording that the reader '{dataset.reader}' knows. "
            f"Those of 'files' end in: {listing(finding.SUFFIXES)}."
        )
    return [_with_fields(source, dataset.pattern) for source in sources]


def select_sources(path: Path, dataset: Dataset, notes: list[str]) -> list[Source]:
    """The recordings that the description asks for."""
    found = find_sources(path, dataset, notes)
    chosen = [
        source
        for source in found
        if _matches(source.name, dataset.include)
        and not _matches(source.name, dataset.exclude)
        and (
            not dataset.subjects
            or any(same_id(source.fields["subject"], subject) for subject in dataset.subjects)
        )
    ]
    if not chosen:
        raise InputError(
            f"{path}: none of its {len(found)} recordings (such as {found[0].name}) passes "
            f"dataset.include {dataset.include}, exclude {dataset.exclude} and subjects "
            f"{dataset.subjects}. Change those, or choose another --dataset."
        )
    return chosen


def fits_pattern(source: Source, pattern: str | None) -> re.Match[str] | None:
    """The pattern is tried on the path inside the dataset, then on the whole path."""
    return re.search(pattern or "", source.name) or re.search(pattern or "", source.path.as_posix())


def _with_fields(source: Source, pattern: str | None) -> Source:
    match = fits_pattern(source, pattern)
    named = {key: value for key, value in match.groupdict().items() if value} if match else {}
    fields = {"subject": "unknown", "session": "1", "run": "1", **source.fields, **named}
    return dataclasses.replace(source, fields=fields)


def _matches(name: str, wildcards: list[str]) -> bool:
    """Brackets are taken literally, since file names have them."""
    patterns = [wildcard.lower().replace("[", "[[]") for wildcard in wildcards]
    texts = (name.lower(), name.lower().rpartition("/")[2])
    return any(fnmatch.fnmatchcase(text, pattern) for pattern in patterns for text in texts)


def open_recording(source: Source, dataset: Dataset) -> Recording:
    """Read header and events. The signal stays on disk where the format allows."""
    _require_files(source)
    try:
        with quietly("mne"):
            return _open(source, dataset)
    except InputError:
        raise
    except Exception as error:  # the readers raise every kind of error on a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"{source.path}: cannot be read ({cause:.300}). "
            "Copy it again with the files that belong to it, or export it anew."
        ) from error


def _require_files(source: Source) -> None:
    for path in (source.root / name for name in source.files):
        if path.is_symlink() and not path.exists():
            raise InputError(
                f"{path}: is a dangling link. In a DataLad dataset, fetch it with `datalad get`."
            )
        if not path.exists():
            needed = "" if path == source.path else f", and {source.path.name} needs it"
            raise InputError(f"{path}: is missing{needed}. Put it back in that folder.")


def _open(source: Source, dataset: Dataset) -> Recording:
    notes: list[str] = []
    raw = _read(source, dataset, notes)
    if len(raw.ch_names) > MAX_CHANNELS:
        raise InputError(
            f"{source.path}: has {len(raw.ch_names)} channels, over the limit of {MAX_CHANNELS}. "
            "If rows and columns are swapped, transpose it."
        )
    events, marks = read_marks(raw, source, dataset.events_from)
    left_out = keep_eeg(raw, source.path, dataset.drop_channels, source.companion("_channels.tsv"))
    is_join = marks.event.str.lower().str.startswith(JOINS).astype(bool)
    # EEGLAB puts a boundary half a sample before the first sample after it.
    samples = np.floor(marks.onset_s[is_join] * raw.info["sfreq"] + 0.6).astype(int)
    joins = sorted({int(sample) for sample in samples if 0 < sample < raw.n_times})
    bad = marks[~is_join & marks.event.str.lower().str.startswith("bad")]
    spans = list(zip(bad.onset_s, bad.onset_s + bad.duration_s, strict=True))
    return Recording(source, raw, events, {"marked bad": spans}, joins, left_out, notes)


def _read(source: Source, dataset: Dataset, notes: list[str]) -> mne.io.BaseRaw:
    suffix = source.path.suffix.lower()
    if dataset.reader == "bath":
        return bath.read_bath(source)
    if dataset.reader == "bids":
        return bids.read_bids(source, notes)
    if dataset.reader == "mindbigdata":
        return mindbigdata.read_mindbigdata(source.path, notes)
    if suffix in signal_tables.SUFFIXES:
        return signal_tables.read_signal_table(source.path, dataset)
    if suffix in arrays.SUFFIXES:
        return arrays.read_arrays(source, dataset, notes)
    return native.read_native(source.path)
