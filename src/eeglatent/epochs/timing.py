"""When epochs were recorded: the order of a subject's recordings, and which epochs lie close."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eeglatent.epochs.rows import group_codes

#: Epochs that are less than this apart are neighbours.
NEIGHBOUR_S = 1.0
#: Onsets are rounded to samples, so epochs that only touch can seem to overlap by this much.
ROUNDING_S = 0.02


def recording_order(table: pd.DataFrame, started: Mapping[str, int | None]) -> np.ndarray:
    """For each epoch, its recording's place among its subject's; NaN where nothing tells.

    The files' clocks tell (`started` ranks them), or else the numbers of session and run.
    Names do not: `closed` need not have come before `open`.
    """
    places: dict[str, int] = {}
    for _, own in table.drop_duplicates("recording").groupby("subject"):
        names = [f"{row.get('session')} {row.get('run')}" for row in own.to_dict("records")]
        numbers = [tuple(map(int, re.findall(r"\d+", name))) for name in names]
        is_numbered = len({re.sub(r"\d+", "", name) for name in names}) == 1
        clocks = [(time,) for name in own.recording if (time := started.get(name)) is not None]
        for keys in (clocks, numbers if is_numbered else []):
            if len(set(keys)) == len(own):
                in_order = sorted(zip(keys, own.recording, strict=True))
                places |= {name: place for place, (_, name) in enumerate(in_order)}
                break
    return table.recording.map(places).to_numpy(float)


@dataclass(frozen=True)
class Spans:
    """Each epoch's start and stop on one clock, on which recordings lie far apart.

    A window has the span of the whole epoch that it was cut from.
    """

    start_s: np.ndarray
    stop_s: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, length_s: float) -> "Spans":
        onsets_s = table.onset_s.to_numpy(float)
        shares = 1.0 if table.window.any() else table.n_samples.to_numpy() / table.n_samples.max()
        stride_s = np.ptp(onsets_s) + length_s + 10 * NEIGHBOUR_S
        start_s = onsets_s + stride_s * group_codes(table, ["recording"])
        return cls(start_s, start_s + length_s * shares)

    def near(self, rows: np.ndarray, others: np.ndarray, gap_s: float) -> np.ndarray:
        """Whether each of `rows` overlaps one of `others`, or is less than `gap_s` from it."""
        others, gap_s = others[np.argsort(self.start_s[others])], gap_s - ROUNDING_S
        reach_s = np.r_[-np.inf, np.maximum.accumulate(self.stop_s[others])]
        begun = np.searchsorted(self.start_s[others], self.stop_s[rows] + gap_s)
        return reach_s[begun] + gap_s > self.start_s[rows]

    def crowding(self, trials: np.ndarray, gap_s: float) -> float:
        """The share of trials that are near the next or the last."""
        odd, even = np.flatnonzero(trials % 2 == 1), np.flatnonzero(trials % 2 == 0)
        return float(self.near(even, odd, gap_s).mean())
