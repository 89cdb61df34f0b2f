"""Deciding which stretches of a recording become epochs, and reading them."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from eeglatent.config.data import Epoching, Events
from eeglatent.sources.labels import label_events, label_names, path_labels
from eeglatent.sources.recording import Recording, Timeline, stretches_of


def n_samples(seconds: float, sfreq: float) -> int:
    """Whole samples in a length, rounded down."""
    return int(seconds * sfreq + 1e-6)


def rule_lengths_s(labelled: pd.DataFrame, settings: Epoching) -> list[float]:
    cap = settings.max_length_s or np.inf
    return [min(rule.length_s or settings.length_s, cap) for rule in labelled.rule]


def common_length_s(recordings: Sequence[Timeline], events: Events, settings: Epoching) -> float:
    """The one length that all epochs are cut or padded to."""
    lengths = [
        length
        for recording in recordings
        for length in rule_lengths_s(
            label_events(recording.events, recording.source.fields, events), settings
        )
    ] or [min(settings.length_s, settings.max_length_s or np.inf)]
    return min(lengths) if settings.unequal == "cut" else max(lengths)


def plan_epochs(
    recording: Timeline, events: Events, settings: Epoching, length_s: float, fixed_windows: bool
) -> tuple[pd.DataFrame, dict[str, int]]:
    """One row for each epoch, with its `first_sample`; and the number dropped for each reason."""
    sfreq, fields = recording.sfreq, recording.source.fields
    if fixed_windows:
        table = _fixed_windows(recording, n_samples(length_s, sfreq))
    else:
        table = _around_events(recording, events, settings, length_s)
    reasons = _reasons_to_drop(table, recording, settings)
    table = table[reasons == ""]
    if settings.window_s:
        table = _windows(table, settings, sfreq)
    identity = {key: fields[key] for key in ("subject", "session", "run")}
    table = table.assign(recording=recording.source.name, **identity, **path_labels(fields))
    labels = [] if fixed_windows else label_names(events)
    order = [
        *("recording", *identity, "block", "trial", "window", "onset_s", "event"),
        *(*labels, *path_labels(fields), "n_samples", "first_sample"),
    ]
    table = table.reindex(columns=list(dict.fromkeys(order))).fillna({"window": 0})
    text = dict.fromkeys(["event", *labels], "string")
    table = table.astype({**text, **dict.fromkeys(["block", "trial", "window"], int)})
    return table.reset_index(drop=True), dict(Counter(map(str, reasons[reasons != ""])))


def _around_events(
    recording: Timeline, events: Events, settings: Epoching, length_s: float
) -> pd.DataFrame:
    found = recording.events
    if events.until_next:
        onsets_s = np.r_[found.onset_s, recording.n_samples / recording.sfreq]
        following = np.searchsorted(onsets_s[:-1], found.onset_s, "right")
        found = found.assign(duration_s=onsets_s[following] - found.onset_s)
    table = label_events(found, recording.source.fields, events)
    length_of_all_s = recording.n_samples / recording.sfreq
    table["duration_s"] = np.minimum(table.duration_s, length_of_all_s)
    table["length_s"] = np.minimum(rule_lengths_s(table, settings), length_s)
    tiles = [
        max(1, int((row.duration_s - settings.start_s) / row.length_s + 1e-6))
        if row.rule.tile or events.until_next
        else 1
        for row in table.itertuples()
    ]
    table = table.loc[table.index.repeat(tiles)]
    onsets_s = (table.onset_s + table.groupby(level=0).cumcount() * table.length_s).astype(float)
    return table.assign(
        onset_s=onsets_s,
        first_sample=np.rint((onsets_s + settings.start_s) * recording.sfreq).astype(int),
        n_samples=np.array([n_samples(s, recording.sfreq) for s in table.length_s], dtype=int),
    ).reset_index(drop=True)


def _fixed_windows(recording: Timeline, length: int) -> pd.DataFrame:
    firsts = np.concatenate(
        [
            np.arange(start, stop - length + 1, max(length, 1))
            for start, stop in stretches_of(recording)
        ]
    )
    table = pd.DataFrame({"first_sample": firsts, "onset_s": firsts / recording.sfreq})
    return table.assign(n_samples=length, block=0, trial=table.index)


def _reasons_to_drop(table: pd.DataFrame, recording: Timeline, settings: Epoching) -> np.ndarray:
    first = table.first_sample.to_numpy()
    stop = first + table.n_samples.to_numpy()
    reasons = np.full(len(table), "", dtype=object)
    for reason, spans in recording.bad_spans.items():
        for start_s, stop_s in spans:
            low, high = round(start_s * recording.sfreq), round(stop_s * recording.sfreq)
            reasons[(first < max(high, low + 1)) & (stop > low)] = reason
    stretch_of = [np.searchsorted(recording.joins, at, "right") for at in (first, stop - 1)]
    reasons[stretch_of[0] != stretch_of[1]] = "crosses a break"
    reasons[(first < 0) | (stop > recording.n_samples)] = "outside the recording"
    if settings.overlap == "drop":
        free_from = 0
        for row in np.flatnonzero(reasons == ""):
            if first[row] < free_from:
                reasons[row] = "overlaps the one before"
            else:
                free_from = stop[row]
    return reasons


def _windows(table: pd.DataFrame, settings: Epoching, sfreq: float) -> pd.DataFrame:
    """Overlapping windows if an epoch holds a whole number of them; else a padded last one."""
    assert settings.window_s is not None
    width = max(1, n_samples(settings.window_s, sfreq))
    hop = max(1, round(width * (1 - settings.window_overlap)))
    starts = [
        range(0, length, width) if length % width else range(0, length - width + 1, hop)
        for length in table.n_samples
    ]
    table = table.loc[table.index.repeat([len(each) for each in starts])]
    offsets = np.array([start for each in starts for start in each], dtype=int)
    return table.assign(
        window=table.groupby(level=0).cumcount(),
        first_sample=table.first_sample + offsets,
        n_samples=np.minimum(table.n_samples - offsets, width),
    )


def read_epochs(
    recording: Recording, table: pd.DataFrame, picks: Sequence[int], n_times: int
) -> Iterator[np.ndarray]:
    """Each planned epoch as float32 (channels, n_times), with zeros after its own length."""
    signal = recording.raw.get_data(list(picks)).astype(np.float32)
    for first, length in zip(table.first_sample, table.n_samples, strict=True):
        yield np.pad(signal[:, first : first + length], [(0, 0), (0, n_times - length)])
