from pathlib import Path

import pytest
from dvc.utils.serialize import load_yaml
from hypothesis import given
from hypothesis import strategies as st

from eeglatent import InputError
from eeglatent.commands.initialising import TEMPLATES, study_params
from eeglatent.config.params import Params, read_params
from eeglatent.config.presets import (
    FOLDER,
    combine,
    merge,
    preset_names,
    read_description,
    read_recipe,
)
from eeglatent.config.study import Study
from eeglatent.config.yaml_files import commented_yaml, read_yaml
from eeglatent.models import architecture
from eeglatent.search.space import check_space
from eeglatent.stages.validation import validate

ROOT = Path(__file__).parents[2]
SMALL = "dataset:\n  reader: simulated\n  credit: Barthélemy\ntraining:\n  learning_rate: 1e-3\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "training: {learning_rte: 0.1}",
            "training: unknown key 'learning_rte'. Did you mean 'learning_rate'",
        ),
        ("Training: {}", "Did you mean 'training'"),
        ("training:\n  learning_rate: 0,001", "decimal point"),
        ("training: {max_epochs: -1}", "training.max_epochs"),
        ("training: {learning_rate: .nan}", "finite"),
        ("cleaning: {highpass_hz: 50}", "must be below"),
        ("split: {test: 0.95}", "nothing for training"),
        ("training: 3", "should hold indented"),
        ("training:\n\tseed: 1", "line 2"),
        ("split: {}\nsplit: {}", "duplicate key"),
        ("recipe: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: &a [*a]", "aliases"),
        ("", "should hold"),
        ("format: 2", "Upgrade eeg-latent"),
        ("events: {rules: [{name: a, labels: {subject: b}}]}", "another name"),
        ("events: {rules: [{regex: '('}]}", "not a regular expression"),
    ],
)
def test_bad_parameters_are_named(tmp_path, text, message):
    (path := tmp_path / "params.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message) as error:
        read_params(path)
    assert str(path) in str(error.value)


def test_all_problems_come_together():
    with pytest.raises(InputError, match=r"(?s)cleaning.sfreq.*training.seed"):
        Params.parse({"cleaning": {"sfreq": "x"}, "training": {"seed": -1}}, "here")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\n\n"])
def test_yaml_as_people_save_it(tmp_path, encoding, newline):
    (path := tmp_path / "params.yaml").write_bytes(SMALL.replace("\n", newline).encode(encoding))
    params = read_params(path)
    assert (params.dataset.credit, params.training.learning_rate) == ("Barthélemy", 0.001)


def test_a_code_page_is_not_guessed(tmp_path):
    (path := tmp_path / "params.yaml").write_bytes(SMALL.encode("cp1252"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_params(path)


@given(st.text(st.characters(codec="utf-8"), max_size=20), st.floats(1e-9, 1e9))
def test_written_parameters_read_back_the_same(tmp_path_factory, text, number):
    rules = [{"name": [text], "labels": {"kind": text}}]
    values = {
        "dataset": {"path": text},
        "events": {"rules": rules},
        "training": {"learning_rate": number},
    }
    params, path = Params.parse(values, "test"), tmp_path_factory.getbasetemp() / "written.yaml"
    path.write_text(commented_yaml(params), encoding="utf-8")
    assert read_params(path) == params
    assert load_yaml(path) == read_yaml(path)  # DVC's parser


@pytest.mark.parametrize("recipe", preset_names("recipes"))
def test_every_recipe_suits_every_dataset(tmp_path, recipe):
    for dataset in preset_names("datasets"):
        description = read_description(dataset)
        description["dataset"]["path"] = "recordings"
        params = Params.parse(combine(read_recipe(recipe), description), recipe)
        validate(params, tmp_path, recipe)
        check_space(params.sweep.space)


def test_the_thesis_recipe_has_the_thesis_settings(tmp_path):
    params = study_params(tmp_path, None, None, "thesis")
    training = params.training
    assert (training.max_epochs, training.batch_size, training.pairs) == (100, 64, 8)
    assert (training.learning_rate, training.weight_decay) == (5e-4, 1e-5)
    assert (training.plateau_patience, training.plateau_factor, training.stop_patience) == (
        3,
        0.5,
        7,
    )
    assert (len(params.models), params.epochs.unequal) == (6, "pad")


def test_the_repository_is_the_study_that_init_makes(tmp_path):
    assert read_params(ROOT / "params.yaml") == study_params(tmp_path, None, None, "quick")
    for name, template in TEMPLATES.items():
        assert (
            (ROOT / name)
            .read_text(encoding="utf-8")
            .startswith((FOLDER / "template" / template).read_text(encoding="utf-8"))
        )


def test_each_section_reaches_a_stage():
    stages = [stage.get("do", stage) for stage in read_yaml(ROOT / "dvc.yaml")["stages"].values()]
    watched = {key for stage in stages for key in stage.get("params", [])}
    assert set(Params.model_fields) - watched == {"format", "compute", "registry"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": {"a-cea": {}}}, "Did you mean 'a-cae'"),
        ({"models": {"a-cae": {"widht": 3}}}, "Did you mean 'width'"),
        ({"models": {"a-cae": {"training": {"sed": 3}}}}, "Did you mean 'seed'"),
        (
            {
                "sweep": {
                    "trials": 1,
                    "space": {"model": {"choices": ["a-cae"]}, "hads": {"choices": [1]}},
                }
            },
            "'heads'",
        ),
        ({"dataset": {"path": "data/raw"}}, "could overwrite your recordings"),
    ],
)
def test_models_and_paths_are_checked_before_any_work(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        validate(Params.parse({"dataset": {"path": "x"}, **changes}, "test"), tmp_path, "test")


def test_a_study_is_found_by_argument_then_variable_then_folder(tmp_path, monkeypatch):
    for name in "abc":
        (tmp_path / name / "deep").mkdir(parents=True)
        (tmp_path / name / "params.yaml").touch()
        (tmp_path / name / "dvc.yaml").touch()
    monkeypatch.chdir(tmp_path / "a" / "deep")
    assert Study.find().root.name == "a"
    monkeypatch.setenv("EEGLATENT_STUDY", str(tmp_path / "b"))
    assert Study.find().root.name == "b"
    assert Study.find(tmp_path / "c").root.name == "c"
    with pytest.raises(InputError, match="not a study"):
        Study.find(tmp_path)


def test_dvc_finds_one_pipeline_in_the_repository():
    assert [
        path for name in ("src", "tests", "docs") for path in (ROOT / name).rglob("dvc.yaml")
    ] == []


@pytest.mark.parametrize("dataset", ["physionet", "ssvep-exoskeleton"])
def test_the_other_recipes_have_their_papers_settings(dataset):
    def params(recipe):
        values = combine(read_recipe(recipe), read_description(dataset))
        return Params.parse(merge(values, {"dataset": {"path": "."}}), recipe)

    manifold, veegnet = params("riemanispectranet"), params("veegnet")
    lengths = {
        name: (own.max_epochs, own.stop_patience)
        for name, values in manifold.models.items()
        for own in [architecture(name, values).training_from(manifold.training)]
    }
    assert lengths == dict.fromkeys(lengths, (500, 50)) | {"riemanispectranet-plus": (800, 50)}
    units = [architecture(name, values).in_microvolts for name, values in veegnet.models.items()]
    assert (units, veegnet.scaling.method) == ([True, False], "range")
