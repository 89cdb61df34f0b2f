"""Every parameter is documented, and changing it changes what comes out."""

import ast
import tempfile
from pathlib import Path

import numpy as np
import pytest
import writers
from parameters import DOCS, every_parameter, ignore
from signals import SMALL, two_classes
from studies import (
    SMALLEST,
    as_recording,
    cleaned,
    head,
    make_study,
    run_stages,
    simulated_store,
    store_of,
)

from eeglatent import Encoder, InputError
from eeglatent.config.data import Dataset, Simulation
from eeglatent.config.learning import Evaluation, Training
from eeglatent.encoder.fitting import TrainingData, fit_bundle
from eeglatent.evaluation.papers import manifolds
from eeglatent.evaluation.papers.run import model_analyses, study_analyses
from eeglatent.evaluation.run import evaluate
from eeglatent.evaluation.tasks import make_task
from eeglatent.files import file_hash
from eeglatent.models import MODELS, architecture
from eeglatent.records import digest
from eeglatent.sources.datasets.simulation import simulate, write_simulation
from eeglatent.sources.survey import survey
from eeglatent.verdicts.leaderboard import summarise

CLASSIFIER = {"filters": 1, "folds": 2, "training": {"max_epochs": 1, "learning_rate": 0.1}}
QUICK_EXAM = {"folds": 2, "permutations": 19, "alpha": 0.05, "masking": "none"}
REGIONS = {"fine_tuning_steps": 1, "max_single_trials": 1}
# fmt: off
CHANGES = {
    "dataset.simulation": {
        "subjects": 2, "second_sessions": 1, "trials": 4, "channels": 6, "sfreq": 200,
        "bad_channels": 1, "subject_effect": 0, "state_effect": 0, "concept_effect": 0, "seed": 1,
    },
    "dataset": {
        "reader": "bids", "include": "*.fif", "exclude": "*.fif", "subjects": "1", "unit": "V",
        "pattern": "(?P<session>.)", "drop_channels": "Cz", "events_from": "none", "sfreq": 250,
        "channels": ["a", "b", "c", "d"], "marker": "other", "signal_key": "spare",
        "formats": "fif", "layout": "sub-{run}", "keep_channels": "ECG", "montage": "biosemi16",
        "name": "mine", "credit": "Us.",
    },
    "cleaning": {
        "sfreq": 110, "notch_hz": 45, "highpass_hz": 1, "lowpass_hz": 30, "flat_ratio": 0,
        "reference": "average", "ransac": True, "max_bad_share": 0, "ica": False,
        "ica_components": 5, "eye_channels": "O1", "fit_s": None, "seed": 1,
    },
    "events": {
        "rules": [{"name": 1}, {"name": 2, "labels": {"a": "b"}}], "target": "x",
        "block_marker": "2",
    },
    "epochs": {
        "start_s": 0.1, "length_s": 1, "max_length_s": 1, "unequal": "pad", "overlap": "drop",
        "window_s": 0.5, "window_overlap": 0, "limit_gb": 1e-9,
    },
    "split": {
        "by": "subject", "validation": 0.4, "test": 0.4, "seed": 1, "levels": {"event": "block"},
    },
    "scaling": {
        "method": "range", "winsorise": 0,
    },
    "training": {
        "max_epochs": 1, "steps_per_epoch": 1, "batch_size": 3, "crop_s": 0.1, "optimiser": "sgd",
        "learning_rate": 0.1, "weight_decay": 0.1, "plateau_patience": None, "plateau_factor": 0.1,
        "stop_patience": 1, "pairs": 0, "pair_within": "state", "precision": "bf16-mixed",
        "seed": 1,
    },
    "evaluation": {
        "folds": 3, "permutations": 20, "alpha": 0.99, "cluster_on": "test",
        "transfer": {"state": []}, "masking": "best", "reconstruction_limit": 0.1,
        "reconstruction_by_subject": True, "seed": 1, "feature_analyses": True, "manifolds": True,
        "latent_classifier": CLASSIFIER, "region_table": REGIONS,
    },
    "evaluation.latent_classifier": {
        "filters": 2, "loss": "focal", "folds": 3, "max_subject_folds": 2,
        "training": {"max_epochs": 1, "steps_per_epoch": 1},
    },
    "evaluation.region_table": {"fine_tuning_steps": 40, "max_single_trials": 3},
    "models": {
        "width": 6, "kernel": 5, "latent_size": 6, "dropout": 0.3, "pooling": "mean", "layers": 2,
        "heads": 4, "feedforward": 4, "attention_dropout": 0.5, "temporal_filters": 3,
        "temporal_kernel": 7, "kl_weight": 0.1, "classifier_weight": 9, "moving_average": 1,
        "components": 20, "features": 3, "hidden": 3, "rbm_steps": 0, "rbm_rate": 0.5, "low_hz": 9,
        "high_hz": 30, "stft_size": 32, "cnn_width": 12, "bands": 2, "window": 32, "segment": 32,
        "rank": 2, "temporal_rate": 0.1, "spatial_rate": 0.1, "freeze_below": 1e9, "peak_axes": 0,
        "covariance_axes": 0, "evoked_axes": 0, "flatten_hz": 0, "shrinkage": 2, "ridge": 0.1,
        "balance": 1, "covariance_weight": 4, "evoked_weight": 1, "training": {"batch_size": 5},
        "line_axes": 0, "band_axes": 0, "shared_axes": 0, "max_size": 8, "spatial_filters": 3,
        "power_floor": 0.01,
        "robust_sharing": False,
        "filters_each": 2, "bandwidth_hz": 9, "rhythm_axes": 3, "evoked_filters": 1,
        "microvolts": True,
    },
}
# fmt: on


