"""The epochs of a raw file: read, cleaned and cut as an encoder's training data was."""

from pathlib import Path

import numpy as np
import pandas as pd

from eeglatent.cleaning.pipeline import clean
from eeglatent.config.data import Cleaning, Dataset, Epoching, Events
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.cutting import plan_epochs, read_epochs
from eeglatent.errors import InputError, listing
from eeglatent.sources.channels import positions_of
from eeglatent.sources.labels import label_events
from eeglatent.sources.reading import find_sources, open_recording
from eeglatent.sources.recording import Source
from eeglatent.terminal import warn


def find_recordings(path: Path, dataset: Dataset) -> list[tuple[Source, Dataset]]:
    """Each recording with the description that reads it."""
    try:
        return [(source, dataset) for source in find_sources(path, dataset, [])]
    except InputError:
        if dataset.reader == "files":
            raise
        return find_recordings(path, dataset.replace(reader="files"))  # not laid out as in training


def cut_recording(
    bundle: Bundle, source: Source, dataset: Dataset
) -> tuple[pd.DataFrame, np.ndarray]:
    assert bundle.preparation is not None and bundle.channels is not None
    made = bundle.preparation
    events = Events.model_validate(made["events"])
    epoching = Epoching.model_validate(made["epochs"])
    cleaning = Cleaning.model_validate({**made["cleaning"], "sfreq": bundle.shape.sfreq})
    recording = open_recording(source, dataset)
    picks = positions_of(bundle.channels, recording.raw.ch_names, source.path)
    recording, quality = clean(recording, cleaning, dataset.unit)

    fixed_windows = made["fixed_windows"]
    if not fixed_windows and label_events(recording.events, source.fields, events).empty:
        fixed_windows = True
        warn(
            f"{source.path} has no event that the study knew (it has: "
            f"{listing(recording.events.event.unique())}), so it is cut into fixed windows."
        )
    table, dropped = plan_epochs(recording, events, epoching, made["length_s"], fixed_windows)
    if table.empty:
        raise InputError(
            f"{source.path}: gives no epoch of {made['length_s']:g} s "
            f"(dropped: {dropped or 'none'}). Give a longer recording."
        )
    for note in quality["notes"] + ([f"Dropped epochs: {dropped}."] if dropped else []):
        warn(f"{source.path}: {note}")
    signals = np.array(list(read_epochs(recording, table, picks, bundle.shape.n_times)))
    return table.drop(columns="first_sample"), signals
