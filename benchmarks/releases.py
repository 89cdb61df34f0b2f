"""Running the commands of this checkout, or of the first release, in the same environment."""

import compileall
import io
import os
import re
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import yaml

from benchmarks.measuring import own_share_bytes

REPOSITORY = Path(__file__).parent.parent
FIRST_RELEASE = "2020c43"
#: Such as preprocess, to stop a study there.
TARGETS = os.environ.get("BENCH_STAGE", "").split()
#: The variable that holds the study of each process that is started here.
MARK = "BENCH_FOLDER"
#: Stages that the tables show as one.
GROUPS = {
    **dict.fromkeys(["check", "ingest", "prepare"], "the rest"),
    **dict.fromkeys(["train", "train-best"], "train"),
}


@dataclass(frozen=True)
class Release:
    name: str
    source: Path

    @classmethod
    def current(cls) -> "Release":
        compileall.compile_dir(REPOSITORY / "src", quiet=2)
        return cls("now", REPOSITORY / "src")

    @classmethod
    def first(cls, folder: Path) -> "Release":
        command = ["git", "archive", FIRST_RELEASE, "src"]
        done = subprocess.run(command, cwd=REPOSITORY, capture_output=True)
        if done.returncode:
            sys.exit(f"This clone lacks commit {FIRST_RELEASE}. Run `git fetch --unshallow`.")
        with tarfile.TarFile(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(folder / "release", filter="data")
        compileall.compile_dir(folder / "release/src", quiet=2)
        return cls(FIRST_RELEASE, folder / "release/src")

    def start(self, study: Path, *command: object) -> subprocess.Popen[str]:
        inherited = {k: v for k, v in os.environ.items() if not k.endswith(("_STUDY", "_URI"))}
        inherited[MARK] = str(study)
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return subprocess.Popen(
            [sys.executable, "-m", *map(str, command)],
            cwd=study,
            env=inherited | {"PYTHONPATH": str(self.source), "PATH": path, "PYTHONUNBUFFERED": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )

    def run(self, study: Path, *command: object) -> None:
        process = self.start(study, *command)
        finish(process, process.communicate()[0])

    def measure(self, study: Path, *command: object) -> tuple[float, float, float]:
        """Seconds, CPU seconds and the peak in GB, of the command and all that it starts."""
        before, start, peak = os.times(), time.perf_counter(), 0
        process = self.start(study, *command)
        with ThreadPoolExecutor(1) as reader:
            output = reader.submit(process.communicate)
            while not wait([output], timeout=0.25).done:
                with suppress(psutil.Error, OSError):
                    family = [own := psutil.Process(process.pid), *own.children(recursive=True)]
                    peak = max(peak, sum(map(own_share_bytes, family)))
        finish(process, output.result()[0])
        return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4]), peak / 1e9

    def new_study(self, study: Path, *flags: object, **changes: dict[str, Any]) -> Path:
        """With this release's own defaults, but for the `changes` to some sections."""
        self.run(study.parent, "eeglatent", "init", study, *flags)
        params = read_params(study)
        params |= {section: params[section] | values for section, values in changes.items()}
        write_params(study, params)
        return study

    def reproduce(
        self, study: Path, clock: Callable[[], float] = time.perf_counter
    ) -> dict[str, float]:
        """Seconds of a first `dvc repro`: in all, and by stage with DVC's work after it."""
        start = last = clock()
        process, stage, seconds, lines = (
            self.start(study, "dvc", "repro", *TARGETS),
            "check",
            {},
            [],
        )
        for line in process.stdout or []:
            lines.append(line)
            if begun := re.match(r"Running stage '([\w-]+)", line):
                last = _book(seconds, stage, last, clock())
                stage = begun[1]
        finish(process, "".join(lines))
        return {"in all": _book(seconds, stage, last, clock()) - start, **seconds}


def read_params(study: Path) -> dict[str, Any]:
    return yaml.safe_load((study / "params.yaml").read_text("utf-8"))


def write_params(study: Path, params: dict[str, Any]) -> None:
    (study / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False), "utf-8")


def finish(process: subprocess.Popen[str], output: str) -> None:
    if process.wait():
        sys.exit(f"{process.args} ended with status {process.returncode}:\n{output[-3000:]}")


def _book(seconds: dict[str, float], stage: str, since: float, now: float) -> float:
    group = GROUPS.get(stage, stage)
    seconds[group] = seconds.get(group, 0) + now - since
    return now


def print_beside(before: dict[str, float], after: dict[str, float]) -> None:
    for name, seconds in before.items():
        print(f"    {name}: {seconds:.0f} s, now {after[name]:.0f} s: {seconds / after[name]:.2f}x")
    sys.stdout.flush()
