"""Recordings in CSV and TSV files: one row a sample, one column a channel."""

import itertools
import re
from pathlib import Path

import mne
import numpy as np

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError
from eeglatent.sources.channels import NOT_EEG, STIM
from eeglatent.sources.stacking import eeg_info, with_markers
from eeglatent.sources.tables import Table, is_number

SUFFIXES = (".csv", ".tsv")
CHUNK_CELLS = 500_000
GAP_S = 1.0

_TIME = re.compile(r"(# )?(t|times?|time[ _]?stamps?|seconds)([ _]?[(\[]?m?s(ec)?[)\]]?)?", re.I)
_COUNTER = re.compile(r"|#|index|samples?([ _]?(index|number))?|unnamed: \d+", re.IGNORECASE)
_LABEL = re.compile(r"labels?|class|annotations?", re.IGNORECASE)


def looks_like_signal(path: Path) -> bool:
    """False for a short table or one of words, such as a list of participants."""
    try:
        sample = Table(path).sample
    except InputError:
        return True  # so that reading it reports the cause
    cells = [cell for row in sample for cell in row if cell.strip()]
    return len(sample) >= 30 and sum(map(is_number, cells)) > len(cells) / 2


def read_signal_table(path: Path, dataset: Dataset) -> mne.io.BaseRaw:
    table = Table(path)
    if not table.columns or not table.sample:
        raise InputError(
            f"{path}: needs a header row that names the channels, and one row a sample below it."
        )
    marker = _marker_column(table, dataset)
    times = [i for i, name in enumerate(table.columns) if _TIME.fullmatch(name)]
    clock = [i for i in times[:1] if any(is_number(row[i]) for row in table.sample)]
    channels = [table.require(name) for name in dataset.channels] or [
        i
        for i, name in enumerate(table.columns)
        if i not in {marker, *times} and not _COUNTER.fullmatch(name)
    ]
    dropped = {name.lower() for name in dataset.drop_channels}
    names = [table.columns[i] for i in channels]
    wanted = [
        name.lower() not in dropped and not any(p.fullmatch(name) for p in NOT_EEG.values())
        for name in names
    ]
    numeric = [*itertools.compress(channels, wanted), *clock]

    blocks, markers, rows = [], [], table.rows()
    while chunk := list(itertools.islice(rows, CHUNK_CELLS // len(table.columns) + 1)):
        blocks.append(table.numbers(chunk, numeric))
        markers += [] if marker is None else [row[marker] for _, row in chunk]
    values = np.concatenate(blocks).T
    # Columns that are not EEG may hold anything. They stay, as zeros, to be named as left out.
    signal = np.zeros((len(names), values.shape[1]))
    signal[wanted] = values[: sum(wanted)]
    if marker is None and not dataset.channels:
        _refuse_unnamed_markers(signal, names, path)
    sfreq, joins = _timing(values[-1] if clock else None, dataset.sfreq, path)
    return with_markers(signal, eeg_info(names, sfreq, path), markers, joins)


def _marker_column(table: Table, dataset: Dataset) -> int | None:
    if dataset.marker:
        return table.require(dataset.marker)
    for pattern in (STIM, _LABEL):
        for position, name in enumerate(table.columns):
            if pattern.fullmatch(name):
                return position
    return None


def _refuse_unnamed_markers(signal: np.ndarray, names: list[str], path: Path) -> None:
    """Codes that were taken for EEG would hand the labels to the encoder."""
    for name, values in zip(names, signal, strict=True):
        if 0 < np.mean(values != 0) < 0.1 and (values == values.round()).all():
            raise InputError(
                f"{path}: the column '{name}' looks like event codes, not EEG. Name it in "
                "dataset.marker, or in dataset.drop_channels."
            )


def _timing(stamps: np.ndarray | None, sfreq: float | None, path: Path) -> tuple[float, list[int]]:
    """The sampling rate, and the samples that follow a gap in the time stamps."""
    steps = np.diff(stamps) if stamps is not None else np.zeros(0)
    usual = float(np.median(steps)) if len(steps) else 0.0
    if usual <= 0:
        if sfreq is None:
            raise InputError(
                f"{path}: has no column of rising times to give its sampling rate. "
                "Set dataset.sfreq in a dataset description."
            )
        return sfreq, []
    if usual > 1 / 16:  # slower than any EEG, so these are milliseconds
        steps = steps / 1000
    gaps = np.abs(steps) > GAP_S
    if gaps.all() or np.mean(steps[~gaps]) <= 0:
        raise InputError(f"{path}: its times are not in seconds or ms. Remove that column.")
    measured = 1 / float(np.mean(steps[~gaps]))
    if sfreq is not None and abs(measured / sfreq - 1) > 0.1:
        raise InputError(
            f"{path}: its time stamps give {measured:.1f} Hz, but dataset.sfreq is {sfreq:g}. "
            "Correct dataset.sfreq, or leave the file out with dataset.exclude."
        )
    nominal = round(measured) if abs(measured / round(measured) - 1) < 0.002 else measured
    return sfreq or float(nominal), (np.flatnonzero(gaps) + 1).tolist()
