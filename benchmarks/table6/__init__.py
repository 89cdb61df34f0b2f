"""Table 6 of Ahmadi and Mesin 2025: BCI Competition IV 2b by subject, beside the published rows.

    python -m benchmarks.table6 [--rows NAME ...] [--subjects N ...] [--protocols NAME ...]

Each cell is stored once it is scored, and each training after every training epoch, so the same
command goes on where it stopped.
"""

import itertools
import json
import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.table6.experiment import (
    COMPETITION,
    PAPER,
    PROTOCOLS,
    SUBJECTS,
    Experiment,
    OutOfTimeError,
    Trials,
)
from benchmarks.table6.rows import ROWS
from eeglatent.files import write_text
from eeglatent.stages.fingerprints import code_fingerprint

FOLDER = Path(".cache", "table6")
HOURS = 3.0
#: Accuracies in percent as Table 6 prints them: subjects 1 to 9, and then its mean. It quotes the
#: first five rows from their own papers.
PUBLISHED = {
    COMPETITION: {
        "FBCSP": (70.00, 60.36, 60.94, 97.50, 93.12, 80.63, 78.13, 92.50, 86.88, 80.00),
        "ConvNet": (76.56, 50.00, 51.56, 96.88, 93.13, 85.31, 83.75, 91.56, 85.62, 79.37),
        "EEGNet": (75.94, 57.64, 58.43, 98.13, 81.25, 88.75, 84.06, 93.44, 89.69, 80.48),
        "DRDA": (81.37, 62.86, 63.63, 95.94, 93.56, 88.19, 85.00, 95.25, 90.00, 83.98),
        "Conformer": (82.50, 65.71, 63.75, 98.44, 86.56, 90.31, 87.81, 94.38, 92.19, 84.63),
    },
    PAPER: {"universal": (89.5, 78.5, 71.5, 96.67, 87.86, 85.25, 83.25, 87.05, 84.00, 84.84)},
}
TITLES = {
    COMPETITION: "The competition's protocol: sessions 1-3 train, and 4-5 test.",
    PAPER: "The paper's protocol: each subject is left out of the labels in turn.",
}

Cell = dict[str, Any]


def run(
    rows: Sequence[str] = tuple(ROWS),
    subjects: Sequence[int] = SUBJECTS,
    protocols: Sequence[str] = PROTOCOLS,
    pool: Sequence[int] = SUBJECTS,
    hours: float = HOURS,
    max_training_epochs: int | None = None,
    folder: Path = FOLDER,
    again: bool = False,
    classifier_steps: int | None = None,
    precision: str = "32",
) -> None:
    """Score the cells that `folder` lacks, until the time is up, and print both tables.

    Parameters
    ----------
    rows, subjects, protocols
        The cells to score. The choice changes no cell's value.
    pool
        The subjects whose trials are used at all. Another pool gives other values.
    hours
        No cell or training epoch begins after this time.
    max_training_epochs
        Shortens the trainings of EEGNet, vEEGNet and `universal`. The table says so.
    again
        Whether to delete first what is stored of these rows.
    classifier_steps, precision
        Shorten the training of `universal`'s CNN alone, as the table then says, and set its
        `training.precision`.
    """
    pool = sorted(set(pool))
    if PAPER in protocols and len(pool) < 2:
        raise SystemExit("To leave a subject out, --pool needs two.")
    folder = folder / f"subjects-{''.join(map(str, pool))}"
    deadline = time.monotonic() + 3600 * hours
    experiment = Experiment(
        Trials.read(pool), folder, deadline, max_training_epochs, classifier_steps, precision
    )
    if again:
        for name in {name for row in rows for name in (row, *ROWS[row].builds_on)}:
            shutil.rmtree(folder / name, ignore_errors=True)
    cells = itertools.product(rows, protocols, [number for number in subjects if number in pool])
    try:
        # Slow rows come last, a subject at a time, so that a short run has a subject of each.
        for cell in sorted(cells, key=lambda cell: cell[2] if ROWS[cell[0]].is_slow else 0):
            _score_once(experiment, *cell)
    except OutOfTimeError:
        print("The time is up. The same command goes on from here.")
    print("\nAccuracy in percent on BCI Competition IV 2b (Leeb et al. 2007).")
    print(f"Our rows use the trials of subjects {', '.join(map(str, pool))}. A dash was not run.")
    for protocol in protocols:
        print_table(folder, protocol)


def _code() -> str:
    return code_fingerprint("encoder.estimator")


def _score_once(experiment: Experiment, row: str, protocol: str, subject: int) -> None:
    """Score one cell and store it, unless it is stored."""
    cap = experiment.max_training_epochs if ROWS[row].can_be_shortened else None
    length = str(cap or "whole")
    if row == "universal-cnn" and experiment.classifier_steps:
        length += f"-{experiment.classifier_steps}-steps"
    file = experiment.folder / row / f"{protocol}-{subject}-{length}.json"
    if file.exists():
        return
    experiment.check_time()
    start = time.process_time()
    outcome = ROWS[row].score(experiment, experiment.split(protocol, subject))
    cell = {"subject": subject, "cap": cap, "code": _code(), **outcome._asdict()}
    cell["cpu_s"] = round(time.process_time() - start, 1)
    write_text(file, json.dumps(cell))
    print(f"{row}, {protocol}, subject {subject}: {cell['cpu_s']} s. {outcome.note}", flush=True)


def print_table(folder: Path, protocol: str) -> None:
    """Print the published rows of a protocol, and under them every row that is stored."""
    print(f"\n{TITLES[protocol]}\n\n| | {' | '.join(f'S{n}' for n in SUBJECTS)} | Mean |")
    print("|---" * (len(SUBJECTS) + 2) + "|")
    for name, figures in PUBLISHED[protocol].items():
        print(f"| Published: {name} | {' | '.join(f'{value:.1f}' for value in figures)} |")
    outdated = []
    for name, row in ROWS.items():
        cells = [json.loads(f.read_bytes()) for f in (folder / name).glob(f"{protocol}-*.json")]
        for title, by_subject in _lines(row.title, cells).items():
            figures = [f"{100 * by_subject[n]:.1f}" if n in by_subject else "-" for n in SUBJECTS]
            mean = f"{100 * np.mean(list(by_subject.values())):.1f}" if by_subject else "-"
            if 0 < len(by_subject) < len(SUBJECTS):
                mean += f" (of {len(by_subject)})"
            print(f"| {title} | {' | '.join(figures)} | {mean} |")
        if any(cell["code"] != _code() for cell in cells):
            outdated.append(name)
    if outdated:
        print(f"\nThe code has changed since these were scored (--again): {', '.join(outdated)}.")


def _lines(title: str, cells: list[Cell]) -> dict[str, dict[int, float]]:
    """Sort a row's cells into lines of accuracies by subject. Shortened ones never mix in."""
    lines: dict[str, dict[int, float]] = {title: {}}
    for cell in sorted(cells, key=lambda cell: cell["cap"] or 0):
        name = title
        if cell["cap"]:
            name += f", SHORTENED to {cell['cap']} training epochs"
        if cell["caveat"]:
            name += f", {cell['caveat']}"
        lines.setdefault(name, {})[cell["subject"]] = cell["accuracy"]
        if cell["by_window"] is not None:
            lines.setdefault(f"{name}, by window", {})[cell["subject"]] = cell["by_window"]
    return lines
