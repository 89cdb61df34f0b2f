"""Work that is shared out among forks."""

import multiprocessing
import os
import signal
import sys
import time

import pytest
import torch

from eeglatent import InputError
from eeglatent.forking import forked_map, forks_allowed

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


def test_a_program_that_has_not_allowed_forks_gets_none():
    assert set(forked_map(lambda _: os.getpid(), range(4))) == {os.getpid()}


@needs_fork
def test_forks_give_results_in_order_after_torch_has_used_its_threads():
    threads, matrix = torch.get_num_threads(), torch.ones(600, 600)
    torch.set_num_threads(2)
    try:
        expected = [float((matrix * n).exp().mean()) for n in range(5)]
        with forks_allowed(2):
            done = forked_map(lambda n: (float((matrix * n).exp().mean()), os.getpid()), range(5))
            values, processes = zip(*done, strict=True)
    finally:
        torch.set_num_threads(threads)
    assert values == pytest.approx(expected, rel=1e-5)
    assert os.getpid() not in processes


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
        list(forked_map(lambda job: job(), [fault, lambda: time.sleep(600)]))
    assert set(multiprocessing.active_children()) <= before
