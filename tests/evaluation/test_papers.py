from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from signals import SMALL
from studies import simulated_store

from eeglatent.config.learning import Evaluation, LatentClassifier, RegionTable, Training
from eeglatent.encoder.fitting import TrainingData, fit_bundle
from eeglatent.evaluation.papers.by_subject import reconstruction_by_subject
from eeglatent.evaluation.papers.features import prune, subject_vectors
from eeglatent.evaluation.papers.latent_classifier import classify_latent_maps
from eeglatent.evaluation.papers.manifolds import signal_manifolds
from eeglatent.evaluation.papers.region_table import region_table
from eeglatent.evaluation.tasks import Label
from eeglatent.models import architecture
from eeglatent.models.base import Shape
from eeglatent.models.universal import LatentMapClassifier


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    sections = {"epochs": {"start_s": 0.25, "max_length_s": 0.25}}
    return simulated_store(
        tmp_path_factory.mktemp("strong"),
        sections,
        concept_effect=30,
        subjects=2,
        second_sessions=0,
        trials=45,
    )


@pytest.fixture(scope="module")
def labellings(store):
    y = store.classes("concept")[0]
    return y, np.random.default_rng(0).permutation(y)


def table(name, tables):
    return pd.concat([rows for title, rows in tables if title == name])


def test_pruning_keeps_one_of_each_set_of_twins():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 2000))
    z = np.column_stack([a, -a, b, b + noise, 0 * a])
    assert (prune(z, 0.8), prune(z, 0.6)) == ([0, 2, 3], [0, 2])


def test_a_subject_vector_is_the_mean_at_unit_length():
    vectors = subject_vectors(
        np.array([[2.0, 4], [4, 4], [0, 9]]), pd.DataFrame({"subject": list("aab")})
    )
    assert vectors.to_numpy().tolist() == [["a", 0.6, 0.8], ["b", 0, 1]]


@pytest.mark.slow
def test_the_latent_map_classifier_learns_an_effect_and_not_shuffled_labels(store, labellings):
    settings, training = architecture("universal", SMALL["universal"]), Training(max_epochs=0)
    bundle = fit_bundle(
        "universal", settings, training, TrainingData.from_store(store, settings, training)
    )
    short = {
        "max_epochs": 15,
        "batch_size": 8,
        "learning_rate": 0.01,
        "plateau_patience": None,
        "stop_patience": None,
    }
    classifier = LatentClassifier(filters=4, folds=2, training=short)
    true, shuffled = (
        list(
            classify_latent_maps(bundle, store, Label(list("abc"), y[None], "trial"), classifier, 0)
        )
        for y in labellings
    )
    pooled, each = table("latent_classifier", true), table("latent_classifier_subjects", true)
    assert pooled.auc.min() > 0.8
    assert (table("latent_classifier", shuffled).auc - 0.5).abs().max() < 0.12
    assert each.subject.tolist() == ["1", "2"] * 2
    sums = each.assign(right=each.accuracy * each.n_epochs).groupby("protocol", sort=False).sum()
    np.testing.assert_allclose(sums.right / sums.n_epochs, pooled.accuracy)


def test_each_subjects_error_has_its_mean_and_deviation_in_training_and_test(store):
    settings, training = architecture("a-cae", SMALL["a-cae"]), Training(max_epochs=0)
    bundle = fit_bundle(
        "a-cae", settings, training, TrainingData.from_store(store, settings, training)
    )
    x = bundle.scaler(store.signals)
    errors = np.mean((bundle.run(bundle.network.reconstruct, [x]) - x) ** 2, axis=(1, 2))
    expected = (
        pd.Series(errors).groupby([store.table.part, store.table.subject]).agg(["mean", "std"])
    )
    reported = table("subject_reconstruction", reconstruction_by_subject(bundle, store))
    reported = reported[reported.band == "all"]
    np.testing.assert_allclose(reported[["mse", "sd"]], expected.loc["test"], rtol=1e-4)
    np.testing.assert_allclose(
        reported[["train_mse", "train_sd"]], expected.loc["train"], rtol=1e-4
    )


@pytest.mark.slow
def test_selection_happens_inside_each_fold_of_the_region_table(store, labellings):
    settings = RegionTable(fine_tuning_steps=300, max_single_trials=1)
    true, shuffled = (
        table("regions", region_table(store, y, architecture("semantic-dbn"), settings, 0)).query(
            "region == 'all channels' and protocol == '5-fold in each subject'"
        )
        for y in labellings
    )
    assert true.query("classifier == 'DBN'").accuracy.item() > 0.8
    assert (shuffled.accuracy - 1 / 3).abs().max() < 0.12


@pytest.mark.slow
def test_maps_of_the_signals_are_scored(store):
    scores = table("manifold_scores", signal_manifolds(store, Evaluation()))
    assert list(scores.method) == ["t-SNE", "UMAP"]
    assert scores.accuracy.min() > 0.7


def test_the_focal_loss_weighs_a_rare_class_up_and_easy_epochs_down():
    x, y = torch.randn(10, 8, 8), torch.tensor([0] * 9 + [1])
    network = LatentMapClassifier(filters=1, focal=True).build(Shape(8, 8, 1, 2)).eval()
    network.initialise(SimpleNamespace(classes=y))
    right = network.classify(x).softmax(dim=1)[range(10), y]
    expected = -(torch.where(y == 1, 0.9, 0.1) * (1 - right) ** 2 * right.log()).mean()
    torch.testing.assert_close(network.losses(x, y)["loss"], expected)
