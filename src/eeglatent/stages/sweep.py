"""Fill the Optuna study, and write reports/sweep."""

import os

import optuna

from eeglatent.config.plugins import models_of_stage, with_plugin_code
from eeglatent.config.study import Study
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation.selection import scoring_key, usable_objective
from eeglatent.search.outputs import write_outputs
from eeglatent.search.space import check_space, grid
from eeglatent.search.studies import SweepPlan
from eeglatent.search.sweeping import sweep
from eeglatent.stages.fingerprints import code_fingerprint
from eeglatent.terminal import say
from eeglatent.tracking.location import Location

#: How `eeglatent sweep --trials` reaches this stage through DVC.
TRIALS_VARIABLE = "EEGLATENT_SWEEP_TRIALS"


def main(study: Study) -> None:
    """Run the stage as a command, whose process must outlive a trial that crashes."""
    run(study, apart=True)


def run(study: Study, apart: bool = False) -> None:
    """Run the sweep and write reports/sweep. With no trials, write that there is no best one."""
    trials = int(os.environ.get(TRIALS_VARIABLE, study.params.sweep.trials))
    if trials:
        # `eeglatent sweep`, which sets the variable, has just tried the failed trials again.
        retry_failed = TRIALS_VARIABLE not in os.environ
        write_outputs(study.reports / "sweep", *search(study, trials, None, apart, retry_failed))
    else:
        write_outputs(study.reports / "sweep", None, "")


def search(
    study: Study,
    trials: int,
    workers: int | None = None,
    apart: bool = False,
    retry_failed: bool = True,
) -> tuple[optuna.Study, str]:
    """Run trials until the Optuna study has `trials` finished ones.

    Parameters
    ----------
    workers
        Overrides compute.workers.
    apart
        Whether even a single worker gets a process of its own.
    retry_failed
        Whether trials that failed in earlier sweeps are tried again.

    Returns
    -------
    The Optuna study, and the name of its objective.
    """
    params, store = study.params, EpochStore.open(study.epochs)
    check_space(params.sweep.space)
    if params.sweep.sampler == "grid":
        trials = min(trials, len(grid(params.sweep.space)))
    objective = usable_objective(params.sweep.objective, store)
    if objective != params.sweep.objective:
        say(f"There is no target label, so trials are ranked by {objective}.")
    plan = SweepPlan(
        study.epochs,
        store.data_hash,
        with_plugin_code(code_fingerprint("search.trials"), models_of_stage(params, "sweep")),
        params.sweep.replace(trials=trials),
        objective,
        params.training,
        params.evaluation,
        Location.for_study(study.home),
        scoring_key(store, params.evaluation),
        code_fingerprint("encoder.fitting"),
    )
    compute = params.compute.replace(workers=workers or params.compute.workers)
    return sweep(plan, compute, apart, retry_failed), objective
