"""A stage's side: starting the server, and standing in for its fork."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn

import psutil

from eeglatent.records import digest
from eeglatent.runtime.fork_server import messages
from eeglatent.runtime.gpus import sees_gpu
from eeglatent.runtime.limits import group_memberships
from eeglatent.runtime.processes import name_of

FORWARDED_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2")


def can_fork() -> bool:
    """Return whether forking is safe here: on Linux, in a process that sees no GPU.

    Windows has no fork, and macOS's libraries do not survive one.
    """
    return sys.platform == "linux" and not sees_gpu()


def is_possible() -> bool:
    """Return whether this process is a DVC stage that may use the fork server."""
    return (
        can_fork()
        and "DVC_STAGE" in os.environ
        and not os.environ.get(messages.OFF_VARIABLE)
        and not _has_start_up_hook()
    )


def start_server() -> None:
    """Start the server, unless this run of DVC has one.

    Stages can connect at once, and wait while it imports.
    """
    with suppress(OSError, psutil.Error), socket.socket(socket.AF_UNIX) as listener:
        owner = _dvc_process()
        listener.bind(_address(owner))
        listener.listen()
        subprocess.Popen(
            [
                sys.executable,
                "-Pm",
                "eeglatent.runtime.fork_server.server",
                str(listener.fileno()),
                owner,
            ],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
        )


def hand_over() -> None:
    """Have a fork run this process's command, and exit as it does. Returns if none began it."""
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(socket.socket(socket.AF_UNIX))
            connection.connect(_address(_dvc_process()))
            if not messages.is_same_user(connection):
                return
            socket.send_fds(connection, [b"."], [0, 1, 2])
            messages.send(connection, [sys.argv, str(Path.cwd()), dict(os.environ)])
            fork_pid = messages.receive(connection)
        except (OSError, psutil.Error):
            return
        _relay_until_exit(fork_pid, connection)


def _relay_until_exit(fork_pid: int, connection: socket.socket) -> NoReturn:
    """Forward signals to the fork, and exit with the fork's status.

    The fork gets those for the whole process group anyway, but not those for this process alone.
    """

    def forward(number: int, _: object = None) -> None:
        with suppress(ProcessLookupError):
            os.kill(fork_pid, number)

    for number in map(signal.Signals.__getitem__, FORWARDED_SIGNALS):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, forward)
    try:
        status = messages.receive(connection)
    except ConnectionError:  # the server was killed, so nothing would tell when the fork ends
        forward(signal.SIGKILL)
        status = -signal.SIGKILL
    sys.exit(status if status >= 0 else 128 - status)


def _dvc_process() -> str:
    """Name the process that runs the stages: the nearest ancestor outside this stage."""
    stage = os.environ["DVC_STAGE"]
    for process in psutil.Process().parents():
        if process.environ().get("DVC_STAGE") != stage:
            return name_of(process)
    raise ProcessLookupError


def _address(owner: str) -> str:
    """Return the socket address of the server for this DVC process, and for stages like this one.

    Libraries read the environment on import, so a stage that sets its own shares no server.
    """
    environment = sorted(item for item in os.environ.items() if item[0] != "DVC_STAGE")
    return f"\0eeglatent-{digest(owner, sys.executable, environment, _inherited_state())}"


def _inherited_state() -> list[object]:
    """Return what a fork takes from the server and not from its stage, besides the environment.

    A stage's own command may change it, with `nice`, `taskset`, `ulimit` or `timeout`.
    """
    process = psutil.Process()
    os.umask(umask := os.umask(0o077))
    resources = [getattr(psutil, name) for name in dir(psutil) if name.startswith("RLIMIT_")]
    return [
        os.getpgrp(),
        process.nice(),
        os.sched_getscheduler(0),
        process.cpu_affinity(),
        [process.rlimit(resource) for resource in resources],
        group_memberships(),
        umask,
        [signal.getsignal(signal.Signals[name]) == signal.SIG_IGN for name in FORWARDED_SIGNALS],
    ]


def _has_start_up_hook() -> bool:
    """Return whether a `sitecustomize` module was loaded from PYTHONPATH.

    A profiler or debugger that hooks in this way must see each stage begin.
    """
    hook = getattr(sys.modules.get("sitecustomize"), "__file__", None)
    folders = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return hook is not None and Path(hook).parent in {Path(folder).absolute() for folder in folders}
