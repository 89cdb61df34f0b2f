"""The default study beside one busy process, against itself alone; in the last release and now."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.releases import Release
from benchmarks.simulated_study import FLAGS
from benchmarks.turns import run_in_turns


def run() -> None:
    """Print each stage's seconds on an idle and on a busy machine, for each release."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        releases = (Release.last(Path(name)), Release.current())
        idle = run_in_turns({each: Path(name, f"idle-{each.name}") for each in releases}, *FLAGS)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
            try:
                studies = {each: Path(name, f"busy-{each.name}") for each in releases}
                busy = run_in_turns(studies, *FLAGS)
            finally:
                process.kill()
    for release, alone, beside in zip(releases, idle, busy, strict=True):
        print(f"  {release.name}")
        for stage, seconds in beside.items():
            ratio = seconds / alone[stage]
            print(f"    {stage}: {alone[stage]:.0f} s idle, {seconds:.0f} s busy: {ratio:.2f}x")
