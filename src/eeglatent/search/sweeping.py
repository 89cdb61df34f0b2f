"""Running trials until the study is full."""

import tempfile
import time
from pathlib import Path

import optuna
from optuna.trial import FrozenTrial, TrialState

from eeglatent.config.learning import Compute
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import InputError, raise_together
from eeglatent.runtime.pool import BYTES_EACH, Pool, WorkerDiedError, workers_that_fit
from eeglatent.runtime.processes import this_process
from eeglatent.search.attempts import ERROR, LASTING, finished, has_crashed_trial_queued, running
from eeglatent.search.outputs import best_trial, write_outputs
from eeglatent.search.studies import SweepPlan, open_study, requeue_interrupted
from eeglatent.search.trials import Job
from eeglatent.terminal import say, track, warn
from eeglatent.tracking.runs import Tracker
from eeglatent.training.devices import count_gpus

#: Rounds in a row in which every worker may die before it has begun a trial.
MAX_EMPTY_ROUNDS = 3
POLL_S = 2


def sweep(
    plan: SweepPlan, compute: Compute, isolated: bool = False, retry_failed: bool = True
) -> optuna.Study:
    """Run trials until the plan's number have finished, and log the sweep to MLflow.

    Parameters
    ----------
    isolated
        Whether even a single worker gets a process of its own.
    retry_failed
        Whether trials that failed in earlier sweeps are tried again.

    Returns
    -------
    The Optuna study.
    """
    study, tracker, this_sweep = open_study(plan), Tracker.connect(plan.location), this_process()
    tracker.close_abandoned(requeue_interrupted(study, plan, this_sweep, retry_failed))
    say(f"Optuna study {plan.name}: {len(finished(study))} of {plan.sweep.trials} trials are done.")
    with tracker.running(plan.run_key(), f"sweep {plan.name}") as parent:
        parent.log_params({"objective": plan.objective, "data_hash": plan.data_hash})
        parent.log_epochs(EpochStore.open(plan.epochs).preparation.dataset.name, plan.data_hash)
        empty_rounds, is_waiting = 0, False
        while (missing := plan.sweep.trials - len(finished(study))) > 0:
            if (unclaimed := missing - len(running(study))) > 0:
                before = _count_started(study)
                _run_jobs(
                    [Job(plan, this_sweep, parent.id)] * unclaimed,
                    compute,
                    isolated or has_crashed_trial_queued(study),
                )
                empty_rounds = 0 if _count_started(study) > before else empty_rounds + 1
            elif is_waiting:
                time.sleep(POLL_S)
            else:
                warn(f"Another process is running the last {missing} trial(s). Waiting for it.")
            is_waiting = unclaimed <= 0
            if empty_rounds >= MAX_EMPTY_ROUNDS:
                raise InputError(
                    "params.yaml: the sweep's workers die before they begin a trial, most likely "
                    "for lack of memory. Lower compute.workers; finished trials are kept."
                )
            tracker.close_abandoned(requeue_interrupted(study, plan, this_sweep))
        _report_failures(study)
        if best := best_trial(study):
            parent.log_metrics({"best_objective": best.value})
            parent.set_tags({"best_trial": best.number, "best_params": best.params})
            params = _describe_params(best)
            say(f"Best: trial {best.number}, {plan.objective} {best.value:.3f} ({params}).")
        with tempfile.TemporaryDirectory() as scratch:
            write_outputs(Path(scratch, "sweep"), study, plan.objective)
            tracker.client.log_artifacts(parent.id, scratch)
    return study


def _run_jobs(jobs: list[Job], compute: Compute, isolated: bool) -> None:
    """Run a round of trials: here if there is one worker and no isolation, else in the pool."""
    workers = _count_local_workers(compute, jobs[0].plan.training.device)
    if not (isolated or workers > 1 or compute.scheduler):
        for job in track(jobs, "Trials"):
            job.run()
        return
    outcomes = Pool(workers, compute.scheduler).run_isolated(Job.run, jobs)
    for _, outcome in track(outcomes, "Trials", len(jobs)):
        if isinstance(outcome, WorkerDiedError):
            warn("A worker died, perhaps for lack of memory. The other trials go on.")


def _count_local_workers(compute: Compute, device: str) -> int:
    """Return how many trials may run at once on this machine: by default one a GPU, if they fit.

    With a scheduler the device is the workers' concern, and this machine need not have it.
    """
    if compute.scheduler:
        return 1
    return compute.workers or max(1, min(count_gpus(device), workers_that_fit(BYTES_EACH)))


def _count_started(study: optuna.Study) -> int:
    """Return the number of trials that are running or have ended."""
    return sum(trial.state != TrialState.WAITING for trial in study.trials)


def _describe_params(trial: FrozenTrial) -> str:
    """List a trial's parameters for the terminal."""
    return ", ".join(
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in trial.params.items()
    )


def _report_failures(study: optuna.Study) -> None:
    """Warn of each failed trial, or raise an InputError if all have failed."""
    done = finished(study)
    failed = [trial for trial in done if trial.state == TrialState.FAIL]
    failures = [
        f"trial {trial.number}: {trial.user_attrs.get(ERROR, 'its process died twice')}"
        for trial in failed
    ]
    if len(failed) == len(done):
        remedy = "Check sweep.space. If the cause has passed, the next run tries them again."
        raise_together("params.yaml: every trial failed.", failures[:5], remedy)
    for failure in failures:
        warn(f"Failed {failure}")
    if not all(trial.user_attrs.get(LASTING) for trial in failed):
        say("If the cause has passed, `eeglatent sweep` tries them again.")
