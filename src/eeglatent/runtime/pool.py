"""The pool that runs jobs: in this process, in forks, in new processes or on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from eeglatent.errors import InputError, import_extra
from eeglatent.runtime.limits import free_memory, usable_cpus
from eeglatent.runtime.threads import limit_fork_to_one_thread
from eeglatent.runtime.workers import ForkedWorkers, start_worker
from eeglatent.terminal import say, warn

T = TypeVar("T")
R = TypeVar("R")

#: The memory that a worker is taken to need, unless the caller knows better.
BYTES_EACH = 1.5e9
#: The share of the free memory that the workers may take together.
MEMORY_SHARE = 0.7
#: The most that many cores are taken to speed one job up, against a fork's single thread.
MAX_THREAD_GAIN = 4
CONNECT_TIMEOUT_S = 15
#: How often a cluster is asked for results, and how often for its workers.
RESULTS_POLL_S, WORKERS_POLL_S = 0.05, 2

#: How many forks this process may have at a time. None is one a core, and 1 is no fork.
_max_forks: ContextVar[int | None] = ContextVar("max_forks", default=1)
#: In a fork: the function that runs the job at an index.
_run_job_at: ContextVar[Callable[[int], Any]] = ContextVar("run_job_at")


class WorkerDiedError(InputError):
    """A worker was killed, for instance by the system for using too much memory."""


@dataclass(frozen=True)
class Pool:
    """Runs a function on each of some jobs.

    Parameters
    ----------
    n_workers
        The most jobs that run at a time on this machine.
    scheduler
        The address of a Dask scheduler. With one, its cluster runs the jobs, and `n_workers` is
        not used.
    """

    n_workers: int
    scheduler: str | None = None

    def map(self, function: Callable[[T], R], jobs: Sequence[T]) -> Iterator[R]:
        """Return an iterator of `function(job)`, in the order of the jobs.

        One worker is this process itself. Several are forks where `forks_allowed` is in force and
        they are worth it, and otherwise new processes, to which `function` and `jobs` are copied.
        If a worker dies, the others are ended and WorkerDiedError is raised.
        """
        n_workers = min(self.n_workers, len(jobs))
        if not jobs or (n_workers == 1 and not self.scheduler):
            return map(function, jobs)
        if not self.scheduler and _should_fork(n_workers):
            return _map_in_forks(function, jobs, n_workers)
        return self._in_order(function, jobs)

    def run_isolated(
        self, function: Callable[[T], R], jobs: Sequence[T]
    ) -> Iterator[tuple[int, R | WorkerDiedError]]:
        """Run every job outside this process, and go on when a job kills its worker.

        Yields
        ------
        index
            The job's place in `jobs`. Jobs come in the order in which they end.
        outcome
            The job's result, or a WorkerDiedError. An error that the job raises is raised here.
        """
        if self.scheduler:
            yield from _run_on_cluster(function, jobs, self.scheduler)
        else:
            yield from _run_in_processes(function, jobs, min(self.n_workers, len(jobs)))

    def _in_order(self, function: Callable[[T], R], jobs: Sequence[T]) -> Iterator[R]:
        """Yield the results of `run_isolated` in the jobs' order, up to the first dead worker."""
        results: dict[int, R] = {}
        next_index = 0
        outcomes: Any = self.run_isolated(function, jobs)
        with closing(outcomes):
            for index, outcome in outcomes:
                if isinstance(outcome, WorkerDiedError):
                    raise outcome
                results[index] = outcome
                while next_index in results:
                    yield results.pop(next_index)
                    next_index += 1


def parallel_map(
    function: Callable[[T], R], jobs: Sequence[T], bytes_each: float = BYTES_EACH
) -> Iterator[R]:
    """Map a function over jobs, in forks where they are allowed and otherwise in this process.

    A fork needs neither imports nor a copy of its inputs, so `function` may be a closure over
    large arrays. Only its results leave the fork. The forks begin at once, and so before a
    progress bar around this call starts its thread.

    Parameters
    ----------
    bytes_each
        The memory that one job needs, which limits the number of forks.

    Returns
    -------
    An iterator of `function(job)`, in the order of the jobs.
    """
    return Pool(n_at_once(len(jobs), bytes_each)).map(function, jobs)


def n_at_once(n_jobs: int, bytes_each: float = BYTES_EACH) -> int:
    """Return how many of so many jobs `parallel_map` runs at a time: 1 where it does not fork."""
    n_workers = min(n_jobs, _max_forks.get() or workers_that_fit(bytes_each))
    return n_workers if _should_fork(n_workers) else 1


@contextmanager
def forks_allowed(max_forks: int | None) -> Iterator[None]:
    """Let the pool fork within the block. None allows one fork a core.

    Use it only in a process that is ours alone, on a system that can fork.
    """
    token = _max_forks.set(max_forks)
    try:
        yield
    finally:
        _max_forks.reset(token)


