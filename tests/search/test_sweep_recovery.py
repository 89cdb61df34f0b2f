"""Sweeps in which trials fail, die, or belong to another process."""

import os
import shutil
import socket
import threading

import optuna
import psutil
import pytest
import torch
from studies import SMALLEST, edit, make_study, run_stages, shell, states

from eeglatent import InputError
from eeglatent.config.study import Study
from eeglatent.search import space, trials
from eeglatent.search.best import read_best
from eeglatent.stages import sweep as stage
from eeglatent.tracking.location import Location
from eeglatent.tracking.runs import Tracker

RIDGES = {"model": {"choices": ["concord"]}, "ridge": {"low": 1.0, "high": 9.0}}
RIDGES["balance"] = {"low": 0.1, "high": 0.9}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    changes = SMALLEST | {"sweep": {"space": RIDGES}}
    study = make_study(tmp_path_factory.mktemp("recovery") / "study", changes)
    run_stages(study, "ingest", "preprocess", "prepare")
    Tracker.connect(Location.for_study(study.root))
    return study


@pytest.fixture
def study(prepared, tmp_path):
    return Study(shutil.copytree(prepared.root, tmp_path / "study"))


def fail_in_turn(monkeypatch, *errors):
    waiting, real = list(errors), trials.fit_bundle

    def sometimes(*arguments, **options):
        if waiting and (error := waiting.pop(0)):
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(trials, "fit_bundle", sometimes)


@pytest.mark.slow
def test_a_new_target_starts_a_new_study(study):
    first = stage.search(study, 1)[0].study_name
    run_stages(study := edit(study, {"events": {"target": "state"}}), "prepare")
    assert stage.search(study, 1)[0].study_name != first


@pytest.mark.slow
def test_a_sweep_recovers_once_the_gpu_is_free(study, monkeypatch):
    fail_in_turn(monkeypatch, *[RuntimeError("CUDA error: the device is busy")] * 2)
    with pytest.raises(InputError, match="every trial failed"):
        stage.search(study, 2)
    found, _ = stage.search(study, 2)
    assert states(found) == ["FAIL", "FAIL", "COMPLETE", "COMPLETE"]
    assert [t.params for t in found.trials[:2]] == [t.params for t in found.trials[2:]]


@pytest.mark.slow
def test_only_a_failure_that_may_pass_is_tried_again(study, monkeypatch):
    fail_in_turn(monkeypatch, None, InputError("diverged"), torch.OutOfMemoryError("full"))
    stage.search(study, 3)
    found, _ = stage.search(study, 3)
    assert states(found) == ["COMPLETE", "FAIL", "FAIL", "COMPLETE"]
    assert found.trials[3].params == found.trials[2].params


@pytest.mark.slow
def test_a_sweep_waits_for_a_trial_that_another_process_holds(study, capsys):
    found, _ = stage.search(study, 1)
    held, other = found.ask(), psutil.Process().parent()
    held.set_user_attr("sweep_process", f"{socket.gethostname()} {other.pid} {other.create_time()}")
    space.draw(held, study.params.sweep.space)
    finishing = threading.Timer(3, found.tell, [held, 2.0])
    finishing.start()
    run_stages(edit(study, {"sweep": {"trials": 2}}), "sweep")
    finishing.join()
    assert read_best(study.reports / "sweep")[1]["ridge"] == held.params["ridge"]
    assert "Another process" in capsys.readouterr().out


@pytest.mark.slow
def test_workers_that_never_begin_a_trial_are_an_error(study, monkeypatch):
    monkeypatch.setattr(trials.Job, "run", lambda _: None)
    with pytest.raises(InputError, match=r"compute\.workers"):
        stage.search(study, 1)


@pytest.mark.slow
def test_an_interruption_in_mid_draw_changes_no_trial(study, prepared, tmp_path, monkeypatch):
    unbroken = stage.search(Study(shutil.copytree(prepared.root, tmp_path / "unbroken")), 3)[0]
    suggest = optuna.Trial.suggest_float

    def interrupt(trial, name, *arguments, **options):
        if (trial.number, name) == (1, "balance"):
            raise KeyboardInterrupt
        return suggest(trial, name, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(optuna.Trial, "suggest_float", interrupt)
        stage.search(study, 3)
    resumed = [trial for trial in stage.search(study, 3)[0].trials if trial.value is not None]
    assert [t.params for t in resumed] == [t.params for t in unbroken.trials]


#: Run by each new process. Trial 0 dies while trial 1, if it runs beside it, is at work.
KILLER = """
import os, pathlib, time, optuna

def wait_for(name):
    while os.environ["BESIDE"] and not pathlib.Path(name).exists():
        time.sleep(0.05)

def suggest(trial, name, *arguments, real=optuna.Trial.suggest_float, **options):
    value = real(trial, name, *arguments, **options)
    if name == "balance" and trial.params["ridge"] == 5.0:
        wait_for("at work")
        pathlib.Path("dying").touch()
        os._exit(9)
    if name == "balance" and trial.number == 1:
        pathlib.Path("at work").touch()
        wait_for("dying")
        time.sleep(1)
    return value

optuna.Trial.suggest_float = suggest
"""


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_trial_that_kills_its_process_dies_alone(study, tmp_path, workers):
    edit(study, {"sweep": {"trials": 3}, "compute": {"workers": workers}})
    (tmp_path / "sitecustomize.py").write_text(KILLER, encoding="utf-8")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    variables = {"PYTHONPATH": path, "BESIDE": "yes" * (workers > 1)}
    assert "died twice" in shell(study.root, "eeglatent", "stage", "sweep", **variables)
    found = optuna.load_study(study_name=None, storage=f"sqlite:///{study.root / 'optuna.db'}")
    assert sorted((t.params["ridge"] == 5.0, t.state.name) for t in found.trials) == [
        *[(False, "COMPLETE")] * 2,
        *[(True, "FAIL")] * 2,
    ]
    assert not Location.for_study(study.root).has_open_runs()
