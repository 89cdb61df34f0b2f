"""Plan the epochs of a whole study: their one rate and length, their labels, and the target."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from eeglatent.config.data import Epoching, Events
from eeglatent.config.params import Params
from eeglatent.epochs.cutting import (
    RecordingPlan,
    common_length_s,
    has_trials,
    n_samples,
    plan_epochs,
)
from eeglatent.errors import InputError, listing, suggestion
from eeglatent.sources.labels import label_names, path_labels
from eeglatent.sources.recording import Timeline
from eeglatent.terminal import warn

MIN_SAMPLES = 8
MAX_CLASSES = 100


@dataclass(frozen=True)
class EpochPlan:
    """Where every recording's epochs lie. `init` previews with it what `prepare` then cuts."""

    plans: list[RecordingPlan]
    table: pd.DataFrame  # as epochs.parquet, without `part`
    length_s: float
    n_times: int
    fixed_windows: bool
    labels: list[str]
    target: str | None
    settings: tuple[Events, Epoching]  # which alone decide `plans`

    @classmethod
    def from_recordings(
        cls,
        recordings: Sequence[Timeline],
        params: Params,
        sfreq: float,
        earlier: "EpochPlan | None" = None,
    ) -> "EpochPlan":
        """Plan the epochs of these recordings, which will be stored at `sfreq` Hz.

        An `earlier` plan of the same recordings saves the work, if it had the same settings.
        """
        settings = (params.events, params.epochs)
        same = earlier if earlier and earlier.settings == settings else None
        length_s = same.length_s if same else common_length_s(recordings, *settings)
        n_times = _stored_length(length_s, params.epochs, sfreq)
        fixed_windows = _lacks_trials(recordings, params)
        if same:
            plans = same.plans
        else:
            plans = [plan_epochs(each, *settings, length_s, fixed_windows) for each in recordings]
        table = pd.concat([plan.table for plan in plans], ignore_index=True)
        labels = _usable_labels(table, recordings, params, fixed_windows)
        target = _choose_target(params.events.target, labels) if len(table) else None
        table = table.drop(columns="first_sample")
        return cls(plans, table, length_s, n_times, fixed_windows, labels, target, settings)

    @property
    def dropped(self) -> dict[str, int]:
        """The number of epochs that were dropped for each reason, over all recordings."""
        return dict(sum((Counter(plan.dropped) for plan in self.plans), Counter()))


def common_rate(recordings: Sequence[Timeline]) -> float:
    """Return the sampling rate that all recordings have, or raise if they differ."""
    examples = {recording.sfreq: recording.source.name for recording in recordings}
    if len(examples) > 1:
        rates = listing(f"{name} at {sfreq:g} Hz" for sfreq, name in examples.items())
        raise InputError(f"The recordings differ in rate: {rates}. Set cleaning.sfreq.")
    return recordings[0].sfreq


def _stored_length(length_s: float, settings: Epoching, sfreq: float) -> int:
    """Return the samples in a stored epoch or window, or raise if they are too few."""
    n_times = n_samples(settings.window_s or length_s, sfreq)
    if n_times < MIN_SAMPLES:
        raise InputError(
            f"params.yaml: epochs would have {n_times} samples at {sfreq:g} Hz, and need "
            f"{MIN_SAMPLES}. Lengthen epochs.length_s or epochs.window_s."
        )
    return n_times


def _lacks_trials(recordings: Sequence[Timeline], params: Params) -> bool:
    """Return whether no recording has a trial. Rules that fit no event at all are refused."""
    if any(has_trials(recording, params.events) for recording in recordings):
        return False
    if params.events.rules:
        names = sorted({name for recording in recordings for name in recording.events.event})
        raise InputError(
            "params.yaml: no event fits events.rules. The recordings' events are: "
            f"{listing(names)}. Correct the rules, or remove them."
        )
    return True


def _usable_labels(
    table: pd.DataFrame, recordings: Sequence[Timeline], params: Params, fixed_windows: bool
) -> list[str]:
    """Return the labels that vary, in numbers or in at most MAX_CLASSES classes."""
    names = [] if fixed_windows else label_names(params.events)
    names += [name for recording in recordings for name in path_labels(recording.source.fields)]
    names = list(dict.fromkeys(names))
    n_classes = table[names].nunique()
    classes = (name for name in names if name not in params.split.numeric)
    too_many = [name for name in classes if n_classes[name] > MAX_CLASSES]
    for name in too_many:
        warn(
            f"'{name}' has {n_classes[name]} values, over the limit of {MAX_CLASSES}, and is not "
            "scored. Group them with events.rules; or, for an amount, list it in split.numeric."
        )
    return [name for name in names if n_classes[name] >= 2 and name not in too_many]


def _choose_target(wanted: str | None, labels: list[str]) -> str | None:
    """Return the wanted label, which must be usable; or else the first label, if there is one."""
    if wanted is not None and wanted not in labels:
        raise InputError(
            f"params.yaml: events.target is '{wanted}', which is not a label with two values or "
            f"more. {suggestion(wanted, labels) if labels else 'Set it to null.'}"
        )
    return wanted or next(iter(labels), None)