def workers_that_fit(bytes_each: float) -> int:
    """Return one worker a core, or fewer if the free memory does not hold so many.

    The limits of a container or a SLURM job count, where they are below the machine's.
    """
    by_memory = int(MEMORY_SHARE * free_memory() / max(bytes_each, 1))
    return max(1, min(usable_cpus(), by_memory))


def _should_fork(n_workers: int) -> bool:
    """Return whether this many forks are allowed, and worth it.

    A fork has one thread, so two or three of them are slower than many cores on one job.
    """
    max_forks = _max_forks.get()
    if max_forks is None:
        return n_workers > 1 and n_workers >= min(usable_cpus() / 4, MAX_THREAD_GAIN)
    return min(n_workers, max_forks) > 1


def _worker_died() -> WorkerDiedError:
    return WorkerDiedError(
        "params.yaml: a worker was killed, most likely for lack of memory. Lower "
        "compute.workers and run again."
    )


def _map_in_forks(function: Callable[[T], R], jobs: Sequence[T], n_workers: int) -> Iterator[R]:
    """Start the forks now, and return an iterator of their results. They are sent only indices."""
    forks = ForkedWorkers(n_workers, _prepare_fork, lambda index: function(jobs[index]))
    futures = [forks.submit(_run_in_fork, index) for index in range(len(jobs))]

    def results() -> Iterator[R]:
        try:
            while futures:
                yield futures.pop(0).result()
        except BaseException as error:
            forks.shutdown(kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise _worker_died() from error
            raise
        forks.shutdown()

    return results()


def _prepare_fork(run_job_at: Callable[[int], Any]) -> None:
    """Give a new fork its jobs, one thread, and no forks of its own."""
    limit_fork_to_one_thread()
    _max_forks.set(1)
    _run_job_at.set(run_job_at)


def _run_in_fork(index: int) -> Any:
    return _run_job_at.get()(index)


def _run_in_processes(
    function: Callable[[T], R], jobs: Sequence[T], n_workers: int
) -> Iterator[tuple[int, R | WorkerDiedError]]:
    """Run the jobs in local workers, and replace each worker that dies.

    An executor ends all its processes when one dies, so each worker is an executor of its own.
    """
    waiting = list(enumerate(jobs))
    idle: list[Any] = []
    busy: dict[Future[R], tuple[int, Any]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < n_workers:
                worker = idle.pop() if idle else start_worker(n_workers)
                index, job = waiting.pop(0)
                busy[worker.submit(function, job)] = index, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                index, worker = busy.pop(future)
                if isinstance(future.exception(), BrokenExecutor | SystemExit):
                    worker.shutdown(kill_workers=True)
                    yield index, _worker_died()
                else:
                    idle.append(worker)
                    yield index, future.result()
    finally:
        for worker in [*idle, *(worker for _, worker in busy.values())]:
            worker.shutdown(kill_workers=True)


def _run_on_cluster(
    function: Callable[[T], R], jobs: Sequence[T], scheduler: str
) -> Iterator[tuple[int, R | WorkerDiedError]]:
    """Run the jobs on the Dask cluster whose scheduler has this address."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"params.yaml: no Dask scheduler answers at compute.scheduler ({scheduler}). "
            "Start one, or set it to null to use local processes."
        ) from error
    with client:
        indices = {client.submit(function, job, pure=False): i for i, job in enumerate(jobs)}
        completed = distributed.as_completed(list(indices), loop=client.loop)
        for _ in jobs:
            _wait_for_result(completed, client, scheduler)
            future = next(completed)
            try:
                yield indices[future], future.result()
            except distributed.KilledWorker:
                yield indices[future], _worker_died()
            except CancelledError as error:
                raise _scheduler_lost(scheduler) from error


def _wait_for_result(completed: Any, client: Any, scheduler: str) -> None:
    """Wait until a job on a cluster has ended, and say so whenever the cluster has no worker."""
    had_workers, next_question = True, 0.0
    while not completed.has_ready():
        if time.monotonic() >= next_question and client.status == "running":
            try:
                has_workers = bool(client.nthreads())
            except OSError as error:
                raise _scheduler_lost(scheduler) from error
            if had_workers and not has_workers:
                warn(
                    f"The Dask scheduler at {scheduler} has no workers. Waiting for one: start it "
                    f"with `dask worker {scheduler}`, or see whether the cluster's jobs are still "
                    "queued. Ctrl-C stops the wait, and finished work is kept."
                )
            elif has_workers and not had_workers:
                say("A Dask worker has joined.")
            had_workers, next_question = has_workers, time.monotonic() + WORKERS_POLL_S
        time.sleep(RESULTS_POLL_S)


def _scheduler_lost(scheduler: str) -> InputError:
    return InputError(
        f"params.yaml: the Dask scheduler at compute.scheduler ({scheduler}) has stopped, or has "
        "cancelled the jobs. Start it and run again; finished work is kept."
    )
