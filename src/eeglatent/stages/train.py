"""Train one model, logging its curves as it goes, and write its bundle."""

import dataclasses
import gc
import subprocess
from importlib import metadata
from typing import Any

from eeglatent import __version__
from eeglatent.config.plugins import with_plugin_code
from eeglatent.config.study import SWEEP_BEST, Study
from eeglatent.encoder.adaptation import resolve_adaptation
from eeglatent.encoder.fitting import TrainingData, fit_bundle
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import InputError, suggestion
from eeglatent.files import write_text
from eeglatent.models import architecture
from eeglatent.models.concord.reuse import reusing
from eeglatent.records import digest
from eeglatent.search.best import read_best
from eeglatent.stages.fingerprints import code_fingerprint
from eeglatent.terminal import say
from eeglatent.tracking.location import Location
from eeglatent.tracking.model_runs import log_model_settings, run_name
from eeglatent.tracking.runs import Tracker
from eeglatent.training.devices import is_helper_process

PACKAGES = ("torch", "lightning", "mne", "pyprep", "numpy")


def run(study: Study, name: str) -> None:
    """Train the model `name` of params.yaml, or the sweep's best, and write models/<name>."""
    model, values = _model_and_settings(study, name)
    if model is None:
        write_text(study.models / name / "none.txt", "No sweep has a finished trial.\n")
        return
    store = EpochStore.open(study.epochs)
    settings = resolve_adaptation(architecture(model, values, "params.yaml"), store)
    training = settings.training_from(study.params.training, "params.yaml")
    work = (name, model, settings.plain(), training.plain(), store.data_hash)
    code = with_plugin_code(code_fingerprint("encoder.fitting"), [model])
    key = digest(*work, store.preparation.to_record(), code)
    checkpoint = study.cache / "checkpoints" / f"{name}-{key}.safetensors"
    arguments = (model, settings, training, TrainingData.from_store(store, settings, training))
    if is_helper_process():
        fit_bundle(*arguments, checkpoint=checkpoint)
        return

    provenance = {
        "key": key,
        "dataset": store.preparation.dataset.name,
        "data_hash": store.data_hash,
        "git_commit": _git_commit(study),
        "versions": {"eeg-latent": __version__}
        | {package: metadata.version(package) for package in PACKAGES},
    }
    preparation = store.preparation.without_skipped()
    tracker = Tracker.connect(Location.for_study(study.home))
    with (
        tracker.running(key, run_name(name, provenance)) as mlflow_run,
        reusing(study.cache, store.data_hash, code_fingerprint("encoder.fitting")),
    ):
        log_model_settings(
            mlflow_run, model, settings.plain(), training.plain(), preparation, provenance
        )
        bundle = fit_bundle(
            *arguments,
            lambda so_far: mlflow_run.log_history(so_far.history),
            checkpoint,
            title=name,
        )
        bundle = dataclasses.replace(
            bundle, preparation=preparation.to_record(), provenance=provenance
        )
        (study.models / name / "none.txt").unlink(missing_ok=True)
        bundle.save(study.models / name)
    checkpoint.unlink(missing_ok=True)
    gc.collect()  # Lightning's cycles keep the epochs mapped, and Windows could not replace them
    if bundle.history and bundle.network.closed_form:
        say(f"{name}: solved in closed form.")
    elif bundle.history:
        best = min(bundle.history, key=lambda row: row["validation_loss"])
        if bundle.network.anneals:  # which keeps its last weights
            best = bundle.history[-1]
        say(f"{name}: kept training epoch {best['training_epoch']:.0f} of {len(bundle.history)}.")


def _model_and_settings(study: Study, name: str) -> tuple[str | None, dict[str, Any]]:
    """Return the model that `name` stands for and its settings; None if no trial has finished."""
    if name == SWEEP_BEST:
        return read_best(study.reports / "sweep")
    if name not in study.params.models:
        raise InputError(
            f"params.yaml: `models` has no '{name}'. {suggestion(name, study.params.models)}"
        )
    return name, study.params.models[name]


def _git_commit(study: Study) -> str:
    """Return the commit that the study is at, or "none"."""
    command = ["git", "rev-parse", "--verify", "--quiet", "HEAD"]
    result = subprocess.run(command, cwd=study.root, capture_output=True)
    return result.stdout.decode().strip() or "none"
