"""Running trials until the study is full."""

import tempfile
from pathlib import Path

import optuna
from optuna.trial import FrozenTrial, TrialState

from eeglatent.config.learning import Compute
from eeglatent.errors import raise_together
from eeglatent.parallel import WorkerDiedError, run_each
from eeglatent.processes import this_process
from eeglatent.search.outputs import best_trial, write_outputs
from eeglatent.search.studies import ERROR, Plan, finished, open_study, requeue_interrupted
from eeglatent.search.trials import Job
from eeglatent.terminal import say, track, warn
from eeglatent.tracking.runs import Tracker
from eeglatent.training.devices import count_gpus

#: Rounds in a row that may end in a dead worker and no finished trial.
MAX_BARREN_ROUNDS = 3


def sweep(plan: Plan, compute: Compute) -> optuna.Study:
    study, tracker, me = open_study(plan), Tracker.connect(plan.location), this_process()
    workers = compute.workers or max(1, count_gpus(plan.training.device))
    say(f"Optuna study {plan.name}: {len(finished(study))} of {plan.sweep.trials} trials are done.")
    with tracker.running(plan.run_key(), f"sweep {plan.name}") as parent:
        parent.log_params({"objective": plan.objective, "data_hash": plan.data_hash})
        barren = 0
        while True:
            tracker.close_abandoned(requeue_interrupted(study, plan, me))
            done = len(finished(study))
            if done >= plan.sweep.trials or barren >= MAX_BARREN_ROUNDS:
                break
            first = len(study.get_trials(states=[s for s in TrialState if s != TrialState.WAITING]))
            jobs = [Job(plan, first + i, me, parent.id) for i in range(plan.sweep.trials - done)]
            try:
                outcomes = run_each(Job.run, jobs, workers, compute.scheduler)
                list(track(outcomes, "Trials", len(jobs)))
            except WorkerDiedError:
                warn("A worker died, perhaps for lack of memory. Its trial is tried once more.")
            barren = 0 if len(finished(study)) > done else barren + 1
        _report_failures(study)
        if best := best_trial(study):
            parent.log_metrics({"best_objective": best.value})
            parent.set_tags({"best_trial": best.number, "best_params": best.params})
            say(f"Best: trial {best.number}, {plan.objective} {best.value:.3f} ({_drawn(best)}).")
        with tempfile.TemporaryDirectory() as scratch:
            write_outputs(Path(scratch, "sweep"), study, plan.objective)
            tracker.client.log_artifacts(parent.id, scratch)
    return study


def _drawn(trial: FrozenTrial) -> str:
    return ", ".join(
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in trial.params.items()
    )


def _report_failures(study: optuna.Study) -> None:
    done = finished(study)
    failures = [
        f"trial {trial.number}: {trial.user_attrs.get(ERROR, 'its process died twice')}"
        for trial in done
        if trial.state == TrialState.FAIL
    ]
    if len(failures) == len(done):
        raise_together("params.yaml: every trial failed.", failures[:5], "Check sweep.space.")
    for failure in failures:
        warn(f"Failed {failure}")
