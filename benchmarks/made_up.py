"""Studies whose truth is known: made-up labels and effects on features of real, drifting EEG."""

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io, signal

from eeglatent.config.data import Scaling, Split
from eeglatent.config.learning import Evaluation
from eeglatent.config.preparation import Preparation
from eeglatent.epochs.alignment import fitting_rows
from eeglatent.epochs.scaling import Scaler
from eeglatent.epochs.split_plan import plan_split
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation.baselines import log_spectrum
from eeglatent.evaluation.confounds import confound_scores
from eeglatent.evaluation.probe import standardise
from eeglatent.evaluation.protocols import ALL_SETS, POOLED, WITHIN_SUBJECT
from eeglatent.evaluation.scores import Score, score_features
from eeglatent.evaluation.tasks import EvaluationPlan, make_task
from eeglatent.verdicts.evidence import Evidence
from eeglatent.verdicts.rules import judge_label
from eeglatent.verdicts.verdict import Status, Verdict

LABEL = "label"
NO_LABELS = {
    "subject",
    "session",
    "run",
    "recording",
    "block",
    "trial",
    "window",
    "onset_s",
    "event",
    "n_samples",
}
SETTINGS = Evaluation(permutations=199)  # as in the quick recipe
SFREQ, CHANNELS, STEPS = 128, 19, 40
BAND_EDGES = [0, 3, 7, 12, 24]
REAL = Path(os.environ.get("EEGLATENT_TEST_DATA", Path(__file__).parents[2] / "shared" / "eeg"))


@functools.cache
def spectra() -> tuple[list[np.ndarray], str]:
    """Each person's log spectra (seconds, channels, 1-40 Hz), and where they come from."""
    if files := sorted((REAL / "adhd").glob("*/*.mat")):
        people = [_seconds(io.loadmat(file)[file.stem].T) for file in files]
        people = [log_spectrum(x, SFREQ, (1, STEPS)).reshape(len(x), CHANNELS, -1) for x in people]
        return people, f"{len(people)} children's EEG (Nasrabadi et al. 2020, IEEE DataPort)"
    rng = np.random.default_rng(0)
    drift = signal.lfilter([0.15], [1, -0.95], rng.normal(size=(60, 200, CHANNELS, 1)), axis=1)
    own = 0.5 * rng.normal(size=(60, 1, CHANNELS, 1))
    people = own + drift[:, 50:] + rng.normal(size=(60, 150, CHANNELS, STEPS))
    return list(people), "simulated drifting spectra, since EEGLATENT_TEST_DATA has no adhd"


