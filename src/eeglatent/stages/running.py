"""Running one stage as a command. Until it is handed to a fork, little is imported."""

import atexit
import functools
import gc
import importlib
import operator
import os
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from eeglatent.errors import InputError, suggestion
from eeglatent.runtime.fork_server import client
from eeglatent.runtime.gpus import hide_gpus, sees_gpu
from eeglatent.text import open_text

if TYPE_CHECKING:
    from eeglatent.config.params import Params
    from eeglatent.config.study import Study

STAGES = ("ingest", "preprocess", "prepare", "train", "sweep", "evaluate", "report", "promote")
#: After these, enough stages are left to repay a server's imports.
START_SERVER = {"ingest", "preprocess", "prepare", "train", "sweep", "evaluate"}
#: These need torch.
RUN_IN_SERVER = {"train", "sweep", "evaluate", "report", "promote"}
#: These share their recordings or models out among the cores.
USE_FORKS = {"preprocess", "evaluate", "report"}
#: These may use a GPU.
MAY_USE_GPU = {"train", "sweep", "evaluate"}

_OTHER_THAN_ONE_DEVICE = re.compile(r"""\bdevices["']?\s*:(?!\s*1\s*(?:[#,}\n]|$))""")


def run_stage(name: str, arguments: list[str]) -> None:
    """Run one stage on the study in the working folder.

    DVC chose that folder, so EEGLATENT_STUDY is not consulted.
    """
    if name not in (known := ["check", *STAGES]):
        raise InputError(f"There is no stage '{name}'. {suggestion(name, known)}")
    try:
        _set_up_process(name)
        _run_here(name, arguments)
    except InputError as error:
        from eeglatent.config.study import Study

        study = Study(Path.cwd())
        if study.root == study.home:
            raise
        # DVC deletes a temporary experiment's folder, so its files go by their names in a study.
        raise InputError(str(error).replace(f"{study.root}{os.sep}", "")) from error


def _set_up_process(name: str) -> None:
    """Hide a GPU that the stage does not need, and exit if a fork of the server runs the stage."""
    if sees_gpu() and not (name in MAY_USE_GPU and uses_gpu(name, _find_study().params)):
        hide_gpus()
    in_server = name in START_SERVER | RUN_IN_SERVER and client.is_possible()
    if in_server and has_one_device(Path("params.yaml")):
        if name in START_SERVER:
            client.start_server()
        if name in RUN_IN_SERVER:
            client.hand_over()


def _run_here(name: str, arguments: list[str]) -> None:
    """Run a stage from this process, with the workers that it may have."""
    study = _find_study()
    module = _import_without_gc(f"eeglatent.stages.{name}")
    command = getattr(module, "main", module.run)
    with ExitStack() as stack:
        if name in USE_FORKS and client.can_fork():
            from eeglatent.runtime.pool import forks_allowed

            stack.enter_context(forks_allowed(study.params.compute.workers))
        if name == "sweep" and client.can_fork():
            from eeglatent.runtime.workers import spare_worker

            stack.enter_context(spare_worker())
        if name == "train" and _must_train_on_cluster(study):
            _train_on_cluster(functools.partial(command, study, *arguments), study.params)
        else:
            command(study, *arguments)


def _find_study() -> "Study":
    from eeglatent.config.study import Study

    return Study.find(Path.cwd())


def uses_gpu(name: str, params: "Params") -> bool:
    """Return whether a stage of `MAY_USE_GPU` is to use this machine's GPU, and so not to fork.

    Most of `evaluate` is probes and permutations, which gain more from forks than from a GPU. It
    keeps the GPU if it trains a classifier, or has only one worker anyway.
    """
    from eeglatent.runtime.pool import BYTES_EACH, workers_that_fit

    if name == "sweep":
        return params.training.device != "cpu" and not params.compute.scheduler
    devices = _training_devices(params)
    if name == "evaluate":
        if classifier := params.evaluation.latent_classifier:
            devices.add(classifier.training.get("device", "cpu"))
        elif (params.compute.workers or workers_that_fit(BYTES_EACH)) > 1:
            return False
    return devices != {"cpu"}


def _training_devices(params: "Params") -> set[str]:
    """Return the study's `training.device`, and any that a model has of its own."""
    general = params.training.device
    own = (settings.get("training") or {} for settings in params.models.values())
    return {general, *(training.get("device", general) for training in own)}


def _must_train_on_cluster(study: "Study") -> bool:
    """Return whether the study names a cluster, and a device that this machine lacks."""
    from eeglatent.training.devices import available_devices

    if not (study.params.compute.scheduler and has_one_device(study.root / "params.yaml")):
        return False
    return not _training_devices(study.params) <= {"auto", *available_devices()}


def _train_on_cluster(train: Callable[[], None], params: "Params") -> None:
    """Have a Dask worker train a model, so that `dvc repro` can finish on a login node."""
    from eeglatent.runtime.pool import Pool
    from eeglatent.terminal import say

    say("This machine lacks the training device, so a Dask worker trains. MLflow has its curves.")
    list(Pool(1, params.compute.scheduler).map(operator.call, [train]))


def has_one_device(params: Path) -> bool:
    """Return whether params.yaml trains on a single device, so that a fork can do it.

    For several, Lightning reruns the interpreter's own command line, which a fork lacks. The text
    is searched, since parsing it would cost every stage a third of a second.
    """
    with suppress(InputError), open_text(params) as file:
        return not _OTHER_THAN_ONE_DEVICE.search(file.read())
    return False


def _import_without_gc(module: str) -> ModuleType:
    """Import a module, and hide all that it loads from the garbage collector.

    Libraries live as long as the process, and searching them for garbage costs it seconds.
    """
    atexit.register(gc.freeze)
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()
