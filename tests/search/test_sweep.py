import shutil
import threading

import optuna
import pandas as pd
import pytest
import torch
from optuna.trial import TrialState
from studies import edit, make_study, run_stages, shell, states

from eeglatent import InputError
from eeglatent.config.learning import Sweep
from eeglatent.config.presets import read_recipe
from eeglatent.config.study import Study
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.store import EpochStore
from eeglatent.search import space, studies, sweeping, trials
from eeglatent.stages import sweep as stage
from eeglatent.stages import train
from eeglatent.tracking.location import Location
from eeglatent.tracking.runs import Tracker

THESIS = Sweep.parse(read_recipe("thesis")["sweep"], "thesis").space


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    study = make_study(
        tmp_path_factory.mktemp("sweep") / "study", {"epochs": {"max_length_s": 0.5}}
    )
    run_stages(study, "ingest", "preprocess", "prepare")
    Tracker.connect(Location.for_study(study.root))
    return study


@pytest.fixture
def study(prepared, tmp_path):
    return Study(shutil.copytree(prepared.root, tmp_path / "study"))


def test_the_space_is_conditional_and_starts_from_the_paper():
    found = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    for _ in range(30):
        drawn = space.draw(found.ask(), THESIS)
        assert ("heads" in drawn) == drawn["model"].endswith("transformer")
        assert ("temporal_kernel" in drawn) == drawn["model"].startswith("b-")
    assert space.paper_settings("a-cae", THESIS) == {
        **{"model": "a-cae", "width": 64, "kernel": 3, "latent_size": 128},
        **{"dropout": 0.0, "pooling": "max", "learning_rate": 5e-4},
    }


def test_the_universal_ablation_is_a_ready_grid():
    points = space.grid(Sweep.parse(read_recipe("universal")["sweep"], "universal").space)
    assert [(p["layers"], p["heads"]) for p in points] == [(2, 8), (2, 4), (1, 8), (1, 4)]


@pytest.mark.tries("sweep.trials", "sweep.max_epochs", "sweep.startup_trials")
def test_trials_are_child_runs_and_the_best_is_trained_in_full(study):
    study = edit(
        study,
        {
            "sweep": {"trials": 8, "max_epochs": 3, "startup_trials": 2},
            "training": {"max_epochs": 4},
        },
    )
    run_stages(study, "sweep")
    table = pd.read_csv(study.reports / "sweep/trials.csv")
    assert (len(table), set(table.state)) == (8, {"complete", "pruned"})
    tracker = Tracker.connect(Location.for_study(study.root))
    runs = tracker.client.search_runs([tracker.experiment])
    (parent,) = [run.info.run_id for run in runs if "mlflow.parentRunId" not in run.data.tags]
    children = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent]
    assert len(children) == 8
    assert all("curves/validation_loss" in child.data.metrics for child in children)
    found = optuna.load_study(study_name=None, storage=f"sqlite:///{study.root / 'optuna.db'}")
    assert max(len(trial.intermediate_values) for trial in found.trials) == 3
    assert "pruned" in set(table.state[2:5])
    data_hash = EpochStore.open(study.epochs).data_hash
    assert {run.inputs.dataset_inputs[0].dataset.digest for run in runs} == {data_hash}
    logged = {artefact.path for artefact in tracker.client.list_artifacts(parent, "sweep")}
    assert {"sweep/history.png", "sweep/importance.png"} <= logged

    train.run(study, "sweep-best")
    bundle, complete = Bundle.load(study.models / "sweep-best"), table[table.state == "complete"]
    assert (bundle.settings.width, len(bundle.history)) == (
        complete.width[complete.probe.idxmax()],
        4,
    )
    assert "probe-" in shell(study.root, "optuna", "studies", "--storage", "sqlite:///optuna.db")


@pytest.mark.slow
def test_a_trial_that_raises_or_gives_nan_fails_alone(study, monkeypatch):
    outcomes = iter([torch.OutOfMemoryError("no memory"), float("nan")])
    real = trials.objective_value

    def sometimes(*arguments):
        if isinstance(outcome := next(outcomes, None), Exception):
            raise outcome
        return real(*arguments) if outcome is None else outcome

    monkeypatch.setattr(trials, "objective_value", sometimes)
    found, _ = stage.search(study, 4)
    assert states(found) == ["FAIL", "FAIL", "COMPLETE", "COMPLETE"]
    assert [t.user_attrs["error"][:10] for t in found.trials[:2]] == ["OutOfMemor", "Arithmetic"]


@pytest.mark.tries("sweep.start_with", "sweep.space")
def test_the_models_to_start_with_come_first(study):
    changes = {"start_with": ["concord"], "space": {"model": {"choices": ["a-cae", "concord"]}}}
    assert stage.search(edit(study, {"sweep": changes}), 1)[0].trials[0].params == {
        "model": "concord"
    }


