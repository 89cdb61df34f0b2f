"""The MLflow store of a study whose stages run in this process."""

import shutil
import sqlite3
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
from mlflow import MlflowClient
from studies import NARROW, edit, make_study, run_stages, shell

from eeglatent import Encoder, InputError, load_encoder
from eeglatent.config.study import Study
from eeglatent.epochs.store import EpochStore
from eeglatent.tracking import registry as registry_module
from eeglatent.tracking import verification
from eeglatent.tracking.loading import open_registry, registered_versions
from eeglatent.tracking.location import Location
from eeglatent.tracking.runs import Tracker
from eeglatent.verdicts.results import Results

#: Without the report, whose figures only the first study's tests look for.
AFTER_TRAINING = ("evaluate", "promote")


@pytest.fixture(scope="module", autouse=True)
def unchecked():
    """Only tests of the fresh-process check pay for that process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry_module, "verify", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    changes = {"dataset": {"simulation": {"concept_effect": 4, "subjects": 2}}}
    study = make_study(tmp_path_factory.mktemp("first") / "étude [1]", changes)
    run_stages(study)
    return study


@pytest.fixture(scope="module")
def challenged(original, tmp_path_factory):
    """With concord trained and scored beside the champion, and not yet published."""
    study = copy_of(original, tmp_path_factory.mktemp("challenged"))
    study = edit(study, {"models": {"a-cae": NARROW, "concord": {}}})
    run_stages(study, "train", "evaluate")
    return study


@pytest.fixture
def study(original, tmp_path):
    return copy_of(original, tmp_path)


@pytest.fixture
def with_concord(challenged, tmp_path):
    run_stages(study := copy_of(challenged, tmp_path), "promote")
    return study


def copy_of(study, folder):
    copy = Study(shutil.copytree(study.root, folder / "a copy"))
    Location.for_study(copy.root).repair_paths()
    return copy


def champion(study):
    return open_registry(study.root).champion()


def runs(study):
    tracker = Tracker.connect(Location.for_study(study.root))
    return tracker.client.search_runs([tracker.experiment])


def test_a_run_holds_parameters_curves_scores_and_embeddings(original):
    (run,) = runs(original)
    client, store = (
        MlflowClient(Location.for_study(original.root).uri),
        EpochStore.open(original.epochs),
    )
    commit = shell(original.root, "git", "rev-parse", "HEAD").strip()
    assert (run.info.status, run.data.tags["git_commit"]) == ("FINISHED", commit)
    assert (run.data.params["width"], run.data.params["data_hash"]) == ("4", store.data_hash)
    (given,) = run.inputs.dataset_inputs
    assert (given.dataset.name, given.dataset.digest) == ("simulated", store.data_hash)
    for curve in ("train_loss", "validation_loss", "learning_rate"):
        points = client.get_metric_history(run.info.run_id, f"curves/{curve}")
        assert [point.step for point in points] == [1, 2]
    assert {
        "kmeans/encoder/subject/all/ari",
        "kmeans/encoder/state/subject_01/silhouette",
        "probe/concept/pooled/untrained",
        "probe/concept/across_subjects/aligned_spectrum",
        "test_mse",
    } <= set(run.data.metrics)
    assert "figures/loss.png" in [a.path for a in client.list_artifacts(run.info.run_id, "figures")]
    assert client.list_artifacts(run.info.run_id, "embeddings")
    assert run.data.tags["mlflow.note.content"].startswith("- The data is simulated.\n- concept: ")
    assert run.info.end_time / 1000 < (original.reports / "metrics.json").stat().st_mtime
    tags = champion(original).tags
    assert (tags["data_hash"], tags["git_commit"], tags["recipe"]) == (
        store.data_hash,
        commit,
        "quick",
    )
    assert '"by": "trial"' in tags["split"]
    assert (tags["beats_controls"], tags["verdict"].startswith("concept: ")) == ("False", True)


@pytest.mark.slow
def test_a_new_process_gives_the_same_numbers_without_lightning(original, tmp_path):
    np.save(tmp_path / "x.npy", EpochStore.open(original.epochs).signals[:33])
    script = (
        "import sys, numpy as np, eeglatent\n"
        f"x = np.load({str(tmp_path / 'x.npy')!r})\n"
        "named = eeglatent.load_encoder('eeg-encoder@champion').transform(x)\n"
        "assert 'mlflow' not in sys.modules\n"
        "import mlflow\n"
        "served = mlflow.pyfunc.load_model('models:/eeg-encoder@champion')\n"
        "assert served.metadata.signature and served.input_example is not None\n"
        "assert 'lightning' not in sys.modules\n"
        f"np.save({str(tmp_path / 'z.npy')!r}, [named, served.predict(x)])"
    )
    output = shell(original.root, sys.executable, "-c", script)
    assert "Warning" not in output
    expected = pd.read_parquet(original.reports / "embeddings/a-cae.parquet").filter(regex=r"^z\d")
    for z in np.load(tmp_path / "z.npy"):
        np.testing.assert_allclose(z, expected[:33], atol=1e-5)


@pytest.mark.parametrize("suffix", [".parquet", ".csv", ".npz"])
def test_a_raw_file_is_embedded_as_it_was_in_training(original, tmp_path, cli, suffix):
    recording, out = sorted(original.raw.rglob("*.fif"))[0], tmp_path / f"z{suffix}"
    assert cli("embed", "eeg-encoder/1", recording, "--out", out, "--study", original.root)[0] == 0
    table = {".parquet": pd.read_parquet, ".csv": pd.read_csv, ".npz": np.load}[suffix](out)
    expected = pd.read_parquet(original.reports / "embeddings/a-cae.parquet")[:36]
    assert list(table["concept"]) == list(expected.concept)
    np.testing.assert_allclose(table["z7"], expected.z7, atol=1e-4)


def test_inputs_of_one_name_stay_apart_and_in_order(original, tmp_path, cli):
    copies = [tmp_path / folder / "eeg_raw.fif" for folder in "ba"]
    for recording, copy in zip(sorted(original.raw.rglob("*.fif")), copies, strict=False):
        copy.parent.mkdir()
        shutil.copy(recording, copy)
    out = tmp_path / "z.parquet"
    assert cli("embed", "eeg-encoder", *copies, "--out", out, "--study", original.root)[0] == 0
    assert list(pd.read_parquet(out).recording) == [str(copy) for copy in copies for _ in range(36)]


def test_mistakes_get_a_short_message(original, tmp_path, cli, monkeypatch):
    monkeypatch.setenv("EEGLATENT_STUDY", str(original.root))
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    (recording := tmp_path / "mine.csv").write_text("keep", encoding="utf-8")
    for arguments, words in [
        (["embed", "eeg-encoder@champoin", recording, "--out", "z.csv"], "Did you mean 'champion'"),
        (["embed", "eeg-encoder/9", recording, "--out", "z.csv"], "It has: 1"),
        (["embed", "nothing", recording, "--out", "z.csv"], "neither"),
        (["embed", "eeg-encoder", tmp_path / "no.edf", "--out", "z.csv"], "does not exist"),
        (["embed", "eeg-encoder", recording, "--out", recording], "never overwritten"),
        (["embed", "eeg-encoder", "~/mine.csv", "--out", recording], "never overwritten"),
        (["embed", "eeg-encoder", recording, "--out", "z.xlsx"], ".parquet"),
        (["promote", "7"], "no version"),
    ]:
        status, _, errors = cli(*arguments)
        assert (status, words in errors, len(errors.splitlines())) == (2, True, 1), errors
    monkeypatch.setenv("EEGLATENT_DEBUG", "")
    with pytest.raises(InputError):
        cli("promote", "7", "--debug")


def test_reading_never_creates_a_store(tmp_path, cli):
    study = make_study(tmp_path / "study")
    status, _, errors = cli("models", "--study", study.root)
    assert (status, "Run `dvc repro`" in errors) == (2, True)
    assert not (study.root / "mlflow.db").exists()


@pytest.mark.slow
def test_repeating_a_run_registers_no_duplicate(study):
    run_stages(study, "train", *AFTER_TRAINING)
    assert (len(open_registry(study.root).versions()), len(runs(study))) == (1, 1)


@pytest.mark.slow
def test_a_better_model_wins_a_worse_one_does_not_and_a_person_overrules(with_concord, cli):
    study = with_concord
    assert (champion(study).number, champion(study).tags["name"]) == (2, "concord")
    study = edit(study, {"models": {"a-cae": NARROW | {"width": 3}}})
    run_stages(study, "train", *AFTER_TRAINING)
    assert (champion(study).number, len(open_registry(study.root).versions())) == (2, 3)

    assert cli("promote", "previous", "--study", study.root)[0] == 0
    study = edit(study, {"models": {"a-cae": NARROW, "concord": {}}})
    run_stages(study, "train", *AFTER_TRAINING)
    assert champion(study).number == 1
    output = cli("models", "--study", study.root)[1]
    for words in (
        "Version 1 is champion",
        "does not beat its controls",
        "simulated",
        "Version 2: concept: decodable, ",
    ):
        assert words in output


@pytest.mark.slow
def test_a_model_that_used_labels_does_not_replace_one_that_needed_none(study):
    study = edit(study, {"models": {"semantic-dbn": {}}})
    run_stages(study, "train", *AFTER_TRAINING)
    assert (champion(study).number, load_encoder("eeg-encoder/2", study.root).model) == (
        1,
        "semantic-dbn",
    )


@pytest.mark.slow
def test_scores_from_other_data_never_compete(with_concord, capsys):
    study = edit(with_concord, {"split": {"seed": 1}, "models": {"a-cae": NARROW}})
    run_stages(study, "prepare", "train", *AFTER_TRAINING)
    previous = open_registry(study.root).resolve("previous")
    assert (champion(study).number, previous.number) == (3, 2)
    assert champion(study).score < previous.score
    assert "scored on other data" in capsys.readouterr().out


@pytest.mark.slow
def test_a_version_that_gives_other_numbers_is_not_promoted(with_concord, monkeypatch):
    """What this process has changed in the encoder's code does not reach the check."""
    monkeypatch.setattr(registry_module, "verify", verification.verify)
    monkeypatch.setattr(Encoder, "transform", None)
    registry = open_registry(with_concord.root)
    (expected,) = (registry.location.artefacts / registry.resolve("1").run_id).rglob("expected.npz")
    with np.load(expected) as stored:
        x, z = stored["x"], stored["z"]
    with verification.checker_started():
        np.savez(expected, x=x, z=z + 1)
        with pytest.raises(InputError, match="not the expected ones"):
            registry.promote_by_hand("1")
        assert registry.champion().number == 2
        np.savez(expected, x=x, z=z)
        assert registry.promote_by_hand("1").number == registry.champion().number == 1


