"""Running one stage as a command. Until it is handed to a fork, little is imported."""

import atexit
import functools
import gc
import importlib
import os
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from eeglatent.errors import InputError, suggestion
from eeglatent.runtime.fork_server import client
from eeglatent.runtime.gpus import hide_gpus, sees_gpu
from eeglatent.text import open_text

if TYPE_CHECKING:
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
    if sees_gpu() and not _uses_gpu(name):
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
    command = functools.partial(getattr(module, "main", module.run), study, *arguments)
    if name == "train" and has_one_device(study.root / "params.yaml"):
        from eeglatent.stages.placement import must_train_on_cluster, train_on_cluster

        if must_train_on_cluster(study.params):
            train_on_cluster(command, study.params)
            return
    with ExitStack() as stack:
        if name in USE_FORKS and client.can_fork():
            from eeglatent.runtime.pool import forks_allowed

            stack.enter_context(forks_allowed(study.params.compute.workers))
        if name == "sweep" and client.can_fork():
            from eeglatent.runtime.workers import spare_worker

            stack.enter_context(spare_worker())
        command()


def _find_study() -> "Study":
    from eeglatent.config.study import Study

    return Study.find(Path.cwd())


def _uses_gpu(name: str) -> bool:
    """Return whether a stage is to use this machine's GPU."""
    if name not in MAY_USE_GPU:
        return False
    from eeglatent.stages.placement import uses_gpu

    return uses_gpu(name, _find_study().params)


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
