"""PyPREP checks the quick robust reference on one recording of a study, and can take over."""

import pyprep
import pytest
from studies import head, make_study, run_stages

from eeglatent import load_encoder
from eeglatent.cleaning import referencing
from eeglatent.cleaning.cache import read_clean
from eeglatent.cleaning.steps import StepCode, read_steps
from eeglatent.config.data import Simulation
from eeglatent.sources.datasets.simulation import simulate
from eeglatent.stages import train

pytestmark = pytest.mark.slow

QUICK, PYPREP = StepCode.QUICK_ROBUST_REFERENCE, StepCode.ROBUST_REFERENCE
AGREED, DISAGREED = StepCode.PYPREP_AGREED, StepCode.PYPREP_DISAGREED


def add_recording(folder, name, seconds=14):
    made = simulate(Simulation(trials=3, sfreq=128, bad_channels=1), head(48, 128), ord(name), 1)
    made.raw.crop(0, seconds).set_annotations(None).save(folder / f"{name}_raw.fif")


def study_of(folder, seconds, **cleaning):
    """A study on a dense cap, with a recording of each length."""
    (data := folder / "recordings").mkdir()
    for name, length in seconds.items():
        add_recording(data, name, length)
    changes = {
        "cleaning": {"ransac": False, "notch_hz": None, "highpass_hz": 1, **cleaning},
        "epochs": {"length_s": 1},
        "models": {"classical-bands": {}},
    }
    return make_study(folder / "study", changes, data=data), data


def clean_study(study):
    """Run the stage, and return which code tested each recording's channels."""
    run_stages(study, "ingest", "preprocess")
    return {
        recording.source.name[0]: read_steps(quality).keys() & {QUICK, PYPREP, AGREED, DISAGREED}
        for recording, quality in read_clean(study.clean)[1]
    }


@pytest.fixture
def pyprep_runs(monkeypatch):
    runs, find = [], referencing.find_bad_with_pyprep
    monkeypatch.setattr(
        referencing, "find_bad_with_pyprep", lambda *given: runs.append(given) or find(*given)
    )
    return runs


def test_the_first_recording_that_takes_the_quick_path_is_checked_once(
    tmp_path, pyprep_runs, monkeypatch
):
    study, data = study_of(tmp_path, {"a": 8, "b": 14})  # the first is too short to be tested
    assert clean_study(study) == {"a": set(), "b": {QUICK, AGREED}}
    add_recording(data, "c")
    assert clean_study(study) == {"a": set(), "b": {QUICK, AGREED}, "c": {QUICK}}
    assert len(pyprep_runs) == 1
    assert read_clean(study.clean)[0]["cleaning"]["fast_pyprep"] is True

    (data / "b_raw.fif").unlink()
    assert clean_study(study) == {"a": set(), "c": {QUICK, AGREED}}
    monkeypatch.setattr(pyprep, "__version__", "99.0")
    clean_study(study)
    assert read_steps(read_clean(study.clean)[1][1][1])[AGREED] == {"pyprep_version": "99.0"}
    assert len(pyprep_runs) == 3


def test_pyprep_takes_over_the_study_and_its_new_files_if_they_disagree(
    tmp_path, pyprep_runs, monkeypatch, capsys
):
    find = referencing.find_bad_quickly
    monkeypatch.setattr(
        referencing, "find_bad_quickly", lambda *given: find(*given) | {"Cz": ["a mistake"]}
    )
    study, data = study_of(tmp_path, {"b": 14, "c": 14})
    assert clean_study(study) == {"b": {PYPREP, DISAGREED}, "c": {PYPREP}}
    assert "PyPREP cleans every recording" in " ".join("".join(capsys.readouterr()).split())
    qualities = [quality for _, quality in read_clean(study.clean)[1]]
    assert read_steps(qualities[0])[DISAGREED] == {"channels": ["Cz"]}
    assert not any("Cz" in quality["bad_channels"] for quality in qualities)

    monkeypatch.delattr(referencing, "find_bad_quickly")
    add_recording(data, "a")
    assert clean_study(study) == {"a": {PYPREP}, "b": {PYPREP, DISAGREED}, "c": {PYPREP}}
    assert len(pyprep_runs) == 3

    run_stages(study, "prepare")
    train.run(study, "classical-bands")
    load_encoder(study.root / "models" / "classical-bands").embed(data / "c_raw.fif")
    assert len(pyprep_runs) == 4
