"""A label that is a number is drawn and described as one, and never as many classes."""

import dataclasses
import re

import mne
import numpy as np
import pandas as pd
import pytest
from browser import browser_page
from playwright.sync_api import expect
from signals import SMALL
from studies import as_recording, store_of

from eeglatent.config.learning import Evaluation, LatentClassifier, RegionTable, Report, Training
from eeglatent.encoder.fitting import TrainingData, fit_bundle
from eeglatent.encoder.tables import embedding_table
from eeglatent.evaluation.diagnostics.clustering import table_of_classes
from eeglatent.evaluation.run import evaluate
from eeglatent.models import architecture
from eeglatent.projections import PrincipalComponents
from eeglatent.report.figures.class_patterns import draw_patterns
from eeglatent.report.figures.predictions import draw_predictions
from eeglatent.report.methods import methods
from eeglatent.report.page import write_report
from eeglatent.verdicts.leaderboard import summarise
from eeglatent.verdicts.results import Results

SFREQ, TRIALS = 64, 60
CHANNELS = ["F3", "F4", "C3", "C4", "O1", "O2"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Each trial has a rating from 1 to 30, and a 10 Hz rhythm at O1 that grows with it."""
    rng, recordings, ratings = np.random.default_rng(0), [], []
    for subject in range(4):
        rating = rng.permutation(TRIALS) // 2 + 1
        x = rng.normal(size=(TRIALS, len(CHANNELS), SFREQ))
        phases = 10 * np.arange(SFREQ) / SFREQ + rng.random((TRIALS, 1))
        x[:, CHANNELS.index("O1")] += np.exp(rating / 12)[:, None] * np.sin(2 * np.pi * phases)
        raw = mne.io.RawArray(1e-5 * np.hstack(x), mne.create_info(CHANNELS, SFREQ, "eeg"))
        raw.set_annotations(mne.Annotations(np.arange(TRIALS), 0, "trial"))
        recordings.append(as_recording(raw, str(subject), subject=str(subject)))
        ratings += [str(value) for value in rating]
    sections = {"cleaning": {"sfreq": None}, "epochs": {"length_s": 1}}
    store = store_of(tmp_path_factory.mktemp("ratings"), recordings, **sections)
    split = store.preparation.split.model_copy(update={"numeric": ["rating"]})
    return dataclasses.replace(
        store,
        table=store.table.assign(rating=ratings),
        labels=["rating"],
        target="rating",
        preparation=store.preparation.model_copy(update={"split": split}),
    )


def evaluated(store, folder, models, **analyses):
    training, bundles = Training(max_epochs=1, steps_per_epoch=1), {}
    for model in models:
        settings = architecture(model, SMALL[model])
        data = TrainingData.from_store(store, settings, training)
        bundles[model] = fit_bundle(model, settings, training, data)
    settings = Evaluation(folds=3, permutations=99, **analyses)
    scored = evaluate(bundles, store, settings)
    results = Results(folder, summarise(scored, bundles, store, settings), scored.tables())
    results.write({name: embedding_table(store.table, z) for name, z in scored.embeddings.items()})
    return Results.read(folder)


def test_analyses_that_need_classes_get_the_thirds(store):
    sizes = table_of_classes(store).rating.value_counts().to_dict()
    assert sizes == {"1 to 10": 80, "11 to 20": 80, "21 to 30": 80}


def test_patterns_compare_the_outer_thirds_and_an_axis_is_explained_by_a_line(store, tmp_path):
    ratings = store.design.values("rating")
    axes = PrincipalComponents(np.c_[ratings, (ratings - 15.5) ** 2], np.array([0.6, 0.4]))
    patterns = draw_patterns(tmp_path, store, axes)
    maps = patterns.of_target[0].caption
    assert "high (21 to 30) minus low (1 to 10)" in maps
    assert re.search(r"\(O1, (9|10|11) Hz\)", maps)  # the window spreads it over three bins
    linear, curved = (picture.caption for picture in patterns.of_axes)
    assert "rating explains 100% of it" in linear
    assert "rating explains" not in curved


def test_the_scatter_plots_caption_gives_the_fit_in_the_labels_unit(tmp_path):
    rows = pd.DataFrame({"subject": list("abcd"), "true": [10.0, 20, 30, 40]})
    rows["predicted"] = [15.0, 15, 35, 35]
    caption = draw_predictions(tmp_path / "a.png", rows, "model", "age").caption
    assert "R² = 0.80, r = 0.89. The mean absolute error is 5, and 10 for always" in caption


def test_the_methods_name_regression_and_masking_finds_the_rhythm(store, tmp_path):
    results = evaluated(store, tmp_path, ["classical-spectrum"])
    text = methods(results, store, 0, has_patterns=False)
    assert "by ridge regression" in text
    assert "scored by R²" in text
    assert "accuracy" not in text
    assert "Eye movements were not ruled out" in text
    bands = results.tables["masking"].query("kind == 'band'").set_index("masked")
    assert bands.lost.idxmax() == "alpha 8-13 Hz"
    assert bands.unmasked.iloc[0] == pytest.approx(results.leaderboard[0]["score"], abs=1e-3)


@pytest.mark.slow
def test_the_page_of_a_number_with_every_analysis(store, tmp_path):
    results = evaluated(
        store,
        tmp_path,
        ["classical-spectrum", "a-cae", "semantic-dbn"],
        reconstruction_by_subject=True,
        feature_analyses=True,
        manifolds=True,
        latent_classifier=LatentClassifier(filters=1, folds=2, max_subject_folds=2),
        region_table=RegionTable(fine_tuning_steps=2, max_single_trials=1),
    )
    for table in ("classifier_confusion", "class_traces"):
        assert set(results.tables[table].true) == {"1 to 10", "11 to 20", "21 to 30"}
    write_report(results, store, Report(projections=["tsne"]))
    drawn = {path.stem for path in (tmp_path / "figures").rglob("*.png")}
    assert {"predictions", "predictions-rating", "subjects", "masking", "map-rating"} <= drawn
    assert "confusion-rating" not in drawn
    with browser_page(offline=True) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "index.html").as_uri())
        expect(page.locator("#explorer-plot .colorbar")).to_contain_text("rating")
        expect(page.locator("#explorer-plot .legend")).to_have_count(0)
        captions = page.locator("figcaption").all_text_contents()
    assert errors == []
    assert [caption for caption in captions if re.search("accura", caption)] == []
