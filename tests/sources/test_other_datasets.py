import inspect

import mne
import mne_bids
import numpy as np
import openneuro
import pandas as pd
import pytest
import writers
from openneuro._glob import glob_filter
from studies import make_study, read_all, run_stages, store_of

from eeglatent import InputError
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import import_extra
from eeglatent.sources.datasets.mindbigdata import CHANNELS
from eeglatent.sources.datasets.recognising import recognise


def test_bids(tmp_path):
    raw = writers.pulsed()
    raw.info["line_freq"], raw.info["bads"] = 60, ["Pz"]
    path = mne_bids.BIDSPath("07", "b", "look", root=tmp_path / "bids", datatype="eeg")
    mne_bids.write_raw_bids(
        raw, path, allow_preload=True, format="BrainVision", event_id={"1": 1, "2": 2}
    )
    study = make_study(
        tmp_path / "study",
        {"cleaning": {"sfreq": None}, "epochs": {"length_s": 1}},
        "bids",
        tmp_path / "bids",
    )
    assert study.params.cleaning.notch_hz == 60
    run_stages(study, "ingest", "preprocess", "prepare")
    store = EpochStore.open(study.epochs)
    assert store.table.iloc[0][["subject", "session", "task"]].tolist() == ["07", "b", "look"]
    assert (store.signals.mean(axis=1).argmax(axis=1) == 0).all()
    assert list(next(iter(store.recordings.values()))["bad_channels"]) == ["Pz"]


@pytest.mark.parametrize("layout", ["original.txt", "hugging-face.csv"])
def test_mindbigdata_leaves_the_pixels_out(tmp_path, layout):
    eeg = np.random.default_rng(0).normal(scale=10, size=(4, 64, 400)).round(2)
    signal = pd.DataFrame(
        eeg.reshape(4, -1), columns=[f"{c}-{t}" for c in CHANNELS for t in range(400)]
    )
    pixels = pd.DataFrame(np.full((4, 784), 9999)).add_prefix("pixel-")
    label = pd.DataFrame({"label": [-1, 7, -1, 0]})
    is_original = layout == "original.txt"
    before, stamp = pd.DataFrame({"set": ["TRAIN"] * 4, "origin": 5}), pd.Series([1.6e9] * 4)
    parts = [before, label, pixels, stamp, signal] if is_original else [label, pixels, signal]
    pd.concat(parts, axis=1).to_csv(tmp_path / layout, index=False, header=not is_original)
    name, described = recognise(tmp_path)
    assert name == "mindbigdata"
    recordings = read_all(tmp_path, **described["dataset"])
    store = store_of(tmp_path, recordings, events=described["events"], cleaning={"sfreq": None})
    assert list(store.table.digit) == ["black", "7", "black", "0"]
    assert store.channels[:3] == ["Fp1", "Fpz", "Fp2"]
    np.testing.assert_allclose(store.signals, eeg * 1e-6, rtol=1e-5)


@pytest.mark.tries("dataset.moabb_options")
def test_moabb(tmp_path):
    options = {
        "n_subjects": 3,
        "n_sessions": 2,
        "n_runs": 1,
        "n_events": 12,
        "duration": 60,
        "seed": 1,
    }
    changes = {"dataset": {"moabb_options": options, "subjects": ["1", "3"]}}
    study = make_study(tmp_path / "study", changes, "moabb:FakeDataset")
    run_stages(study, "ingest", "preprocess", "prepare")
    store = EpochStore.open(study.epochs)
    assert store.signals.shape == (48, 3, 3 * 128)
    assert (set(store.table.subject), store.table.session.nunique()) == ({"1", "3"}, 2)
    assert store.classes("event")[1] == ["fake1", "fake2", "fake3"]


def test_a_misspelt_moabb_class_gets_a_suggestion(tmp_path, cli):
    status, _, errors = cli("init", tmp_path / "study", "--dataset", "moabb:BNCI2014001x")
    assert (status, "Did you mean 'BNCI2014" in errors) == (2, True)


def test_a_missing_extra_says_how_to_install_it():
    with pytest.raises(InputError, match=r'pip install "\.\[cluster\]"'):
        import_extra("not_installed_at_all", "cluster")


def recorded_calls(monkeypatch, module, name):
    """Replace a download by a record of its arguments, checked against its real signature."""
    signature, calls = inspect.signature(getattr(module, name)), []
    monkeypatch.setattr(
        module, name, lambda *a, **k: calls.append(signature.bind(*a, **k).arguments)
    )
    return calls


def test_the_bath_download_takes_only_what_is_read(real_eeg, tmp_path, cli, monkeypatch):
    calls = recorded_calls(monkeypatch, openneuro, "download")
    status, output, _ = cli("download", "bath", tmp_path, "--subjects", "3", "13")
    assert (status, "4.97 GB" in output, calls[0]["tag"]) == (0, True, "1.0.2")
    metadata = real_eeg / "bath-metadata"
    files = [path.relative_to(metadata).as_posix() for path in metadata.rglob("*.*")]
    files += list(pd.read_csv(real_eeg / "bath-signal-files.tsv", sep="\t").path)
    included, excluded = (glob_filter(files, calls[0][key]) for key in ("include", "exclude"))
    assert all(included.values())
    taken = set().union(*included.values()) - set().union(*excluded.values())
    assert (
        sorted(name.rpartition(".")[2] for name in taken)
        == ["fdt"] * 2 + ["json"] * 2 + ["tsv"] * 6
    )


def test_the_physionet_download(tmp_path, cli, monkeypatch):
    calls = recorded_calls(monkeypatch, mne.datasets.eegbci, "load_data")
    assert cli("download", "physionet", tmp_path, "--subjects", "2,5")[0] == 0
    assert {(c["subjects"], c["runs"]) for c in calls} == {
        (s, r) for s in (2, 5) for r in range(1, 15)
    }
    assert not any(call["update_path"] for call in calls)
    assert "no subject 110" in cli("download", "physionet", tmp_path, "--subjects", "110")[2]

    def refuse(*_, **__):
        raise ConnectionError("no route")

    monkeypatch.setattr(mne.datasets.eegbci, "load_data", refuse)
    status, _, errors = cli("download", "physionet", tmp_path, "--subjects", "1")
    assert (status, "to resume" in errors) == (2, True)
