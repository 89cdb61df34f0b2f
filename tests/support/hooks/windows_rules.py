"""Windows' rules for files, as an audit hook for Linux, where /proc shows what is in use."""

import os
import re
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

CAN_RUN = Path("/proc/self/maps").exists()
FORBIDDEN = re.compile(r'(?i)[<>:"\\|?*\x00-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)')

_logs = []


@contextmanager
def enforced(log):
    """Refuse what Windows would. Each refusal is also added to `log`, in case it is swallowed."""
    _logs.append(log)
    try:
        yield
    finally:
        _logs.pop()


def _in_use():
    """The files that this process, or the one that started it, has open or mapped."""
    for process in (Path("/proc/self"), Path("/proc", str(os.getppid()))):
        with suppress(OSError):
            for link in list((process / "fd").iterdir()):
                with suppress(OSError):
                    if link.is_file():
                        yield str(link.readlink())
            for line in (process / "maps").read_bytes().splitlines():
                yield os.fsdecode(line.split(maxsplit=5)[-1])


def _absolute(path, folder=None):
    start = Path(f"/proc/self/fd/{folder}") if folder not in {None, -1} else Path()
    path = start / os.fsdecode(path)
    return path.parent.resolve() / path.name


def _refuse(reason):
    with Path(_logs[-1]).open("ab") as log:
        log.write(os.fsencode(f"{reason}\n"))
    raise PermissionError(13, reason)


def _check_free(path):
    if path.suffix == ".lock":  # filelock has other code for Windows
        return
    for used in _in_use():
        if f"{used}/".startswith(f"{path}/"):
            _refuse(f"{used} is open or mapped")


def _check_name(path):
    if path.exists():
        return
    if FORBIDDEN.search(path.name):
        _refuse(f"{path} has a name that Windows forbids")
    if path.parent.is_dir() and path.name.lower() in {
        p.name.lower() for p in path.parent.iterdir()
    }:
        _refuse(f"{path} differs from its neighbour only in case")


def _audit(event, arguments):
    if not _logs:
        return
    if event == "os.rename":
        source, target = map(_absolute, arguments[:2], arguments[2:])
        _check_free(source)
        _check_free(target)
        _check_name(target)
    elif event == "os.remove":
        _check_free(_absolute(*arguments))
    elif event == "os.mkdir":
        _check_name(_absolute(arguments[0], arguments[2]))
    elif event == "open" and arguments[2] & os.O_CREAT and not isinstance(arguments[0], int):
        _check_name(_absolute(arguments[0]))


if CAN_RUN:
    sys.addaudithook(_audit)
