"""concord, fitted on 64 channels, on unseen subjects who wear fewer. Nothing is fitted again."""

import warnings

import mne
import numpy as np

from benchmarks.public_tasks import TASKS, prepared_study
from eeglatent import Encoder
from eeglatent.epochs.splitting import assign_folds
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import probe

NINETEEN = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
EIGHT = "Fp1 Fp2 C3 C4 P7 P8 O1 O2"
FOUR = {"F3", "C4", "CP1", "O1"}


def run() -> None:
    """Print the balanced accuracy on held-out subjects with 64, 60, 19 and 8 channels."""
    task = TASKS["imagined hand"]
    with prepared_study(task) as study:
        store = EpochStore.open(study.epochs)
        info = mne.create_info(store.channels, store.sfreq, "eeg")
        epochs = mne.EpochsArray(np.array(store.signals), info, verbose="error")
    y, subjects = store.classes("event")[0], store.design.groups("subject")
    is_tested = assign_folds(subjects, 4, seed=0) == 0
    train, test = np.flatnonzero(~is_tested), np.flatnonzero(is_tested)
    encoder = Encoder(model="concord", random_state=0).fit(epochs[train], groups=subjects[train])
    z = encoder.transform(epochs, groups=subjects)
    fewer = [name for name in store.channels if name not in FOUR]
    for names in (store.channels, fewer, NINETEEN.split(), EIGHT.split()):
        with warnings.catch_warnings(action="ignore"):
            z[test] = encoder.transform(epochs[test].pick(names), groups=subjects[test])
        (guess,) = probe.predict(probe.standardise(z, train), [probe.Fold(train, test)], [y[None]])
        print(f"{len(names)} channels: {probe.balanced_accuracy(y[None], guess)[0]:.3f}")