def test_a_checker_that_is_not_needed_is_ended():
    before = set(psutil.Process().children())
    with verification.checker_started():
        (checker,) = set(psutil.Process().children()) - before
    assert not checker.is_running()


def test_a_check_that_never_answers_is_a_failed_one(study, monkeypatch):
    monkeypatch.setattr(verification, "TIMEOUT_S", 0.01)
    with pytest.raises(InputError, match="no answer"):
        verification.verify(Location.for_study(study.root), 1)


@pytest.mark.tries("registry.name")
def test_a_study_registers_its_models_under_its_own_name(study):
    run_stages(study := edit(study, {"registry": {"name": "sleep"}}), "promote")
    client = MlflowClient(Location.for_study(study.root).uri)
    assert client.get_model_version_by_alias("sleep", "champion").tags["name"] == "a-cae"


@pytest.mark.parametrize(
    "step", ["log_artifact", "create_model_version", "set_registered_model_alias"]
)
@pytest.mark.slow
def test_an_interruption_while_publishing_loses_nothing(challenged, tmp_path, monkeypatch, step):
    study = copy_of(challenged, tmp_path)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(MlflowClient, step, interrupt)
        run_stages(study, "promote")
    assert load_encoder(study=study.root).model == "a-cae"
    run_stages(Study(study.root), "check")
    assert (load_encoder(study=study.root).model, champion(study).number) == ("concord", 2)
    assert [run.info.status for run in runs(study)] == ["FINISHED"] * 2


