"""data/clean: a FIF file and a quality record for each recording, kept while its key holds."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from eeglatent.cleaning.onto_cap import clean_onto
from eeglatent.cleaning.pipeline import Quality
from eeglatent.cleaning.steps import Figures, StepCode, read_steps
from eeglatent.config.data import Cleaning, Dataset
from eeglatent.errors import InputError
from eeglatent.files import atomic
from eeglatent.records import digest, read_record, write_record
from eeglatent.sources.channels.interpolation import positions_by_name
from eeglatent.sources.event_tables import event_table
from eeglatent.sources.reading import open_recording
from eeglatent.sources.recording import Recording, Source
from eeglatent.terminal import silenced

FORMAT = 1
INDEX = "index.json"
#: Keys of `dataset` that choose or name recordings, and so cannot change a cleaned one.
SELECTION_KEYS = {
    *("name", "path", "credit", "include", "exclude", "subjects", "pattern"),
    *("skip_bad_files", "copy_limit_gb", "simulation", "moabb_options"),
    *("formats", "layout", "participants", "participant_labels"),
    *("assumed", "one_subject", "table"),  # the rate in a table is among a job's `inputs`
}


@dataclass(frozen=True)
class Job:
    """One recording to clean. `inputs` stands for its files' content and the cleaning code."""

    source: Source
    dataset: Dataset
    settings: Cleaning
    inputs: str
    folder: Path
    channels: tuple[str, ...] = ()  # the only ones to clean; empty for all
    check: bool = False  # whether PyPREP checks the quick robust reference, if that runs

    @property
    def key(self) -> str:
        """A hash of everything that the cleaned recording depends on."""
        reading = self.dataset.model_dump(mode="json", exclude=SELECTION_KEYS)
        return digest(self.inputs, reading, self.settings.plain(), self.channels)

    @property
    def stem(self) -> str:
        """The name of the recording's files in the cache: readable, and unique by a hash."""
        readable = re.sub(r"[^A-Za-z0-9-]+", "_", Path(self.source.name).stem)[:60]
        return f"{readable}-{digest(self.source.name)[:6]}"

    def cached_steps(self) -> dict[StepCode, Figures]:
        """Return the steps by which the cache's recording was cleaned under this key, if it was."""
        signal, path = _paths(self.folder, self.stem)
        try:
            record = read_record(path, FORMAT)
        except InputError:
            return {}
        return (
            read_steps(record["quality"]) if signal.exists() and record["key"] == self.key else {}
        )

    def is_done(self) -> bool:
        """Return whether the cache holds this recording under the same key, checked if need be."""
        steps = self.cached_steps()
        is_unchecked = (
            StepCode.QUICK_ROBUST_REFERENCE in steps and StepCode.PYPREP_AGREED not in steps
        )
        return bool(steps) and not (self.check and is_unchecked)

    def run(self) -> tuple[str, str | None]:
        """Clean and store the recording. Returns its name and, if it is unusable, the reason."""
        try:
            opened = open_recording(self.source, self.dataset)
            wanted = self.channels or opened.raw.ch_names
            sites = positions_by_name(wanted, self.dataset.montage)
            recording, quality = clean_onto(
                opened, wanted, sites, self.settings, self.dataset.unit, self.check
            )
        except InputError as error:
            return self.source.name, str(error)
        signal, record = _paths(self.folder, self.stem)
        record.unlink(missing_ok=True)
        with silenced("mne"), atomic(signal) as scratch:
            _annotated(recording).save(scratch)
        content = {
            "key": self.key,
            "recording": self.source.name,
            "quality": quality,
            "joins": recording.joins,
            "bad_spans": recording.bad_spans,
            "events": recording.events.to_dict("list"),
        }
        write_record(record, content, FORMAT)
        return self.source.name, None


def _paths(folder: Path, stem: str) -> tuple[Path, Path]:
    """Return the paths of a cleaned recording's signal and of its record."""
    return folder / f"{stem}_raw.fif", folder / f"{stem}.json"


def _annotated(recording: Recording) -> mne.io.BaseRaw:
    """Return the signal with its events and bad spans added as annotations.

    They go in the FIF for people to see. The record's times are the exact ones.
    """
    raw, events = recording.raw, recording.events
    annotations = raw.annotations + mne.Annotations(
        events.onset_s, events.duration_s, list(events.event)
    )
    for reason, spans in recording.bad_spans.items():
        for start_s, stop_s in spans:
            annotations.append(start_s, stop_s - start_s, f"BAD_{reason}")
    return raw.set_annotations(annotations)


def write_index(
    folder: Path,
    done: list[Job],
    settings: Cleaning,
    skipped: list[str],
    started: dict[str, int | None],
) -> None:
    """List the cleaned recordings, and remove the files of any others.

    `settings` are those by which a new recording must be cleaned to match them.
    """
    wanted = {path for job in done for path in _paths(folder, job.stem)}
    for path in set(folder.iterdir()) - wanted:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    index = {
        "dataset": done[0].dataset.model_dump(mode="json", exclude={"path"}),
        "cleaning": settings.plain(),
        "recordings": [
            {"stem": job.stem, "fields": job.source.fields, "started": started[job.source.name]}
            for job in done
        ],
        "skipped": skipped,
    }
    write_record(folder / INDEX, index, FORMAT)


def read_clean(folder: Path) -> tuple[dict[str, Any], list[tuple[Recording, Quality]]]:
    """Return the index, and each cleaned recording with its quality record.

    The signals stay on disk.
    """
    index = read_record(folder / INDEX, FORMAT)
    recordings = []
    for entry in index["recordings"]:
        signal, path = _paths(folder, entry["stem"])
        record = read_record(path, FORMAT)
        with silenced("mne"):
            raw = mne.io.read_raw_fif(signal)
        columns = record["events"]
        events = event_table(
            columns.pop("onset_s"), columns.pop("duration_s"), columns.pop("event"), columns
        )
        source = Source(Path(), record["recording"], fields=entry["fields"])
        recording = Recording(source, raw, events, record["bad_spans"], record["joins"], {}, [])
        recordings.append((recording, record["quality"] | {"started": entry.get("started")}))
    return index, recordings
