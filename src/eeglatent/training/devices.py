"""Choosing where a network runs."""

import getpass
import itertools
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from filelock import FileLock, Timeout

from eeglatent.errors import InputError
from eeglatent.records import digest

#: What tells one allocation of a cluster's node from another.
JOB_VARIABLES = ("SLURM_JOB_ID", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "PBS_JOBID", "LSB_JOBID")


def is_helper_process() -> bool:
    """Whether Lightning started this process to help another train."""
    return os.environ.get("LOCAL_RANK", "0") != "0"


def resolve_device(wanted: str) -> str:
    """`auto` is CUDA, else Apple's MPS, else the CPU."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    available = [*(name for name, is_there in present.items() if is_there), "cpu"]
    if wanted not in {"auto", *available}:
        raise InputError(
            f"training.device is '{wanted}', which PyTorch does not find here. "
            f"Set it to auto or {' or '.join(available)}."
        )
    return available[0] if wanted == "auto" else wanted


def count_gpus(wanted: str) -> int:
    return torch.cuda.device_count() if resolve_device(wanted) == "cuda" else 0


def _identity(index: int) -> object:
    """The card itself, not its number: a scheduler shows every job its own card as GPU 0."""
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
    """Hold the first of this host's GPUs that no other trial holds, waiting for one if need be.

    The system frees a lock when its process dies.
    """
    if count == 0:
        yield None
        return
    locks = locks or Path(tempfile.gettempdir(), f"eeglatent-gpus-{getpass.getuser()}")
    locks.mkdir(exist_ok=True)
    names = [digest(_identity(index)) for index in range(count)]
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
