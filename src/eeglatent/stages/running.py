"""Running one stage as a command."""

import atexit
import gc
import importlib
import os
from types import ModuleType

from eeglatent.config.study import Study
from eeglatent.stages.warm import client

#: After these, enough stages are left to repay a server's imports.
STARTING = {"ingest", "preprocess", "prepare", "train", "sweep", "evaluate"}
#: These need torch.
FORKED = {"train", "sweep", "evaluate", "report", "promote"}
#: These share their models out among the cores.
SHARED_OUT = {"evaluate", "report"}
#: By default an idle thread spins for milliseconds. On a busy machine it thereby keeps the core
#: from the thread that it waits for, and each small operation costs a whole time slice.
SHORT_SPINS = {"GOMP_SPINCOUNT": "3000", "KMP_BLOCKTIME": "0", "OPENBLAS_THREAD_TIMEOUT": "16"}


def run_stage(name: str, study: Study, arguments: list[str]) -> None:
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.update(SHORT_SPINS | dict(os.environ))
    # For several devices Lightning reruns the interpreter's own command line.
    if name != "check" and client.is_possible() and study.params.training.devices == 1:
        if name in STARTING:
            client.start_server()
        if name in FORKED:
            client.hand_over()
    module = _import_for_good(f"eeglatent.stages.{name}")
    command = getattr(module, "main", module.run)
    if name in SHARED_OUT and client.can_fork():
        from eeglatent.forking import forks_allowed

        command = forks_allowed(study.params.compute.workers)(command)
    command(study, *arguments)


def _import_for_good(module: str) -> ModuleType:
    """Libraries live as long as the process, and searching them for garbage costs it seconds."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()
