"""Eleven tasks on public recordings, made by the product's own readers, cleaning and cutting."""

import argparse
import contextlib
import io
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eeglatent import create_study
from eeglatent.commands.describing import Flags
from eeglatent.commands.initialising import init
from eeglatent.config.study import Study
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import probe
from eeglatent.stages import ingest, prepare, preprocess

#: Filters alone, so that no figure owes anything to the rest of cleaning.
FILTERS = ["cleaning.reference=none", "cleaning.ica=false", "cleaning.highpass_hz=1"]
RHYTHMS = ["cleaning.highpass_hz=8", "cleaning.lowpass_hz=30", "epochs.start_s=0.5"]
ONE_SUBJECT = ["dataset.subjects=1"]
SLEEP = "dreams-sleep"
#: The hypnograms' codes that are used. Each holds for 5 s, and an epoch is two of one code.
SLEEP_STAGES = {5: "awake", 2: "light", 1: "deep", 0: "deep"}
STAGE_S = 5


@dataclass(frozen=True)
class Task:
    """A folder of public recordings, the settings of its study, and the unit that is held out."""

    folder: str
    settings: list[str] = field(default_factory=list)
    held_out: str = "subject"
    without: str = ""  # a class that is left out


TASKS = {
    # Rest always comes first, so time would give it away.
    "flicker": Task("ssvep-exoskeleton", without="rest"),
    "flicker, headband": Task(
        "muse-ssvep",
        ["dataset.keep_channels=Right AUX", "epochs.start_s=0.5", "epochs.length_s=2.5"],
    ),
    "face or house": Task("muse-n170", ONE_SUBJECT, "recording"),
    "P300": Task("muse-p300", ONE_SUBJECT, "recording"),
    "arithmetic": Task("eegmat"),
    "ADHD": Task("adhd", ["dataset.sfreq=128", "epochs.length_s=4"]),
    "sleep": Task(SLEEP, ["cleaning.highpass_hz=0.5", "cleaning.lowpass_hz=22"]),
    "imagined hand, 3 channels": Task("bci-iv-2b", ["cleaning.highpass_hz=null"]),
    "fists or rest, 8-30 Hz": Task("eegmmidb", [*RHYTHMS, "epochs.length_s=3.5"]),
    "imagined hand": Task("eegmmidb-hands", ["cleaning.highpass_hz=null"]),
    "imagined hand, 8-30 Hz": Task("eegmmidb-hands", [*RHYTHMS, "epochs.length_s=3.5"]),
}


def public_data() -> Path:
    """Return the folder that EEGLATENT_TEST_DATA names, if it holds every task's recordings."""
    data = Path(os.environ.get("EEGLATENT_TEST_DATA", ""))
    if absent := sorted({t.folder for t in TASKS.values() if not (data / t.folder).is_dir()}):
        raise SystemExit(f"Set EEGLATENT_TEST_DATA to a folder that holds: {', '.join(absent)}.")
    return data


def add_task_option(parser: argparse.ArgumentParser) -> None:
    """Add `--task`, which picks some of `TASKS`."""
    parser.add_argument("--task", action="append", choices=TASKS, help="may be repeated")


@contextlib.contextmanager
def prepared_study(task: Task, *settings: str) -> Iterator[Study]:
    """Yield a temporary study of a task, run as far as its epochs. `settings` are KEY=VALUE."""
    flags = Flags(settings=[*FILTERS, *task.settings, *settings, "compute.workers=1"])
    data = public_data() / task.folder
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, "study")
        with contextlib.redirect_stdout(io.StringIO()):
            if task.folder == SLEEP:
                files = sorted(data.glob("excerpt*.txt"))
                subjects = pd.DataFrame({"subject": [file.stem for file in files]})
                create_study(folder, map(_sleep_epochs, files), subjects, settings=flags.by_key())
            else:
                init(folder, None, data, "quick", False, flags)
            for stage in (ingest, preprocess, prepare):
                stage.run(Study(folder))
        yield Study(folder)


def _sleep_epochs(file: Path) -> mne.io.RawArray:
    """Read one of DREAMS's excerpts at 128 Hz, with an event for each 10 s of one stage."""
    microvolts = np.loadtxt(file, skiprows=1)
    stages = np.loadtxt(file.with_name(f"Hypnogram_{file.name}"), skiprows=1)
    sfreq = len(microvolts) / (len(stages) * STAGE_S)
    info = mne.create_info(["Cz"], round(sfreq), "eeg")
    raw = mne.io.RawArray(microvolts[None] * 1e-6, info, verbose=False).resample(128, verbose=False)
    starts = [
        start
        for start in range(0, len(stages) - 1, 2)
        if stages[start] == stages[start + 1] and stages[start] in SLEEP_STAGES
    ]
    names = [SLEEP_STAGES[int(stage)] for stage in stages[starts]]
    return raw.set_annotations(mne.Annotations(STAGE_S * np.array(starts), 2 * STAGE_S, names))


def labelled_rows(task: Task, store: EpochStore) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the store that a task uses, and their classes as numbers from 0."""
    classes = store.table[store.target]
    rows = np.flatnonzero(classes.notna() & (classes != task.without))
    return rows, pd.factorize(classes.iloc[rows], sort=True)[0]


def probe_accuracy(task: Task, store: EpochStore, z: np.ndarray, fold: probe.Fold) -> float:
    """Return the probe's balanced accuracy. `z` and `fold` are of the task's `labelled_rows`."""
    assert store.target is not None
    (rows, y), level = labelled_rows(task, store), store.design.levels[store.target]
    (predicted,) = probe.predict(
        probe.standardise(z, fold.train),
        [fold],
        [y[None]],
        [level.exchangeable[rows]],
        [level.epochs_per_unit],
    )
    return float(probe.balanced_accuracy(y[None], predicted)[0])
