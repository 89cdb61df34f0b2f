"""The process that imports the libraries, and forks for each stage."""

import gc
import importlib
import os
import select
import signal
import socket
import sys
import time
from contextlib import suppress

from eeglatent.processes import has_died
from eeglatent.stages.warm import messages

#: None may start a pool of threads on import, since a fork would lack them.
LIBRARIES = (
    *("numpy", "pandas", "pyarrow.parquet", "pydantic", "scipy.signal", "scipy.stats"),
    *("torch", "safetensors.torch", "torch._dynamo", "lightning.pytorch"),
    *("mlflow", "mlflow.pyfunc", "mlflow.store.tracking.sqlalchemy_store"),
    *("mlflow.store.model_registry.sqlalchemy_store", "optuna"),
    *("sklearn.cluster", "sklearn.decomposition", "sklearn.manifold", "pyriemann"),
    *("matplotlib.figure", "matplotlib.backends.backend_agg"),
)
#: DVC may be part of a program that goes on. A later stage can start another server.
IDLE_S = 1800
POLL_S = 0.02


def serve(listener: socket.socket, owner: str) -> bool:
    """Returns True in a fork that is ready to run its command, and False when all is over."""
    gc.disable()
    for library in LIBRARIES:
        if has_died(owner):
            return False
        with suppress(ImportError):  # another release may keep it elsewhere
            importlib.import_module(library)
    gc.freeze()
    gc.enable()
    last_used = time.monotonic()
    while not has_died(owner) and time.monotonic() < last_used + IDLE_S:
        if select.select([listener], [], [], 10 * POLL_S)[0]:
            with listener.accept()[0] as connection:
                if messages.is_own(connection) and _answer(connection):
                    return True
            last_used = time.monotonic()
    return False


def _answer(connection: socket.socket) -> bool:
    streams: list[int] = []
    try:
        streams = socket.recv_fds(connection, 1, 3)[1]
        command, folder, environment = messages.receive(connection)
        fork = os.fork()
        if fork == 0:
            os.setpgid(0, 0)
            _become(command, folder, environment, streams)
            return True
    except ConnectionError:
        return False
    finally:
        for stream in streams:
            os.close(stream)
    with suppress(OSError):
        os.setpgid(fork, fork)  # whichever of the two comes first
    _watch(fork, connection)
    return False


def _watch(fork: int, connection: socket.socket) -> None:
    """Tell the stand-in how the fork ends. If the stand-in is killed, so is the fork."""
    with suppress(ConnectionError):
        messages.send(connection, fork)
    while not (ended := os.waitpid(fork, os.WNOHANG))[0]:
        if select.select([connection], [], [], POLL_S)[0]:
            with suppress(ProcessLookupError):
                os.killpg(fork, signal.SIGKILL)
    with suppress(ConnectionError):
        messages.send(connection, os.waitstatus_to_exitcode(ended[1]))


def _become(
    command: list[str], folder: str, environment: dict[str, str], streams: list[int]
) -> None:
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


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as _listener:
        _is_fork = serve(_listener, sys.argv[2])
    if _is_fork:
        importlib.import_module("eeglatent.cli").main()
    else:
        os._exit(0)  # there is nothing to save, and unloading the libraries takes a second
