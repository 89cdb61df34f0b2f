"""Real servers and workers, all started here on loopback."""

import importlib
import json
import os
import re
import shutil
import sqlite3
import sys
import zipfile
from contextlib import ExitStack, closing
from types import SimpleNamespace
from unittest import mock

import numpy as np
import optuna
import pytest
import torch
from browser import browser_page
from optuna.trial import TrialState
from studies import (
    SMALLEST,
    background,
    edit,
    fetch,
    free_port,
    make_study,
    run_stages,
    shell,
    wait_until,
)

from eeglatent import InputError, load_encoder
from eeglatent.config.study import Study
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.store import EpochStore
from eeglatent.runtime import pool
from eeglatent.stages import running
from eeglatent.stages.sweep import search
from eeglatent.tracking.location import Location
from eeglatent.tracking.runs import Tracker
from eeglatent.verdicts.results import Results

pytestmark = pytest.mark.slow
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    study = make_study(tmp_path_factory.mktemp("servers") / "study", SMALLEST)
    run_stages(study, "ingest", "preprocess", "prepare", "train")
    return study


@pytest.fixture
def study(prepared, tmp_path):
    return Study(shutil.copytree(prepared.root, tmp_path / "study"))


def trial_states(study):
    if not (study.root / "optuna.db").exists():
        return []
    with closing(sqlite3.connect(study.root / "optuna.db", timeout=60)) as database:
        query = (
            "SELECT state, (SELECT count(*) FROM trial_params p WHERE p.trial_id = "
            "t.trial_id) FROM trials t"
        )
        return [state for state, drawn in database.execute(query) if drawn]


def open_runs(study):
    tracker = Tracker.connect(Location.for_study(study.root))
    return tracker.client.search_runs([tracker.experiment], "attributes.status = 'RUNNING'")


