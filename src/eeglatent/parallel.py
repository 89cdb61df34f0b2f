"""A map over local processes or a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TypeVar

import joblib
import psutil

from eeglatent.errors import InputError, import_extra

T = TypeVar("T")
R = TypeVar("R")

CONNECT_TIMEOUT_S = 15


class WorkerDiedError(RuntimeError):
    """A worker was killed, for instance by the system for using too much memory."""


def run_each(
    function: Callable[[T], R], jobs: Sequence[T], workers: int, scheduler: str | None = None
) -> Iterator[R]:
    """Yield `function(job)` for each job, in the order in which they finish.

    With a scheduler's address the cluster runs them, and `workers` is not used.
    """
    if not jobs:
        return
    if scheduler:
        yield from _on_cluster(function, jobs, scheduler)
        return
    pool = joblib.Parallel(min(workers, len(jobs)), return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(joblib.delayed(function)(job) for job in jobs)
    except BrokenExecutor as error:
        raise WorkerDiedError(str(error)) from error


def _on_cluster(function: Callable[[T], R], jobs: Sequence[T], scheduler: str) -> Iterator[R]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"params.yaml: no Dask scheduler answers at compute.scheduler ({scheduler}). "
            "Start one, or set it to null to use local processes."
        ) from error
    with client:
        futures = [client.submit(function, job, pure=False) for job in jobs]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker as error:
            raise WorkerDiedError(str(error)) from error


def workers_that_fit(bytes_each: float) -> int:
    """One worker a core, or as many as the free memory holds."""
    by_memory = int(0.7 * psutil.virtual_memory().available / max(bytes_each, 1))
    return max(1, min(joblib.cpu_count(), by_memory))