def test_the_manual_describes_every_parameter():
    assert DOCS["PAGE"].read_text(encoding="utf-8") == DOCS["render"]()
    assert "| None |" not in DOCS["render"]()


def tried_elsewhere():
    """The names in `tries` marks, each of which conftest.py holds to its word."""
    trees = (ast.parse(file.read_bytes()) for file in Path(__file__).parents[1].rglob("test_*.py"))
    return {
        argument.value
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "tries"
        for argument in node.args
    }


def test_no_parameter_is_left_untried():
    tried = {f"{name}.{key}" for name, changes in CHANGES.items() for key in changes}
    assert tried | tried_elsewhere() == set(every_parameter())


def test_ignoring_a_parameter_leaves_the_others(monkeypatch):
    ignore("training.seed", monkeypatch)
    training = Training(seed=3, batch_size=5)
    assert (training.seed, training.batch_size, Evaluation(seed=3).seed) == (0, 5, 3)


def without_effect(outcome, changes):
    def result(change):
        try:
            return digest(outcome(change))
        except InputError:
            assert change, "the unchanged parameters must work"
            return "refused"

    unchanged = result({})
    assert result({}) == unchanged
    return [key for key, value in changes.items() if result({key: value}) == unchanged]


def test_simulation():
    def outcome(change):
        small = {"subjects": 1, "second_sessions": 0, "trials": 3, "channels": 8, "sfreq": 128}
        with tempfile.TemporaryDirectory() as folder:
            write_simulation(Simulation(**small | change), Path(folder))
            return sorted(map(file_hash, Path(folder).rglob("*.fif")))

    assert without_effect(outcome, CHANGES["dataset.simulation"]) == []


def test_dataset(tmp_path):
    writers.pulsed(["Fz", "Cz", "Pz", "Oz", "ECG", "Iz"]).save(tmp_path / "sub-1_raw.fif")
    np.savez(
        tmp_path / "sub-2.npz",
        **writers.arrays(),
        other=2 * writers.markers(),
        spare=writers.microvolts() / 1e3,
    )

    def outcome(change):
        found = survey(tmp_path, Dataset(**change)).recordings
        return [
            (r.source.fields, r.sfreq, r.channels, list(r.events.event), r.unit, r.notes)
            for r in found
        ]

    assert without_effect(outcome, CHANGES["dataset"]) == ["name", "credit"]  # as below


def test_name_and_credit_reach_the_results(tmp_path):
    words = {key: CHANGES["dataset"][key] for key in ("name", "credit")}
    store = simulated_store(tmp_path, {"dataset": words}, subjects=1, second_sessions=0, channels=4)
    bundles, settings = {"m": trained(store, max_epochs=0)}, Evaluation(**QUICK_EXAM)
    (data,) = summarise(evaluate(bundles, store, settings), bundles, store, settings)["data"]
    assert (data["dataset"], data["credit"]) == ("mine", "Us.")