@pytest.mark.parametrize("lost", [["mlflow.db"], ["mlruns"], ["mlflow.db", "mlruns"]])
@pytest.mark.slow
def test_a_lost_store_is_restored_from_the_bundles(study, lost):
    bundle_id = champion(study).tags["bundle_id"]
    moved = study.root.with_name("moved")  # MLflow keeps connections open
    shutil.copytree(study.root, moved, ignore=shutil.ignore_patterns(*lost))
    run_stages(Study(moved), "check")
    assert load_encoder(study=moved).bundle_.id == bundle_id
    (run,) = runs(Study(moved))
    assert {"curves/validation_loss", "score"} <= set(run.data.metrics)


@pytest.mark.slow
def test_versions_read_without_mlflow_are_mlflows_own(with_concord):
    study = with_concord
    registry = open_registry(study.root)
    registry.client.create_model_version("eeg-encoder", str(study.root), tags={"by": "a user"})
    assert [version.number for version in registered_versions(study.root)] == [1, 2]
    assert registered_versions(study.root) == registry.versions()
    registry.client.delete_model_version("eeg-encoder", "2")
    assert [version.number for version in registered_versions(study.root)] == [1]
    assert registered_versions(study.root) == registry.versions()

    run_stages(study, "check")
    assert (champion(study).number, champion(study).tags["name"]) == (4, "concord")


@pytest.mark.slow
def test_a_moved_study_loads_by_name_and_its_paths_are_mended(original, tmp_path):
    moved = Study(shutil.copytree(original.root, tmp_path / "moved"))
    expected = Results.read(moved.reports).leaderboard[0]["bundle_id"]
    assert load_encoder("eeg-encoder@a-cae", study=moved.root).bundle_.id == expected
    script = (
        "import sys, eeglatent.stages.check as c, eeglatent.config.study as s; "
        "c.run(s.Study.find()); print(*sys.modules)"
    )
    shell(moved.root, sys.executable, "-c", script)
    assert not {"mlflow", "torch"} & set(shell(moved.root, sys.executable, "-c", script).split())
    with sqlite3.connect(moved.root / "mlflow.db") as database:
        assert Location.for_study(original.root).artefacts.as_uri() not in "".join(
            database.iterdump()
        )
