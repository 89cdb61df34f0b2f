"""Single steps of cleaning, each against what it must and must not change."""

import dataclasses
import json

import mne
import numpy as np
import pytest
import writers
from hypothesis import given
from hypothesis import strategies as st
from studies import NO_CLEANING, as_recording, cleaned, head

from eeglatent.cleaning import ocular, spans
from eeglatent.cleaning.cache import Job
from eeglatent.cleaning.onto_cap import clean_onto
from eeglatent.cleaning.pipeline import clean
from eeglatent.cleaning.steps import Step, StepCode, read_steps, step_entries
from eeglatent.config.data import Cleaning, Dataset, Simulation
from eeglatent.sources.channels import splines
from eeglatent.sources.channels.interpolation import positions_by_name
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


@pytest.mark.parametrize("sfreq", [32, 250.5])
def test_an_excerpt_is_what_filtering_the_whole_recording_gives(sfreq, monkeypatch):
    signal = np.random.default_rng(0).normal(size=(3, round(120 * sfreq))).cumsum(axis=1)
    raw = mne.io.RawArray(signal, mne.create_info(["C3", "Cz", "C4"], sfreq, "eeg"))
    samples = spans.spaced_samples(np.arange(raw.n_times) > 20, sfreq, 30)
    monkeypatch.setattr(spans, "BLOCK_VALUES", raw.n_times)
    expected = mne.filter.filter_data(signal, sfreq, 1, None)[[2, 0]][:, samples]
    found = spans.excerpt(raw, samples, ["C4", "C3"]).get_data()
    np.testing.assert_allclose(found, expected, atol=1e-10)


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
    monkeypatch.setattr(
        ocular, "outlying_components", lambda sources, *_: np.ones(len(sources), bool)
    )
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


def test_the_record_states_the_recorded_rate_channels_and_device():
    signal = np.random.default_rng(0).normal(0, 1e-5, (3, 5000))
    raw = mne.io.RawArray(signal, mne.create_info(["C3", "Cz", "C4"], 250, "eeg"))
    assert cleaned(raw.copy())[1]["device"] is None
    raw.info["device_info"] = {"type": "Acme", "model": "Mk 2", "serial": "123"}
    _, quality = clean_onto(as_recording(raw), ["C4", "C3"], {}, Cleaning(sfreq=128), "V")
    assert (quality["recorded_sfreq"], quality["sfreq"]) == (250, 128)
    assert quality["recorded_channels"] == ["C3", "Cz", "C4"]
    assert (quality["channels"], quality["device"]) == (["C4", "C3"], "Acme Mk 2")
    steps = read_steps(json.loads(json.dumps({"coded_steps": quality["coded_steps"]})))
    assert steps[StepCode.NO_REFERENCE_FEW_CHANNELS] == {"n_needed": 16, "n_channels": 2}
    assert StepCode.AVERAGE_REFERENCE not in steps


@given(st.sampled_from([0, 1e-5, 0.1, 1, 12.5]), st.sampled_from([40, 62.5, 128, 1e6]))
def test_a_record_of_sentences_alone_gives_the_steps_that_were_done(low_hz, high_hz):
    band = {"low_hz": low_hz, "high_hz": high_hz}
    steps = [
        Step(StepCode.NOTCH, frequency_hz=high_hz),
        Step(StepCode.BAND_PASS, **band),
        Step(StepCode.AVERAGE_REFERENCE, n_channels=19),
        Step(StepCode.NO_ICA_TURNED_OFF),
    ]
    assert read_steps({"steps": step_entries(steps)["steps"]}) == {
        StepCode.NOTCH: {"frequency_hz": high_hz},
        StepCode.BAND_PASS: band,
        StepCode.AVERAGE_REFERENCE: {},
    }


@pytest.mark.parametrize("n_known", [8, 60])
def test_the_kernels_weights_are_mnes_but_for_rounding(n_known):
    positions = np.array(list(positions_by_name(CAP).values()))
    kernel = splines.spline_kernel(positions - splines.ORIGIN_M)
    ours = splines.spline_weights(kernel, np.arange(n_known))[n_known:, :n_known]
    mnes = splines.interpolation_weights(list(positions[:n_known]), list(positions[n_known:]))
    np.testing.assert_allclose(ours, mnes, atol=1e-8, rtol=0)
