import re
import shutil
from contextlib import contextmanager

import mne
import numpy as np
import pytest
import writers
from browser import browser_page
from playwright.sync_api import expect
from signals import SMALL
from studies import make_study, run_stages

from eeglatent.config.learning import Report
from eeglatent.epochs.store import EpochStore
from eeglatent.report import page as page_module
from eeglatent.report.explorer import scripts
from eeglatent.report.figures import embedding_maps
from eeglatent.terminal import console
from eeglatent.tracking import registry
from eeglatent.verdicts.results import Results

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
    for script in scripts():
        page = page.replace(f"<script>{script}</script>", "")
    assert not re.search(
        r"<[bi]>|<script(?! type=.application/json)|(src|href)=\"(?!data:|#)", page
    )
    assert ",'=1+1," in (study.reports / "scores/confusion.csv").read_text(encoding="utf-8")


@contextmanager
def opened(study, width=1280):
    """The page, which must ask for nothing and raise no error."""
    with browser_page(viewport={"width": width, "height": 800}, offline=True) as page:
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: errors.extend([line.text] * (line.type == "error")))
        page.goto((study.reports / "index.html").as_uri())
        yield page
        assert ([url for url in requests if not url.startswith("data:")], errors) == (
            [page.url],
            [],
        )


@pytest.mark.parametrize("width", [1280, 400])
def test_the_page_in_a_browser(study, width):
    with opened(study, width) as page:
        assert page.locator("#verdicts").bounding_box()["y"] < 200
        assert not page.locator("#clustering ~ div table").first.is_visible()
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert "does not beat its controls" in page.locator("#verdicts").inner_text()
        figures = page.evaluate(
            "[...document.images].map(i => [i.naturalWidth, i.width, i.alt, "
            "i.parentNode.querySelector('figcaption').textContent])"
        )
        assert len(figures) >= 20
        assert {figure[0] for figure in figures} == {572}
        widths = [figure[1] for figure in figures]
        assert max(widths) < 1.1 * min(widths)
        assert [alt for _, _, alt, caption in figures if alt != caption or len(alt) < 30] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_first_table_the_terminal_and_models_use_the_same_words(
    study, cli, capsys, monkeypatch
):
    monkeypatch.setattr(registry, "verify", lambda *_: None)
    monkeypatch.setattr(console, "_width", 200)
    run_stages(study, "promote")
    screens = [capsys.readouterr().out, cli("models", "--study", study.root)[1]]
    found = Results.read(study.reports).leaderboard[0]["findings"]["event"]
    rival = found["differences"]["classical"]
    with opened(study) as page:
        cells = page.locator("#verdicts tbody :is(th, td)").all_inner_texts()
    assert cells == [
        "event",
        "not decodable",
        f"{found['score']:.2f} ({found['low']:.2f}-{found['high']:.2f})",
        f"{found['chance']:.2f}",
        f"{rival['score']:.2f} {rival['features']}",
        "stretches of trials, in 3 folds",
        "none",
    ]
    for screen in screens:
        assert re.search(r"\s+".join(map(re.escape, cells[:-1])), screen)


