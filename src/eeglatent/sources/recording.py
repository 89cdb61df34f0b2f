"""A recording before it is opened, and after."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import mne
import pandas as pd

#: The annotation that marks where two stretches that were not recorded together meet.
JOIN = "EDGE boundary"


@dataclass(frozen=True)
class Source:
    """Where a recording is. Paths are relative to `root`, with forward slashes."""

    root: Path
    name: str
    companions: tuple[str, ...] = ()
    fields: dict[str, str] = field(default_factory=dict)  # subject, session, and labels by path

    @classmethod
    def at(cls, root: Path, path: Path, companions: list[Path], **fields: str) -> "Source":
        name, *others = (file.relative_to(root).as_posix() for file in [path, *companions])
        return cls(root, name, tuple(dict.fromkeys(others)), fields)

    @property
    def path(self) -> Path:
        return self.root / self.name

    @property
    def files(self) -> tuple[str, ...]:
        """A recording that is a folder has only its companions."""
        is_folder = any(name.startswith(f"{self.name}/") for name in self.companions)
        return self.companions if is_folder else (self.name, *self.companions)

    def companion(self, *endings: str) -> Path | None:
        found = [name for name in self.companions if name.lower().endswith(endings)]
        return self.root / found[0] if found else None


@dataclass
class Recording:
    """EEG channels with their events. Times are in seconds from the first sample."""

    source: Source
    raw: mne.io.BaseRaw
    events: pd.DataFrame  # onset_s, duration_s, event
    bad_spans: dict[str, list[tuple[float, float]]]  # by the reason for dropping an epoch there
    joins: list[int]  # samples at which a new stretch starts
    left_out: dict[str, str]  # channel: why
    notes: list[str]
    other_events: dict[str, pd.DataFrame] = field(default_factory=dict)  # by dataset.events_from

    @property
    def n_samples(self) -> int:
        return int(self.raw.n_times)

    @property
    def sfreq(self) -> float:
        return float(self.raw.info["sfreq"])

    @property
    def stretches(self) -> list[tuple[int, int]]:
        return stretches_of(self)

    def keep_channels(self, names: list[str], reason: str) -> None:
        """Only these, in this order, so that cleaning does not depend on the others."""
        self.left_out |= {name: reason for name in self.raw.ch_names if name not in names}
        self.raw.reorder_channels(names)


class Timeline(Protocol):
    """All that cutting needs to know of a recording."""

    @property
    def source(self) -> Source: ...
    @property
    def events(self) -> pd.DataFrame: ...
    @property
    def bad_spans(self) -> dict[str, list[tuple[float, float]]]: ...
    @property
    def joins(self) -> list[int]: ...
    @property
    def sfreq(self) -> float: ...
    @property
    def n_samples(self) -> int: ...


def stretches_of(timeline: Timeline) -> list[tuple[int, int]]:
    """First and one-past-last sample of each continuous stretch."""
    return list(itertools.pairwise([0, *timeline.joins, timeline.n_samples]))


def same_id(first: str, second: str) -> bool:
    """Whether two subject, session or run names agree, so that `010` is `10`."""
    if first.isdecimal() and second.isdecimal():
        return int(first) == int(second)
    return first.lower() == second.lower()
