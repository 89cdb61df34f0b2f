"""Stores that others change too: a second study, and MLflow's own garbage collection."""

import os
import shutil
from unittest import mock

import mlflow
import pytest
from click.testing import CliRunner
from mlflow.cli import gc
from studies import NARROW, SMALLEST, edit, make_study, run_stages

from eeglatent import InputError, load_encoder
from eeglatent.config.study import Study
from eeglatent.tracking import registry as registry_module
from eeglatent.tracking.loading import open_registry
from eeglatent.tracking.location import Location, sqlite_uri
from eeglatent.tracking.verification import verify

pytestmark = pytest.mark.slow
FROM_TRAINING = ("train", "evaluate", "promote")


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    """Two studies on different data, neither of them published."""
    studies = []
    for seed in (0, 1):
        study = make_study(
            tmp_path_factory.mktemp("lab") / "s", SMALLEST | {"split": {"seed": seed}}
        )
        run_stages(study, "ingest", "preprocess", "prepare", "train", "sweep", "evaluate")
        studies.append(study)
    return studies


@pytest.fixture
def studies(scored, tmp_path, monkeypatch):
    monkeypatch.setattr(registry_module, "verify", lambda *_: None)
    return [Study(shutil.copytree(s.root, tmp_path / str(n))) for n, s in enumerate(scored)]


@pytest.fixture
def shared(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_uri(tmp_path / "lab.db"))


def own_id(study):
    return load_encoder(study.models / "a-cae").bundle_.id


def champion_id(study):
    return load_encoder(study=study.root).bundle_.id


def collect(study, version):
    registry = open_registry(study.root)
    registry.client.delete_run(registry.resolve(version).run_id)
    uri = Location.for_study(study.root).uri
    with mock.patch.dict(os.environ):  # the command sets MLFLOW_TRACKING_URI
        done = CliRunner().invoke(gc, ["--backend-store-uri", uri, "--tracking-uri", uri])
        mlflow.set_tracking_uri(None)
    assert done.exit_code == 0, done.output


def test_an_idle_study_takes_no_champion_from_another(studies, shared, capsys):
    first, second = studies
    run_stages(first, "promote")
    run_stages(second, "promote")
    printed = capsys.readouterr().out
    run_stages(first, "check")
    assert (champion_id(first), capsys.readouterr().out) == (own_id(second), "")
    assert "registry.name" in printed
    run_stages(first, "promote")
    collect(first, "1")
    shutil.rmtree(first.cache)
    run_stages(first, "check")
    assert champion_id(first) == own_id(second)
    assert load_encoder("eeg-encoder/3", first.root).bundle_.id == own_id(first)


def test_each_study_can_name_its_own_model(studies, shared, cli, monkeypatch):
    first, second = studies[0], edit(studies[1], {"registry": {"name": "sleep"}})
    run_stages(first, "promote")
    monkeypatch.setattr(registry_module, "verify", verify)
    run_stages(second, "promote")
    assert [champion_id(study) for study in studies] == [own_id(first), own_id(second)]
    monkeypatch.chdir(first.root.parent)
    for name in ("sleep", "sleep@champion", "sleep/1", "models:/sleep@a-cae"):
        assert load_encoder(name).bundle_.id == own_id(second)
    with pytest.raises(InputError, match="neither"):
        load_encoder("slep/1")
    assert cli("promote", "sleep/2", "--study", first.root)[2].startswith("Error: sleep has no")
    with pytest.raises(InputError, match="letters, digits"):
        edit(second, {"registry": {"name": "a' or name = 'b"}})


def test_a_new_name_reruns_only_promotion(studies):
    study = studies[0]
    run_stages(study, "promote", "check")
    before = {path.name: path.read_bytes() for path in study.fingerprints.iterdir()}
    run_stages(study := edit(study, {"registry": {"name": "sleep"}}), "check")
    assert [n for n in before if (study.fingerprints / n).read_bytes() != before[n]] == ["promote"]
    assert load_encoder("sleep@champion", study.root).bundle_.id == own_id(study)


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_collected_run_comes_back_from_its_bundle(studies, request, capsys, is_shared):
    study = studies[0]
    if is_shared:
        request.getfixturevalue("shared")
    run_stages(study, "promote")
    collect(study, "champion")
    if is_shared:
        with pytest.raises(InputError, match="dvc repro"):
            champion_id(study)
    else:
        assert champion_id(study) == own_id(study)
    run_stages(study, "check")
    registry = open_registry(study.root)
    (version,) = registry.versions()
    assert (version.aliases, champion_id(study)) == (["a-cae", "champion"], own_id(study))
    assert "score" in registry.client.get_run(version.run_id).data.metrics
    verify(registry.location, version.number)
    capsys.readouterr()
    run_stages(study, "check")
    assert capsys.readouterr().out == ""


def test_a_collected_champion_that_has_no_bundle_left_gives_way(studies, capsys):
    study = studies[0]
    run_stages(study, "promote")
    run_stages(study := edit(study, {"models": {"a-cae": NARROW | {"width": 3}}}), *FROM_TRAINING)
    open_registry(study.root).promote_by_hand("1")
    collect(study, "1")
    with pytest.raises(InputError, match="gone from MLflow"):
        champion_id(study)
    run_stages(study, "check")
    assert champion_id(study) == own_id(study)
    assert "Version 1 has lost its run" in capsys.readouterr().out


def test_a_new_target_with_only_supervised_models_moves_the_champion(studies):
    study = studies[0]
    run_stages(study, "promote")
    study = edit(study, {"events": {"target": "state"}, "models": {"semantic-dbn": {}}})
    run_stages(study, "prepare", *FROM_TRAINING)
    assert load_encoder(study=study.root).model == "semantic-dbn"


def test_a_model_that_was_passed_over_does_not_return_under_a_new_id(studies):
    study = edit(studies[0], {"models": {"a-cae": NARROW, "concord": {}}})
    run_stages(study, *FROM_TRAINING)
    first, chosen = load_encoder(study=study.root).model, open_registry(study.root).versions()[1]
    open_registry(study.root).promote_by_hand(str(chosen.number))
    study = edit(study, {"dataset": {"credit": "Our lab"}})
    run_stages(study, "ingest", "preprocess", "prepare", *FROM_TRAINING)
    assert len(open_registry(study.root).versions()) == 4
    assert load_encoder(study=study.root).model == chosen.tags["model"] != first
