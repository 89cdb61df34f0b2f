"""One small study, installed from a wheel and taken through real DVC."""

import json
import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest
from studies import NARROW, TINY, background, edit, make_study, shell, wait_until

from eeglatent import load_encoder
from eeglatent.config.study import Study
from eeglatent.tracking.loading import open_registry
from eeglatent.tracking.location import Location
from eeglatent.tracking.runs import Tracker

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def repro(study, *arguments, **variables):
    """The stages that ran."""
    output = shell(study.root, "dvc", "repro", *arguments, **variables)
    assert "Traceback" not in output
    assert "Warning:" not in re.sub(r"(?m)^Warning: .*", "", output)
    return re.findall(r"Running stage '(.*)'", output)


def statuses(study):
    tracker = Tracker.connect(Location.for_study(study.root))
    return [run.info.status for run in tracker.client.search_runs([tracker.experiment])]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    changes = {"sweep": {"trials": 1}, "dataset": {"simulation": {"subjects": 2}}}
    study = make_study(tmp_path_factory.mktemp("dvc") / "mon étude [1]", changes)
    assert repro(study)[-1] == "promote"
    shell(study.root, "git", "add", "-A")
    shell(
        study.root,
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "commit",
        "-m",
        "Run",
    )
    return study


@pytest.fixture
def study(finished, tmp_path):
    return Study(shutil.copytree(finished.root, tmp_path / "study"))


def test_a_second_run_does_no_work_and_dvc_serves_metrics_and_plots(finished):
    assert repro(finished) == ["check"]
    assert (finished.models / "a-cae/weights.safetensors").stat().st_nlink == 1
    assert shell(finished.root, "git", "status", "--short") == ""
    metrics = json.loads(shell(finished.root, "dvc", "metrics", "show", "--json"))
    assert set(metrics[""]["data"]["reports/metrics.json"]["data"]["models"]) == {
        "a-cae",
        "sweep-best",
    }
    assert "ERROR" not in shell(finished.root, "dvc", "plots", "show")
    assert "validation_loss" in (finished.root / "dvc_plots/index.html").read_text(encoding="utf-8")


def test_an_edit_reruns_exactly_the_stages_that_use_it(study, tmp_path):
    assert repro(edit(study, {"compute": {"workers": 2}})) == ["check"]
    assert repro(edit(study, {"report": {"max_points": 50}}), "report") == ["check", "report"]
    shutil.copytree(ROOT / "src", tmp_path / "src")
    with (tmp_path / "src/eeglatent/epochs/preparing.py").open("a", encoding="utf-8") as file:
        file.write("# edited\n")
    assert repro(study, PYTHONPATH=str(tmp_path / "src")) == ["check", "prepare"]


def test_a_fresh_clone_pulls_everything_and_restores_the_registry(study, tmp_path):
    shell(study.root, "dvc", "remote", "add", "-d", "store", tmp_path / "remote")
    shell(study.root, "dvc", "push")
    shell(tmp_path, "git", "clone", study.root, "clone")
    clone = Study(tmp_path / "clone")
    shell(clone.root, "dvc", "remote", "add", "--local", "-d", "store", tmp_path / "remote")
    shell(clone.root, "dvc", "pull")
    assert len(list(clone.raw.rglob("*.fif"))) == 3
    assert repro(clone) == ["check"]
    assert load_encoder(study=clone.root).bundle_.id == load_encoder(study=study.root).bundle_.id


def test_an_experiment_logs_to_the_same_store(study):
    identity = {
        f"GIT_{who}_{key}": "test" for who in ("AUTHOR", "COMMITTER") for key in ("NAME", "EMAIL")
    }
    before = len(open_registry(study.root).versions())
    flags = ("--temp", "--name", "wide", "-S", "models.a-cae.width=5")
    output = shell(study.root, "dvc", "exp", "run", *flags, **identity)
    assert "exps" not in output.rpartition("\nNext\n")[2]
    assert "dvc exp apply wide" in output
    assert len(open_registry(study.root).versions()) == before + 1
    assert load_encoder("eeg-encoder@a-cae", study=study.root).settings["width"] == 5


def test_training_resumes_after_a_kill(study):
    endless = {"max_epochs": 40, "stop_patience": None}
    study = edit(study, {"models": {"a-cae": NARROW | {"training": endless}}})
    before = load_encoder(study=study.root).bundle_.id
    with background(study.root, "dvc", "repro"):
        wait_until(lambda: list(study.cache.glob("checkpoints/a-cae*")))
    assert "RUNNING" in statuses(study)
    assert load_encoder(study=study.root).bundle_.id == before
    assert "resuming after training epoch" in shell(study.root, "dvc", "repro", "train@a-cae")
    assert set(statuses(study)) == {"FINISHED"}
    assert len(load_encoder(study.models / "a-cae").bundle_.history) == 40


def test_a_misspelt_key_stops_the_run_at_once(study):
    path = study.root / "params.yaml"
    path.write_text(
        path.read_text(encoding="utf-8").replace("width: 4", "widht: 4"), encoding="utf-8"
    )
    output = shell(study.root, "dvc", "repro", status=255)
    assert ("Did you mean 'width'" in output, "Traceback" in output) == (True, False)
    assert (study.models / "a-cae/encoder.json").exists()


def test_a_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    """The wheel is built from a git URL, so it holds only what is committed.

    Its environment borrows the other packages from this one, where the lock file put them.
    """
    shell(tmp_path, "git", "clone", "--quiet", ROOT, "clone")
    pip = [sys.executable, "-m", "pip"]
    shell(tmp_path, *pip, "wheel", "--no-deps", f"git+{(tmp_path / 'clone').as_uri()}")
    shell(tmp_path, sys.executable, "-m", "venv", "--without-pip", "env")
    folders = sysconfig.get_paths(
        "venv", dict.fromkeys(["base", "platbase"], str(tmp_path / "env"))
    )
    python, packages = Path(folders["scripts"], "python"), Path(folders["purelib"])
    (packages / "borrowed.pth").write_text(str(Path(pytest.__file__).parents[1]), encoding="utf-8")
    (wheel,) = tmp_path.glob("*.whl")
    shell(tmp_path, python, "-m", "pip", "install", "--force-reinstall", "--no-deps", wheel)
    constraints = ["--constraint", ROOT / "requirements.lock"]
    shell(tmp_path, python, "-m", "pip", "install", "--no-index", *constraints, wheel)
    assert str(packages) in shell(
        tmp_path, python, "-c", "import eeglatent; print(eeglatent.__file__)"
    )

    path = f"{python.parent}{os.pathsep}{os.environ['PATH']}"
    shell(tmp_path, python.with_name("eeglatent"), "init", "study", PATH=path)
    small = {
        "dataset": {
            "simulation": {"subjects": 2, "second_sessions": 0, "trials": 12, "channels": 8}
        }
    }
    study = edit(Study(tmp_path / "study"), TINY | small | {"models": {"concord": {}}})
    output = shell(study.root, "dvc", "repro", PATH=path)
    assert ("Leaderboard" in output, "first champion" in output) == (True, True)
