"""The quick cleaning steps against the libraries whose methods they are."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyprep import NoisyChannels
from scipy.signal import welch
from studies import cleaned, head, read_all

from eeglatent.cleaning import channel_tests, ocular, referencing, robust_reference, sparse_caps
from eeglatent.cleaning.channel_tests import Signal
from eeglatent.cleaning.quantiles import STRIDE, quantile
from eeglatent.cleaning.ransac import (
    PREDICTIONS,
    TooFewChannelsError,
    correlation_floors,
    unpredictable,
)
from eeglatent.cleaning.spectra import mean_power
from eeglatent.cleaning.steps import StepCode
from eeglatent.config.data import Cleaning, Simulation
from eeglatent.epochs.scaling import tails
from eeglatent.sources.channels.splines import channel_positions
from eeglatent.sources.datasets.simulation import simulate


@given(st.integers(0, 1000), st.sampled_from([0.003, 0.03, 0.3]), st.sampled_from([0, 3]))
def test_no_correlation_with_the_median_prediction_is_under_its_floor(seed, spread, offset):
    rng = np.random.default_rng(seed)
    windows = rng.normal(size=(3, 80, 1)) + 0.3 * rng.normal(size=(3, 80, 6)) + offset
    weights = 1 / 6 + spread * rng.exponential(size=(6, 6, PREDICTIONS)) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    true = [
        [np.corrcoef(w[:, channel], np.median(w @ own, axis=1))[0, 1] for w in windows]
        for channel, own in enumerate(weights)
    ]
    floors = correlation_floors(windows, weights)
    assert (floors <= np.array(true) + 1e-9).all()
    assert spread > 0.003 or (floors > np.array(true) - 0.02).all()


def sound_raw(channels=32, sfreq=128, seconds=21, seed=1):
    made = simulate(Simulation(trials=6, sfreq=128, bad_channels=0), head(channels, 128), seed, 1)
    return made.raw.crop(0, seconds).resample(sfreq).filter(1, None)


def spoiled(raw):
    """With a channel for each test to find."""
    signal, rng = raw.get_data(), np.random.default_rng(0)
    signal[2] = 0
    signal[4] *= 15
    signal[6] = rng.normal(0, signal[6].std(), raw.n_times)
    signal[8, 300:900] = 0
    signal[10] += 0.7 * signal[10].std() * rng.normal(size=raw.n_times)
    signal[12] = -signal[12]
    return mne.io.RawArray(signal, raw.info.copy())


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    count=st.sampled_from([1, 2, 7, 128, 2048, 5001]),
    share=st.sampled_from([0, 0.25, 0.5, 0.75, 0.98, 1]),
    seed=st.integers(0, 99),
)
def test_quantiles_are_exact(count, share, seed):
    noise = np.random.default_rng(seed).normal(size=count)
    misleading = noise + 9 * (np.arange(count) % STRIDE == 0)
    rows = np.array([noise, noise.round(), np.sort(noise), misleading, -misleading, 0 * noise])
    expected = np.quantile(rows, share, axis=1, method="hazen")
    np.testing.assert_allclose(quantile(rows, share), expected, atol=1e-12)


@pytest.mark.parametrize("width", [128, 125, 1])
def test_the_spectrum_is_welchs(width):
    signal = np.random.default_rng(0).normal(3, 1, (2, 3, 1000))
    ours = mean_power(signal, 125, "hann", width, -(-width // 2))
    for found, expected in zip(ours, welch(signal, 125, nperseg=width), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("window_s", "correlation", "share", "z", "predicted"),
    [(1.0, 0.4, 0.01, 3.0, 0.75), (2.0, 0.28, 0.25, 7.0, 0.4), (1.0, 0.8, 0.5, 0.5, 0.9)],
)
def test_each_test_finds_what_pyprep_finds(window_s, correlation, share, z, predicted):
    raw = spoiled(sound_raw())
    theirs = NoisyChannels(raw, do_detrend=False, random_state=3)
    theirs.find_bad_by_ransac(corr_thresh=predicted)
    theirs.find_bad_by_deviation(z)
    theirs.find_bad_by_hfnoise(z)
    theirs.find_bad_by_correlation(window_s, correlation, share)
    theirs.find_bad_by_PSD(z)

    live = ~channel_tests.flat(raw.get_data())
    signal, everyone = Signal.from_highpassed(raw.get_data()[live], 128), live[live]
    positions, rng = channel_positions(raw.info)[live], np.random.RandomState(3)
    uncorrelated, dropping = channel_tests.uncorrelated(signal, window_s, correlation, share)
    ours = {
        "deviation": channel_tests.deviating(signal, z),
        "hf_noise": channel_tests.noisy(signal, z),
        "correlation": uncorrelated,
        "dropout": dropping,
        "psd": channel_tests.odd_spectrum(signal, z),
        "ransac": unpredictable(signal, positions, everyone, everyone, rng, predicted),
    }
    names = np.array(raw.ch_names)
    assert list(names[~live]) == theirs.bad_by_flat == [names[2]]
    for test, failed in ours.items():
        assert list(names[live][failed]) == getattr(theirs, f"bad_by_{test}"), test
        assert failed.any() or share > 0.01, f"nothing was planted for {test}"


@pytest.mark.parametrize(
    ("channels", "sfreq", "spoil", "marked", "ransac"),
    [
        (32, 128, True, [], True),
        (32, 100, True, [0, 4], True),
        (20, 250.5, True, [1], False),
        (64, 128, False, [], False),
    ],
)
def test_the_robust_reference_finds_what_pyprep_finds(channels, sfreq, spoil, marked, ransac):
    raw = sound_raw(channels, sfreq, seconds=16)
    raw = spoiled(raw) if spoil else raw
    raw.info["bads"] = [raw.ch_names[i] for i in marked]
    found = robust_reference.find_bad_quickly(raw, ransac, seed=2)
    assert found == robust_reference.find_bad_with_pyprep(raw, ransac, seed=2)
    assert not spoil or {raw.ch_names[i] for i in (2, 4, 6, *marked)} <= set(found)


@pytest.mark.parametrize(
    "find", [robust_reference.find_bad_quickly, robust_reference.find_bad_with_pyprep]
)
@pytest.mark.parametrize(("left", "ransac"), [(13, True), (1, False), (0, False)])
def test_too_few_channels_are_said_to_be(find, left, ransac):
    raw = sound_raw(16, seconds=11)
    raw[left:, :] = 0
    with pytest.raises(TooFewChannelsError):
        find(raw, ransac, 0)


@pytest.mark.parametrize("left", [13, 2, 1, 0])
def test_a_sparse_cap_with_few_live_channels_names_the_flat_and_the_marked(left):
    raw, steps = sound_raw(16, seconds=11), []
    raw[left:, :] = 0
    raw.info["bads"] = raw.ch_names[-1:]
    bad = sparse_caps.find_bad(raw, Cleaning(), steps)
    assert all(bad[name] == ["flat"] for name in raw.ch_names[left:-1])
    assert "manual" in bad[raw.ch_names[-1]]
    assert len(bad) <= 16 - left + 2
    assert (steps[0].code is StepCode.NO_RANSAC_FEW_CHANNELS) == (left == 13)


@pytest.mark.tries("cleaning.fast_pyprep")
def test_either_path_cleans_real_eeg_alike(real_eeg, monkeypatch):
    (recording,) = read_all(real_eeg / "eegmmidb" / "S003" / "S003R04.edf")
    raw = recording.raw.load_data().crop(0, 16)
    quick, quality = cleaned(raw, notch_hz=60)
    monkeypatch.delattr(referencing, "find_bad_quickly")
    exact, expected = cleaned(raw, notch_hz=60, fast_pyprep=False)
    assert quality["bad_channels"] == expected["bad_channels"] != {}
    np.testing.assert_array_equal(quick.raw.get_data(), exact.raw.get_data())


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:FastICA did not converge")
def test_ocular_components_are_those_that_mne_finds(seed):
    raw, eyes = sound_raw(seconds=40, seed=seed), ["Fp1", "Fp2"]
    ica = mne.preprocessing.ICA(20, random_state=0, max_iter=20).fit(raw)
    expected, _ = ica.find_bads_eog(raw, eyes, threshold=ocular.MIN_Z)
    found = ocular.outlying_components(ica.get_sources(raw).get_data(), raw.get_data(eyes), 128)
    assert list(np.flatnonzero(found)) == sorted(expected) != []


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    count=st.sampled_from([1, 2, 128, 2048, 20_001]),
    percent=st.sampled_from([0, 0.01, 0.5, 5, 49]),
    seed=st.integers(0, 99),
)
def test_the_tails_are_numpys_percentiles_to_the_last_bit(count, percent, seed):
    noise = np.random.default_rng(seed).normal(size=count)
    misleading = noise + 9 * (np.arange(count) % STRIDE == 0)
    rows = np.array([noise, noise.round(), np.sort(noise), misleading, -misleading, 0 * noise])
    expected = np.percentile(rows, [percent, 100 - percent], axis=1, keepdims=True)
    np.testing.assert_array_equal(tails(rows, percent), expected)
