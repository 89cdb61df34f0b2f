"""What the released commits stored, from simulated data. Never regenerate these files."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from eeglatent import InputError, load_encoder
from eeglatent.config.data import Simulation
from eeglatent.config.params import read_params
from eeglatent.config.yaml_files import read_yaml
from eeglatent.epochs.splitting import assign_sets
from eeglatent.epochs.store import EpochStore
from eeglatent.sources.datasets.simulation import write_simulation
from eeglatent.stages.validation import validate
from eeglatent.verdicts.results import Results

FIRST = Path(__file__).parent / "format-1"  # by commit 2020c43
SECOND = Path(__file__).parent / "format-1-11359d7"  # with the keys and models that it added


def each_bundle(*releases):
    folders = [folder for release in releases for folder in sorted((release / "models").iterdir())]
    names = [f"{folder.parents[1].name}/{folder.name}" for folder in folders]
    return pytest.mark.parametrize("folder", folders, ids=names)


def stored_embeddings(folder, suffix=""):
    with np.load(folder.parents[1] / "embeddings.npz") as arrays:
        return arrays[folder.name + suffix]


@pytest.fixture(scope="module")
def new_recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    size = {"subjects": 1, "second_sessions": 0, "trials": 6, "channels": 4, "bad_channels": 0}
    write_simulation(Simulation(**size, seed=1), folder)
    return folder


@each_bundle(FIRST, SECOND)
def test_a_bundle_gives_the_same_numbers(folder):
    z = load_encoder(folder).transform(EpochStore.open(folder.parents[1] / "epochs").signals[:4])
    np.testing.assert_allclose(z, stored_embeddings(folder), atol=1e-4)


@each_bundle(SECOND)
def test_a_bundle_adapts_to_the_same_numbers(folder):
    store = EpochStore.open(SECOND / "epochs")
    z = load_encoder(folder).transform(store.signals, groups=store.table.recording)
    np.testing.assert_allclose(z[:4], stored_embeddings(folder, " adapted"), atol=1e-3)


@each_bundle(SECOND)
def test_a_bundle_embeds_a_file_to_the_same_numbers(folder, new_recording):
    z = load_encoder(folder).embed(new_recording).filter(regex=r"^z\d+$").to_numpy()
    np.testing.assert_allclose(z[:4], stored_embeddings(folder, " from files"), atol=1e-3)


def test_a_first_bundle_still_knows_how_to_clean_and_cut(tmp_path):
    write_simulation(Simulation(subjects=1, second_sessions=0, trials=3, channels=8), tmp_path)
    table = load_encoder(FIRST / "models" / "a-cae").embed(tmp_path)
    assert list(table.state) == ["perception", "imagination"] * 3


@each_bundle(FIRST, SECOND)
def test_a_bundle_keeps_its_preparation_when_saved_again(folder, tmp_path):
    load_encoder(folder).save(tmp_path / "again")
    stored, again = (
        json.loads((place / "encoder.json").read_bytes()) for place in (folder, tmp_path / "again")
    )
    assert again["preparation"] == stored["preparation"]


@pytest.mark.parametrize("folder", [FIRST / "models/a-cae", SECOND / "models/concord"])
def test_a_bundles_preparation_is_the_dict_that_it_was_released_as(folder):
    stored = json.loads((folder / "encoder.json").read_bytes())["preparation"]
    bundle = load_encoder(folder).bundle_
    assert bundle.preparation["cleaning"]["lowpass_hz"] == 40
    assert json.loads(json.dumps(bundle.preparation)) == bundle.preparation == stored
    changed = dataclasses.replace(bundle, preparation=stored | {"length_s": 0.25})
    assert (changed.preparation_settings.length_s, changed.id == bundle.id) == (0.25, False)


@each_bundle(SECOND)
def test_a_bundle_keeps_its_id(folder):
    stored = json.loads((folder / "encoder.json").read_bytes())
    assert load_encoder(folder).bundle_.id == stored["id"]


@pytest.mark.parametrize(("release", "n_epochs"), [(FIRST, 24), (SECOND, 36)], ids=["1st", "2nd"])
def test_the_parameters_and_the_store_open_whole(release, n_epochs, tmp_path):
    params, store = read_params(release / "params.yaml"), EpochStore.open(release / "epochs")
    validate(params, tmp_path, "params.yaml")
    assert params.model_dump(mode="json", exclude_unset=True) == read_yaml(release / "params.yaml")
    assert (store.signals.shape, store.target, store.sfreq) == ((n_epochs, 4, 64), "concept", 128)
    assert list(assign_sets(store.table, params.split)) == list(store.table.part)
    scaled = store.scaler(store.signals[store.rows("train")])
    np.testing.assert_allclose(scaled.std(axis=(0, 2)), 1, atol=1e-4)


def test_a_newer_store_is_refused(tmp_path):
    record = shutil.copytree(FIRST / "epochs", tmp_path / "epochs") / "store.json"
    record.write_text(
        json.dumps(json.loads(record.read_text(encoding="utf-8")) | {"format": 2}), encoding="utf-8"
    )
    with pytest.raises(InputError, match=r"has format 2.*Upgrade"):
        EpochStore.open(record.parent)


def test_a_missing_store_is_named_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match=r"store\.json: not found\. Run `dvc pull`"):
        EpochStore.open(tmp_path)


def test_stored_results_still_give_their_table_of_verdicts():
    results = Results.read(SECOND)
    table = results.verdict_table(results.leaderboard[0])
    assert [(row.label, row.status, row.score[:4]) for row in table.rows] == [
        ("concept", "not decodable", "0.26"),
        ("state", "not decodable", "0.69"),
        ("modality", "not decodable", "0.41"),
    ]
