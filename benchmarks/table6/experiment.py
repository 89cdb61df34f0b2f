"""The trials of BCI Competition IV 2b, its two protocols, and trainings that can be resumed."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from eeglatent.config.learning import Training
from eeglatent.encoder.bundle import Bundle
from eeglatent.encoder.fitting import TrainingData, fit_bundle
from eeglatent.models.base import Architecture

COMPETITION, PAPER = PROTOCOLS = ("competition", "paper")
SUBJECTS, SESSIONS, LAST_TRAINING_SESSION = tuple(range(1, 10)), range(1, 6), 3
CLASSES = ("left", "right")
SFREQ = 128


class OutOfTimeError(Exception):
    """The benchmark's time is up."""


class Trials(NamedTuple):
    """Trials in volts, (trials, channels, samples), with each one's class, subject and session."""

    x: np.ndarray
    y: np.ndarray
    subject: np.ndarray
    session: np.ndarray

    @classmethod
    def read(cls, subjects: Sequence[int]) -> Self:
        """Read sub-N_ses-M.npz, each with `data` in µV from the cue on, `labels` and `sfreq`."""
        folder, sessions = Path(os.environ.get("EEGLATENT_TEST_DATA", ""), "bci-iv-2b"), []
        for subject, session in ((n, m) for n in subjects for m in SESSIONS):
            if not (file := folder / f"sub-{subject}_ses-{session}.npz").is_file():
                raise SystemExit(f"{file}: not found. Check EEGLATENT_TEST_DATA.")
            with np.load(file) as arrays:
                if arrays["sfreq"] != SFREQ or set(arrays["labels"]) != set(CLASSES):
                    raise SystemExit(f"{file}: should be at {SFREQ} Hz, with labels {CLASSES}.")
                x = arrays["data"].astype(np.float32) * np.float32(1e-6)
                y = np.searchsorted(CLASSES, arrays["labels"])
            sessions.append((x, y, np.full(len(y), subject), np.full(len(y), session)))
        return cls(*map(np.concatenate, zip(*sessions, strict=True)))

    @property
    def recording(self) -> np.ndarray:
        """A number for each session of each subject."""
        return self.subject * len(SESSIONS) + self.session


class Split(NamedTuple):
    """The rows of the trials that one cell may use."""

    protocol: str
    subject: int
    #: For a model that needs no labels. In the paper these include the tested subject's.
    unlabelled: np.ndarray
    #: For a model that trains on the labels of several subjects.
    pooled: np.ndarray
    #: For a classifier of this subject: their first sessions, or else the other subjects.
    train: np.ndarray
    test: np.ndarray

    @property
    def name(self) -> str:
        """Names a model that was fitted on `train`."""
        return f"{self.protocol}-{self.subject}"

    @property
    def pooled_name(self) -> str:
        """Names a model that was fitted on `pooled`, which the competition's cells share."""
        return self.protocol if self.protocol == COMPETITION else self.name


@dataclass
class Experiment:
    """What the cells share: the trials, the folder, the limits, and the models fitted so far."""

    trials: Trials
    folder: Path
    deadline: float  # of time.monotonic
    max_training_epochs: int | None = None
    #: These two apply to the CNN of `universal` alone, which is by far the slowest.
    classifier_steps: int | None = None
    precision: str = "32"
    _fitted: dict[tuple[str, str], Any] = field(default_factory=dict)

    def split(self, protocol: str, subject: int) -> Split:
        """Return the rows for scoring one subject by one protocol."""
        is_subject = self.trials.subject == subject
        if protocol == PAPER:
            masks = [np.ones_like(is_subject), ~is_subject, ~is_subject, is_subject]
        else:
            is_early = self.trials.session <= LAST_TRAINING_SESSION
            masks = [is_early, is_early, is_early & is_subject, ~is_early & is_subject]
        return Split(protocol, subject, *map(np.flatnonzero, masks))

    def check_time(self) -> None:
        """Raise OutOfTimeError after the deadline."""
        if time.monotonic() >= self.deadline:
            raise OutOfTimeError

    def once(self, row: str, name: str, make: Callable[[], Any]) -> Any:
        """Return what `make` gives, calling it only the first time for this row and name."""
        if (row, name) not in self._fitted:
            self._fitted[row, name] = make()
        return self._fitted[row, name]

    def path(self, row: str, name: str) -> Path:
        """Return where a training is kept. A shortened one has another place than a whole one."""
        return self.folder / row / f"{name}-{self.max_training_epochs or 'whole'}"

    def train(
        self,
        row: str,
        name: str,
        settings: Architecture,
        training: Training,
        data: TrainingData,
        observer: Callable[[Bundle], None] | None = None,
    ) -> Bundle:
        """Train a network from its checkpoint on, until it is finished or the time is up."""

        def observe(bundle: Bundle) -> None:
            if observer:
                observer(bundle)
            self.check_time()

        if self.max_training_epochs:
            training = training.replace(
                max_epochs=min(training.max_epochs, self.max_training_epochs)
            )
        checkpoint = self.path(row, name).with_suffix(".safetensors")
        checkpoint.parent.mkdir(parents=True, exist_ok=True)
        return fit_bundle(row, settings, training, data, observe, checkpoint)
