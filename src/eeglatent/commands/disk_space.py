"""Estimate the disk space that a new study will need, and warn if the disk lacks it."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from eeglatent.commands.preview import Preview
from eeglatent.config.data import Simulation
from eeglatent.config.params import Params
from eeglatent.epochs.cutting import n_samples
from eeglatent.errors import InputError
from eeglatent.sources.datasets.simulation import MARGINS_S, TRIAL_S
from eeglatent.sources.survey import Survey
from eeglatent.stages.cache_links import can_link
from eeglatent.terminal import say, warn

#: Cleaned recordings and epochs are float32.
VALUE_BYTES = 4
#: Averages over the models of the recipe `quick`: the weights for each value of an epoch, the
#: embedding of an epoch, and a model's figures and tables, with its share of the report.
WEIGHT_BYTES, EMBEDDING_BYTES, REPORT_BYTES = 215, 1100, 1.5e6
#: Weights grow with the epoch mostly in the models of fixed features, which are at most so many.
MAX_WIDE_MODELS = 9
#: How often each is stored: in the study and in DVC's cache; in MLflow, the weights of the encoder
#: and of the decoder, and the embeddings.
WEIGHT_COPIES, EMBEDDING_COPIES, REPORT_COPIES = 4, 3, 3


@dataclass(frozen=True)
class StudySize:
    """What decides the size of a study."""

    copied_bytes: float  # of the recordings; 0 if they are left in place
    cleaned_values: float
    n_epochs: int
    epoch_values: int  # channels times samples
    n_models: int
    is_simulated: bool = False

    @classmethod
    def from_preview(cls, survey: Survey, preview: Preview, params: Params) -> "StudySize":
        """Count what a surveyed folder will give."""
        is_shared, cleaned_values = params.cleaning.channels == "shared", 0.0
        for each in survey.recordings:
            n_channels = len(preview.channels if is_shared else each.channels)
            cleaned_values += n_channels * each.duration_s * (params.cleaning.sfreq or each.sfreq)
        n_bytes = survey.n_bytes
        return cls(
            n_bytes if n_bytes <= 1e9 * params.dataset.copy_limit_gb else 0,
            cleaned_values,
            len(preview.table),
            len(preview.channels) * preview.epoch_plan.n_times,
            _count_models(params),
        )

    @classmethod
    def from_simulation(cls, params: Params) -> "StudySize":
        """Count what the simulator will give. Each trial has two epochs."""
        size, epochs = params.dataset.simulation or Simulation(), params.epochs
        n_recordings = size.subjects + min(size.second_sessions, size.subjects)
        channel_seconds = size.channels * n_recordings * (size.trials * TRIAL_S + MARGINS_S)
        sfreq = params.cleaning.sfreq or size.sfreq
        lengths_s = [rule.length_s or epochs.length_s for rule in params.events.rules]
        length_s = (min if epochs.unequal == "cut" else max)(lengths_s or [epochs.length_s])
        return cls(
            VALUE_BYTES * channel_seconds * size.sfreq,
            channel_seconds * sfreq,
            2 * n_recordings * size.trials,
            size.channels * n_samples(min(length_s, epochs.max_length_s or length_s), sfreq),
            _count_models(params),
            is_simulated=True,
        )

    @property
    def signal_bytes(self) -> float:
        """The size of data/: the copied recordings, the cleaned ones and the epochs."""
        values = self.cleaned_values + self.n_epochs * self.epoch_values
        return self.copied_bytes + VALUE_BYTES * values

    @property
    def result_bytes(self) -> float:
        """The size of the models and the report, with their copies."""
        weights = min(self.n_models, MAX_WIDE_MODELS) * WEIGHT_BYTES * self.epoch_values
        each = EMBEDDING_COPIES * EMBEDDING_BYTES * self.n_epochs + REPORT_COPIES * REPORT_BYTES
        return WEIGHT_COPIES * weights + self.n_models * each


def print_disk_space(size: StudySize, folder: Path) -> None:
    """Say how much space a study in `folder` will need, and warn if less is free."""
    place = next(each for each in (folder.resolve(), *folder.resolve().parents) if each.is_dir())
    try:
        has_links = can_link(place)
    except OSError as error:
        raise InputError(
            f"{place}: cannot be written to ({error.strerror}). Give another folder."
        ) from error
    needed = (1 if has_links else 2) * size.signal_bytes + size.result_bytes
    free = shutil.disk_usage(place).free
    say(
        f"Disk: the study will need about {_in_words(needed)}, and {_in_words(free)} are free."
        + ("" if has_links else " This disk has no hard links, so DVC keeps the signals twice.")
    )
    if needed > free:
        remedy = "Free some space, or make the study on another disk"
        if size.copied_bytes and not size.is_simulated:
            remedy += "; --set dataset.copy_limit_gb=0 leaves your recordings where they are"
        warn(f"{place} lacks about {_in_words(needed - free)} for this study. {remedy}.")


def _count_models(params: Params) -> int:
    """Count the models that a study trains, with the sweep's best."""
    return len(params.models) + (params.sweep.trials > 0)


def _in_words(n_bytes: float) -> str:
    """Return a size to two digits, such as `3.3 GB` or `580 MB`."""
    rounded = float(f"{n_bytes:.2g}")
    return f"{rounded / 1e9:g} GB" if rounded >= 1e9 else f"{rounded / 1e6:g} MB"
