"""data/epochs: a memory-mapped array, a table with one row an epoch, and a record."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eeglatent.config.data import Scaling
from eeglatent.config.preparation import Preparation
from eeglatent.epochs.alignment import load_alignments
from eeglatent.epochs.design import Design
from eeglatent.epochs.scaling import Scaler
from eeglatent.epochs.splitting import TRAIN
from eeglatent.errors import InputError
from eeglatent.files import atomic, file_hash
from eeglatent.records import digest, read_record, write_record

FORMAT = 1
SIGNALS, TABLE, RECORD = "signals.npy", "epochs.parquet", "store.json"
#: Saves each stage from fitting them. A store is whole without it.
ALIGNMENTS = "alignments.npz"


@dataclass(frozen=True)
class EpochStore:
    """Epochs in volts, unscaled, with the scaling that their training set gave."""

    signals: np.ndarray  # (epochs, channels, samples)
    table: pd.DataFrame
    scaler: Scaler
    sfreq: float
    channels: list[str]
    labels: list[str]  # the table's columns that have two values or more
    target: str | None
    data_hash: str  # of signals, table (with the split) and scaling
    preparation: Preparation
    recordings: dict[str, Any]  # each one's quality record and dropped epochs

    @classmethod
    def open(cls, folder: Path) -> "EpochStore":
        """Open a store. Its signals are mapped from the disk, read-only."""
        record = read_record(folder / RECORD, FORMAT)
        try:
            signals = np.load(folder / SIGNALS, mmap_mode="r", allow_pickle=False)
            table = pd.read_parquet(folder / TABLE)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder}: is damaged ({error}). Run `dvc checkout` or `dvc repro`."
            ) from error
        load_alignments(folder / ALIGNMENTS, signals, record["data_hash"])
        scaler = Scaler.from_plain(record.pop("scaler"))
        preparation = Preparation.parse(record.pop("origin"), folder / RECORD, "origin")
        return cls(signals, table, scaler, preparation=preparation, **record)

    def rows(self, *sets: str) -> np.ndarray:
        """Return the row numbers of the epochs in these sets: train, validation or test."""
        return np.flatnonzero(self.table.part.isin(sets))

    def classes(self, label: str) -> tuple[np.ndarray, list[str]]:
        """Return each epoch's class number, -1 where it lacks the label, and the classes' names."""
        codes, names = pd.factorize(self.table[label], sort=True)
        return codes, [str(name) for name in names]

    @functools.cached_property
    def design(self) -> Design:
        """The study's design: what each label varies by, and the order of the recordings."""
        length_s, split = self.preparation.length_s, self.preparation.split
        started = {name: record.get("started") for name, record in self.recordings.items()}
        return Design.find(
            self.table, self.labels, self.target, length_s, split, started, self.recordings
        )

    @property
    def split_by(self) -> str:
        """The unit that the split kept whole, also where `auto` chose it."""
        return self.preparation.split.by

    @property
    def is_padded(self) -> bool:
        """Whether the epochs differ in length, so that the shorter ones end in zeros."""
        return bool(self.table.n_samples.nunique() > 1)


def write_store(
    folder: Path,
    epochs: Iterable[np.ndarray],
    shape: tuple[int, int, int],
    table: pd.DataFrame,
    scaling: Scaling,
    **record: Any,
) -> None:
    """Write an epoch store, one epoch at a time, so that memory does not grow with the study.

    Parameters
    ----------
    folder
        The store's folder, which is replaced.
    epochs
        Arrays of shape (channels, samples), in volts, in the order of `table`.
    shape
        The numbers of epochs, channels and samples.
    table
        One row an epoch. Its column `part` names the epoch's set.
    scaling
        The scaling to fit on the training set.
    **record
        The other keys of store.json: sfreq, channels, labels, target, recordings, and as `origin`
        the record of a `Preparation`.
    """
    with atomic(folder) as scratch:
        scratch.mkdir()
        with (scratch / SIGNALS).open("wb") as file:
            header = {"descr": "<f4", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for epoch in epochs:
                file.write(epoch.astype("<f4").tobytes())
        signals = np.load(scratch / SIGNALS, mmap_mode="r")
        rows = np.flatnonzero(table.part == TRAIN)
        scaler = Scaler.fit(signals, rows, scaling, table.n_samples.to_numpy()).plain()
        del signals
        table.to_parquet(scratch / TABLE, index=False)
        text = table.to_csv(lineterminator="\n")
        data_hash = digest(file_hash(scratch / SIGNALS), text, scaler, record["channels"])
        write_record(scratch / RECORD, {"data_hash": data_hash, **record, "scaler": scaler}, FORMAT)