def test_a_remote_store_and_a_served_model(study, tmp_path, monkeypatch):
    port, model_port = free_port(), free_port()
    url = f"http://127.0.0.1:{port}"
    server = ["mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", "1"]
    with background(tmp_path, *server, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"):
        wait_until(lambda: fetch(f"{url}/health"))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        (study.root / "mlflow.db").unlink()
        run_stages(study, "train", "sweep", "evaluate", "report", "promote")
        assert "MLflow store" not in shell(study.root, "eeglatent", "stage", "check")
        assert not (study.root / "mlflow.db").exists()
        monkeypatch.chdir(tmp_path)
        x = np.load(study.epochs / "signals.npy")[:3]
        z = load_encoder("eeg-encoder@champion").transform(x)
        np.testing.assert_array_equal(z, load_encoder(study.models / "a-cae").transform(x))

        serve = [
            "mlflow",
            "models",
            "serve",
            "-m",
            "models:/eeg-encoder@champion",
            "--env-manager",
            "local",
        ]
        with background(tmp_path, *serve, "--host", "127.0.0.1", "--port", model_port):
            wait_until(lambda: fetch(f"http://127.0.0.1:{model_port}/ping"))
            body = json.dumps({"inputs": x.tolist()}).encode()
            reply = json.loads(fetch(f"http://127.0.0.1:{model_port}/invocations", body))
        np.testing.assert_allclose(reply["predictions"], z, atol=1e-5)


def test_mlflows_ui_shows_runs_curves_figures_and_the_champion(study, capsys, monkeypatch):
    monkeypatch.setattr("eeglatent.tracking.registry.verify", lambda *_: None)
    run_stages(study, "sweep", "evaluate", "report", "promote")
    port = free_port()
    link = re.search(r"and open (\S+)", capsys.readouterr().out)[1].replace(":5000", f":{port}")
    ui = ["mlflow", "ui", "--host", "127.0.0.1", "--port", port, "--workers", "1"]
    with (
        browser_page(viewport={"width": 1400, "height": 900}) as page,
        background(study.root, *ui, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"),
    ):
        wait_until(lambda: fetch(f"http://127.0.0.1:{port}/health"))
        page.set_default_timeout(90_000)
        page.goto(link)
        run = page.get_by_role("link", name=re.compile(r"a-cae \w{6} simulated")).first
        page.get_by_text(EpochStore.open(study.epochs).data_hash).first.wait_for()  # its dataset
        run_page = link.partition("#")[0] + run.get_attribute("href").partition("?")[0]
        page.goto(f"{run_page}/model-metrics")
        page.get_by_text("validation_loss").first.wait_for()  # only charts in view are drawn
        page.goto(f"{run_page}/artifacts/figures/loss.png")
        page.get_by_text("embeddings", exact=True).wait_for()
        page.wait_for_function("[...document.images].some(image => image.naturalWidth == 572)")
        page.goto(link.partition("#")[0] + "#/models/eeg-encoder/versions/1")
        assert "champion" in page.get_by_text(re.compile(r"@\s*champion")).first.inner_text()


@pytest.mark.parametrize("is_zipped", [False, True])
def test_two_processes_train_one_model(study, tmp_path, is_zipped):
    alone = Bundle.load(study.models / "a-cae")
    edit(study, {"training": {"devices": 2, "device": "cpu"}})
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    with zipfile.ZipFile(launcher := tmp_path / "eeglatent.exe", "w") as archive:  # as on Windows
        archive.writestr("__main__.py", "from eeglatent.cli import main\nmain()")
    command = [sys.executable, launcher] if is_zipped else ["eeglatent"]
    shell(study.root, *command, "stage", "train", "a-cae", GLOO_SOCKET_IFNAME=loopback)
    together = Bundle.load(study.models / "a-cae")
    assert together.training["devices"] == 2
    for one, two in zip(alone.history, together.history, strict=True):
        assert two == pytest.approx(one, rel=1e-3)


def test_a_killed_sweep_resumes_with_no_finished_trial_lost(study):
    study = edit(
        study,
        {
            "sweep": {"trials": 6, "max_epochs": 6},
            "training": {"max_epochs": 6, "steps_per_epoch": 20},
        },
    )
    with background(study.root, "eeglatent", "stage", "sweep"):
        wait_until(lambda: trial_states(study)[2:] == ["RUNNING"])
    url = f"sqlite:///{study.root / 'optuna.db'}"
    before = optuna.load_study(study_name=None, storage=url).trials
    assert before[-1].state == TrialState.RUNNING
    after = search(study, 6, workers=2)[0].trials
    assert after[: len(before) - 1] == before[:-1]
    assert before[-1].params.items() <= after[len(before)].params.items()
    assert sum(trial.state in {TrialState.COMPLETE, TrialState.PRUNED} for trial in after) == 6
    assert not open_runs(study)

    port = free_port()
    with background(study.root, "optuna-dashboard", url, "--host", "127.0.0.1", "--port", port):
        listed = json.loads(wait_until(lambda: fetch(f"http://127.0.0.1:{port}/api/studies")))
    assert len(listed["study_summaries"]) == 1


#: Makes a Dask worker a node with a GPU: it trains on its CPU when asked for CUDA.
WITH_GPU = """
from eeglatent.training import devices, loop
devices.resolve_device = loop.resolve_device = lambda wanted: "cpu"
"""


@pytest.fixture
def cluster():
    """A scheduler without workers. Its `start` runs a command until the test ends."""
    port = free_port()
    with ExitStack() as stack:

        def start(*arguments, **options):
            return stack.enter_context(background(*arguments, **options))

        scheduler = start("/", "dask", "scheduler", "--port", port, *LOOPBACK)
        yield SimpleNamespace(address=f"tcp://127.0.0.1:{port}", scheduler=scheduler, start=start)


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine stands for a login node")
def test_a_cluster_works_for_a_node_without_a_gpu_and_survives_a_killed_worker(
    study, cluster, tmp_path, cli, monkeypatch
):
    changes = {
        "sweep": {"trials": 3, "max_epochs": 6},
        "training": {"max_epochs": 6, "steps_per_epoch": 20, "device": "cuda"},
    }
    study = edit(study, changes | {"compute": {"scheduler": cluster.address}})
    run_stages(study, "check")
    with (log := tmp_path / "log").open("wb") as output:
        sweep = cluster.start(study.root, "eeglatent", "stage", "sweep", output=output)
    wait_until(lambda: b"has no workers" in log.read_bytes() or sweep.poll() is not None)
    (preload := tmp_path / "with_gpu.py").write_text(WITH_GPU, encoding="utf-8")
    worker = ["dask", "worker", cluster.address, "--nthreads", "1", "--no-nanny", *LOOPBACK]
    workers = [cluster.start("/", *worker, "--preload", preload) for _ in range(2)]
    wait_until(lambda: trial_states(study).count("RUNNING") == 2 or sweep.poll() is not None)
    workers[0].kill()
    assert sweep.wait(300) == 0, log.read_bytes()
    assert log.read_bytes().count(f"`dask worker {cluster.address}`".encode()) == 1
    states = trial_states(study)
    assert (states.count("FAIL"), states.count("RUNNING"), len(states)) == (1, 0, 4)
    assert not open_runs(study)

    shutil.rmtree(study.clean)
    run_stages(study, "preprocess")
    assert len(list(study.clean.glob("*.fif"))) == 2
    monkeypatch.chdir(study.root)
    monkeypatch.setattr(running, "_import_without_gc", importlib.import_module)
    with mock.patch.dict(os.environ):  # a stage sets variables for its libraries
        assert cli("stage", "train", "a-cae")[0] == 0
    assert Bundle.load(study.models / "a-cae").training["device"] == "cuda"
    run_stages(study, "evaluate")
    assert Results.read(study.reports).leaderboard[0]["name"] == "a-cae"


def test_a_scheduler_that_stops_ends_the_wait_for_workers(cluster, monkeypatch):
    monkeypatch.setattr(pool, "warn", lambda _: cluster.scheduler.kill())
    with pytest.raises(InputError, match="has stopped"):
        list(pool.Pool(1, cluster.address).map(abs, [1]))


@pytest.mark.tries("compute.scheduler")
def test_a_scheduler_that_is_no_address_is_named(study):
    with pytest.raises(InputError, match=r"compute\.scheduler"):
        search(edit(study, {"compute": {"scheduler": "nonsense://"}}), 1)
