import json
from collections import Counter

import mne
import numpy as np
import pytest
from bath_tree import copy_metadata, write_session, write_sparse
from studies import read_all, store_of

from eeglatent import InputError
from eeglatent.config.presets import read_description
from eeglatent.sources.datasets.download import BATH_SAMPLES

BATH = read_description("bath")
MISNAMED = "derivatives/fdt_files/sub13_sess-01/sub12_sess01.fdt"


@pytest.fixture
def tree(real_eeg, tmp_path):
    return tmp_path / "ds004306", copy_metadata(real_eeg, tmp_path / "ds004306")


@pytest.mark.slow
def test_the_whole_dataset_is_counted(tree, cli):
    root, files = tree
    write_sparse(root, files)
    status, output, _ = cli("inspect", root, "--json")
    recordings = json.loads(output)["recordings"]
    states = Counter()
    for recording in recordings:
        for label, count in recording["events"].items():
            states[label.partition("/")[0]] += count
    assert (status, states) == (0, {"perception": 6228, "imagination": 6226})
    assert {
        (int(r["subject"]), int(r["session"])): r["n_samples"] for r in recordings
    } == BATH_SAMPLES
    assert (len(recordings), len({r["subject"] for r in recordings})) == (15, 12)
    assert {len(r["channels"]) for r in recordings} == {124}


def test_a_partial_download_is_read_and_the_rest_named(tree, cli):
    root, files = tree
    status, _, errors = cli("inspect", root, "--dataset", "bath")
    assert (status, "no signal files" in errors) == (2, True)
    write_sparse(root, files[files.path == MISNAMED])
    (link := root / "derivatives/fdt_files/sub03_sess-03/sub03_sess03.fdt").parent.mkdir()
    link.symlink_to("../not-fetched")
    found = json.loads(cli("inspect", root, "--dataset", "bath", "--json")[1])
    assert [recording["subject"] for recording in found["recordings"]] == ["13"]
    assert "subject 3 session 3" in found["notes"][0]
    assert "datalad get" in found["notes"][0]


def test_a_cut_off_download_is_named(tree):
    root, files = tree
    write_sparse(root, files[files.path == MISNAMED].assign(bytes=512 * 1_000_000))
    with pytest.raises(InputError, match=r"sub12_sess01\.fdt: is cut off"):
        read_all(root, **BATH["dataset"])


def test_epochs_carry_the_design_and_flat_ones_are_dropped(tree, tmp_path):
    root, _ = tree
    signal, _ = write_session(root, "sub-013/ses-01", MISNAMED, seconds=100, seed=0)
    signal[70 * 1024 :] = signal[0] + np.random.default_rng(0).normal(0, 0.01, (30 * 1024, 128))
    signal.tofile(root / MISNAMED)
    sections = {
        "events": BATH["events"],
        "epochs": {"unequal": "pad"},
        "cleaning": {"highpass_hz": 1},
    }
    store = store_of(tmp_path, read_all(root / MISNAMED, **BATH["dataset"]), **sections)
    table = store.table
    assert store.signals.shape[1:] == (124, 512)
    assert (set(table.subject), set(table.session), set(table.block)) == ({"13"}, {"1"}, {1})
    assert list(table.state[:4]) == ["perception", "imagination"] * 2
    assert list(table.trial[:4]) == [0, 0, 1, 1]
    assert (table.groupby("trial")[["concept", "modality", "part"]].nunique() == 1).all(axis=None)
    assert set(table.n_samples[table.state == "imagination"]) == {512}
    assert (store.signals[:, store.channels.index("Cz")].argmax(axis=1) <= 1).all()
    assert table.onset_s.max() < 70
    assert store.recordings[MISNAMED]["dropped"]["flat"] >= 5


@pytest.mark.tries("dataset.bath_signals")
def test_the_authors_preprocessed_files_give_the_same_events(tree):
    root, _ = tree
    write_session(root, "sub-013/ses-01", MISNAMED, seconds=40, seed=0)
    (raw,) = read_all(root, **BATH["dataset"])
    (folder := root / "derivatives/preprocessed/sub-013/ses-01/eeg").mkdir(parents=True)
    copy = mne.io.RawArray(raw.raw.get_data(), raw.raw.info)
    copy.save(folder / "sub13_sess1_50_ica_eeg.fif", split_size="15MB")
    (fif,) = read_all(root, **BATH["dataset"], bath_signals="preprocessed")
    assert fif.source.name.endswith("eeg.fif")
    assert fif.source.companion("eeg-1.fif")
    assert fif.events.equals(raw.events)
    np.testing.assert_allclose(fif.raw.get_data(), raw.raw.get_data(), rtol=1e-6)
