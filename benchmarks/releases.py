"""Running the commands of this checkout, or of a release, in the same environment."""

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

from benchmarks.measuring import bytes_on_disk, proportional_bytes

REPOSITORY = Path(__file__).parent.parent
#: The released commits, oldest first.
RELEASES = ("2020c43", "11359d7")
FIRST_RELEASE, LAST_RELEASE = RELEASES[0], RELEASES[-1]
#: Such as preprocess, to stop a study there.
TARGETS = os.environ.get("BENCH_STAGE", "").split()
#: The variable that holds `Release.mark` in each process that is started here.
MARK = "BENCH_RELEASE"
#: Stages that the tables show as one.
GROUPS = {
    **dict.fromkeys(["check", "ingest", "prepare"], "the rest"),
    **dict.fromkeys(["train", "train-best"], "train"),
}


@dataclass(frozen=True)
class Release:
    """One version of the source, whose commands can be run and timed."""

    name: str
    source: Path

    @classmethod
    def current(cls) -> "Release":
        """Return this checkout, with its bytecode compiled."""
        compileall.compile_dir(REPOSITORY / "src", quiet=2)
        return cls("now", REPOSITORY / "src")

    @classmethod
    def first(cls, folder: Path) -> "Release":
        """Unpack the first release under `folder`."""
        return cls.from_commit(FIRST_RELEASE, folder)

    @classmethod
    def last(cls, folder: Path) -> "Release":
        """Unpack the latest release under `folder`."""
        return cls.from_commit(LAST_RELEASE, folder)

    @classmethod
    def from_commit(cls, commit: str, folder: Path) -> "Release":
        """Unpack and compile a commit's source under `folder`, which can hold several."""
        command = ["git", "archive", commit, "src"]
        done = subprocess.run(command, cwd=REPOSITORY, capture_output=True)
        if done.returncode:
            sys.exit(f"This clone lacks commit {commit}. Run `git fetch --unshallow`.")
        checkout = folder / f"release-{commit}"
        with tarfile.TarFile(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(checkout, filter="data")
        compileall.compile_dir(checkout / "src", quiet=2)
        return cls(commit, checkout / "src")

    @property
    def mark(self) -> str:
        """What tells this release's processes from all others, those of another benchmark too."""
        return f"{os.getpid()} {self.name}"

    def start(self, study: Path, *command: object) -> subprocess.Popen[str]:
        """Start `python -m COMMAND` in the study's folder, with this release's source."""
        inherited = {k: v for k, v in os.environ.items() if not k.endswith(("_STUDY", "_URI"))}
        inherited[MARK] = self.mark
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
        """Run a command to its end, and exit with its output if it fails."""
        process = self.start(study, *command)
        finish(process, process.communicate()[0])

    def measure(self, study: Path, *command: object) -> tuple[float, float, float]:
        """Run a command, and return its seconds, CPU seconds and peak GB, with its children's."""
        before, start, peak = os.times(), time.perf_counter(), 0
        process = self.start(study, *command)
        with ThreadPoolExecutor(1) as reader:
            output = reader.submit(process.communicate)
            while not wait([output], timeout=0.25).done:
                with suppress(psutil.Error, OSError):
                    family = [
                        parent := psutil.Process(process.pid),
                        *parent.children(recursive=True),
                    ]
                    peak = max(peak, sum(map(proportional_bytes, family)))
        finish(process, output.result()[0])
        return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4]), peak / 1e9

    def new_study(self, study: Path, *flags: object, **changes: dict[str, Any]) -> Path:
        """Create a study with this release's defaults, but for the `changes` to some sections."""
        self.run(study.parent, "eeglatent", "init", study, *flags)
        params = read_params(study)
        params |= {section: params[section] | values for section, values in changes.items()}
        write_params(study, params)
        return study

    def reproduce(
        self, study: Path, clock: Callable[[], float] = time.perf_counter
    ) -> dict[str, float]:
        """Run `dvc repro`, and return its seconds in all, and by stage with DVC's work after it."""
        start = last = clock()
        process = self.start(study, "dvc", "repro", *TARGETS)
        stage, seconds, lines = "check", {}, []
        for line in process.stdout or []:
            lines.append(line)
            if begun := re.match(r"Running stage '([\w-]+)", line):
                last = _add_stage_time(seconds, stage, last, clock())
                stage = begun[1]
        finish(process, "".join(lines))
        return {"in all": _add_stage_time(seconds, stage, last, clock()) - start, **seconds}


def read_params(study: Path) -> dict[str, Any]:
    return yaml.safe_load((study / "params.yaml").read_text("utf-8"))


def write_params(study: Path, params: dict[str, Any]) -> None:
    (study / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False), "utf-8")


def finish(process: subprocess.Popen[str], output: str) -> None:
    """Wait for a process, and exit with the end of its output if it failed."""
    if process.wait():
        sys.exit(f"{process.args} ended with status {process.returncode}:\n{output[-3000:]}")


def _add_stage_time(seconds: dict[str, float], stage: str, since: float, now: float) -> float:
    """Add the time from `since` to `now` to the stage's group, and return `now`."""
    group = GROUPS.get(stage, stage)
    seconds[group] = seconds.get(group, 0) + now - since
    return now


def print_beside(before: dict[str, float], after: dict[str, float]) -> None:
    """Print each stage's seconds in the last release and now, and how many times as long it is."""
    for name, seconds in before.items():
        ratio = after[name] / seconds
        print(
            f"    {name}: {seconds:.0f} s in {LAST_RELEASE}, now {after[name]:.0f} s: {ratio:.2f}x"
        )
    sys.stdout.flush()


def print_disk(studies: dict[Release, Path]) -> None:
    """Print the size of each study, and how many times its recordings that is."""
    for release, study in studies.items():
        size, recordings = bytes_on_disk(study), bytes_on_disk(study / "data/raw")
        signals = bytes_on_disk(study / "data")
        print(
            f"  disk, {release.name}: {size / 1e6:.0f} MB, of which data/ is {signals / 1e6:.0f}; "
            f"{size / recordings:.1f} times the recordings' {recordings / 1e6:.0f} MB"
        )
