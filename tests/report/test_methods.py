"""The prose and the first table say what was done and found, and nothing else."""

import dataclasses

import mne
import numpy as np
import pyprep
import pytest
from signals import SMALL
from studies import as_recording, head, simulated_store, store_of

from eeglatent.config.data import Simulation
from eeglatent.config.learning import Evaluation, Training
from eeglatent.encoder.fitting import TrainingData, fit_bundle
from eeglatent.evaluation.run import evaluate
from eeglatent.models import MODELS, architecture
from eeglatent.report.citations import cited_in, kind_of
from eeglatent.report.figures.scores import by_subject
from eeglatent.report.methods import methods
from eeglatent.sources.datasets.simulation import simulate
from eeglatent.verdicts.leaderboard import summarise
from eeglatent.verdicts.results import Results
from eeglatent.version import describe_version


def results_of(store, folder, model="a-cae"):
    settings, training = (
        architecture(model, SMALL[model]),
        Training(max_epochs=2, steps_per_epoch=1),
    )
    data = TrainingData.from_store(store, settings, training)
    bundles = {model: fit_bundle(model, settings, training, data)}
    evaluation = Evaluation(folds=3, permutations=99, masking="none")
    findings = evaluate(bundles, store, evaluation)
    return Results(folder, summarise(findings, bundles, store, evaluation), findings.tables())


def test_only_steps_that_were_done_are_named_with_their_counts(tmp_path):
    settings = Simulation(trials=9, sfreq=128, bad_channels=2)
    recordings = [
        as_recording(simulate(settings, head(20, 128), n, 1).raw, str(n), subject=str(n))
        for n in (1, 2)
    ]
    recordings[1] = as_recording(recordings[1].raw.crop(0, 25), "short", subject="2")
    cleaning = {"notch_hz": 70, "highpass_hz": 1, "reference": "robust", "ica": True}
    store = store_of(tmp_path, recordings, cleaning=cleaning, epochs={"start_s": -0.2})
    results = results_of(store, tmp_path)
    text = methods(results, store, 0, has_patterns=False)
    mended = [name for record in store.recordings.values() for name in record["bad_channels"]]
    assert len(mended) >= 4
    for words in (
        "20 channels, in 2 recordings of 2 subjects",
        "went through a zero-phase FIR filter passing 1-64 Hz.",
        f"In 2 recordings, {len(mended)} bad channels were interpolated",
        "FastICA (Hyvärinen 1999) in 1 of 2 recordings found 1 component",
        f"into {len(store.table)} epochs of 2 s, starting 0.2 s before each event",
        "trained without labels for 2 training epochs (Adam, learning rate 0.0005, batches of 64)",
        "robust reference (Bigdely-Shamlo et al. 2015), by eeg-latent's own implementation.",
        f"eeg-latent {describe_version()}, MNE-Python {mne.__version__}",
    ):
        assert words in text, text
    unused = ("notch", "Optuna", "Haufe", "whitened", "PyPREP", "pyRiemann", "UMAP", "t-SNE")
    assert [word for word in unused if word in text] == []
    authors = {work.split()[0] for work in cited_in(text)}
    assert {"Bigdely-Shamlo", "Di", "Gramfort", "Hyvärinen", "Perrin"} <= authors
    assert not authors & {"Akiba", "Haufe", "He"}

    version = pyprep.__version__
    for code, words in {
        "robust_reference": f"reference (Bigdely-Shamlo et al. 2015), by PyPREP {version}.",
        "sparse_cap_tests": f"by PyPREP {version}, in one pass and at eeg-latent's thresholds",
        "pyprep_agreed": f"PyPREP {version} was run on 1 recording, and found the same",
    }.items():
        step = {"code": code, "figures": {"pyprep_version": version}}
        store.recordings["short"]["coded_steps"].append(step)
        assert words in methods(results, store, 0, has_patterns=False)


def test_every_model_is_described():
    assert [model for model in MODELS if kind_of(model) == "an encoder"] == []


def test_a_subject_who_carries_the_mean_is_seen(tmp_path):
    store = simulated_store(tmp_path, concept_effect=30, second_sessions=0, trials=45)
    signals, is_deaf = np.array(store.signals), (store.table.subject == "3").to_numpy()
    signals[is_deaf] = np.random.default_rng(0).permutation(signals[is_deaf])
    results = results_of(
        dataclasses.replace(store, signals=signals), tmp_path, "classical-spectrum"
    )
    by_name = (
        results.tables["subject_scores"].query("kind == 'encoder'").set_index("subject").accuracy
    )
    assert by_name[["1", "2"]].min() > 0.9
    assert by_name["3"] == pytest.approx(1 / 3, abs=0.15)
    assert by_name.mean() == pytest.approx(results.leaderboard[0]["score"], abs=0.02)
    (picture,) = by_subject(tmp_path, results)
    assert f"{by_name.sort_values()[:2].mean():.2f} without the best 1" in picture.caption


def test_held_out_labels_other_variables_and_the_correction_are_described(tmp_path):
    """Sixteen subjects see 12 pictures of two categories, and most patients are at one site."""
    rng, recordings = np.random.default_rng(0), []
    for subject in map(str, range(16)):
        x = 1e-5 * rng.normal(size=(2, 24 * 32))
        raw = mne.io.RawArray(x, mne.create_info(["C3", "C4"], 32, "eeg"))
        raw.set_annotations(mne.Annotations(np.arange(24), 0, rng.permutation(24) % 12))
        recordings.append(as_recording(raw, subject, subject=subject))
    store = store_of(tmp_path, recordings, cleaning={"sfreq": None}, epochs={"length_s": 1})
    picture, subject = store.table.event.astype(int), store.table.subject.astype(int)
    labels = {
        "category": np.where(picture < 6, "face", "house"),
        "picture": store.table.event,
        "diagnosis": np.where(subject < 8, "patient", "control"),
        "site": np.where((subject + 1) % 16 < 8, "north", "south"),
    }
    table = store.table.assign(**labels)
    store = dataclasses.replace(store, table=table, labels=list(labels), target="category")
    text = methods(results_of(store, tmp_path, "classical-spectrum"), store, 0, has_patterns=False)
    for words in (
        "by eeg-latent's linear probe, a shrinkage linear discriminant analysis",
        "For category, no value of picture was both trained on and tested.",
        "For category, those units were the values of picture.",
        "The p-values of picture, diagnosis and site were corrected for the number",
        "diagnosis with site; site with diagnosis) counted as decodable only if",
    ):
        assert words in text, text
