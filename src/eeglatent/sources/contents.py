"""What a format's reader returns: all channels and annotations, before any is judged."""

from dataclasses import dataclass, field
from datetime import datetime

import mne
import numpy as np

from eeglatent.sources.channels.exclusions import Exclusion
from eeglatent.sources.facts import Fact, Unused


@dataclass(frozen=True)
class Clock:
    """The map from clock time to time in a signal that was stored without its pauses.

    Each array has one entry for each continuous stretch. Times count from the first sample.
    """

    starts_s: np.ndarray
    stored_starts_s: np.ndarray
    stored_lengths_s: np.ndarray
    pace: np.ndarray | float = 1.0  # stored seconds in a second of the clock

    def to_stored(self, times_s: np.ndarray) -> np.ndarray:
        """Convert clock times to times in the stored signal; NaN for those in a pause.

        A time that came twice, because the clock was set back, is NaN too.
        """
        stretch = np.maximum(np.searchsorted(self.starts_s, times_s + 1e-6, "right") - 1, 0)
        pace = np.broadcast_to(self.pace, self.starts_s.shape)[stretch]
        into_stretch_s = (times_s - self.starts_s[stretch]) * pace
        is_past_end = into_stretch_s > self.stored_lengths_s[stretch] - 1e-6
        is_in_pause = is_past_end & (stretch < len(self.starts_s) - 1)
        ends_s = self.starts_s + self.stored_lengths_s / self.pace
        came_twice = (stretch > 0) & (times_s < ends_s[stretch - 1] - 0.01)
        return np.where(
            is_in_pause | came_twice, np.nan, self.stored_starts_s[stretch] + into_stretch_s
        )


@dataclass
class FileContents:
    """Every channel of a file, with its annotations, and what its header says of each channel."""

    raw: mne.io.BaseRaw
    units: dict[str, str] = field(default_factory=dict)  # as the header spells them
    codes: dict[str, np.ndarray] = field(default_factory=dict)  # markers, as a text a sample
    triggers: list[mne.io.BaseRaw] = field(default_factory=list)  # channels at another rate
    exclusions: dict[str, Exclusion] = field(default_factory=dict)  # channels that `raw` lacks
    clock: Clock | None = None
    is_unnamed: bool = False  # the channels are only numbered, and may be anything
    is_named_in_order: bool = False  # dataset.channels gave every channel its name
    notes: list[str] = field(default_factory=list)
    #: Where the reader gives none, the rate and the names count as stated by the file.
    facts: dict[str, Fact] = field(default_factory=dict)
    unused: list[Unused] = field(default_factory=list)
    unit: str | None = "V"  # of the numbers in `raw`; None if the file does not state it
    markers_found: list[str] = field(default_factory=list)  # those of dataset.marker that it used
    stamped_start: datetime | None = None  # by the rows' time stamps, where `raw` has no date
