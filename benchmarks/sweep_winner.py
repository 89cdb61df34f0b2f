"""Whether the winner of `quick`'s sweep is as good as concord-net's defaults on unseen subjects.

Each task is a study whose test set holds a third of its subjects. The sweep never sees them.

    python -m benchmarks.sweep_winner [--task NAME]...
"""

import argparse
import contextlib
import io

import numpy as np

from benchmarks import public_tasks
from benchmarks.public_tasks import TASKS, Task
from eeglatent.config.study import SWEEP_BEST, Study
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.splitting import TEST
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import probe
from eeglatent.evaluation.embedding import embed_store
from eeglatent.stages import sweep, train

DEFAULTS = "concord-net"
SPLIT = ("split.by=subject", "split.test=0.33")


def accuracy_on_test(task: Task, study: Study, name: str) -> float:
    """Train one of a study's models, and return the probe's accuracy on the test subjects."""
    train.run(study, name)
    store = EpochStore.open(study.epochs)
    rows = public_tasks.labelled_rows(task, store)[0]
    z = embed_store(Bundle.load(study.models / name), store)[rows]
    is_test = np.isin(rows, store.rows(TEST))
    fold = probe.Fold(np.flatnonzero(~is_test), np.flatnonzero(is_test))
    return public_tasks.probe_accuracy(task, store, z, fold)


def run(names: list[str] | None = None) -> None:
    """Print each task's winner and scores, and the mean difference with its standard error."""
    print("| Task | Winning trial | Defaults | Winner | Difference |\n|---|---|---|---|---|")
    differences = []
    for name in names or [name for name, task in TASKS.items() if task.held_out == "subject"]:
        task = TASKS[name]
        quiet = contextlib.redirect_stdout(io.StringIO())
        with public_tasks.prepared_study(task, *SPLIT) as study, quiet:
            sweep.run(study)
            best = sweep.search(study, study.params.sweep.trials)[0].best_trial
            defaults, winner = (accuracy_on_test(task, study, m) for m in (DEFAULTS, SWEEP_BEST))
        differences.append(winner - defaults)
        scores = f"{defaults:.3f} | {winner:.3f} | {differences[-1]:+.3f}"
        print(f"| {name} | {best.number}, `{best.params['model']}` | {scores} |", flush=True)
    error = np.std(differences, ddof=1) / len(differences) ** 0.5
    print(f"| Mean (standard error) | | | | {np.mean(differences):+.3f} ({error:.3f}) |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep_winner")
    public_tasks.add_task_option(parser)
    run(parser.parse_args().task)
