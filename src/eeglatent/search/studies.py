"""An Optuna study that several processes share, and that survives a kill."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
import sqlalchemy.exc
import sqlalchemy.pool
from filelock import FileLock
from optuna.trial import TrialState

from eeglatent.config.learning import Evaluation, Objective, Sweep, Training
from eeglatent.errors import InputError
from eeglatent.files import atomic
from eeglatent.records import digest
from eeglatent.search.attempts import fail_orphans, queue_retries, was_interrupted
from eeglatent.search.space import grid, model_choices, paper_settings
from eeglatent.tracking.location import Location, sqlite_uri

HEARTBEAT_S, GRACE_S = 30, 180
#: The user attribute of a trial that was not drawn: a paper's settings, or a point of the grid.
PLANNED = "planned"

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)


@dataclass(frozen=True)
class SweepPlan:
    """All that a worker needs to run a trial."""

    epochs: Path
    data_hash: str
    code: str
    sweep: Sweep
    objective: Objective
    training: Training
    evaluation: Evaluation
    location: Location
    #: What else decides a score: the target, its level and the way of scoring.
    scoring_key: str = ""
    #: The fingerprint of the code that fits a model, which trials share with the `train` stage.
    fitting_code: str = ""

    @property
    def name(self) -> str:
        """The Optuna study's name, which differs wherever scores would not be comparable."""
        sweep = self.sweep.model_dump(mode="json", include={"space", "max_epochs", "sampler"})
        training = self.training.model_dump(mode="json", exclude={"device", "devices"})
        folds = (self.evaluation.folds, self.evaluation.seed)
        key = digest(self.data_hash, self.scoring_key, self.code, sweep, training, folds)
        return f"{self.objective}-{key[:8]}"

    @property
    def database(self) -> Path:
        return self.location.home / "optuna.db"

    def run_key(self, number: int | None = None) -> str:
        """Return the key of a trial's MLflow run, or without a number that of the sweep's."""
        return digest(self.name, number)

    def lock(self) -> FileLock:
        """Return the file lock under which a process changes the study's queue."""
        self.location.cache.mkdir(exist_ok=True)
        return FileLock(self.location.cache / "optuna.lock")


def open_study(plan: SweepPlan) -> optuna.Study:
    """Open the plan's Optuna study. A new one is created with its first trial queued."""
    sweep = plan.sweep
    with plan.lock():
        if sweep.storage is None and not plan.database.exists():
            with atomic(plan.database) as scratch:  # a kill must leave no half-made schema
                optuna.storages.RDBStorage(sqlite_uri(scratch)).engine.dispose()
        study = optuna.create_study(
            storage=_storage(sweep.storage or sqlite_uri(plan.database)),
            study_name=plan.name,
            direction="maximize",
            load_if_exists=True,
            sampler=make_sampler(sweep, 0),
            pruner=_make_pruner(sweep),
        )
        if not study.get_trials(deepcopy=False):
            study.set_user_attr("data_hash", plan.data_hash)
            queue_planned(study, sweep)
    return study


def make_sampler(sweep: Sweep, trial_number: int) -> optuna.samplers.BaseSampler:
    """Return a TPE sampler that is seeded by the sweep's seed and the trial's number."""
    seed = int(digest(sweep.seed, trial_number), 16) % 2**32
    return optuna.samplers.TPESampler(seed=seed, n_startup_trials=sweep.startup_trials)


def _make_pruner(sweep: Sweep) -> optuna.pruners.BasePruner:
    """Return the median pruner, or for a grid one that never prunes."""
    if sweep.sampler == "grid":
        return optuna.pruners.NopPruner()
    return optuna.pruners.MedianPruner(sweep.startup_trials, n_warmup_steps=2)


def queue_planned(study: optuna.Study, sweep: Sweep) -> None:
    """Queue the next starting point or grid point, unless a trial is queued already.

    They are queued one at a time, so that a retry keeps its turn.
    """
    if not study.get_trials(states=[TrialState.WAITING]):
        points = grid(sweep.space) if sweep.sampler == "grid" else _starting_points(sweep)
        taken = [t.system_attrs["fixed_params"] for t in study.trials if PLANNED in t.user_attrs]
        if point := next((point for point in points if point not in taken), None):
            study.enqueue_trial(point, {PLANNED: True})


def _starting_points(sweep: Sweep) -> list[dict[str, Any]]:
    """Return the default settings of the models in sweep.start_with, or of the first."""
    models = model_choices(sweep.space)
    first = [model for model in sweep.start_with if model in models] or models[:1]
    return [paper_settings(model, sweep.space) for model in first]


def _storage(url: str) -> optuna.storages.RDBStorage:
    """Open Optuna's database with heartbeats, or raise an InputError that hides the URL."""
    # With no pool the file is closed between calls, so that Windows can move or delete it.
    for_sqlite = {"connect_args": {"timeout": 60}, "poolclass": sqlalchemy.pool.NullPool}
    options = for_sqlite if url.startswith("sqlite") else {}
    try:
        return optuna.storages.RDBStorage(
            url, options, heartbeat_interval=HEARTBEAT_S, grace_period=GRACE_S
        )
    except (sqlalchemy.exc.SQLAlchemyError, ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0].replace(url, "the URL")  # it may hold a password
        raise InputError(
            f"params.yaml: the Optuna storage cannot be opened ({cause:.200}). Check sweep.storage "
            "and its database driver, or move a damaged optuna.db aside."
        ) from error


def requeue_interrupted(
    study: optuna.Study, plan: SweepPlan, this_sweep: str, retry_failed: bool = False
) -> set[str]:
    """Fail trials that lost their process, and queue retries. Returns the lost runs' keys.

    Call it only while none of this sweep's own trials can be running.
    """
    with plan.lock():
        fail_orphans(study, this_sweep, all_share_lock=plan.sweep.storage is None)
        queue_retries(study, plan.sweep.space, plan.sweep.trials, retry_failed)
    return {plan.run_key(trial.number) for trial in study.trials if was_interrupted(trial)}
