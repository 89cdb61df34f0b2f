"""Lab Streaming Layer's XDF files, through pyxdf, which brings the streams to one clock."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, NoSignalError, listing
from eeglatent.sources import triggers
from eeglatent.sources.contents import Contents
from eeglatent.sources.formats.checks import check_whole_size, first_bytes
from eeglatent.sources.formats.stacking import MIN_SFREQ, eeg_info, numbered
from eeglatent.sources.formats.timing import find_timing
from eeglatent.sources.recording import Source
from eeglatent.sources.tables import event_name
from eeglatent.terminal import quietly

Stream = dict[str, Any]

KINDS = {"eog": "eog", "ecg": "ecg", "emg": "emg", "trigger": "stim", "stim": "stim"}
EEG_KINDS = {"", "eeg", "exg", "signal", "data"}


def recognises(path: Path) -> bool:
    """The signature, and then the size of the first chunk's length."""
    return first_bytes(path, 5) in {b"XDF:\1", b"XDF:\4", b"XDF:\10"}


def read(source: Source, dataset: Dataset) -> Contents:
    import pyxdf

    path = source.path
    check_whole_size(path)
    with quietly("pyxdf"), path.open("rb") as file:
        # Its dejittering would smooth over lost samples, and so move all events around them.
        streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    eeg = _eeg_stream(streams, dataset, path)
    stamps_s = eeg["time_stamps"]
    try:
        timing = find_timing(len(stamps_s), stamps_s, None, _rate(eeg), path)
    except InputError:  # the stream does not keep the rate that it states
        timing = find_timing(len(stamps_s), stamps_s, None, None, path)

    signal = np.asarray(eeg["time_series"], dtype=float).T
    described = _child(_child(eeg["info"], "desc"), "channels").get("channel", [])
    names = [_text(channel, "label") or _text(channel, "name") for channel in described]
    is_unnamed = len(set(filter(None, names))) != len(signal) or len(names) != len(signal)
    names = numbered(len(signal)) if is_unnamed else names
    raw = mne.io.RawArray(timing.spread(signal, np.nan), eeg_info(names, timing.sfreq, path))
    contents = Contents(raw, clock=timing.clock, is_unnamed=is_unnamed)
    for name, channel in zip(
        names, described if len(described) == len(names) else (), strict=False
    ):
        contents.units[name] = _text(channel, "unit")
        if (kind := _text(channel, "type").lower()) not in EEG_KINDS:
            raw.set_channel_types({name: KINDS.get(kind, "misc")}, on_unit_change="ignore")

    marks = timing.joins
    zero_s = stamps_s[0] if timing.times_s is None else timing.times_s[0]
    for stream in _marker_streams(streams, eeg, dataset, contents.notes):
        at, texts = _markers(stream)
        onsets_s = stream["time_stamps"][at] - zero_s
        onsets_s = contents.clock.stored(onsets_s) if contents.clock else onsets_s
        inside = (onsets_s >= 0) & (onsets_s <= raw.times[-1])
        marks += mne.Annotations(
            onsets_s[inside], 0, np.array(texts, dtype=object)[inside].tolist()
        )
        if not inside.all():
            contents.notes.append(f"{np.sum(~inside)} marker(s) came while no EEG was recorded.")
    raw.set_annotations(marks)
    if "footer" not in eeg:
        contents.notes.append("The EEG stream was not closed, so the file may be cut off.")
    return contents


def _child(node: dict[str, Any], key: str) -> dict[str, Any]:
    found = (node.get(key) or [None])[0]
    return found if isinstance(found, dict) else {}


def _text(node: Any, key: str) -> str:
    found = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return found.strip() if isinstance(found, str) else ""


def _name(stream: Stream) -> str:
    return _text(stream["info"], "name")


def _rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate"))


def _eeg_stream(streams: list[Stream], dataset: Dataset, path: Path) -> Stream:
    sampled = [
        s for s in streams if _rate(s) >= MIN_SFREQ and not isinstance(s["time_series"], list)
    ]
    typed = [s for s in sampled if _text(s["info"], "type").lower() in {"eeg", "exg"}]
    named = [s for s in sampled if _name(s) == dataset.signal_key]
    found = named or typed or sampled
    if not found:
        raise NoSignalError(
            f"{path}: has no stream of samples. If it is cut off, copy it again; else leave it "
            "out with dataset.exclude."
        )
    if len(found) > 1:
        raise InputError(
            f"{path}: has several streams that may be the EEG: {listing(map(_name, found))}. "
            "Name one with dataset.signal_key."
        )
    return found[0]


def _marker_streams(
    streams: list[Stream], eeg: Stream, dataset: Dataset, notes: list[str]
) -> list[Stream]:
    others = [stream for stream in streams if stream is not eeg]
    chosen = [stream for stream in others if _name(stream) in dataset.markers] or [
        stream
        for stream in others
        if _text(stream["info"], "type").lower().startswith(("marker", "event", "trig", "stim"))
        or isinstance(stream["time_series"], list)
    ]
    if unread := [_name(s) for s in others if not any(s is marker for marker in chosen)]:
        notes.append(f"These streams were not read: {listing(unread)}.")
    return chosen


def _markers(stream: Stream) -> tuple[np.ndarray, list[str]]:
    """Which of a stream's samples are events, and their names."""
    values = triggers.as_text([sample[0] for sample in stream["time_series"]])
    if _rate(stream) >= MIN_SFREQ:
        at, _, names = triggers.onsets(values)
        return at, names
    names = [event_name(sample[0]) for sample in stream["time_series"]]
    return np.flatnonzero(names), list(filter(None, names))
