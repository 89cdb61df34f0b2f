"""Raw recordings as epochs, in the groups that the encoder adapts to, and their embeddings."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eeglatent.config.data import Dataset
from eeglatent.encoder.adaptation import (
    MIN_EPOCHS,
    adaptation_groups,
    adapts_to_groups,
    embed_groups,
    too_few_to_adapt,
)
from eeglatent.encoder.bundle import Bundle
from eeglatent.encoder.inputs import Recordings
from eeglatent.encoder.raw_epochs import INTERPOLATED, NewRecording, cut_recording
from eeglatent.encoder.tables import embedding_table
from eeglatent.errors import InputError, group_by_cause, listing
from eeglatent.sources.identity import UNKNOWN, default_fields, layout_mismatch, with_path_fields
from eeglatent.sources.recording import Source
from eeglatent.sources.survey import survey
from eeglatent.terminal import progress_bar, warn

#: A study's filters chose among its own files. Of new files, all are wanted.
_NO_FILTERS = {"formats": ["*"], "include": ["*"], "exclude": [], "subjects": []}


@dataclass(frozen=True)
class EpochGroup:
    """The epochs of the recordings that an encoder adapts to together."""

    table: pd.DataFrame  # a row for each epoch
    signals: np.ndarray  # (epochs, channels, samples), in volts

    @property
    def recordings(self) -> list[str]:
        return list(self.table.recording.unique())

    @property
    def name(self) -> str:
        return listing(self.recordings, 3)


def embed_recordings(
    bundle: Bundle,
    recordings: Recordings,
    adapt: bool = True,
    has_unusual_mix: Callable[[np.ndarray, int], bool] | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Embed every epoch of these recordings, and of every recording in these folders.

    Parameters
    ----------
    adapt
        Whether a model that adapts does so. If not, it uses its stored statistics.
    has_unusual_mix
        Given a group's epochs and its number of recordings, says whether to warn that adapting
        may erase a class.

    Returns
    -------
    DataFrame
        A row for each epoch: its recording, subject, onset and labels, and then its embedding.
    """
    adapt, level = adapt and adapts_to_groups(bundle), bundle.settings.adapts_by
    tables, embeddings, lone, unusual, small = [], [], [], [], []
    for group in read_groups(bundle, recordings, "Embedding" if verbose else None):
        tables.append(group.table)
        signals = group.signals
        if not adapt:
            embeddings.append(bundle.embed(signals))
            continue
        embeddings.append(embed_groups(bundle, signals, np.zeros(len(signals), dtype=int)))
        if len(signals) < MIN_EPOCHS:
            small.append(group.name)
        elif level in {"session", "subject"} and len(group.recordings) == 1:
            lone.append(group.name)
        elif has_unusual_mix and has_unusual_mix(signals, len(group.recordings)):
            unusual.append(group.name)
    if small:
        warn(too_few_to_adapt(listing(small, 3)))
    if lone:
        warn(
            f"{listing(lone, 3)}: this encoder centres each {level}, which erases what holds for "
            f"all of a lone recording, such as its condition. Embed a {level}'s files together, "
            "or give --statistics stored."
        )
    if unusual:
        warn(
            f"{listing(unusual, 3)}: seems to hold mostly one class, unlike the training data, and "
            "adapting to it erases that class. If so, give --statistics stored, or use `predict`."
        )
    return embedding_table(join_tables(tables), np.concatenate(embeddings))


def read_groups(bundle: Bundle, recordings: Recordings, title: str | None) -> Iterator[EpochGroup]:
    """Read, clean and cut recordings, and yield them a group at a time, so that memory is bounded.

    `title` names the progress bar; None shows none.
    """
    if bundle.preparation_settings is None:
        raise InputError(
            f"{recordings.items[0]}: this encoder was fitted on arrays, so it does not know how to "
            "clean and cut a recording. Cut the epochs yourself, and give those."
        )
    dataset = bundle.preparation_settings.dataset.replace(
        **_NO_FILTERS, keep_channels=bundle.channels
    )
    if recordings.table:
        dataset = dataset.replace(table=str(recordings.table))
    located: list[NewRecording] = []
    for item in recordings.items:
        located += (
            _find_recordings(item, dataset)
            if isinstance(item, Path)
            else [_in_memory(item, dataset)]
        )
    names = _distinct_names([new.source for new in located])
    fields = pd.DataFrame([new.source.fields for new in located]).assign(recording=names)
    level = bundle.settings.adapts_by if adapts_to_groups(bundle) else None
    groups = pd.factorize(adaptation_groups(fields, level))[0]
    notes: list[str] = []
    with progress_bar(title is not None) as bar:
        task = bar.add_task(title or "", total=len(located))
        for group in np.unique(groups):
            tables, signals = [], []
            for new, name in itertools.compress(zip(located, names, strict=True), groups == group):
                table, epochs = cut_recording(bundle, new, notes)
                tables.append(table.assign(recording=name))
                signals.append(epochs)
                bar.advance(task)
            yield EpochGroup(join_tables(tables), np.concatenate(signals))
    for note in group_by_cause(notes):
        warn(note)


def join_tables(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the tables of several recordings, of which only some may have interpolated channels."""
    return pd.concat(tables, ignore_index=True).fillna({INTERPOLATED: ""})


def _find_recordings(path: Path, dataset: Dataset) -> list[NewRecording]:
    """Survey a path as a study would, and return its recordings.

    Recordings that a study would refuse, such as those that fit no layout, are returned too.
    """
    try:
        surveyed = survey(path, dataset, require_tables=False)
    except InputError:
        if dataset.reader == "files":
            raise
        return _find_recordings(path, dataset.replace(reader="files"))  # laid out otherwise
    mismatches = filter(None, (layout_mismatch(source, dataset) for source in surveyed.sources))
    unknowns = (f"{mismatch} What that would tell is '{UNKNOWN}'." for mismatch in mismatches)
    for note in (*surveyed.notes, *group_by_cause(unknowns)):
        warn(note)
    return [NewRecording(source, dataset) for source in surveyed.sources]


def _in_memory(raw: mne.io.BaseRaw, dataset: Dataset) -> NewRecording:
    """Describe a Raw. If it was read from a file, that file's path gives its subject and run."""
    file = raw.filenames[0] if raw.filenames else None
    path = Path(file).absolute() if file else Path("Raw")
    source = Source(path.parent, path.name, fields=default_fields(path, path.parent))
    return NewRecording(with_path_fields(source, dataset), dataset, raw)


def _distinct_names(sources: list[Source]) -> list[str]:
    """Name each recording: by its name, by its whole path if need be, or else with a number."""
    n_namesakes = Counter(source.name for source in sources)
    names = [str(s.path) if n_namesakes[s.name] > 1 else s.name for s in sources]
    n_repeats = Counter(names)
    return [
        f"{name} ({number})" if n_repeats[name] > 1 else name
        for number, name in enumerate(names, start=1)
    ]
