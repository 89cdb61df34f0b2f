"""Finding the sampling rate, pauses and lost samples from time stamps or a sample counter."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
from scipy.ndimage import minimum_filter1d

from eeglatent.errors import InputError
from eeglatent.sources.contents import Clock
from eeglatent.sources.recording import JOIN

#: A longer gap is a pause. In a shorter one, samples were lost.
PAUSE_S = 1.0
#: Where stamps tell when packets arrived, a smaller lasting delay is not told from their jitter.
JITTER_S = 0.015
#: A step back in time is a break if it is longer than this, and lasts.
SET_BACK_S = 0.1
#: Rows over which such stamps are compared.
REACH = 256
#: The years 2001 to 2100. A smaller stamp counts from the start of a device or a program.
UNIX_TIMES_S = (1e9, 4.1e9)


@dataclass(frozen=True)
class Timing:
    """The sampling rate of a file's rows, and the sample that each row is."""

    sfreq: float
    places: np.ndarray  # of each row, in a signal that has room for the lost samples
    firsts: np.ndarray  # the row that starts each stretch
    times_s: np.ndarray | None = None  # of each row, without jitter
    measured_sfreq: float | None = None  # by the stamps

    def spread(self, rows: np.ndarray, filling: object) -> np.ndarray:
        """Convert (..., n_rows) to (..., n_samples), with `filling` for the lost samples."""
        if self.places[-1] + 1 == len(self.places):
            return rows
        whole = np.full((*rows.shape[:-1], self.places[-1] + 1), filling, dtype=rows.dtype)
        whole[..., self.places] = rows
        return whole

    def spread_codes(self, codes: np.ndarray) -> np.ndarray:
        """Give each sample its row's code. One on both sides of a gap goes on through it."""
        samples = np.arange(self.places[-1] + 1)
        before = codes[np.searchsorted(self.places, samples, "right") - 1]
        return np.where(before == codes[np.searchsorted(self.places, samples)], before, "0")

    @property
    def joins(self) -> mne.Annotations:
        """An annotation at the start of each stretch after the first."""
        return mne.Annotations(self.places[self.firsts[1:]] / self.sfreq, 0, JOIN)

    @property
    def clock(self) -> Clock | None:
        """The map from the stamps' time to the signal's; None without stamps that rise."""
        if self.times_s is None:
            return None
        lasts = np.r_[self.firsts[1:], len(self.places)] - 1
        stored_s = (self.places[lasts] - self.places[self.firsts]) / self.sfreq
        passed_s = self.times_s[lasts] - self.times_s[self.firsts]
        starts_s = self.times_s[self.firsts] - self.times_s[0]
        if (np.diff(starts_s) <= 0).any():
            return None
        pace = np.divide(stored_s, passed_s, out=np.ones(len(lasts)), where=passed_s > 0)
        return Clock(
            starts_s, self.places[self.firsts] / self.sfreq, stored_s + 1 / self.sfreq, pace
        )


def ticks_in_a_second(stamps: np.ndarray) -> float:
    """Return 1, 1e3, 1e6 or 1e9 for stamps in s, ms, µs or ns: whichever gives a rate of EEG."""
    step = _usual_step(np.diff(stamps))
    return next((unit for unit in (1, 1e3, 1e6) if step / unit <= 1 / 16), 1e9)


def start_date(stamps_s: np.ndarray | None) -> datetime | None:
    """Return the date of the first time stamp if they are Unix times, and otherwise None."""
    if stamps_s is None or not UNIX_TIMES_S[0] < stamps_s[0] < UNIX_TIMES_S[1]:
        return None
    return datetime.fromtimestamp(stamps_s[0], UTC)


def find_timing(
    count: int,
    stamps_s: np.ndarray | None,
    counter: np.ndarray | None,
    sfreq: float | None,
    path: Path,
    rules: int = 1,
) -> Timing:
    """Find the sampling rate, the pauses and the lost samples of a file's rows.

    Parameters
    ----------
    count : int
        The number of rows.
    stamps_s : ndarray, shape (count,), or None
        Each row's time in seconds.
    counter : ndarray, shape (count,), or None
        A column that may count the samples.
    sfreq : float or None
        The rate in Hz, if the file or the user states one.
    path : Path
        The file, for messages.
    rules : int
        dataset.reading_rules. From 2, a clock that is set back a little is a break too, and
        rows may be lost as often as every other one.

    Returns
    -------
    timing : Timing
    """
    steps = np.diff(stamps_s) if stamps_s is not None else np.zeros(0)
    grid_step = _grid_step(steps) if rules > 1 else None
    step = grid_step or _usual_step(steps)
    counted = _lost_by_counter(counter) if counter is not None else None
    if stamps_s is None or step <= 0:
        if sfreq is None:
            raise InputError(
                f"{path}: has no column of rising times to give its sampling rate. "
                "Give it with --sfreq (dataset.sfreq)."
            )
        lost = np.zeros(count - 1, int) if counted is None else counted
        return Timing(sfreq, *_sample_places(lost, lost > PAUSE_S * sfreq, path))

    tick = np.median(steps[steps > 0])  # stamps may be as coarse as whole seconds
    is_pause = np.abs(steps) > max(PAUSE_S, 1.5 * tick)
    is_regular = bool(np.mean(np.abs(steps - step) < 0.5 * step) > 0.9 and (steps >= 0).all())
    is_regular |= grid_step is not None
    if rules > 1:
        is_pause |= _is_set_back(np.where(is_pause, step, steps), step)
    if counted is not None and not is_regular:
        lost = counted
    else:
        lost = _lost_by_stamps(np.where(is_pause, step, steps), step, is_regular, tick)
    places, firsts = _sample_places(lost, is_pause, path)
    times_s = _without_jitter(stamps_s, places, firsts)
    passed_s = np.diff(times_s)[~is_pause].sum()
    measured = np.diff(places)[~is_pause].sum() / passed_s if passed_s > 0 else 1 / step
    nominal = round(measured) if abs(measured - round(measured)) < 0.002 * measured else measured
    return Timing(sfreq or float(nominal), places, firsts, times_s, float(measured))


