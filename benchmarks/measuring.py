"""Measuring the time, the memory and the disk space that some work takes."""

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
    """What some work returned, and what it cost."""

    value: Any
    seconds: float
    peak_gb: float  # resident, less the pages of mapped files, which the system takes back at will


def in_turns(*works: Callable[[], object], rounds: int) -> list[float]:
    """Return each work's median seconds, after a round to warm up. Turns even out drift."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(1 + rounds):
        for work, work_times in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            work_times.append(time.perf_counter() - start)
    return [statistics.median(work_times[1:]) for work_times in times]


def alone(work: Callable[..., Any], *arguments: Any) -> Measured:
    """Measure the work in a fresh process, so that the peak of memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_watched, work, *arguments).result()


def private_bytes(process: psutil.Process) -> int:
    """Return a process's resident memory, less the pages of mapped files."""
    memory = process.memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def proportional_bytes(process: psutil.Process) -> int:
    """Return `private_bytes`, but on Linux divide a page among the forks that share it."""
    if not (summary := Path(f"/proc/{process.pid}/smaps_rollup")).exists():
        return private_bytes(process)
    match = re.search(r"Pss_Anon:\s*(\d+) kB", summary.read_text("ascii"))
    return 1024 * int(match[1]) if match else private_bytes(process)


def bytes_on_disk(folder: Path) -> int:
    """Return the size of the files under a folder. Hard links to one file count once."""
    statuses = (file.lstat() for file in folder.rglob("*") if file.is_file())
    return sum({status.st_ino: status.st_size for status in statuses}.values())


def _watched(work: Callable[..., Any], *arguments: Any) -> Measured:
    """Run the work in this process, while a thread samples its memory."""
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
