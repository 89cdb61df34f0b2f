"""Preview the study that a folder would give, before any cleaning."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eeglatent.config.params import Params
from eeglatent.epochs.design import as_numbers
from eeglatent.epochs.epoch_plan import EpochPlan, common_rate
from eeglatent.errors import InputError, listing
from eeglatent.sources.channels.interpolation import study_channels
from eeglatent.sources.survey import RecordingSummary


@dataclass(frozen=True)
class Preview:
    """The epochs, channels and labels that `prepare` will give, unless cleaning drops some."""

    table: pd.DataFrame  # as epochs.parquet, without `part`
    channels: list[str]
    unshared_channels: list[str]  # those that some recordings lack
    length_s: float
    labels: list[str]
    target: str | None
    dropped: dict[str, int]  # epochs, by reason
    share: float  # of the signal, which is in some epoch
    without_epochs: list[RecordingSummary]
    epoch_plan: EpochPlan

    @classmethod
    def from_recordings(
        cls, recordings: list[RecordingSummary], params: Params, earlier: "Preview | None" = None
    ) -> "Preview":
        """Plan the epochs of surveyed recordings, as `prepare` will plan those of cleaned ones.

        An `earlier` preview of the same recordings lends its plan, where that still holds.
        """
        channels_by_name = {each.source.name: each.channels for each in recordings}
        channels = study_channels(channels_by_name, params.cleaning, params.dataset.montage)
        sfreq = params.cleaning.sfreq or common_rate(recordings)
        epoch_plan = EpochPlan.from_recordings(
            recordings, params, sfreq, earlier.epoch_plan if earlier else None
        )
        pairs = list(zip(recordings, epoch_plan.plans, strict=True))
        n_having = Counter(name for recording in recordings for name in recording.channels)
        used_s = sum(_n_covered(plan.table) / recording.sfreq for recording, plan in pairs)
        return cls(
            table=epoch_plan.table,
            channels=channels,
            unshared_channels=[name for name, n in n_having.items() if n < len(recordings)],
            length_s=epoch_plan.length_s,
            labels=epoch_plan.labels,
            target=epoch_plan.target,
            dropped=epoch_plan.dropped,
            share=used_s / sum(recording.duration_s for recording in recordings),
            without_epochs=[recording for recording, plan in pairs if plan.table.empty],
            epoch_plan=epoch_plan,
        )

    def refuse_if_mostly_unused(self, params: Params) -> None:
        """Raise if no recording gives an epoch, or if most give none and may not be skipped."""
        n_used, n_unused = self.table.recording.nunique(), len(self.without_epochs)
        if n_used and (n_unused <= n_used or params.dataset.skip_bad_files):
            return
        cause, remedy = self._why_unused()
        examples = listing((recording.source.name for recording in self.without_epochs), 3)
        message = (
            f"{params.dataset.path}: {n_unused} of {n_unused + n_used} recordings would give no "
            f"epoch, such as {examples}: {cause}. {remedy}."
        )
        if n_used:
            message += " Or go on without them, with --skip-bad-files."
        raise InputError(message)

    def _why_unused(self) -> tuple[str, str]:
        """Return the likeliest cause of recordings that give no epoch, and its remedy."""
        if self.table.event.isna().all() and not self.dropped:
            return (
                f"they are shorter than {self.length_s:g} s",
                "Give --set epochs.length_s=SECONDS, or check --sfreq",
            )
        if n_eventless := sum(recording.events.empty for recording in self.without_epochs):
            return (
                f"{n_eventless} have no events, and others have",
                "To cut them all into fixed windows, give --set dataset.events_from=none",
            )
        if self.dropped:
            counts = listing(f"{n} {reason}" for reason, n in self.dropped.items())
            return (
                f"their epochs are dropped: {counts}",
                "Change --set epochs.length_s=SECONDS, or epochs.start_s",
            )
        names = sorted({name for each in self.without_epochs for name in each.events.event})
        return f"their events ({listing(names)}) fit no rule", "Correct events.rules"

    def value_range(self, label: str) -> tuple[float, float]:
        """Return the least and the greatest value of a label that is a number."""
        values = as_numbers(self.table[label])
        return float(np.nanmin(values)), float(np.nanmax(values))

    def class_counts(self, label: str) -> pd.DataFrame:
        """Count the subjects, recordings and epochs of each class of a label."""
        groups = self.table.groupby(label)
        counts = groups[["subject", "recording"]].nunique().add_suffix("s")
        return counts.assign(epochs=groups.size())


def _n_covered(epochs: pd.DataFrame) -> int:
    """Count the samples of a recording that are in at least one epoch."""
    order = np.argsort(epochs.first_sample.to_numpy(dtype=int))
    starts = epochs.first_sample.to_numpy(dtype=int)[order]
    covered_until = np.maximum.accumulate(starts + epochs.n_samples.to_numpy(dtype=int)[order])
    covered_before = np.r_[0, covered_until][:-1]
    return int(np.sum(covered_until - np.maximum(starts, covered_before)))
