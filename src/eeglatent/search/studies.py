"""An Optuna study that several processes share, and that survives a kill."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
import sqlalchemy.exc
from filelock import FileLock
from optuna.trial import FrozenTrial, TrialState

from eeglatent.config.learning import Evaluation, Objective, Sweep, Training
from eeglatent.errors import InputError
from eeglatent.files import atomic
from eeglatent.processes import has_died
from eeglatent.records import digest
from eeglatent.search.space import grid, models_of, paper_settings
from eeglatent.tracking.location import Location, sqlite_uri

HEARTBEAT_S, GRACE_S = 30, 180
#: A trial's user attributes.
OWNER, ERROR, RETRY_OF = "sweep_process", "error", "retry_of"

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to run a trial."""

    epochs: Path
    data_hash: str
    code: str
    sweep: Sweep
    objective: Objective
    training: Training
    evaluation: Evaluation
    location: Location

    @property
    def name(self) -> str:
        """Scores that are not comparable end up in studies of different names."""
        sweep = self.sweep.model_dump(mode="json", include={"space", "max_epochs", "sampler"})
        training = self.training.model_dump(mode="json", exclude={"device", "devices"})
        folds = (self.evaluation.folds, self.evaluation.seed)
        return f"{self.objective}-{digest(self.data_hash, self.code, sweep, training, folds)[:8]}"

    @property
    def database(self) -> Path:
        return self.location.home / "optuna.db"

    def run_key(self, number: int | None = None) -> str:
        return digest(self.name, number)

    def lock(self) -> FileLock:
        (self.location.home / ".cache").mkdir(exist_ok=True)
        return FileLock(self.location.home / ".cache" / "optuna.lock")


def open_study(plan: Plan, slot: int = 0) -> optuna.Study:
    """The study, made with its first trials queued if it is new. `slot` varies the draws."""
    sweep = plan.sweep
    is_grid = sweep.sampler == "grid"
    with plan.lock():
        if sweep.storage is None and not plan.database.exists():
            with atomic(plan.database) as scratch:  # a kill must leave no half-made schema
                optuna.storages.RDBStorage(sqlite_uri(scratch)).engine.dispose()
        study = optuna.create_study(
            storage=_storage(sweep.storage or sqlite_uri(plan.database)),
            study_name=plan.name,
            direction="maximize",
            load_if_exists=True,
            sampler=optuna.samplers.TPESampler(
                seed=int(digest(sweep.seed, slot), 16) % 2**32,
                n_startup_trials=sweep.startup_trials,
            ),
            pruner=optuna.pruners.NopPruner()
            if is_grid
            else optuna.pruners.MedianPruner(sweep.startup_trials, n_warmup_steps=2),
        )
        if not study.user_attrs.get("queued"):
            for point in grid(sweep.space) if is_grid else _first_points(sweep):
                study.enqueue_trial(point, skip_if_exists=True)
            study.set_user_attr("data_hash", plan.data_hash)
            study.set_user_attr("queued", True)
    return study


def _first_points(sweep: Sweep) -> list[dict[str, Any]]:
    models = models_of(sweep.space)
    first = [model for model in sweep.start_with if model in models] or models[:1]
    return [paper_settings(model, sweep.space) for model in first]


def _storage(url: str) -> optuna.storages.RDBStorage:
    options = {"connect_args": {"timeout": 60}} if url.startswith("sqlite") else {}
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


def was_interrupted(trial: FrozenTrial) -> bool:
    """A trial that failed by itself has its error recorded."""
    return trial.state == TrialState.FAIL and ERROR not in trial.user_attrs


def finished(study: optuna.Study) -> list[FrozenTrial]:
    """The trials that count towards sweep.trials. One that was interrupted twice does."""
    return [
        trial
        for trial in study.trials
        if trial.state.is_finished()
        and (not was_interrupted(trial) or RETRY_OF in trial.user_attrs)
    ]


def requeue_interrupted(study: optuna.Study, plan: Plan, me: str) -> set[str]:
    """Fail trials that lost their process, and queue each once more. Returns their runs' keys.

    Call it only while none of this sweep's own trials can be running.
    """
    with plan.lock():
        optuna.storages.fail_stale_trials(study)  # those of other hosts, by their heartbeat
        for trial in study.get_trials(states=[TrialState.RUNNING]):
            owner = trial.user_attrs.get(OWNER)
            if owner and (owner == me or has_died(owner)):
                study.tell(trial.number, state=TrialState.FAIL, skip_if_finished=True)
        trials = study.trials
        retried = {trial.user_attrs.get(RETRY_OF) for trial in trials}
        interrupted = list(filter(was_interrupted, trials))
        for trial in interrupted:
            if trial.number not in retried and RETRY_OF not in trial.user_attrs:
                point = {**trial.system_attrs.get("fixed_params", {}), **trial.params}
                study.enqueue_trial(point, {RETRY_OF: trial.number})
    return {plan.run_key(trial.number) for trial in interrupted}
