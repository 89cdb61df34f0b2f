"""What surrounds a stage that runs as a command. A file stands in for a GPU's driver."""

import os
import sys
from types import SimpleNamespace

import pytest

from eeglatent import InputError
from eeglatent.runtime import gpus, pool
from eeglatent.stages import running

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a function in place of a stage's own, in a study with these parameters."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(gpus, "DRIVER_FILES", [__file__])
    monkeypatch.setattr(pool, "usable_cpus", lambda: 2)
    monkeypatch.setattr(pool, "free_memory", lambda: 10**10)

    def run_as(stage, function, params="", folder=tmp_path):
        (folder / "dvc.yaml").touch()
        (folder / "params.yaml").write_text(f"dataset: {{path: .}}\n{params}", encoding="utf-8")
        monkeypatch.chdir(folder)
        monkeypatch.setattr(running, "_import_without_gc", lambda _: SimpleNamespace(run=function))
        running.run_stage(stage, [])

    return run_as


@needs_fork
@pytest.mark.parametrize(
    ("stage", "params", "keeps_gpu", "forks"),
    [
        ("preprocess", "", False, True),
        ("report", "training: {device: cuda}", False, True),
        ("evaluate", "training: {device: cuda}", False, True),
        ("evaluate", "compute: {workers: 1}", True, False),
        ("evaluate", "evaluation: {latent_classifier: {}}", True, False),
        ("train", "", True, False),
        ("train", "training: {device: cpu}", False, False),
        ("train", "training: {device: cpu}\nmodels: {a: {training: {device: cuda}}}", True, False),
        ("sweep", "", True, False),
        ("sweep", "compute: {scheduler: 'tcp://127.0.0.1:1'}", False, False),
    ],
)
def test_a_stage_either_sees_the_gpu_or_may_fork(run, stage, params, keeps_gpu, forks):
    os.environ["CUDA_VISIBLE_DEVICES"], seen = "3", []

    def look(_):
        processes = set(pool.parallel_map(lambda _: os.getpid(), range(2)))
        seen.extend([os.environ["CUDA_VISIBLE_DEVICES"], os.getpid() not in processes])

    run(stage, look, params)
    assert seen == ["3" if keeps_gpu else "-1", forks]


@pytest.mark.parametrize(
    ("variables", "is_seen"),
    [
        ({}, True),
        ({"CUDA_VISIBLE_DEVICES": ""}, False),
        ({"CUDA_VISIBLE_DEVICES": "", "HIP_VISIBLE_DEVICES": "0"}, True),
    ],
)
def test_a_gpu_that_the_user_has_hidden_does_not_count(run, variables, is_seen):
    os.environ.update(variables)
    assert gpus.sees_gpu() == is_seen


def test_an_error_in_a_temporary_experiment_names_no_path_that_dvc_deletes(run, tmp_path):
    (copy := tmp_path / ".dvc/tmp/exps/standalone/tmp1").mkdir(parents=True)
    with pytest.raises(InputError, match=r"^params\.yaml"):
        run("report", print, "reprot: {}", copy)
