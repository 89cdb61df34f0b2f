"""Single steps of cleaning, each against what it must and must not change."""

import dataclasses

import mne
import numpy as np
import writers
from studies import NO_CLEANING, as_recording, cleaned, head

from eeglatent.cleaning import ocular
from eeglatent.cleaning.cache import Job
from eeglatent.cleaning.pipeline import clean
from eeglatent.config.data import Cleaning, Dataset, Simulation
from eeglatent.sources.datasets.simulation import CAP, simulate
from eeglatent.sources.recording import Source

OTHERS = [name for name in CAP if not name.startswith("Fp")][:14]


def test_a_flat_channel_is_named_where_pyprep_does_not_run():
    raw = writers.pulsed()
    raw["Cz", :] = 0
    assert cleaned(raw)[1]["bad_channels"] == {"Cz": ["flat"]}


def test_no_filter_carries_signal_across_a_break():
    x = np.zeros((2, 2560))
    x[:, :1280] = np.random.default_rng(0).normal(0, 1e-4, (2, 1280))
    raw = mne.io.RawArray(x, mne.create_info(["C3", "C4"], 128, "eeg"))
    recording = dataclasses.replace(as_recording(raw), joins=[1280])
    settings = Cleaning(highpass_hz=1, flat_ratio=0)
    before, after = np.split(clean(recording, settings, "V")[0].raw.get_data(), 2, axis=1)
    assert np.abs(after).max() < 1e-12 < 5e-5 < before.std()


def test_blinks_are_removed_from_every_piece_of_a_long_recording(monkeypatch):
    raw = simulate(Simulation(trials=6, sfreq=128, bad_channels=0), head(20, 128), 1, 1).raw
    settings = NO_CLEANING | {"ica": True, "ica_components": 10}
    whole, quality = cleaned(raw, **settings)
    monkeypatch.setattr(ocular, "PIECE_SAMPLES", 1000)
    assert quality["removed_components"]
    in_pieces = cleaned(raw, **settings)[0].raw.get_data()
    np.testing.assert_allclose(in_pieces, whole.raw.get_data(), atol=1e-12)


def test_a_component_that_stands_out_but_follows_the_eyes_little_is_kept(monkeypatch):
    """Fp1 and Fp2 hold mostly faint noise of their own, which lies outside the components."""
    rng = np.random.default_rng(0)
    x = rng.laplace(size=(16, 6000)) * np.r_[1, 1, [10] * 14][:, None]
    raw = mne.io.RawArray(1e-6 * x, mne.create_info(["Fp1", "Fp2", *OTHERS], 128, "eeg"))
    monkeypatch.setattr(ocular, "standing_out", lambda sources, *_: np.ones(len(sources), bool))
    settings = NO_CLEANING | {"ica": True, "ica_components": 10}
    assert cleaned(raw, **settings)[1]["steps"][-1].startswith(
        "ICA with 10 components (rank 16): removed 0"
    )


def test_a_cleaned_recording_is_reused_only_with_its_content_and_settings(tmp_path):
    job = Job(Source(tmp_path, "a.fif"), Dataset(), Cleaning(), "content", tmp_path)
    others = [
        {"settings": Cleaning(lowpass_hz=30)},
        {"dataset": Dataset(unit="uV")},
        {"inputs": "other content"},
        {"channels": ("Cz",)},
    ]
    assert len({job.key, *(dataclasses.replace(job, **change).key for change in others)}) == 5
    assert dataclasses.replace(job, dataset=Dataset(name="renamed")).key == job.key
