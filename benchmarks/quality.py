"""What encoders tell of public recordings that they were not fitted on, beside classical features.

python -m benchmarks.quality [--task NAME]... [--longer]
"""

import argparse

import numpy as np

from benchmarks import public_tasks
from benchmarks.public_tasks import TASKS, Task
from eeglatent import Encoder
from eeglatent.epochs.splitting import assign_folds
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import probe
from eeglatent.evaluation.few_labels import few_label_scores
from eeglatent.models import MODELS, architecture
from eeglatent.models.concord.reuse import reusing

FOLDS, FEW = 3, 8
#: `--longer` adds concord-net with this many times its training.
LONGER = 4


def scores(task: Task, store: EpochStore, model: str, **options: int) -> np.ndarray:
    """Return the probe's balanced accuracy and that with few labels, averaged over the folds."""
    rows, y = public_tasks.labelled_rows(task, store)
    x, groups = store.signals[rows], store.design.groups(store.design.adapts_by)[rows]
    numbers, by_fold = assign_folds(store.design.groups(task.held_out)[rows], FOLDS, seed=0), []
    for number in range(FOLDS):
        fold = probe.Fold(np.flatnonzero(numbers != number), np.flatnonzero(numbers == number))
        encoder = Encoder(model=model, sfreq=store.sfreq, random_state=0, **options)
        z = encoder.fit(x[fold.train], groups=groups[fold.train]).transform(x, groups=groups)
        few = few_label_scores(z, y, [fold], 0, [FEW]).accuracy[0]
        by_fold.append((public_tasks.probe_accuracy(task, store, z, fold), few))
    return np.mean(by_fold, axis=0)


def run(names: list[str] | None = None, longer: bool = False) -> None:
    """Print a row for each task, and then the mean of the rows."""
    classical = [name for name, settings in MODELS.items() if settings.is_classical]
    columns: dict[str, tuple[str, dict[str, int]]] = {
        "`concord`, untrained": ("concord", {"max_epochs": 0}),
        "`concord`": ("concord", {}),
        "`concord-net`": ("concord-net", {}),
    }
    if longer:
        training_epochs = LONGER * architecture("concord-net").training["max_epochs"]
        columns[f"{LONGER} times the steps"] = ("concord-net", {"max_epochs": training_epochs})
    print(f"Public data. Each cell is the probe, and then {FEW} labels a class.\n")
    print(f"| Task | Chance | Best classical | {' | '.join(columns)} |")
    print("|---" * (3 + len(columns)) + "|")
    table, chances = [], []
    for name in names or TASKS:
        task = TASKS[name]
        with public_tasks.prepared_study(task) as study, reusing(study.cache, name, ""):
            store = EpochStore.open(study.epochs)
            best = np.max([scores(task, store, model) for model in classical], axis=0)
            ours = [scores(task, store, model, **options) for model, options in columns.values()]
            chances.append(1 / len(set(public_tasks.labelled_rows(task, store)[1])))
        table.append([best, *ours])
        _print_row(name, chances[-1], table[-1])
    _print_row("Mean", np.mean(chances), np.mean(table, axis=0))


def _print_row(name: str, chance: float, pairs: list[np.ndarray]) -> None:
    cells = " | ".join(f"{whole:.3f}, {few:.3f}" for whole, few in pairs)
    print(f"| {name} | {chance:.2f} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality")
    public_tasks.add_task_option(parser)
    parser.add_argument("--longer", action="store_true", help="also train concord-net for longer")
    arguments = parser.parse_args()
    run(arguments.task, arguments.longer)
