"""Naming a process, telling later whether it has died, and ending with it."""

import os
import socket
import threading
from contextlib import suppress

import psutil


def this_process() -> str:
    """Return this process's name, as `name_of` gives it."""
    return name_of(psutil.Process())


def name_of(process: psutil.Process) -> str:
    """Return a name for a process that `has_died` understands: its host, id and start time."""
    return f"{socket.gethostname()} {process.pid} {process.create_time():.0f}"


def has_died(name: str) -> bool:
    """Return whether the named process is known to be gone. One on another host never is."""
    host, pid, started = name.rsplit(" ", 2)
    if host != socket.gethostname():
        return False
    try:
        process = psutil.Process(int(pid))
        is_another = abs(process.create_time() - float(started)) > 2
        return is_another or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:  # Windows and macOS hide other users' processes
        return False


def exit_with_parent(parent_pid: int) -> None:
    """Start a thread that ends this process when its parent ends.

    A worker whose parent was killed would otherwise keep its memory and its GPU.
    """

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent_pid).wait()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
