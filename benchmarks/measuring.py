"""Time and memory."""

import multiprocessing
import re
import statistics
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import psutil


class Measured(NamedTuple):
    value: Any
    seconds: float
    peak_gb: float  # resident, less the pages of mapped files, which the system takes back at will


def in_turns(*works: Callable[[], object], rounds: int) -> list[float]:
    """Median seconds of each, after a first round to warm up. Taking turns evens out drift."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(1 + rounds):
        for work, own in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def alone(work: Callable[..., Any], *arguments: Any) -> Measured:
    """Run in a fresh process, so that its peak is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_watched, work, *arguments).result()


def private_bytes(process: psutil.Process) -> int:
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def own_share_bytes(process: psutil.Process) -> int:
    """As `private_bytes`; but on Linux, a page that forks share is divided among them."""
    if not (summary := Path(f"/proc/{process.pid}/smaps_rollup")).exists():
        return private_bytes(process)
    found = re.search(r"Pss_Anon:\s*(\d+) kB", summary.read_text("ascii"))
    return 1024 * int(found[1]) if found else private_bytes(process)


def _watched(work: Callable[..., Any], *arguments: Any) -> Measured:
    process, done, peak = psutil.Process(), threading.Event(), 0

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, private_bytes(process))

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    value = work(*arguments)
    done.set()
    return Measured(value, time.perf_counter() - start, peak / 1e9)