def _usual_step(steps: np.ndarray) -> float:
    """Return the time between samples, whether stamps are rounded or come in bursts."""
    if not (steps > 0).any():
        return 0.0
    median = np.median(steps)
    near = np.abs(steps - median) <= 0.5 * median
    if median > 0 and near.mean() > 0.9 and (steps > 0.4 * median).mean() > 0.99:
        return float(steps[near].mean())
    tick = np.median(steps[steps > 0])
    width = min(len(steps), max(4 * REACH, 8 * round(1 / np.mean(steps > 0))))
    passed = np.r_[0, np.cumsum(np.where(np.abs(steps) > 1e4 * tick, 0, steps))]
    return float(np.median(passed[width:] - passed[:-width]) / width)


def _grid_step(steps: np.ndarray) -> float | None:
    """Return the shortest usual step, if many rows are lost and all steps are multiples of it.

    Stamps that are rounded to 1 ms, at 700 Hz, also step by 1 or 2. Those keep to a straight line.
    """
    if len(steps) < REACH or (steps <= 0).any():
        return None
    short = steps[steps < 1.4 * np.quantile(steps, 0.2)]
    step = float(short.mean())
    multiples = np.rint(steps / step)
    is_on_grid = (np.abs(steps / step - multiples) < 0.3) & (multiples >= 1)
    if is_on_grid.mean() < 0.97 or not 0.4 < np.mean(multiples == 1) <= 0.9:
        return None
    first = steps[:REACH]
    is_straight = np.ptp(np.cumsum(first - first.mean())) < 1.5 * step
    is_resolution = np.isclose(np.log10(step), round(np.log10(step)), atol=0.01)
    return None if is_straight and is_resolution else step


def _is_set_back(steps: np.ndarray, step: float) -> np.ndarray:
    """Return which steps set the clock back for good, unlike an early packet after a late one."""
    delay = np.r_[0, np.cumsum(steps - step)]
    is_set_back = np.zeros(len(steps), bool)
    for row in np.flatnonzero(steps < -SET_BACK_S):
        before, after = delay[max(0, row + 1 - REACH) : row + 1], delay[row + 1 : row + 1 + REACH]
        is_set_back[row] = np.quantile(after, 0.9) < np.quantile(before, 0.1) - SET_BACK_S / 2
    return is_set_back


def _lost_by_stamps(steps: np.ndarray, step: float, is_regular: bool, tick: float) -> np.ndarray:
    """Count the samples lost after each row, from the steps between time stamps.

    A late packet is followed by an early one; only a loss leaves a lasting delay.
    """
    delay = np.r_[0, np.cumsum(steps - step)]
    reach = min(REACH, len(delay))
    lasting = np.diff(minimum_filter1d(delay, reach, mode="nearest", origin=-(reach // 2)))
    least = 0.6 * step if is_regular else max(JITTER_S, 3 * step, 1.5 * tick)
    is_loss = (lasting > least) & (steps - step > least)
    is_loss[len(steps) - (0 if is_regular else reach) :] = False
    return np.where(is_loss, np.rint(np.minimum(lasting / step, 1e9)), 0).astype(int)


def _lost_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """Count the samples lost after each row, from a counter; None if the column is no counter.

    A counter rises evenly, and may start again within 256.
    """
    steps = np.diff(counter)
    if not len(steps) or not np.isfinite(counter).all() or np.abs(counter).max() > 2**53:
        return None
    step, period = np.median(steps), np.ptp(counter)
    if step not in {1, 2} or np.mean(steps == step) < 0.8:
        return None
    if (steps < 0).any():
        if period > 256:
            return None
        wraps = steps[steps < 0]
        steps = np.where(steps < 0, np.maximum(steps - wraps.min() + step, step), steps)
    return np.maximum(np.rint(steps / step) - 1, 0).astype(int)


def _sample_places(
    lost: np.ndarray, is_pause: np.ndarray, path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sample of each row, and the row that starts each stretch."""
    places = np.r_[0, np.cumsum(1 + np.where(is_pause, 0, lost))]
    if places[-1] > 4 * len(places):
        raise InputError(
            f"{path}: by its time stamps or counter, most of its samples are missing. Leave it "
            "out with dataset.exclude, or that column with dataset.drop_channels."
        )
    return places, np.r_[0, np.flatnonzero(is_pause) + 1]


def _without_jitter(stamps_s: np.ndarray, places: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Replace the stamps of each stretch with a straight line fitted to them."""
    times_s = stamps_s.astype(float)
    for first, stop in zip(firsts, [*firsts[1:], len(places)], strict=True):
        if stop - first > 2:
            x, y = places[first:stop] - places[first], stamps_s[first:stop] - stamps_s[first]
            times_s[first:stop] = stamps_s[first] + np.polyval(np.polyfit(x, y, 1), x)
    return times_s
