"""Masking samples whole recordings, and keeps what the folds need."""

import mne
import numpy as np
import pytest
from studies import as_recording, store_of

from eeglatent.config.learning import Evaluation
from eeglatent.evaluation import baselines
from eeglatent.evaluation.diagnostics.masking import MIN_TO_ADAPT, sample_rows
from eeglatent.evaluation.embedding import embed_store, embed_store_variants
from eeglatent.evaluation.protocols import development_rows
from eeglatent.evaluation.selection import probe_target

SFREQ, SETTINGS = 32, Evaluation(folds=3)


def study(folder, subjects, runs, epochs, classes):
    """`classes(subject, run)` gives the class of each of a recording's epochs, or of all."""
    rng, recordings = np.random.default_rng(0), []
    info = mne.create_info(["C3", "C4"], SFREQ, "eeg")
    for subject, run in np.ndindex(subjects, runs):
        raw = mne.io.RawArray(1e-5 * rng.normal(size=(2, epochs * SFREQ)), info)
        names = np.broadcast_to(classes(subject, run), epochs).astype(str)
        raw.set_annotations(mne.Annotations(np.arange(epochs), 0, names))
        recordings.append(as_recording(raw, f"{subject}-{run}", subject=str(subject), run=str(run)))
    return store_of(
        folder, recordings, cleaning={"sfreq": None}, epochs={"length_s": 1}, split={"by": "auto"}
    )


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    """Thirty short recordings, of which only one holds the class 'rare'."""

    def classes(subject, run):
        names = ["a", "b", "rare"] if (subject, run) == (7, 1) else ["a", "b"]
        return np.random.default_rng([subject, run]).permutation(names * (24 // len(names)))

    return study(tmp_path_factory.mktemp("trials"), 10, 3, 24, classes)


@pytest.mark.parametrize("adapts_by", ["recording", "subject"])
def test_what_a_model_adapts_to_is_taken_whole_with_every_class(trials, adapts_by):
    rows = sample_rows(trials, adapts_by, SETTINGS, max_rows=300)
    everything, sample = trials.table.iloc[development_rows(trials.table)], trials.table.iloc[rows]
    assert 200 < len(sample) < len(everything)
    assert sample.equals(everything[everything[adapts_by].isin(sample[adapts_by])])
    assert set(sample.event) == {"a", "b", "rare"}


def test_a_model_that_adapts_embeds_the_sample_as_it_does_in_the_whole_study(trials):
    bundle = baselines.aligned_bundle("classical-spectrum", trials)
    rows = sample_rows(trials, bundle.settings.adapts_by, SETTINGS, max_rows=200)
    expected = embed_store(bundle, trials)[rows]
    np.testing.assert_allclose(embed_store(bundle, trials, rows), expected, atol=1e-4)
    masks = [lambda x: x * np.float32([[0], [1]]), None, lambda x: x[:, ::-1].copy()]
    for mask, z in zip(masks, embed_store_variants(bundle, trials, rows, masks), strict=True):
        np.testing.assert_array_equal(z, embed_store(bundle, trials, rows, mask))


@pytest.mark.parametrize("level", ["subject", "recording"])
def test_long_recordings_are_thinned_so_that_the_folds_keep_their_subjects(tmp_path, level):
    classes = {"subject": lambda subject, _: subject % 4 == 0, "recording": lambda _, run: run}
    store = study(tmp_path, 16, 1 if level == "subject" else 2, 200, classes[level])
    assert store.design.levels["event"].name == level
    rows = sample_rows(store, store.design.adapts_by, SETTINGS, max_rows=300)
    sample = store.table.iloc[rows]
    assert sample.groupby("event").subject.nunique().min() >= SETTINGS.folds
    if level == "subject":  # no model adapts to a subject then, so all of them fit
        everything = store.table.iloc[development_rows(store.table)]
        assert (set(sample.subject), len(sample) <= 300) == (set(everything.subject), True)
    else:
        assert set(sample.groupby("recording").size()) == {MIN_TO_ADAPT}
        assert set(sample.groupby("subject").event.nunique()) == {2}
    z = np.eye(2)[store.classes("event")[0][rows]]
    z += np.random.default_rng(0).normal(0, 0.01, z.shape)
    assert [probe_target(z, rows, store, SETTINGS, held) for held in (False, True)] == [1, 1]
