"""From cleaned recordings to an epoch store."""

import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eeglatent.config.data import Epoching
from eeglatent.config.params import Params
from eeglatent.epochs.cutting import common_length_s, n_samples, plan_epochs, read_epochs
from eeglatent.epochs.splitting import assign_parts
from eeglatent.epochs.store import write_store
from eeglatent.errors import InputError, listing, suggestion
from eeglatent.sources.labels import label_events, label_names, path_labels
from eeglatent.sources.recording import Recording
from eeglatent.terminal import quietly, track, warn

MIN_SAMPLES = 8
MAX_CLASSES = 100


def prepare(
    folder: Path, index: dict[str, Any], cleaned: list[tuple[Recording, Any]], params: Params
) -> None:
    recordings = [recording for recording, _ in cleaned]
    sfreq = _common_rate({r.source.name: r.sfreq for r in recordings})
    channels = _common_channels({r.source.name: r.raw.ch_names for r in recordings})
    length_s = common_length_s(recordings, params.events, params.epochs)
    n_times = _stored_length(length_s, params.epochs, sfreq)
    fixed_windows = _lacks_events(recordings, params)
    plans = [
        plan_epochs(r, params.events, params.epochs, length_s, fixed_windows) for r in recordings
    ]
    table = pd.concat([plan for plan, _ in plans], ignore_index=True).drop(columns="first_sample")
    dropped = sum((Counter(drops) for _, drops in plans), Counter())
    if table.empty:
        raise InputError(
            f"params.yaml: no epoch is left (dropped: {dict(dropped) or 'none'}). Check "
            "epochs.start_s and epochs.length_s, which are in seconds."
        )
    shape = (len(table), len(channels), n_times)
    _check_size(folder, shape, params.epochs)
    table["part"] = assign_parts(table, params.split)
    named = [] if fixed_windows else label_names(params.events)
    named += [name for r in recordings for name in path_labels(r.source.fields)]
    labels = _usable_labels(table, list(dict.fromkeys(named)))
    _warn_of_oddities(cleaned, plans, channels)

    pieces = track(list(zip(recordings, plans, strict=True)), "Cutting")
    epochs = (
        epoch
        for recording, (plan, _) in pieces
        for epoch in read_epochs(
            recording, plan, [recording.raw.ch_names.index(name) for name in channels], n_times
        )
    )
    sections = {
        key: getattr(params, key).plain() for key in ("events", "epochs", "split", "scaling")
    }
    with quietly("mne"):
        write_store(
            folder,
            epochs,
            shape,
            table,
            params.scaling,
            sfreq=sfreq,
            channels=channels,
            labels=labels,
            target=_target(params.events.target, labels),
            origin={
                **{key: index[key] for key in ("dataset", "cleaning", "skipped")},
                **sections,
                "length_s": length_s,
                "fixed_windows": fixed_windows,
            },
            recordings={
                recording.source.name: {**quality, "epochs": len(plan), "dropped": drops}
                for (recording, quality), (plan, drops) in zip(cleaned, plans, strict=True)
            },
        )


def _common_rate(rates: dict[str, float]) -> float:
    if len(set(rates.values())) > 1:
        examples = {rate: name for name, rate in rates.items()}
        found = listing(f"{name} at {rate:g} Hz" for rate, name in examples.items())
        raise InputError(f"The recordings differ in rate: {found}. Set cleaning.sfreq.")
    return next(iter(rates.values()))


def _common_channels(channels: dict[str, Sequence[str]]) -> list[str]:
    """The channels that every recording has, if those are at least half of the usual number."""
    counts = Counter(name for names in channels.values() for name in names)
    common = [name for name, count in counts.items() if count == len(channels)]
    usual = {name for name, count in counts.items() if count >= len(channels) / 2}
    if not common or len(common) < len(usual) / 2:
        odd = sorted(channels, key=lambda recording: len(usual & set(channels[recording])))[0]
        raise InputError(
            f"{odd}: has the channels {listing(channels[odd], 6)}, which leaves {len(common)} that "
            "all recordings share. Choose recordings of one cap with dataset.include or exclude."
        )
    return common


def _stored_length(length_s: float, settings: Epoching, sfreq: float) -> int:
    n_times = n_samples(settings.window_s or length_s, sfreq)
    if n_times < MIN_SAMPLES:
        raise InputError(
            f"params.yaml: epochs would have {n_times} samples at {sfreq:g} Hz, and need "
            f"{MIN_SAMPLES}. Lengthen epochs.length_s or epochs.window_s."
        )
    return n_times


def _lacks_events(recordings: list[Recording], params: Params) -> bool:
    if any(len(label_events(r.events, r.source.fields, params.events)) for r in recordings):
        return False
    if params.events.rules:
        found = sorted({name for recording in recordings for name in recording.events.event})
        raise InputError(
            "params.yaml: no event fits events.rules. The recordings' events are: "
            f"{listing(found)}. Correct the rules, or remove them."
        )
    return True


def _check_size(folder: Path, shape: tuple[int, int, int], settings: Epoching) -> None:
    gigabytes = 4 * np.prod(shape, dtype=float) / 1e9
    folder.parent.mkdir(parents=True, exist_ok=True)
    free = shutil.disk_usage(folder.parent).free / 1e9
    if gigabytes > min(settings.limit_gb, free):
        raise InputError(
            f"params.yaml: {shape[0]} epochs of {shape[1]} x {shape[2]} would take "
            f"{gigabytes:.3g} GB; epochs.limit_gb is {settings.limit_gb:g} and {free:.0f} GB are "
            "free. Check that epochs.length_s is in seconds, or raise the limit."
        )


def _usable_labels(table: pd.DataFrame, named: list[str]) -> list[str]:
    counts = table[named].nunique()
    for name in counts.index[counts > MAX_CLASSES]:
        warn(
            f"'{name}' has {counts[name]} values, over the limit of {MAX_CLASSES}, and is not "
            "scored. Group them with events.rules."
        )
    return [name for name in named if 2 <= counts[name] <= MAX_CLASSES]


def _target(wanted: str | None, labels: list[str]) -> str | None:
    if wanted is not None and wanted not in labels:
        raise InputError(
            f"params.yaml: events.target is '{wanted}', which is not a label with two values or "
            f"more. {suggestion(wanted, labels) if labels else 'Set it to null.'}"
        )
    return wanted or next(iter(labels), None)


def _warn_of_oddities(
    cleaned: list[tuple[Recording, Any]], plans: list[tuple[pd.DataFrame, Any]], channels: list[str]
) -> None:
    every = dict.fromkeys(name for recording, _ in cleaned for name in recording.raw.ch_names)
    if lost := [name for name in every if name not in channels]:
        warn(f"Left out, since some recordings lack them: {listing(lost)}.")
    typical = np.median([quality["amplitude_uv"] for _, quality in cleaned])
    for (recording, quality), (plan, drops) in zip(cleaned, plans, strict=True):
        name = recording.source.name
        if plan.empty:
            warn(f"{name} gives no epoch (dropped: {drops or 'none; it has no fitting event'}).")
        elif not typical / 30 <= quality["amplitude_uv"] <= typical * 30:
            warn(
                f"{name} has an amplitude of {quality['amplitude_uv']:.2g} uV, and the others "
                f"{typical:.2g} uV. Check its unit."
            )
