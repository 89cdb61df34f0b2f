"""One trial, as a worker runs it."""

import gc
import math
from contextlib import ExitStack
from dataclasses import dataclass

import optuna
import torch

from eeglatent.encoder.bundle import Bundle
from eeglatent.encoder.fitting import TrainingData, fit_bundle
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import InputError
from eeglatent.evaluation.selection import objective_value
from eeglatent.models import architecture, model_class
from eeglatent.models.concord.reuse import reusing
from eeglatent.search import space
from eeglatent.search.attempts import ERROR, LASTING, OWNER, finished, original_number, running
from eeglatent.search.studies import SweepPlan, make_sampler, open_study, queue_planned
from eeglatent.tracking.runs import CURVES, Run, Tracker
from eeglatent.training.devices import claim_gpu, count_gpus


@dataclass(frozen=True)
class Job:
    """An order to run the study's next trial, which can be sent to another process."""

    plan: SweepPlan
    owner: str  # the sweep's own process
    parent_run: str

    def run(self) -> None:
        """Run one trial, unless others have filled the study meanwhile."""
        plan, study = self.plan, open_study(self.plan)
        with claim_gpu(count_gpus(plan.training.device)) as gpu, ExitStack() as queue_lock:
            queue_lock.enter_context(plan.lock())

            def objective(trial: optuna.Trial) -> float:
                trial.set_user_attr(OWNER, self.owner)
                queue_lock.close()
                study.sampler = make_sampler(plan.sweep, original_number(study, trial.number))
                return self._run_and_log(trial, gpu)

            # In this order, a trial that ends in between is counted twice and not missed.
            if len(running(study)) + len(finished(study)) < plan.sweep.trials:
                queue_planned(study, plan.sweep)
                study.optimize(objective, 1, catch=Exception)

    def _run_and_log(self, trial: optuna.Trial, gpu: int | None) -> float:
        """Draw and train a trial within its MLflow run, and record any error on the trial."""
        try:
            store = EpochStore.open(self.plan.epochs)
            drawn = space.draw(trial, self.plan.sweep.space)
            key, name = self.plan.run_key(trial.number), f"trial {trial.number} {drawn['model']}"
            with Tracker.connect(self.plan.location).running(key, name, self.parent_run) as run:
                run.log_params({**drawn, "data_hash": self.plan.data_hash})
                run.log_epochs(store.preparation.dataset.name, store.data_hash)
                try:
                    with reusing(self.plan.location.cache, store.data_hash, self.plan.fitting_code):
                        return self._train(trial, store, run, gpu)
                except optuna.TrialPruned:
                    run.set_tags({"pruned": True})
                except (InputError, ArithmeticError):
                    trial.set_user_attr(LASTING, True)
                    raise
        except Exception as error:  # running out of memory, too, fails this trial alone
            trial.set_user_attr(ERROR, f"{type(error).__name__}: {error}"[:1000])
            raise
        finally:
            gc.collect()  # Lightning's cycles hold the optimiser's memory and the mapped epochs
            torch.cuda.empty_cache()
        raise optuna.TrialPruned

    def _train(self, trial: optuna.Trial, store: EpochStore, run: Run, gpu: int | None) -> float:
        """Train the trial's model and return its objective. Optuna may prune it along the way."""
        plan = self.plan
        model, values = space.as_settings(trial.params)
        settings = architecture(model, values, "sweep.space")
        training = settings.training_from(plan.training, "sweep.space")
        training = training.replace(
            max_epochs=min(training.max_epochs, plan.sweep.max_epochs), devices=1
        )
        # If any model of the sweep trains on labels, all are scored on held-out epochs.
        held_out = any(
            model_class(name).uses_labels for name in space.model_choices(plan.sweep.space)
        )

        scores: dict[str, float] = {}  # the weights that are kept have been observed before

        def score(bundle: Bundle) -> float:
            """Return a bundle's objective, which is computed once and must be finite."""
            if (key := bundle.id) not in scores:
                scores[key] = objective_value(
                    plan.objective, bundle, store, plan.evaluation, held_out
                )
            if not math.isfinite(value := scores[key]):
                raise ArithmeticError(f"the objective '{plan.objective}' is {value}")
            return value

        def observe(bundle: Bundle) -> None:
            """Log the objective so far, and stop the training if Optuna prunes the trial."""
            step, value = len(bundle.history), score(bundle)
            run.log_history(bundle.history)
            run.log_metrics({f"{CURVES}/objective": value}, step)
            trial.report(value, step)
            if step < training.max_epochs and trial.should_prune():
                raise optuna.TrialPruned

        data = TrainingData.from_store(store, settings, training)
        value = score(fit_bundle(model, settings, training, data, observe, gpu=gpu))
        run.log_metrics({"objective": value})
        return value
