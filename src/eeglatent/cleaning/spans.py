"""The spans of a recording that are flat, and the samples on which cleaning is fitted."""

from collections.abc import Iterator, Sequence

import mne
import numpy as np
from scipy.ndimage import maximum_filter1d

from eeglatent.errors import InputError
from eeglatent.sources.recording import Recording

#: However quiet beside the rest, a second with steps larger than this is not flat.
FLAT_BELOW_V = 1e-6
#: A channel that moves this much less than it and the others usually do stands still.
DEAD_RATIO = 0.01
#: A multiple of the 5 s windows of PyPREP's RANSAC.
STRETCH_S = 10
FIT_HIGHPASS_HZ = 1.0
#: MNE's filter for that high-pass lasts 3.3 s, and so reaches less far than this to each side.
FIT_HIGHPASS_REACH_S = 2.0
#: The most values that are copied out of a recording at a time, unless one channel has more.
BLOCK_VALUES = 1_000_000


def channel_blocks(raw: mne.io.BaseRaw, picks: Sequence[int] = ()) -> Iterator[np.ndarray]:
    """Yield copies of the picked channels, or of all, a few at a time as (channels, samples)."""
    picks, size = picks or range(len(raw.ch_names)), max(1, BLOCK_VALUES // raw.n_times)
    for first in range(0, len(picks), size):
        yield raw.get_data(list(picks[first : first + size]))


def movement_by_second(recording: Recording) -> np.ndarray:
    """Return each channel's mean absolute step between samples, as (channels, seconds) in volts."""
    n_steps = recording.raw.n_times - 1
    starts = np.arange(0, n_steps, round(recording.sfreq))
    sums = [
        np.add.reduceat(np.abs(np.diff(block)), starts, axis=1)
        for block in channel_blocks(recording.raw)
    ]
    return np.concatenate(sums) / np.diff(np.r_[starts, n_steps])


def find_flat(
    recording: Recording, movement: np.ndarray, ratio: float
) -> list[tuple[float, float]]:
    """Return the (start, stop) times in seconds of the spans in which the signal is flat.

    A second is flat if the median channel's `movement` is less than `ratio` times as much as in
    the recording's 90th percentile second.
    """
    raw, width = recording.raw, round(recording.sfreq)
    if ratio == 0 or not movement.size:
        return []
    activity = np.median(movement, axis=0)
    threshold = min(ratio * np.quantile(activity, 0.9), FLAT_BELOW_V)
    flat = activity <= max(threshold, 1e-6 * FLAT_BELOW_V)
    edges = np.flatnonzero(np.diff(np.r_[0, flat, 0])).reshape(-1, 2) * width
    return [(a / recording.sfreq, min(b, raw.n_times) / recording.sfreq) for a, b in edges]


def find_dead_channels(
    recording: Recording, movement: np.ndarray, max_share: float | None
) -> list[str]:
    """Return the channels that stand still, while the others move, for over this share of the time.

    `movement` must be from before filtering and referencing, which put signal into such a channel.
    """
    raw = recording.raw
    if max_share is None or not movement.size:
        return []
    typical = np.median(movement, axis=0)
    is_live = typical > DEAD_RATIO * np.quantile(typical, 0.9)
    usual = np.quantile(movement, 0.9, axis=1, keepdims=True)
    shares = (is_live & (movement < DEAD_RATIO * np.minimum(usual, typical))).mean(axis=1)
    return [name for name, share in zip(raw.ch_names, shares, strict=True) if share > max_share]


def usable_samples(recording: Recording) -> np.ndarray:
    """Return a mask of the samples outside every bad span. Raises if there are none."""
    usable = np.ones(recording.raw.n_times, dtype=bool)
    for spans in recording.bad_spans.values():
        for start_s, stop_s in spans:
            start, stop = (max(0, round(t * recording.sfreq)) for t in (start_s, stop_s))
            usable[start:stop] = False
    if not usable.any():
        raise InputError(
            f"{recording.source.path}: is flat or marked bad from start to end. "
            "Leave it out with dataset.exclude."
        )
    return usable


def spaced_samples(usable: np.ndarray, sfreq: float, total_s: float | None) -> np.ndarray:
    """Return the indices of up to `total_s` of the usable samples, in evenly spaced runs."""
    samples, width = np.flatnonzero(usable), round(STRETCH_S * sfreq)
    if total_s is None or len(samples) <= total_s * sfreq:
        return samples
    starts = np.linspace(0, len(samples) - width, int(total_s // STRETCH_S)).astype(int)
    return samples[np.add.outer(starts, np.arange(width)).ravel()]


def excerpt(raw: mne.io.BaseRaw, samples: np.ndarray, channels: list[str]) -> mne.io.BaseRaw:
    """Return a high-passed copy of these samples and channels, on which a step can be fitted.

    Drifts are removed first: they would make steps between stretches, and take up components.
    """
    picks = [raw.ch_names.index(name) for name in channels]
    sfreq, blocks = raw.info["sfreq"], []
    # Only the samples within the filter's reach of the wanted ones need filtering.
    is_wanted = np.zeros(raw.n_times, dtype=bool)
    is_wanted[samples] = True
    near = np.flatnonzero(maximum_filter1d(is_wanted, 2 * round(FIT_HIGHPASS_REACH_S * sfreq) + 1))
    for block in channel_blocks(raw, picks):
        block = block.take(near, axis=1)
        if raw.info["highpass"] < FIT_HIGHPASS_HZ:
            block = mne.filter.filter_data(block, sfreq, FIT_HIGHPASS_HZ, None, copy=False)
        blocks.append(block.take(near.searchsorted(samples), axis=1))
    return mne.io.RawArray(np.concatenate(blocks), mne.pick_info(raw.info, picks))
