"""A recording before it is opened (`Source`) and after (`Recording`)."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Protocol

import mne
import pandas as pd

from eeglatent.sources.channels.exclusions import Cause, Exclusion
from eeglatent.sources.facts import Fact, Unused

#: The annotation that marks where two stretches that were not recorded together meet.
JOIN = "EDGE boundary"
#: The prefix of an event's further keys among the extras of MNE's annotations.
EVENT_KEY = "event_key_"


@dataclass(frozen=True)
class Source:
    """Where a recording's files are, and their format.

    `name` and `companions` are paths relative to `root`, with forward slashes.
    """

    root: Path
    name: str
    companions: tuple[str, ...] = ()  # headers, sidecars and further parts
    fields: dict[str, str] = field(default_factory=dict)  # subject, session, and labels by path
    #: The name of its row in `formats.FORMATS`; empty if the file has yet to be recognised.
    format: str = field(default="", compare=False)
    sfreq: float | None = None  # the rate in Hz that the user gives for this one recording

    @classmethod
    def from_paths(
        cls,
        root: Path,
        path: Path,
        companions: Iterable[Path],
        fields: dict[str, str],
        format_name: str = "",
    ) -> "Source":
        """Make a source from paths that lie under `root`."""
        name, *others = (file.relative_to(root).as_posix() for file in [path, *companions])
        return cls(root, name, tuple(dict.fromkeys(others)), fields, format_name)

    @property
    def path(self) -> Path:
        return self.root / self.name

    @property
    def files(self) -> tuple[str, ...]:
        """The names of all its files. A recording that is a folder has only its companions."""
        is_folder = any(name.startswith(f"{self.name}/") for name in self.companions)
        return self.companions if is_folder else (self.name, *self.companions)

    def companion(self, *endings: str) -> Path | None:
        """Return the first companion whose lower-case name has one of these endings."""
        names = [name for name in self.companions if name.lower().endswith(endings)]
        return self.root / names[0] if names else None


@dataclass
class Recording:
    """EEG channels with their events. Times are in seconds from the first sample."""

    source: Source
    raw: mne.io.BaseRaw
    events: pd.DataFrame  # onset_s, duration_s, event
    bad_spans: dict[str, list[tuple[float, float]]]  # by the reason for dropping an epoch there
    joins: list[int]  # samples at which a new stretch starts
    exclusions: dict[str, Exclusion]  # the file's channels that `raw` lacks
    notes: list[str]
    other_events: dict[str, pd.DataFrame] = field(default_factory=dict)  # by dataset.events_from
    #: Under `sfreq`, `channels`, `unit` and, for an array, `axes`. See also `units.unit_fact`.
    facts: dict[str, Fact] = field(default_factory=dict)
    unused: list[Unused] = field(default_factory=list)
    missing_markers: list[str] = field(default_factory=list)  # of dataset.marker
    stamped_start: datetime | None = None  # see FileContents

    @property
    def start(self) -> datetime | None:
        """When the recording began, by its header or its time stamps; None if neither says."""
        return self.raw.info["meas_date"] or self.stamped_start

    @property
    def n_samples(self) -> int:
        return int(self.raw.n_times)

    @property
    def sfreq(self) -> float:
        return float(self.raw.info["sfreq"])

    @property
    def device(self) -> str | None:
        """The amplifier's type and model, without its serial number; None if the file has none."""
        device = self.raw.info.get("device_info") or {}
        return " ".join(str(device[key]) for key in ("type", "model") if device.get(key)) or None

    @property
    def stretches(self) -> list[tuple[int, int]]:
        return stretches_of(self)

    @property
    def left_out(self) -> dict[str, str]:
        """Why each excluded channel is left out, in words for a stored record or a page."""
        return {name: exclusion.text for name, exclusion in self.exclusions.items()}

    def keep_channels(self, names: list[str]) -> None:
        """Keep only the study's channels `names`, in this order.

        Cleaning then does not depend on the other channels.
        """
        others = [name for name in self.raw.ch_names if name not in names]
        self.exclusions |= dict.fromkeys(others, Exclusion(Cause.NOT_IN_STUDY))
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
    """Return the first and the one-past-last sample of each continuous stretch."""
    return list(itertools.pairwise([0, *timeline.joins, timeline.n_samples]))


def same_id(first: str, second: str) -> bool:
    """Return whether two subject, session or run names agree, so that `010` is `10`."""
    if first.isdecimal() and second.isdecimal():
        return int(first) == int(second)
    return first.lower() == second.lower()
