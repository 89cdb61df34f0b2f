"""Rules for choosing the champion, compared by nested folds on public recordings.

Each outer fold holds out subjects or recordings. The rest is a study: every model is fitted on it
and scored by inner folds, a rule chooses one, and that one is scored on the held-out epochs. Small
studies are drawn from the same epochs, since that is where noise matters.

    python -m benchmarks.champion [--arrays FOLDER] [--task NAME]... [--record FILE]
"""

import argparse
import functools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import public_tasks
from eeglatent import Encoder
from eeglatent.epochs.splitting import assign_folds
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import champion, probe, statistics
from eeglatent.files import write_text
from eeglatent.models import MODELS

DEFAULT = "concord"
OUTER_FOLDS, INNER_FOLDS = 3, 5
#: The most subjects or recordings, and the most epochs, of a study of each size.
SIZES = {"tiny": (3, 90), "small": (6, 240), "large": (12, 600)}
#: How many studies of each size are drawn in each outer fold.
DRAWS = {"tiny": 2, "small": 1, "large": 1}
TEST_SIZE = (6, 300)
#: Recordings are left out until each of the others keeps about this many epochs to adapt to.
EPOCHS_PER_RECORDING = 15
STANDARD_ERRORS = (1, 2)
CONFIDENCES = (0.8, 0.95)

Record = dict[str, Any]


class Task(NamedTuple):
    """Epochs at 128 Hz, with each one's class, subject, adaptation group and outer fold."""

    x: np.ndarray
    y: np.ndarray
    subject: np.ndarray
    recording: np.ndarray
    fold: np.ndarray

    @property
    def held_out(self) -> np.ndarray:
        """The unit that folds keep whole: the subject, or the recording if there is one subject."""
        return self.subject if self.subject.max() else self.recording

    @property
    def is_trait(self) -> bool:
        """Whether each subject has a single class."""
        return bool(pd.Series(self.y).groupby(self.subject).nunique().max() == 1)


def numbered(x: np.ndarray, *columns: np.ndarray) -> Task:
    """Make a task, with the values of each column replaced by numbers from 0."""
    return Task(x, *(np.unique(column, return_inverse=True)[1] for column in columns))


def public_task(name: str) -> Task:
    """Read, filter and cut one of the public tasks."""
    task = public_tasks.TASKS[name]
    with public_tasks.prepared_study(task) as study:
        store = EpochStore.open(study.epochs)
        (rows, y), groups = public_tasks.labelled_rows(task, store), store.design.groups
        return numbered(
            store.signals[rows],
            y,
            groups("subject")[rows],
            groups(store.design.adapts_by)[rows],
            assign_folds(groups(task.held_out)[rows], OUTER_FOLDS, seed=0),
        )


def array_task(file: Path) -> Task:
    """Read a task from a .npz file that has an array for each field of `Task`."""
    with np.load(file) as arrays:
        return numbered(*(arrays[name] for name in Task._fields))


def task_readers(arrays: Path | None, names: list[str] | None) -> dict[str, Callable[[], Task]]:
    """Return a reader for each chosen task: of the folder `arrays`, or else a public one."""
    readers = {name: functools.partial(public_task, name) for name in public_tasks.TASKS}
    if arrays:
        readers = {f.stem: functools.partial(array_task, f) for f in sorted(arrays.glob("*.npz"))}
    if not readers or set(names or []) - set(readers):
        raise SystemExit(f"The tasks are: {'; '.join(readers) or f'none in {arrays}'}.")
    return {name: readers[name] for name in names or readers}


def add_task_options(parser: argparse.ArgumentParser) -> None:
    """Add the options whose values `task_readers` takes."""
    parser.add_argument("--arrays", type=Path, help=f"a .npz file a task, with {Task._fields}")
    parser.add_argument("--task", action="append", help="only this task; may be repeated")


