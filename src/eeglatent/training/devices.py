"""Choosing where a network runs."""

import getpass
import itertools
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from filelock import FileLock, Timeout

from eeglatent.errors import InputError
from eeglatent.records import digest

#: Environment variables that distinguish the jobs that share a cluster's node.
JOB_VARIABLES = ("SLURM_JOB_ID", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "PBS_JOBID", "LSB_JOBID")


def is_helper_process() -> bool:
    """Return whether Lightning started this process as an extra rank of distributed training."""
    return os.environ.get("LOCAL_RANK", "0") != "0"


def available_devices() -> list[str]:
    """Return the device types that PyTorch finds on this machine, the fastest first."""
    is_available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    return [*(name for name, is_present in is_available.items() if is_present), "cpu"]


def resolve_device(wanted: str) -> str:
    """Return the device type for `training.device`, or raise InputError if it is absent.

    `auto` is CUDA if there is one, else Apple's MPS, else the CPU.
    """
    available = available_devices()
    if wanted not in {"auto", *available}:
        raise InputError(
            f"training.device is '{wanted}', which PyTorch does not find here "
            f"({socket.gethostname()}). "
            f"Set it to auto or {' or '.join(available)}."
        )
    return available[0] if wanted == "auto" else wanted


def scoring_device(wanted: str) -> str:
    """Return the device type for running trained networks: the one they train on, else the CPU.

    A cluster's login node can thus score what was trained on its GPUs.
    """
    return resolve_device(wanted) if wanted in {"auto", *available_devices()} else "cpu"


def count_gpus(wanted: str) -> int:
    """Return the number of CUDA GPUs that this `training.device` can use; 0 on other devices."""
    return torch.cuda.device_count() if resolve_device(wanted) == "cuda" else 0


def _gpu_identity(index: int) -> object:
    """Return a value that identifies the physical card behind a GPU index.

    The index will not do, since a scheduler shows every job its own card as GPU 0.
    """
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    name = (visible[index].strip() if index < len(visible) else "") or str(index)
    if name.startswith("MIG-"):  # slices of one card may report the card's UUID
        return name
    try:
        return str(torch.cuda.get_device_properties(index).uuid)
    except (AssertionError, AttributeError, RuntimeError):
        return name, [os.environ.get(variable) for variable in JOB_VARIABLES]


@contextmanager
def claim_gpu(count: int, locks: Path | None = None) -> Iterator[int | None]:
    """Lock the first of this host's `count` GPUs that no other trial holds, and yield its index.

    It waits if all are held, and yields None if `count` is 0. The lock files lie in the folder
    `locks`. The system frees a lock when its process dies.
    """
    if count == 0:
        yield None
        return
    locks = locks or Path(tempfile.gettempdir(), f"eeglatent-gpus-{getpass.getuser()}")
    locks.mkdir(exist_ok=True)
    names = [digest(_gpu_identity(index)) for index in range(count)]
    for index in itertools.cycle(range(count)):
        lock = FileLock(locks / f"{names[index]}.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            time.sleep(0.1)
            continue
        try:
            yield index
        finally:
            lock.release()
        return