@pytest.mark.tries("dataset.simulation")
def test_the_simulation_is_the_studys_own(tmp_path):
    run_stages(study := make_study(tmp_path / "study", SMALLEST), "ingest")
    assert len(list(study.raw.rglob("*.fif"))) == 2


def test_cleaning():
    raw = simulate(Simulation(trials=5, sfreq=128, bad_channels=1), head(20, 128), 1, 1).raw
    raw[:, :256] = 0
    sound = next(name for name in ("C3", "C4") if raw.get_data([name]).std() < 1e-4)
    raw[sound, :] = raw["O2", :][0]  # bridged to a far electrode, which only RANSAC can see

    def outcome(change):
        return cleaned(raw, **{"ransac": False, "fit_s": 30, "ica_components": 12} | change)[
            0
        ].raw.get_data()[:, ::50]

    assert without_effect(outcome, CHANGES["cleaning"]) == []


@pytest.mark.parametrize("section", ["events", "epochs", "split", "scaling"])
def test_preparation(tmp_path, section):
    rules = [{"name": 1, "length_s": 4}, {"name": 2}]
    recordings = [
        as_recording(writers.pulsed(seed=n, seconds=16), str(n), subject=str(n)) for n in range(3)
    ]

    def outcome(change):
        sections = {"events": {"rules": rules}, "epochs": {"length_s": 3, "window_s": 1}}
        store = store_of(
            tmp_path, recordings, **sections | {section: sections.get(section, {}) | change}
        )
        return store.data_hash, [level.name for level in store.design.levels.values()]

    assert without_effect(outcome, CHANGES[section]) == []


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    sections = {"epochs": {"max_length_s": 0.25}}
    return simulated_store(
        tmp_path_factory.mktemp("store"), sections, subjects=1, second_sessions=0, channels=4
    )


def trained(store, **change):
    settings = architecture("a-cae", SMALL["a-cae"])
    restless = {"max_epochs": 6, "steps_per_epoch": 2, "learning_rate": 0.5, "plateau_patience": 1}
    training = Training(**restless | change)
    return fit_bundle(
        "a-cae", settings, training, TrainingData.from_store(store, settings, training)
    )


def test_training(store):
    assert (
        without_effect(lambda change: trained(store, **change).history, CHANGES["training"]) == []
    )


def test_evaluation(store, monkeypatch):
    monkeypatch.delitem(manifolds.DIMENSIONS, "umap")  # its compiling is left to the slow tests
    bundles = {"model": trained(store, learning_rate=0.01)}

    def outcome(change):
        settings = Evaluation(**QUICK_EXAM | change)
        findings = evaluate(bundles, store, settings)
        verdicts = summarise(findings, bundles, store, settings)["leaderboard"][0]["verdicts"]
        return verdicts, [table.to_csv() for table in findings.tables().values()]

    assert without_effect(outcome, CHANGES["evaluation"]) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "base"), [("latent_classifier", CLASSIFIER), ("region_table", REGIONS)]
)
def test_the_papers_analyses(tmp_path, key, base):
    store = simulated_store(tmp_path, {"epochs": {"max_length_s": 0.25}}, channels=4)
    bundle, target = trained(store, max_epochs=0), make_task(store, "concept", Evaluation())

    def outcome(change):
        settings = Evaluation(**{key: base | change})
        tables = [
            *model_analyses(bundle, None, store, target, settings),
            *study_analyses([bundle], store, target, settings),
        ]
        return [table.to_csv() for _, table in tables]

    assert without_effect(outcome, CHANGES[f"evaluation.{key}"]) == []


VARIED = ["b-transformer", "a-lstm", "veegnet1", "semantic-dbn", "stnet", "concord", "concord-net"]


def test_every_model_setting_is_one_of_a_model_that_is_varied():
    assert set(CHANGES["models"]) <= {key for name in VARIED for key in MODELS[name].model_fields}


@pytest.mark.parametrize("model", VARIED)
def test_model_settings(model):
    x, y = two_classes(30)

    def outcome(change):
        fitted = Encoder(model, settings=SMALL[model] | change, max_epochs=2, random_state=0).fit(
            x, y
        )
        return fitted.transform(x[:2]), fitted.bundle_.history

    changes = {
        key: value for key, value in CHANGES["models"].items() if key in MODELS[model].model_fields
    }
    no_batches = ["training"] if model == "concord" else []
    assert without_effect(outcome, changes) == no_batches