def draw_rows(
    task: Task, rows: np.ndarray, max_units: int, max_epochs: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw some subjects or recordings of `rows`, and then some of their epochs.

    Where a class belongs to a subject, that many subjects are drawn of each class.
    """
    strata = [rows[task.y[rows] == y] for y in np.unique(task.y)] if task.is_trait else [rows]
    units = [rng.permutation(np.unique(task.held_out[some]))[:max_units] for some in strata]
    by_unit = [rows[task.held_out[rows] == unit] for unit in np.concatenate(units)]
    n_recordings, kept = max(1, max_epochs // (EPOCHS_PER_RECORDING * len(by_unit))), []
    for unit_rows in by_unit:
        recordings = rng.permutation(np.unique(task.recording[unit_rows]))[:n_recordings]
        kept.append(unit_rows[np.isin(task.recording[unit_rows], recordings)])
    return np.sort(rng.permutation(np.concatenate(kept))[:max_epochs])


def score_model(task: Task, study: np.ndarray, test: np.ndarray, model: str) -> Record:
    """Fit a model on a study, and return its inner score with its jackknife, and its test score."""
    rows, inside = np.r_[study, test], np.arange(len(study))
    encoder = Encoder(model, sfreq=128, random_state=0)
    encoder.fit(task.x[study], groups=task.recording[study])
    z = np.concatenate([encoder.transform(task.x[r], task.recording[r]) for r in (study, test)])
    y = task.y[rows]
    independent = task.subject[rows] if task.is_trait else np.arange(len(rows))
    epochs_per_unit = len(study) / len(np.unique(independent[inside]))
    numbers = assign_folds(task.held_out[study], INNER_FOLDS, seed=0)
    folds = [probe.Fold(inside[numbers != n], inside[numbers == n]) for n in np.unique(numbers)]
    folds.append(probe.Fold(inside, np.arange(len(study), len(rows))))
    ((predicted,),) = probe.predict(
        probe.standardise(z, inside), folds, [y[None]], [independent], [epochs_per_unit]
    )
    if task.subject.max():
        units = np.unique(task.subject[study], return_inverse=True)[1]
    else:  # as a study of one subject has them: runs of trials
        units = np.empty_like(inside)
        in_order = np.argsort(task.recording[study], kind="stable")
        units[in_order] = inside * statistics.MAX_GROUPS // len(study)
    inner, outer = (
        float(probe.balanced_accuracy(y[None, places], predicted[None, places])[0])
        for places in (inside, folds[-1].test)
    )
    jackknifed = statistics.leave_one_out(y[inside], predicted[inside], units)
    return {"inner": inner, "jackknifed": jackknifed.tolist(), "test": outer}


def studies(task: Task) -> Iterator[Record]:
    """Yield the size of each study that is drawn from a task, and every model's scores in it."""
    models = [DEFAULT, *(name for name, settings in MODELS.items() if settings.is_classical)]
    rng = np.random.default_rng(0)
    for fold in np.unique(task.fold)[:OUTER_FOLDS]:
        train = np.flatnonzero(task.fold != fold)
        test = draw_rows(task, np.flatnonzero(task.fold == fold), *TEST_SIZE, rng)
        for size, limits in SIZES.items():
            for _ in range(DRAWS[size]):
                study = draw_rows(task, train, *limits, rng)
                scores = {model: score_model(task, study, test, model) for model in models}
                yield {"size": size, "epochs": len(study), "models": scores}


def choices(models: dict[str, Record]) -> dict[str, str]:
    """Return the model that each rule chooses in one study."""
    widening = statistics.fold_widening(INNER_FOLDS)
    inner = {name: scores["inner"] for name, scores in models.items()}
    estimates = {
        name: statistics.Estimate(inner[name], "", np.array(scores["jackknifed"]), widening, 1)
        for name, scores in models.items()
    }
    chosen = {"The highest score": champion.rank(inner, {})[0]}
    errors = {
        name: widening * statistics.standard_error(e.jackknifed - estimates[DEFAULT].jackknifed)
        for name, e in estimates.items()
    }
    for count in STANDARD_ERRORS:
        leads = {name: count * error for name, error in errors.items()}
        chosen[f"A lead of {count} SE"] = champion.rank(inner, leads)[0]
    for confidence in CONFIDENCES:
        leads = champion.required_leads(estimates, DEFAULT, confidence)
        chosen[f"A lead whose {confidence:.0%} interval is over 0"] = champion.rank(inner, leads)[0]
    chosen[f"Always {DEFAULT}"] = DEFAULT
    chosen["The best in hindsight"] = max(models, key=lambda name: models[name]["test"])
    return chosen


def print_table(records: dict[str, list[Record]]) -> None:
    """Print each rule's mean test score by size of study. Tasks and sizes weigh the same."""
    table = pd.DataFrame(
        {"task": task, "size": study["size"], "rule": rule, "test": study["models"][name]["test"]}
        for task, drawn in records.items()
        for study in drawn
        for rule, name in choices(study["models"]).items()
    )
    means = table.pivot_table("test", ["rule", "task"], "size", sort=False)[list(SIZES)]
    by_task = means.mean(axis=1).unstack(sort=False)
    print(f"{len(records)} tasks, {sum(map(len, records.values()))} studies.\n")
    print(f"| Rule | {' | '.join(SIZES)} | All | Gain (SE over tasks) | Worst task's gain |")
    print("|---" * (len(SIZES) + 4) + "|")
    for rule, scores in by_task.iterrows():
        cells = " | ".join(f"{value:.3f}" for value in (*means.loc[rule].mean(), scores.mean()))
        gains = scores - by_task.iloc[0]
        gain = f"{gains.mean():+.3f} ({gains.sem():.3f})"
        print(f"| {rule} | {cells} | {gain} | {gains.min():+.3f} |")


def run(
    arrays: Path | None = None, names: list[str] | None = None, record: Path | None = None
) -> None:
    """Compare the rules. Tasks whose scores are in the `record` file are not scored again."""
    readers = task_readers(arrays, names)
    records = json.loads(record.read_bytes()) if record and record.exists() else {}
    for name, read in readers.items():
        if name not in records:
            records[name] = list(studies(read()))
            print(f"Scored {name}.", flush=True)
            if record:
                write_text(record, json.dumps(records))
    print_table({name: records[name] for name in readers})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.champion")
    add_task_options(parser)
    parser.add_argument("--record", type=Path, help="a JSON file that keeps the scores")
    arguments = parser.parse_args()
    run(arguments.arrays, arguments.task, arguments.record)
