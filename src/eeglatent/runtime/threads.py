"""How many threads the numerical libraries use, and how their idle threads wait.

Every limit that the package sets is set through this module.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController, threadpool_limits

from eeglatent.runtime.limits import cpu_limit

#: The environment variables from which the libraries read their number of threads, on import.
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
#: Tells a process's workers that those variables hold our limit, and not the user's.
OUR_LIMIT = "EEGLATENT_THREAD_LIMIT"
#: How long an idle thread spins before it sleeps, for GNU's OpenMP, Intel's and LLVM's, and
#: OpenBLAS. By default it spins for milliseconds. Beside other work it then keeps the core from
#: the thread that it waits for, and each operation costs a whole time slice.
SHORT_SPINS = {"GOMP_SPINCOUNT": "3000", "KMP_BLOCKTIME": "0", "OPENBLAS_THREAD_TIMEOUT": "16"}


def configure_threads() -> None:
    """Shorten the spinning of idle threads, and keep their number within a job's CPUs.

    Call it before the numerical libraries are imported. They count the host's cores, even where a
    container or a SLURM job allows fewer. What the user has set is kept.
    """
    os.environ.update(_short_spins())
    if (limit := cpu_limit()) and not os.environ.keys() & set(THREAD_VARIABLES):
        n_cores = psutil.cpu_count(logical=False) or limit
        if hasattr(os, "sched_getaffinity"):
            n_cores = min(n_cores, len(os.sched_getaffinity(0)))
        if limit < n_cores:
            os.environ.update(dict.fromkeys([*THREAD_VARIABLES, OUR_LIMIT], str(limit)))


def worker_variables(n_workers: int, n_cores: int) -> dict[str, str]:
    """Return the environment variables that give a new worker process its share of the cores.

    A limit that the user has set is kept.
    """
    limits = {}
    if n_workers > 1:
        users = {} if OUR_LIMIT in os.environ else dict(os.environ)
        # The BLAS libraries follow OpenMP's variable where they lack their own.
        share = users.get("OMP_NUM_THREADS", str(max(1, n_cores // n_workers)))
        limits = {name: users.get(name, share) for name in THREAD_VARIABLES}
    return limits | _short_spins()


def _short_spins() -> dict[str, str]:
    """Return those of `SHORT_SPINS` that would override no choice of the user's."""
    if "OMP_WAIT_POLICY" in os.environ:
        return {}
    return {name: value for name, value in SHORT_SPINS.items() if name not in os.environ}


def limit_fork_to_one_thread() -> None:
    """Limit every library to one thread, for the rest of this forked process's life.

    OpenMP would otherwise wait for ever for the threads that it had before the fork.
    """
    threadpool_limits(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Limit every loaded BLAS and OpenMP library to one thread, within the block."""
    with threadpool_limits(1):
        yield


@contextmanager
def numpy_on_one_thread() -> Iterator[None]:
    """Limit NumPy to one thread within the block, which leaves the cores to PyTorch.

    NumPy aligns each training batch, and its threads would compete with PyTorch's, which are
    still spinning. Only the BLAS of NumPy's wheel is limited, since any other may be PyTorch's too.
    """
    controller = ThreadpoolController()
    paths = [library.filepath for library in controller.lib_controllers]
    numpy_paths = [path for path in paths if Path(path).parent.name == "numpy.libs"]
    with controller.select(filepath=numpy_paths).limit(limits=1):
        yield
