"""The CPUs and memory that a container or a SLURM job allows this process.

joblib and Dask read only one control group's limits. A SLURM job's, or a systemd unit's, lie on a
group between the process's own and the root, so every group on that way is read here.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

#: Where Linux lists this process's control groups and mounts. Other systems have no such folder.
PROCESS_FOLDER = Path("/proc/self")
#: SLURM gives memory in this unit.
MEBIBYTE = 2**20


def usable_cpus() -> int:
    """Return the number of CPUs that this process may keep busy."""
    import joblib  # it imports NumPy, whose threads `cpu_limit` must be able to precede

    n_cpus = joblib.cpu_count()
    return min(n_cpus, cpu_limit() or n_cpus)


def cpu_limit() -> int | None:
    """Return the fewest CPUs that a control group's quota or SLURM allows, or None for no limit."""
    limits = [_variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")]
    for group in _control_groups("cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")  # version 2
        quota_us = _number(quota or _read(group / "cpu.cfs_quota_us"))
        if period_us := _number(period or _read(group / "cpu.cfs_period_us")):
            limits.append(math.ceil(quota_us / period_us))
    return min(filter(None, limits), default=None)


def free_memory() -> int:
    """Return the bytes that this process and its workers may still take."""
    free = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        free += _free_in_group(group)
    if allotted := _slurm_memory():  # which not every cluster enforces with a control group
        free.append(allotted - psutil.Process().memory_info().rss)
    return max(0, min(free))


def _free_in_group(group: Path) -> list[int]:
    """Return the bytes left under each of a control group's limits on memory.

    Cached files count as free, since the system drops them before it kills a process.
    """
    statistics = dict(re.findall(r"(\w+) (\d+)", _read(group / "memory.stat")))
    if used := _read(group / "memory.current"):  # version 2
        limits = [_read(group / "memory.max"), _read(group / "memory.high")]
        cached = ("active_file", "inactive_file")
    else:
        used = _read(group / "memory.usage_in_bytes")
        # The second covers the groups above, which a container cannot see.
        limits = [
            _read(group / "memory.limit_in_bytes"),
            statistics.get("hierarchical_memory_limit", ""),
        ]
        cached = ("total_active_file", "total_inactive_file")
    taken = max(0, _number(used) - sum(int(statistics.get(key, 0)) for key in cached))
    return [limit - taken for limit in map(_number, limits) if limit]


def _slurm_memory() -> int:
    """Return the bytes that a SLURM job has on this node, or 0 if it states no limit."""
    n_cpus = _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK") or 1
    return MEBIBYTE * (
        _variable("SLURM_MEM_PER_NODE")
        or _variable("SLURM_MEM_PER_CPU") * n_cpus
        or _variable("SLURM_MEM_PER_GPU") * _variable("SLURM_GPUS_ON_NODE")
    )


def group_memberships() -> str:
    """Return Linux's list of the control groups that this process is in; empty elsewhere."""
    return _read(PROCESS_FOLDER / "cgroup")


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's groups for "cpu" or "memory", and of all above them."""
    own: dict[str, PurePosixPath] = {}  # by controller; version 2 has one, with an empty name
    for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", group_memberships()):
        own |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    mounts = re.findall(
        r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$",
        _read(PROCESS_FOLDER / "mountinfo"),
    )
    for root, folder, kind, options in mounts:
        if kind == "cgroup" and controller not in options.split(","):
            continue
        if (path := own.get(controller if kind == "cgroup" else "")) is None:
            continue
        # A container's mount shows only the groups from its own downwards.
        root, folder = _unescape(root), _unescape(folder)
        below = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
        yield from (Path(folder, level) for level in (below, *below.parents))


def _unescape(path: str) -> str:
    """Undo the octal escapes with which Linux lists a mount's spaces and backslashes."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _read(path: Path) -> str:
    """Return a system file's text, which is empty if the file cannot be read."""
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


def _variable(name: str) -> int:
    return _number(os.environ.get(name, ""))


def _number(text: str) -> int:
    """Return a whole number, or 0 for any way of saying that there is no limit: "max", -1, ""."""
    return int(text) if text.isdecimal() else 0
