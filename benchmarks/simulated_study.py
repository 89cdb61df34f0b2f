"""The default study from nothing, against the first release."""

import tempfile
from pathlib import Path

from benchmarks.releases import Release, print_beside

FLAGS = ("--dataset", "simulated")


def run() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        before, after = (
            release.reproduce(release.new_study(folder / release.name, *FLAGS))
            for release in (Release.first(folder), Release.current())
        )
    print("  each release with its own default models")
    print_beside(before, after)
