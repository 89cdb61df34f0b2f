"""The process that imports the libraries, and forks for each stage."""

import atexit
import gc
import importlib
import math
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from eeglatent.runtime.fork_server import messages
from eeglatent.runtime.processes import has_died

#: None may start a pool of threads on import, since a fork would lack them.
LIBRARIES = (
    *("numpy", "pandas", "pyarrow.parquet", "pydantic", "scipy.signal", "scipy.stats"),
    *("torch", "safetensors.torch", "lightning.pytorch"),
    *("mlflow", "mlflow.pyfunc", "mlflow.store.tracking.sqlalchemy_store"),
    *("mlflow.store.model_registry.sqlalchemy_store", "optuna"),
    *("sklearn.cluster", "sklearn.decomposition", "sklearn.manifold"),
    *("matplotlib.figure", "matplotlib.backends.backend_agg", "mne.viz.topomap", "mne.viz.evoked"),
    *("ruamel.yaml", "filelock", "typer", "sqlalchemy.dialects.sqlite", "pyarrow.dataset"),
)
#: DVC may be part of a program that goes on. A later stage can start another server.
IDLE_S = 1800
POLL_S = 0.02
#: Ctrl-C reaches a fork twice, directly and through its stage. Within this time the two are one.
SAME_INTERRUPT_S = 1.0

#: In a fork whose command has ended: its exit status.
_exit_status: list[int] = []


def serve(listener: socket.socket, owner: str) -> bool:
    """Import the libraries, and fork for each stage until the process `owner` ends.

    Returns True in a fork that is ready to run its command, and False when the server ends.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # it must outlive a fork's Ctrl-C
    atexit.register(_exit_without_unloading)  # before any library's handler, so that it runs last
    gc.disable()
    for library in LIBRARIES:
        if has_died(owner):
            return False
        with suppress(ImportError):  # another release may keep it elsewhere
            importlib.import_module(library)
    if torch := sys.modules.get("torch"):
        torch.optim.SGD([torch.empty(0)])  # the first optimiser imports PyTorch's compiler
    gc.freeze()
    gc.enable()
    last_used = time.monotonic()
    while not has_died(owner) and time.monotonic() < last_used + IDLE_S:
        if select.select([listener], [], [], 10 * POLL_S)[0]:
            with listener.accept()[0] as connection:
                if messages.is_same_user(connection) and _fork_for_stage(connection):
                    return True
            last_used = time.monotonic()
    return False


def _fork_for_stage(connection: socket.socket) -> bool:
    """Fork for one stage. Returns True in the fork, and False in the server afterwards."""
    streams: list[int] = []
    try:
        streams = socket.recv_fds(connection, 1, 3)[1]
        command, folder, environment = messages.receive(connection)
        fork = os.fork()
        if fork == 0:
            _adopt_stage(command, folder, environment, streams)
            return True
    except ConnectionError:
        return False
    finally:
        for stream in streams:
            os.close(stream)
    _wait_for_fork(fork, connection)
    return False


def _wait_for_fork(fork: int, connection: socket.socket) -> None:
    """Wait for the fork, and send the stage its status. A killed stage kills the fork."""
    with suppress(ConnectionError):
        messages.send(connection, fork)
    while not (ended := os.waitpid(fork, os.WNOHANG))[0]:
        if select.select([connection], [], [], POLL_S)[0]:
            os.kill(fork, signal.SIGKILL)  # its workers end with it
            time.sleep(POLL_S)
    with suppress(ConnectionError):
        messages.send(connection, os.waitstatus_to_exitcode(ended[1]))


def _adopt_stage(
    command: list[str], folder: str, environment: dict[str, str], streams: list[int]
) -> None:
    """Give this fork the stage's command line, folder, environment and standard streams."""
    import numpy as np

    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    # The old objects remember what they found out about the null device.
    sys.stdout, sys.stderr = (
        os.fdopen(old.fileno(), "w", 1, old.encoding, old.errors, closefd=False)
        for old in (sys.stdout, sys.stderr)
    )
    os.chdir(folder)
    os.environ.update(environment, **{messages.OFF_VARIABLE: "1"})
    sys.argv = command
    np.random.seed()  # noqa: NPY002  (or all forks would draw the same numbers)


def _accept_interrupts() -> None:
    """Let Ctrl-C raise KeyboardInterrupt in this fork, once for each press."""
    last_time = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last_time
        if time.monotonic() > last_time + SAME_INTERRUPT_S:
            last_time = time.monotonic()
            raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as in a script's background job
        signal.signal(signal.SIGINT, interrupt)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])


def run_to_the_end(command: Callable[[], object]) -> NoReturn:
    """Run the command in a fork that `serve` has returned in, and exit with its status."""
    _accept_interrupts()
    try:
        command()
    except SystemExit as stop:
        if isinstance(stop.code, int | None):
            _exit_status.append(stop.code or 0)
        raise
    _exit_status.append(0)
    sys.exit(0)


def _exit_without_unloading() -> None:
    """End a fork once its threads have ended and the other exit handlers have run.

    Unloading the libraries would cost each stage most of a second.
    """
    if _exit_status:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(_exit_status[0])


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as _listener:
        _is_fork = serve(_listener, sys.argv[2])
    if _is_fork:
        run_to_the_end(importlib.import_module("eeglatent.cli").main)
    os._exit(0)  # there is nothing to save
