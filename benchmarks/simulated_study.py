"""The default study from nothing, against the last release."""

import tempfile
from pathlib import Path

from benchmarks.releases import Release, print_beside, print_disk
from benchmarks.turns import run_in_turns

FLAGS = ("--dataset", "simulated")


def run() -> None:
    """Print each stage's seconds and the study's size, in the last release and now."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        studies = {each: folder / each.name for each in (Release.last(folder), Release.current())}
        times = run_in_turns(studies, *FLAGS)
        print("  each release with its own default models")
        print_beside(*times)
        print_disk(studies)
