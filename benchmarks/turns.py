"""Running two studies in turns of seconds, so that a machine whose speed drifts slows both alike.

Each has the whole machine in its turn, and its clock stands still while it is suspended.
"""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from benchmarks.releases import MARK, Release

#: Of the last release and of this checkout, such that they end at about the same time.
TURNS_S = (3, 4)

Clock = Callable[[], float]


@dataclass
class _Runner:
    """One release's command, which can be suspended and resumed."""

    release: Release
    outcome: Future[dict[str, float]] | None = None
    suspended: list[psutil.Process] = field(default_factory=list)
    suspended_at: float | None = None
    lost_s: float = 0

    def clock(self) -> float:
        """Return a time in seconds that stands still while the study is suspended."""
        return (self.suspended_at or time.perf_counter()) - self.lost_s

    def suspend(self) -> None:
        """Suspend every process of the release.

        They are known by their environment, since a fork server outlives its parent.
        """
        while running := [
            process
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get(MARK) == self.release.mark
            and process not in self.suspended
        ]:
            self.suspended += running
            for process in running:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
        self.suspended_at = time.perf_counter()

    def resume(self) -> None:
        """Resume the suspended processes, and take the pause off the clock."""
        if self.suspended_at:
            self.lost_s += time.perf_counter() - self.suspended_at
            self.suspended_at = None
        while self.suspended:
            with suppress(psutil.NoSuchProcess):
                self.suspended.pop().resume()


def run_in_turns(
    studies: dict[Release, Path], *flags: object, **changes: dict[str, Any]
) -> list[dict[str, float]]:
    """Make and reproduce a study with each release, and return the seconds of each by stage.

    `flags` and `changes` are those of `Release.new_study`. "in all" includes `init`.
    """

    def init(release: Release, clock: Clock) -> dict[str, float]:
        start = clock()
        release.new_study(studies[release], *flags, **changes)
        return {"init": clock() - start}

    made = _take_turns(studies, init)
    ran = _take_turns(studies, lambda release, clock: release.reproduce(studies[release], clock))
    return [
        first
        | {stage: s for stage, s in second.items() if stage != "in all"}
        | {"in all": first["init"] + second["in all"]}
        for first, second in zip(made, ran, strict=True)
    ]


def _take_turns(
    releases: Iterable[Release], work: Callable[[Release, Clock], dict[str, float]]
) -> list[dict[str, float]]:
    """Return the outcome of the work with each release. It may start one command."""
    runners = [_Runner(release) for release in releases]
    with ThreadPoolExecutor(len(runners)) as readers:
        try:
            while not all(runner.outcome and runner.outcome.done() for runner in runners):
                for runner, turn_s in zip(runners, TURNS_S, strict=True):
                    runner.resume()
                    runner.outcome = runner.outcome or readers.submit(
                        work, runner.release, runner.clock
                    )
                    wait([runner.outcome], turn_s)
                    runner.suspend()
        finally:
            for runner in runners:
                runner.resume()
    return [runner.outcome.result() for runner in runners if runner.outcome]
