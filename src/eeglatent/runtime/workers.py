"""Starting the pool's worker processes: forks, new interpreters, and the spare worker."""

import concurrent.futures
import multiprocessing
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from joblib.externals import loky

from eeglatent.runtime import threads
from eeglatent.runtime.limits import usable_cpus
from eeglatent.runtime.processes import exit_with_parent


class ForkedWorkers(concurrent.futures.ProcessPoolExecutor):
    """Forks of this process, with the `shutdown` of loky's executors.

    Loky's own would fork anew at will, which is unsafe once this process has threads.
    """

    def __init__(self, n_workers: int, *initializer: Any) -> None:
        """Fork now. `initializer` is a function for each fork to call first, and its arguments."""
        super().__init__(n_workers, multiprocessing.get_context("fork"), _begin_fork, initializer)
        others = set(multiprocessing.active_children())
        self.submit(os.getpid)  # the executor makes all its forks for its first job
        self._forks = set(multiprocessing.active_children()) - others

    def shutdown(self, *_: Any, kill_workers: bool = False, **__: Any) -> None:
        """End the forks and wait for them. With `kill_workers`, their jobs are cut short."""
        if kill_workers:
            for fork in self._forks:
                fork.kill()
        super().shutdown()


_spare: ContextVar[ForkedWorkers | None] = ContextVar("spare", default=None)


@contextmanager
def spare_worker() -> Iterator[None]:
    """Fork one worker ahead of need, which saves it the imports of a new interpreter.

    Enter the block before any thread or database is opened, since a fork could use neither.
    """
    spare = ForkedWorkers(1)
    token = _spare.set(spare)
    try:
        yield
    finally:
        _spare.reset(token)
        spare.shutdown(kill_workers=True)


def start_worker(n_workers: int) -> ForkedWorkers | loky.ProcessPoolExecutor:
    """Return an executor of one process, which shares the cores as one of `n_workers`.

    A single worker is the spare one, if there is one. Any other is a new interpreter.
    """
    if n_workers == 1 and (spare := _spare.get()):
        _spare.set(None)
        return spare
    variables = threads.worker_variables(n_workers, usable_cpus())
    return loky.ProcessPoolExecutor(
        1, initializer=exit_with_parent, initargs=(os.getpid(),), env=variables
    )


def _begin_fork(initializer: Any = None, *arguments: Any) -> None:
    """Tie a fork's life to its parent's. Ctrl-C is left to the parent, which ends its forks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent(os.getppid())
    if initializer:
        initializer(*arguments)
