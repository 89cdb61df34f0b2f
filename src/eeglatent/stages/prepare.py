"""Cut the cleaned recordings into data/epochs."""

from collections import Counter

from eeglatent.cleaning.cache import read_clean
from eeglatent.config.study import Study
from eeglatent.epochs.alignment import save_alignments
from eeglatent.epochs.preparing import prepare
from eeglatent.epochs.split_plan import describe_design
from eeglatent.epochs.splitting import TRAIN
from eeglatent.epochs.store import ALIGNMENTS, EpochStore
from eeglatent.errors import group_by_cause, listing
from eeglatent.runtime.threads import numpy_on_one_thread
from eeglatent.terminal import say, warn


def run(study: Study) -> None:
    """Write the epoch store, and say what it holds."""
    prepare(study.epochs, *read_clean(study.clean), study.params)
    store = EpochStore.open(study.epochs)
    groups, train = store.design.groups(store.design.adapts_by), store.rows(TRAIN)
    with numpy_on_one_thread():  # as in training, so that the sums are the same
        save_alignments(study.epochs / ALIGNMENTS, store.signals, groups, train, store.data_hash)
    dropped: Counter[str] = Counter()
    for record in store.recordings.values():
        dropped.update(record["dropped"])
    records = store.recordings.items()
    notes = [f"{name}: {note}" for name, record in records for note in record["notes"]]
    for note in group_by_cause(notes):
        warn(note)
    n_epochs, n_channels, n_times = store.signals.shape
    sets = listing(f"{n} {name}" for name, n in store.table.part.value_counts().items())
    say(f"{n_epochs} epochs of {n_channels} channels x {n_times} samples: {sets}.")
    say(f"Dropped: {listing(f'{n} {reason}' for reason, n in dropped.items())}.")
    if store.preparation.fixed_windows:
        say("There are no events, so the recordings were cut into fixed windows.")
    say(f"Labels: {listing(store.labels)}. Target: {store.target or 'none'}.")
    for line in describe_design(store.design, store.split_by):
        say(line)