def _seconds(x: np.ndarray) -> np.ndarray:
    return x[:, : x.shape[1] // SFREQ * SFREQ].reshape(CHANNELS, -1, SFREQ).swapaxes(0, 1) * 1.0


@functools.cache
def band_powers() -> list[np.ndarray]:
    """Each person's (seconds, 95), in standard deviations within a person."""
    people = [np.add.reduceat(x, BAND_EDGES, axis=2).reshape(len(x), -1) for x in spectra()[0]]
    spread = np.mean([x.std(axis=0) for x in people], axis=0)
    return [x / spread for x in people]


def noise(rng: np.random.Generator, subjects: int, seconds: int) -> np.ndarray:
    """(subjects, seconds, 95): an unbroken stretch of each of some people."""
    people = [x for x in band_powers() if len(x) >= seconds]
    chosen = [people[number] for number in rng.choice(len(people), subjects, replace=False)]
    return np.array([x[rng.integers(len(x) - seconds + 1) :][:seconds] for x in chosen])


def direction(rng: np.random.Generator, classes: int, width: int) -> np.ndarray:
    """A pattern of length 1 for each class."""
    patterns = rng.normal(size=(classes, width))
    return patterns / np.linalg.norm(patterns, axis=1, keepdims=True)


def epoch_table(subject: np.ndarray, run: np.ndarray, **labels: np.ndarray) -> pd.DataFrame:
    """Return a table of successive one-second epochs, given each one's subject, run and labels."""
    table = pd.DataFrame({"subject": subject, "session": 1, "run": run, **labels})
    files = table.groupby(["subject", "run"])
    fixed = {"block": 0, "window": 0, "event": 0, "n_samples": SFREQ}
    return table.assign(
        recording=files.ngroup(), trial=files.cumcount(), onset_s=files.cumcount() * 1.0, **fixed
    )


def grid_table(y: np.ndarray, recordings: int = 1, **others: np.ndarray) -> pd.DataFrame:
    """Return the table for labels of shape (subjects, seconds), in numbered runs of one length."""
    subject, second = np.divmod(np.arange(y.size), y.shape[1])
    labels = {name: np.broadcast_to(v, y.shape).ravel() for name, v in {LABEL: y, **others}.items()}
    return epoch_table(subject, second // (y.shape[1] // recordings), **labels)


@dataclass(frozen=True)
class MadeUp:
    """A study that has a design and a split, and needs no signals."""

    store: EpochStore

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame,
        seed: int,
        signals: np.ndarray | None = None,
        facts: Mapping[int, dict[str, Any]] | None = None,
        **split: Any,
    ) -> "MadeUp":
        """Split an `epoch_table`. Its target is LABEL, if that varies."""
        labels = [name for name in table if name not in NO_LABELS and table[name].nunique() > 1]
        target = LABEL if LABEL in labels else None
        split = {"by": "auto", "seed": seed} | split
        plan = plan_split(table, labels, target, Split(**split), 1.0, facts=facts)
        table = table.assign(part=plan.parts)
        cleaning = {"highpass_hz": None, "lowpass_hz": None}
        preparation = Preparation(split=split | {"by": plan.by}, length_s=1.0, cleaning=cleaning)
        signals = np.zeros((len(table), 1, 1), "f4") if signals is None else signals
        scaler = Scaler.fit(signals, np.flatnonzero(plan.parts == "train"), Scaling())
        names = [f"E{number}" for number in range(signals.shape[1])]
        return cls(
            EpochStore(
                signals, table, scaler, SFREQ, names, labels, target, "", preparation, facts or {}
            )
        )

    def features(self, values: np.ndarray) -> np.ndarray:
        """Centre features by the unit that `adapt_by: auto` chooses, and standardise them."""
        design, train = self.store.design, self.store.rows("train")
        z = values.reshape(len(self.store.table), -1)
        groups = design.groups(design.adapts_by)
        fitting = fitting_rows(groups, np.arange(len(z)), train)
        means = {group: z[rows].mean(axis=0) for group, rows in fitting.items()}
        return standardise(z - np.array([means[group] for group in groups]), train)


class Experiment:
    """One made-up study, ready to judge any features."""

    def __init__(
        self, table: pd.DataFrame, seed: int, settings: Evaluation = SETTINGS, **layout: Any
    ) -> None:
        self.study = MadeUp.from_table(table, seed, **layout)
        self.store, self.table = self.study.store, self.study.store.table
        tasks = {name: make_task(self.store, name, settings) for name in self.store.design.levels}
        self.plan = EvaluationPlan(self.store, settings, {n: t for n, t in tasks.items() if t})
        self.evidence = Evidence.from_plan(confound_scores(self.plan), self.plan)

    @property
    def y(self) -> np.ndarray:
        """The target as (subjects, seconds), in a study whose subjects are equally long."""
        return self.table[LABEL].to_numpy().reshape(self.table.subject.nunique(), -1)

    def score(
        self, models: list[np.ndarray], protocols: set[str], plan: EvaluationPlan, tries: int = 1
    ) -> list[Score]:
        """Score each model's features, which are named by their number."""
        return [
            score
            for number, z in enumerate(map(self.study.features, models))
            for score in score_features(z, str(number), "encoder", plan, protocols, False, tries)
        ]

    def judge_all(
        self, labels: list[str], *models: np.ndarray, protocol: str = POOLED, tries: int = 1
    ) -> list[Verdict]:
        """Return the verdicts on some labels, of the model that is best on the first.

        To save time, other labels are not scored, and a probe for each subject is fitted only
        where a verdict would read it.
        """
        names = {
            *labels,
            *(c for name in labels for c in self.store.design.contrasts.get(name, [])),
        }
        plan = replace(self.plan, tasks={n: t for n, t in self.plan.tasks.items() if n in names})
        protocols = {POOLED, ALL_SETS} if protocol == POOLED else {protocol}
        scores = self.score(list(models), protocols, plan, tries)
        ranked = [s for s in scores if s.label == labels[0] and s.protocol == protocol]
        best = max(ranked, key=lambda score: score.accuracy).features if ranked else "0"

        def verdicts() -> list[Verdict]:
            evidence = replace(self.evidence, scores=self.evidence.scores + scores)
            return [judge_label(evidence, best, label, protocol) for label in labels]

        first = verdicts()
        has_subjects = self.table.subject.nunique() > 1 and protocol == POOLED
        if not has_subjects or all(verdict.status != Status.NOT_DECODABLE for verdict in first):
            return first
        scores += self.score(list(models), {WITHIN_SUBJECT}, plan, tries)
        return verdicts()

    def judge(self, *models: np.ndarray, protocol: str = POOLED, tries: int = 1) -> Verdict:
        """Return the best model's verdict on the target."""
        return self.judge_all([LABEL], *models, protocol=protocol, tries=tries)[0]


@functools.lru_cache(1)
def grid_experiment(
    seed: int, labels: Callable[..., np.ndarray], *design: float, recordings: int = 1, **split: Any
) -> Experiment:
    """Return the experiment for labels that `labels(rng, *design)` draws as (subjects, seconds)."""
    y = labels(np.random.default_rng([seed, 1]), *design)  # not the split's stream
    return Experiment(grid_table(y, recordings), seed, **split)


def shuffled(
    rng: np.random.Generator, subjects: int, seconds: int, rare: float = 0.5
) -> np.ndarray:
    classes = np.arange(seconds) < rare * seconds
    return rng.permuted(np.tile(classes, (subjects, 1)), axis=1).astype(int)


def blocks(
    rng: np.random.Generator, subjects: int, count: int, counterbalanced: bool = True
) -> np.ndarray:
    """A minute in blocks of two classes that take turns."""
    firsts = rng.permutation(subjects) % 2 * counterbalanced
    return (np.arange(60) * count // 60 + firsts[:, None]) % 2


def runs_of_five(rng: np.random.Generator, subjects: int, seconds: int) -> np.ndarray:
    """Three classes, each once in every three runs."""
    rounds = rng.permuted(np.tile(np.arange(3), (subjects, seconds // 15, 1)), axis=2)
    return rounds.reshape(subjects, -1).repeat(5, axis=1)


def groups(rng: np.random.Generator, patients: int, controls: int) -> np.ndarray:
    return rng.permutation([1] * patients + [0] * controls)[:, None].repeat(30, axis=1)


def blocks_with_slips(rng: np.random.Generator, subjects: int, count: int) -> np.ndarray:
    """3% of the epochs have the other class."""
    y = blocks(rng, subjects, count)
    return np.where(rng.random(y.shape) < 0.03, 1 - y, y)
