"""A study of PhysioNet's motor imagery, against the last release.

It reads $EEGLATENT_TEST_DATA/eegmmidb, or only the files that match a wildcard of $BENCH_INCLUDE.
"""

import json
import os
import tempfile
from pathlib import Path

import mne
import numpy as np

from benchmarks.releases import Release, print_beside, print_disk
from benchmarks.turns import run_in_turns


def compare_cleaning(before: Path, after: Path) -> None:
    """Print how well two data/clean folders agree, in bad channels and in signal."""
    same, correlations = [], []
    for signal in sorted(before.glob("*_raw.fif")):
        record = signal.name.replace("_raw.fif", ".json")
        bad = [
            json.loads((f / record).read_bytes())["quality"]["bad_channels"]
            for f in (before, after)
        ]
        same.append(bad[0] == bad[1])
        raws = [mne.io.read_raw_fif(f / signal.name, verbose="error") for f in (before, after)]
        pairs = zip(*(raw.get_data(raws[0].ch_names) for raw in raws), strict=True)
        correlations += [np.corrcoef(pair)[0, 1] for pair in pairs]
    print(
        f"  the same bad channels, for the same reasons, in {sum(same)} of {len(same)} recordings"
    )
    print(f"  the worst channel's correlation between the releases: {np.min(correlations):.6f}")


def run() -> None:
    """Print the seconds by stage and the size of both studies, and compare their cleaning."""
    data = Path(os.environ.get("EEGLATENT_TEST_DATA", ""), "eegmmidb").resolve()
    if not data.is_dir():
        print("  skipped: EEGLATENT_TEST_DATA names no folder that holds eegmmidb")
        return
    include = {"include": os.environ.get("BENCH_INCLUDE", "*S???R??.edf").split()}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder, flags = Path(name), ("--dataset", "physionet", "--data", data)
        studies = {each: folder / each.name for each in (Release.last(folder), Release.current())}
        times = run_in_turns(studies, *flags, dataset=include)
        print("  real EEG; each release with its own default models")
        print_beside(*times)
        print_disk(studies)
        compare_cleaning(*(study / "data/clean" for study in studies.values()))