@pytest.mark.slow
def test_every_papers_model_can_be_swept(study):
    names = ["universal", "veegnet1", "semantic-dbn", "riemanispectranet"]
    small = {"cnn_width": 4, "width": 2, "latent_size": 8, "stft_size": 16, "feedforward": 4}
    dimensions = {key: {"choices": [value]} for key, value in small.items()}
    changes = {
        "start_with": names,
        "max_epochs": 1,
        "space": {"model": {"choices": names}, **dimensions},
    }
    found, _ = stage.search(edit(study, {"sweep": changes}), 4)
    assert [(t.params["model"], t.state.name) for t in found.trials] == [
        (n, "COMPLETE") for n in names
    ]


def test_a_sweep_in_which_all_fail_says_why(study):
    study = edit(
        study, {"sweep": {"space": {"model": {"choices": ["a-cae"]}, "kernel": {"choices": [4]}}}}
    )
    with pytest.raises(InputError, match=r"(?s)every trial failed.*should be odd"):
        stage.search(study, 1)


@pytest.mark.slow
def test_a_changed_space_or_data_starts_a_new_study(study):
    first = stage.search(study, 1)[0].study_name
    assert len(stage.search(study, 2)[0].trials) == 2
    other_space = edit(study, {"sweep": {"space": {"model": {"choices": ["concord"]}}}})
    second = stage.search(other_space, 1)[0].study_name
    run_stages(other_data := edit(study, {"split": {"seed": 1}}), "prepare")
    third, _ = stage.search(other_data, 1)
    assert (len({first, second, third.study_name}), len(third.trials)) == (3, 1)


@pytest.mark.tries("sweep.storage", "sweep.objective")
def test_any_storage_url_and_an_objective_without_labels(study, tmp_path):
    url = f"sqlite:///{tmp_path / 'elsewhere.db'}"
    stage.search(edit(study, {"sweep": {"storage": url, "objective": "consistency"}}), 1)
    (name,) = optuna.get_all_study_names(url)
    assert (name.startswith("consistency"), (study.root / "optuna.db").exists()) == (True, False)
    with pytest.raises(InputError, match=r"sweep\.storage"):
        stage.search(edit(study, {"sweep": {"storage": "nonsense"}}), 1)


@pytest.mark.slow
def test_workers_that_open_a_new_study_at_once_share_it(study):
    params = study.params
    plan = studies.SweepPlan(
        study.epochs,
        "data",
        "code",
        params.sweep,
        "probe",
        params.training,
        params.evaluation,
        Location.for_study(study.root),
    )
    opened = []
    threads = [
        threading.Thread(target=lambda: opened.append(studies.open_study(plan))) for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(opened) == 4
    assert optuna.get_all_study_names(f"sqlite:///{plan.database}") == [plan.name]
    assert [trial.state for trial in opened[0].trials] == [TrialState.WAITING]


@pytest.mark.tries(
    "sweep.space.<name>.choices",
    "sweep.space.<name>.low",
    "sweep.space.<name>.high",
    "sweep.space.<name>.log",
    "sweep.space.<name>.models",
)
def test_ranges_and_model_wildcards():
    dimensions = {
        "model": {"choices": ["a-cae", "b-cae"]},
        "width": {"low": 2, "high": 4, "models": "b-*"},
        "learning_rate": {"low": 1e-6, "high": 1, "log": True},
    }
    found = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    drawn = pd.DataFrame(space.draw(found.ask(), Sweep(space=dimensions).space) for _ in range(60))
    assert (set(drawn.width.dropna()), set(drawn.model[drawn.width.notna()])) == (
        {2, 3, 4},
        {"b-cae"},
    )
    assert drawn.learning_rate.median() < 0.05


@pytest.mark.tries("sweep.seed")
def test_the_seed_decides_the_draws(study):
    def second_draw(seed):
        (study.root / "optuna.db").unlink(missing_ok=True)
        dimensions = {"model": {"choices": ["concord"]}, "ridge": {"low": 1.0, "high": 9.0}}
        return (
            stage.search(edit(study, {"sweep": {"seed": seed, "space": dimensions}}), 2)[0]
            .trials[1]
            .params
        )

    assert second_draw(0) == second_draw(0) != second_draw(1)


@pytest.mark.tries("sweep.sampler")
def test_a_grid_runs_each_point_once(study):
    dimensions = {"model": {"choices": ["concord"]}, "ridge": {"choices": [1, 2]}}
    found, _ = stage.search(edit(study, {"sweep": {"sampler": "grid", "space": dimensions}}), 3)
    assert [trial.params["ridge"] for trial in found.trials] == [1, 2]


@pytest.mark.tries("compute.workers")
def test_trials_are_shared_among_as_many_workers_as_were_asked_for(study, monkeypatch):
    asked = []

    def here(pool, function, jobs):
        asked.append(pool.n_workers)
        return enumerate(map(function, jobs))

    monkeypatch.setattr(sweeping.Pool, "run_isolated", here)
    stage.search(edit(study, {"compute": {"workers": 3}}), 1)
    assert asked == [3]
