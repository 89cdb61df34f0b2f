"""What a folder of recordings holds, found without long work."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import periodogram

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, raise_together
from eeglatent.files import file_hash
from eeglatent.sources import units
from eeglatent.sources.channels import placed
from eeglatent.sources.reading import fits_pattern, open_recording, select_sources
from eeglatent.sources.recording import Recording, Source
from eeglatent.terminal import quietly


@dataclass(frozen=True)
class Summary:
    source: Source
    sfreq: float
    n_samples: int
    channels: list[str]
    events: pd.DataFrame
    unit: str  # the likely one
    mains_hz: float | None
    notes: list[str]


@dataclass
class Survey:
    path: Path
    recordings: list[Summary] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # each costs a recording
    notes: list[str] = field(default_factory=list)

    def raise_problems(self, skip: bool) -> None:
        if not skip or not self.recordings:
            raise_together(
                f"{self.path}: {len(self.problems)} recording(s) cannot be used.",
                self.problems,
                "Mend them, list them in dataset.exclude, or set dataset.skip_bad_files "
                "(--skip-bad-files).",
            )


def survey(path: Path, dataset: Dataset) -> Survey:
    found = Survey(path)
    for source in select_sources(path, dataset, found.notes):
        try:
            if not fits_pattern(source, dataset.pattern):
                raise InputError(
                    f"{source.path}: does not match dataset.pattern {dataset.pattern!r}. "
                    "Correct the pattern."
                )
            found.recordings.append(_summarise(open_recording(source, dataset), dataset))
        except InputError as error:
            found.problems.append(str(error))
    _remove_copies(found)
    spellings = defaultdict(set)
    for name in {name for summary in found.recordings for name in summary.events.event}:
        spellings[name.lower()].add(name)
    for names in filter(lambda names: len(names) > 1, spellings.values()):
        found.notes.append(f"The events {sorted(names)} differ only in letter case.")
    return found


def _summarise(recording: Recording, dataset: Dataset) -> Summary:
    raw, notes = recording.raw, list(recording.notes)
    with quietly("mne"):
        pieces = units.excerpts(recording)
    size = units.amplitude(pieces)
    if size == 0:
        notes.append("The signal is flat wherever it was sampled.")
    if dataset.unit != "auto" and (doubt := units.unit_doubt(size, dataset.unit)):
        notes.append(doubt)
    if unplaced := len(raw.ch_names) - len(placed(raw.info)):
        notes.append(f"{unplaced} channel(s) have no known position, and cannot be interpolated.")
    return Summary(
        recording.source,
        recording.sfreq,
        int(raw.n_times),
        list(raw.ch_names),
        recording.events,
        units.likely_unit(size),
        raw.info["line_freq"] or _mains(pieces, recording.sfreq),
        notes,
    )


def _mains(pieces: np.ndarray, sfreq: float) -> float | None:
    """50 or 60, whichever stands out of the spectrum around it, if either does."""
    freqs, power = periodogram(pieces, sfreq, window="hann")
    spectrum = np.median(power.mean(axis=0), axis=0)
    heights = {}
    for hz in (50.0, 60.0):
        near, around = np.abs(freqs - hz) <= 0.6, np.abs(freqs - hz) <= 4
        if near.any() and spectrum[around].all():
            heights[hz] = spectrum[near].max() / np.median(spectrum[around])
    best = max(heights, key=lambda hz: heights[hz], default=None)
    return best if best and heights[best] > 3 else None


def _remove_copies(found: Survey) -> None:
    """A recording that is there twice would land on both sides of the split."""
    by_size = defaultdict(list)
    for summary in found.recordings:
        files = [summary.source.root / name for name in summary.source.files]
        largest = max(files, key=lambda file: file.stat().st_size)
        by_size[largest.stat().st_size].append((summary.source, largest))
    copies = []
    for same_size in (group for group in by_size.values() if len(group) > 1):
        first_with: dict[str, Source] = {}
        for source, file in same_size:
            first = first_with.setdefault(file_hash(file), source)
            if first is not source:
                copies.append(source.name)
                found.problems.append(
                    f"{source.path}: is the same recording as {first.name}. Keep one of them."
                )
    found.recordings = [s for s in found.recordings if s.source.name not in copies]
