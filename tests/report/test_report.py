import re

import mne
import numpy as np
import pytest
import writers
from browser import browser_page
from signals import SMALL
from studies import make_study, run_stages

from eeglatent.config.learning import Report
from eeglatent.evaluation.results import Results
from eeglatent.report.figures import of_model

UP_TO_REPORT = ("ingest", "preprocess", "prepare", "train", "sweep", "evaluate", "report")
AWKWARD = ["<b>x</b>", "=1+1", r"$\frac$"]


def study_of(folder, raw, changes=None):
    (data := folder / "recordings").mkdir()
    raw.save(data / "<i>a_raw.fif")
    study = make_study(folder / "study", changes, data=data)
    run_stages(study, *UP_TO_REPORT)
    return study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    raw = writers.pulsed(["Fp1", "Cz", "Pz", "Oz"], seconds=70)
    raw.set_annotations(mne.Annotations(np.arange(1, 61), 0, AWKWARD * 20))
    changes = {
        "report": {"projections": ["tsne"]},
        "evaluation": {"masking": "best"},
        "sweep": {"trials": 2},
    }
    changes["dataset"] = {"name": "<b>Mine</b>", "credit": "Recorded for this test."}
    return study_of(tmp_path_factory.mktemp("report"), raw, changes)


def test_labels_stay_text(study):
    page = (study.reports / "index.html").read_text(encoding="utf-8")
    for words in ("&lt;i&gt;a_raw.fif", "&lt;b&gt;Mine", "Recorded for this test."):
        assert words in page
    assert not re.search(r"<[bi]>|<script|(src|href)=\"(?!data:|#)", page)
    assert ",'=1+1," in (study.reports / "scores/confusion.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("width", [1280, 400])
def test_the_page_in_a_browser(study, width):
    with browser_page(viewport={"width": width, "height": 800}, offline=True) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((study.reports / "index.html").as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert page.locator("h2").all_inner_texts()[:2] == ["Verdicts", "Leaderboard"]
        assert "does not beat its controls" in page.locator(".box").first.inner_text()
        assert page.locator("img").count() >= 8
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_max_points_limits_the_maps(study, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(of_model, "draw_maps", lambda *given: drawn.append(given[1]["t-SNE"]))
    for most in (20, 1500):
        settings = Report(projections=["tsne"], max_points=most)
        list(of_model.draw_model(tmp_path, "a-cae", Results.read(study.reports), settings))
    assert [len(points) for points in drawn] == [20, 60]


def test_three_epochs_without_labels_still_give_a_report(tmp_path):
    changes = {
        "epochs": {"length_s": 4},
        "report": {"projections": ["tsne", "umap"]},
        "sweep": {"trials": 1},
    }
    study = study_of(tmp_path, writers.pulsed(annotated=False), changes)
    results = Results.read(study.reports)
    assert (results.leaderboard[0]["score_name"], "probes" in results.tables) == (
        "consistency",
        False,
    )
    assert "no label could be scored" in (study.reports / "index.html").read_text(encoding="utf-8")
    assert not list(study.reports.rglob("map-*"))


SHORT = {"max_epochs": 1, "steps_per_epoch": 2}
RECIPES = {
    "universal": (
        {
            "evaluation": {
                "feature_analyses": True,
                "latent_classifier": {"filters": 1, "folds": 2, "loss": "focal", "training": SHORT},
            },
            "epochs": {"max_length_s": 1, "window_s": 0.5},
        },
        {"latent_classifier", "roc", "pruning", "anova", "other_clustering", "subject_vectors"},
        ["2-fold over windows (leaks)", "leave one subject out", "limit of 1.0%", "Ward"],
    ),
    "veegnet": (
        {},
        {"classifier", "subject_reconstruction", "class_traces"},
        ["kappa", "5-20 Hz", "(uses labels)"],
    ),
    "semantic-dbn": (
        {"evaluation": {"region_table": {"fine_tuning_steps": 2, "max_single_trials": 1}}},
        {"regions", "skipped_regions"},
        ["leave one trial out: DBN", "Skipped for lack of channels: left-anterior"],
    ),
    "riemanispectranet": (
        {"evaluation": {"manifolds": True}},
        {"classifier_confusion", "manifold_scores"},
        ["own classifier", "through UMAP", "first three principal components"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("recipe", RECIPES)
def test_each_papers_recipe_reaches_the_report(tmp_path, recipe):
    changes, tables, words = RECIPES[recipe]
    models = {"veegnet": "veegnet2", "riemanispectranet": "riemanispectranet-plus"}
    model = models.get(recipe, recipe)
    changes = changes | {
        "models": {model: SMALL[model]},
        "dataset": {"simulation": {"subjects": 2, "second_sessions": 0}},
    }
    study = make_study(tmp_path / "study", changes, recipe=recipe)
    run_stages(study, *UP_TO_REPORT)
    assert tables <= set(Results.read(study.reports).tables)
    page = (study.reports / "index.html").read_text(encoding="utf-8")
    assert [phrase for phrase in words if phrase not in page] == []
