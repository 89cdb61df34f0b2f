"""The default study from nothing, against the first release, and then beside a busy process."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.releases import Release, print_beside

FLAGS = ("--dataset", "simulated")


def run() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder, now = Path(name), Release.current()
        before, after = (
            release.reproduce(release.new_study(folder / release.name, *FLAGS))
            for release in (Release.first(folder), now)
        )
        print("  each release with its own default models")
        print_beside(before, after)
        study = now.new_study(folder / "busy", *FLAGS)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                beside = now.reproduce(study)
            finally:
                busy.kill()
    print("  beside one busy process")
    for stage, seconds in beside.items():
        print(f"    {stage}: {seconds:.0f} s, {seconds / after[stage]:.2f}x as long")
