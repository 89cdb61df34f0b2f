"""Work that is shared out among forks."""

import multiprocessing
import os
import signal
import sys
import time

import pytest

from eeglatent import InputError
from eeglatent.runtime import pool
from eeglatent.runtime.pool import Pool, WorkerDiedError, forks_allowed, parallel_map
from eeglatent.runtime.workers import spare_worker

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


def test_a_program_that_has_not_allowed_forks_gets_none():
    assert set(parallel_map(lambda _: os.getpid(), range(4))) == {os.getpid()}


@needs_fork
def test_forks_give_results_in_order_after_torch_has_used_its_threads():
    import torch  # not above, since every new worker imports this module

    threads, matrix = torch.get_num_threads(), torch.ones(600, 600)
    torch.set_num_threads(2)
    try:
        expected = [float((matrix * n).exp().mean()) for n in range(5)]
        with forks_allowed(2):
            done = parallel_map(lambda n: (float((matrix * n).exp().mean()), os.getpid()), range(5))
            values, processes = zip(*done, strict=True)
    finally:
        torch.set_num_threads(threads)
    assert values == pytest.approx(expected, rel=1e-5)
    assert os.getpid() not in processes


@needs_fork
@pytest.mark.parametrize(("n_jobs", "is_forked"), [(3, False), (4, True)])
def test_a_large_machine_forks_for_all_but_a_few_jobs(monkeypatch, n_jobs, is_forked):
    monkeypatch.setattr(pool, "usable_cpus", lambda: 128)
    with forks_allowed(None):
        processes = set(parallel_map(lambda _: os.getpid(), range(n_jobs), bytes_each=1))
    assert (os.getpid() not in processes) == is_forked


def refuse():
    raise InputError("a refusal")


@needs_fork
@pytest.mark.parametrize(
    ("fault", "message"),
    [(refuse, "a refusal"), (lambda: signal.raise_signal(signal.SIGKILL), "Lower compute.workers")],
)
def test_a_fault_in_one_fork_ends_them_all(fault, message):
    before = set(multiprocessing.active_children())
    with forks_allowed(2), pytest.raises(InputError, match=message):
        list(parallel_map(lambda job: job(), [fault, lambda: time.sleep(600)]))
    assert set(multiprocessing.active_children()) <= before


def note_process(path):
    if not path.name.isdecimal():
        signal.raise_signal(signal.SIGKILL)
    path.write_text(str(os.getpid()), encoding="utf-8")


@needs_fork
def test_the_spare_is_the_first_worker_and_no_job_is_lost_with_it(tmp_path):
    before = set(multiprocessing.active_children())
    with spare_worker():
        (spare,) = set(multiprocessing.active_children()) - before
        jobs = [tmp_path / name for name in ("1", "fatal", "2")]
        outcomes = dict(Pool(1).run_isolated(note_process, jobs))
        assert [isinstance(outcomes[i], WorkerDiedError) for i in range(3)] == [False, True, False]
    first, second = (int((tmp_path / name).read_text(encoding="utf-8")) for name in "12")
    assert first == spare.pid != second


def test_new_processes_give_results_in_the_order_of_the_jobs():
    def wait_and_say(seconds):
        time.sleep(seconds)
        return seconds, os.getpid()

    values, processes = zip(*Pool(2).map(wait_and_say, [1.0, 0.0, 0.1]), strict=True)
    assert values == (1.0, 0.0, 0.1)
    assert len(set(processes) - {os.getpid()}) == 2


def test_a_new_process_that_dies_ends_the_map():
    with pytest.raises(WorkerDiedError, match=r"Lower compute\.workers"):
        list(Pool(2).map(lambda job: job(), [lambda: time.sleep(600), lambda: os._exit(1)]))