def test_the_explorer_colours_zooms_and_tells_of_an_epoch(study):
    table = EpochStore.open(study.epochs).table
    state = "document.getElementById('explorer-plot')"
    with opened(study) as page:
        plot, points = (
            page.locator("#explorer-plot"),
            page.locator("#explorer-plot .scatterlayer .point"),
        )
        plot.scroll_into_view_if_needed()
        expect(points).to_have_count(len(table))
        assert plot.locator(".legendtext").all_text_contents() == sorted(AWKWARD)

        box = plot.locator(".scatterlayer .trace").nth(1).locator(".point").first.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        onset_s = table.onset_s[table.event == "<b>x</b>"].iloc[0]
        words = f"<i>a_raw.fif at {onset_s:g} s"
        expect(page.locator("#explorer-epoch")).to_contain_text(f"{words}; event: <b>x</b>")
        expect(plot.locator(".hovertext")).to_contain_text(f"{words}event: <b>x</b>")

        whole = np.ptp(page.evaluate(f"{state}.layout.xaxis.range"))
        area = plot.locator(".nsewdrag").bounding_box()
        page.mouse.move(area["x"] + 0.25 * area["width"], area["y"] + 0.25 * area["height"])
        page.mouse.down()
        page.mouse.move(
            area["x"] + 0.75 * area["width"], area["y"] + 0.75 * area["height"], steps=4
        )
        page.mouse.up()
        page.select_option("#explorer-colour", label="time in the recording")
        assert page.evaluate(f"{state}.data[0].marker.color") == table.onset_s.tolist()
        assert np.ptp(page.evaluate(f"{state}.layout.xaxis.range")) == pytest.approx(
            whole / 2, 0.02
        )

        page.select_option("#explorer-colour", label="part")
        expect(plot.locator(".legendtext")).to_have_text(["test", "train", "validation"])
        page.select_option("#explorer-map", label="Principal axes 1 and 2")
        expect(plot.locator(".xtitle")).to_have_text("Principal axis 1")
        expect(points).to_have_count(len(table))


def test_figures_past_the_limit_are_named_and_the_first_ones_stay(study, tmp_path, monkeypatch):
    results = Results.read(shutil.copytree(study.reports, tmp_path / "reports"))
    limit = (study.reports / "index.html").stat().st_size - 100_000
    monkeypatch.setattr(page_module, "MAX_BYTES", limit)
    page_module.write_report(results, EpochStore.open(study.epochs), study.params.report)
    page = (results.folder / "index.html").read_text(encoding="utf-8")
    assert limit - 60_000 < len(page.encode()) <= limit
    assert "only in reports/figures/quality/001.png" in page
    assert "only in reports/figures/target" not in page


@pytest.fixture
def maps_of(study, tmp_path, monkeypatch):
    """Write a report with few figures but maps. Returns the sizes of the maps, and the page."""
    drawn, draw = [], embedding_maps.draw_maps
    results = Results.read(shutil.copytree(study.reports, tmp_path / "reports"))
    monkeypatch.setattr(embedding_maps, "draw_maps", lambda *a: drawn.append(a[1]) or draw(*a))
    for name in ("draw_model", "draw_analyses", "scores.controls", "scores.masking"):
        monkeypatch.setattr(f"eeglatent.report.page.{name}", lambda *_: [])

    def write(**settings):
        page_module.write_report(results, EpochStore.open(study.epochs), Report(**settings))
        sizes = {tuple((name, len(points)) for name, points in maps.items()) for maps in drawn}
        return sizes, (results.folder / "index.html").read_text(encoding="utf-8")

    return write


@pytest.mark.tries("report.max_points", "report.projections")
def test_the_maps_are_of_the_methods_and_points_that_were_asked_for(maps_of):
    sizes, page = maps_of(projections=["tsne"], max_points=20)
    assert sizes == {(("t-SNE", 20),)}
    assert "laid out by t-SNE (van der Maaten and Hinton 2008) in scikit-learn" in page
    assert "McInnes" not in page


@pytest.mark.slow
def test_umap_learn_draws_one_map_under_both_its_names_and_is_cited(maps_of):
    sizes, page = maps_of(projections=["umap-learn", "tsne", "umap"])
    assert sizes == {(("UMAP", 60), ("t-SNE", 60))}
    assert "UMAP (McInnes et al. 2018) in umap-learn" in page
    assert "arXiv:1802.03426" in page


@pytest.mark.slow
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
    page = (study.reports / "index.html").read_text(encoding="utf-8")
    assert "No label could be scored" in page
    assert "Maps were laid out" not in page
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
        [
            "2-fold over windows (leaks)",
            "leave one subject out",
            "Tables 5 and 6",
            "limit of 1.0%",
            "Ward",
        ],
    ),
    "veegnet": (
        {},
        {"classifier", "subject_reconstruction", "class_traces"},
        ["kappa", "5-20 Hz", "training SD", "SD over subjects", "(uses labels)"],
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
