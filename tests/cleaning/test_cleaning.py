import dataclasses

import mne
import numpy as np
import pyprep
import pytest
import writers
from scipy.signal import resample_poly
from studies import NO_CLEANING, as_recording, cleaned, edit, head, make_study, read_all, run_stages

from eeglatent import InputError
from eeglatent.cleaning import resampling, sparse_caps
from eeglatent.cleaning.cache import read_clean
from eeglatent.cleaning.pipeline import clean
from eeglatent.config.data import Cleaning, Simulation
from eeglatent.config.study import Study
from eeglatent.sources.datasets.simulation import CAP, simulate


@pytest.fixture(scope="module")
def truth():
    return simulate(Simulation(trials=15, sfreq=128, concept_effect=3), head(32, 128), 1, 1)


@pytest.fixture(scope="module")
def result(truth):
    return cleaned(truth.raw, fit_s=90)


def sine(hz, sfreq=256, names=("C3", "C4")):
    signal = 1e-5 * np.sin(2 * np.pi * hz * np.arange(40 * sfreq) / sfreq)
    return mne.io.RawArray([signal] * len(names), mne.create_info(list(names), sfreq, "eeg"))


def gain(recording):
    return recording.raw.get_data()[:, 1000:-1000].std() / (1e-5 / 2**0.5)


def test_simulated_neighbours_correlate_and_effects_can_be_zero():
    settings = Simulation(trials=6, sfreq=128, bad_channels=0, state_effect=0, concept_effect=0)
    made = simulate(settings, head(32, 128), 1, 1)
    correlation = np.corrcoef(made.raw.get_data())
    o1, oz, f4 = map(CAP.index, ["O1", "Oz", "F4"])
    assert correlation[o1, oz] > 0.6 > correlation[o1, f4]
    responses = [made.planted[:, round(at * 128) :][:, :256] for at in made.raw.annotations.onset]
    assert np.ptp(responses, axis=0).max() == 0 < np.abs(responses).max()


def test_the_planted_bad_channels_are_found_and_mended(truth, result):
    recording, quality = result
    assert set(truth.bad_channels) <= set(quality["bad_channels"])
    assert len(quality["bad_channels"]) <= len(truth.bad_channels) + 1
    spread = recording.raw.get_data().std(axis=1)
    assert 0.3 < spread.min() / np.median(spread) < spread.max() / np.median(spread) < 3


def test_blinks_shrink_and_the_planted_response_stays(truth, result):
    recording, quality = result
    blinks = np.rint(truth.blinks_s * 128).astype(int)
    before, after = (raw.get_data(["Fp1"])[0, blinks].mean() for raw in (truth.raw, recording.raw))
    assert quality["removed_components"]
    assert abs(after) < 0.1 * before
    # The difference that the responses make to the cleaned signal, against the responses.
    without = mne.io.RawArray(
        truth.raw.get_data() - truth.planted * (truth.raw.get_data().std(axis=1) > 0)[:, None],
        truth.raw.info,
    )
    kept = recording.raw.get_data() - cleaned(without, fit_s=90)[0].raw.get_data()
    planted = truth.planted - truth.planted.mean(axis=0)
    assert np.sum(kept * planted) / np.sum(planted**2) > 0.8


def test_ica_is_capped_at_the_rank(truth):
    raw = truth.raw.copy().pick([name for name in CAP[:18] if name not in truth.bad_channels][:16])
    raw.info["bads"] = ["Cz"] if "Cz" in raw.ch_names else ["O1"]
    recording, quality = cleaned(raw, reference="average", ica_components=64, fit_s=40)
    assert "ICA with 14 components (rank 14)" in quality["steps"][-1]
    assert np.abs(recording.raw.get_data()).max() < 1e-3


def test_steps_that_need_more_channels_are_skipped_with_a_reason(truth):
    steps = cleaned(truth.raw.copy().pick(["C3", "C4", "O1", "O2"]))[1]["steps"]
    assert "need 16 channels" in steps[-2]
    assert "no eye channel (Fp1, Fp2)" in steps[-1]
    assert "needs 8 independent" in cleaned(truth.raw.copy().pick(["Fp1", "O1"]))[1]["steps"][-1]


@pytest.mark.tries("cleaning.over_limit")
def test_a_mostly_bad_recording_is_never_silently_interpolated(truth):
    raw = truth.raw.copy().crop(0, 20)
    raw[CAP[2:16], :] = 0
    recording, quality = cleaned(raw, ransac=False)
    assert "over the limit of 30%, so none was interpolated" in quality["notes"][0]
    assert np.ptp(recording.raw.get_data(CAP[2:16]), axis=0).max() < 1e-12
    with pytest.raises(InputError, match="max_bad_share"):
        cleaned(raw, ransac=False, over_limit="stop")


def test_channels_without_a_position_are_kept_out_of_spatial_steps(truth):
    raw = truth.raw.copy().crop(0, 20)
    raw.info["chs"][CAP.index("Fp2")]["loc"][:] = np.nan
    recording, quality = cleaned(raw, ransac=False)
    assert quality["without_position"] == ["Fp2"]
    without, expected = cleaned(raw.copy().drop_channels("Fp2"), ransac=False)
    assert quality["bad_channels"] == expected["bad_channels"]
    assert set(truth.bad_channels) <= set(quality["bad_channels"]) < set(CAP) - {"Fp2"}
    assert len(quality["bad_channels"]) < 8
    others = recording.raw.get_data(without.raw.ch_names)
    np.testing.assert_allclose(others, without.raw.get_data(), atol=1e-8)


def test_ica_leaves_a_channel_without_a_position_alone(truth):
    raw = truth.raw.copy().crop(0, 60).drop_channels(truth.bad_channels)
    raw.info["chs"][raw.ch_names.index("Oz")]["loc"][:] = np.nan
    (recording, quality), (plain, _) = (cleaned(raw, reference="none", ica=ica) for ica in (1, 0))
    change = np.ptp(recording.raw.get_data(["Oz", "Fp1"]) - plain.raw.get_data(["Oz", "Fp1"]), 1)
    assert change[0] == 0 < change[1]
    assert len(quality["removed_components"][0]["pattern"]) == len(raw.ch_names)


def test_bipolar_channels_get_no_average_reference(truth):
    raw = truth.raw.copy().crop(0, 20).set_montage(None)
    raw.rename_channels({name: f"{name}-{CAP[at + 1]}" for at, name in enumerate(raw.ch_names)})
    assert "the channels are bipolar" in cleaned(raw, ica=False)[1]["steps"][-2]


def test_a_real_sparse_cap_keeps_its_sound_channels(real_eeg):
    (recording,) = read_all(real_eeg / "eegmat" / "Subject03_2.edf")
    raw = recording.raw.load_data()

    def bad(raw, tests):
        return set(cleaned(raw, bad_channel_tests=tests, ica=False)[1]["bad_channels"])

    assert len(bad(raw, "pyprep")) >= 5
    assert bad(raw, "adapted") == set()
    noise = mne.filter.filter_data(np.random.default_rng(0).normal(size=raw.n_times), 500, 1, 30)
    raw["P3", :] = noise * raw.get_data("P3").std() / noise.std()  # no larger than it was
    raw["F8", :] = 0
    raw["C4", :] = 20 * raw.get_data("C4")
    assert bad(raw, "adapted") == {"P3", "F8", "C4"}


@pytest.mark.tries("cleaning.bad_channel_tests")
def test_only_a_sparse_cap_gets_the_adapted_tests(truth, monkeypatch):
    thresholds, ransac = [], pyprep.NoisyChannels.find_bad_by_ransac
    monkeypatch.setattr(
        pyprep.NoisyChannels,
        "find_bad_by_ransac",
        lambda tests, **given: thresholds.append(given) or ransac(tests, **given),
    )
    quality = cleaned(truth.raw, bad_channel_tests="adapted", ica=False, fit_s=30)[1]
    assert set(quality["bad_channels"]) == set(truth.bad_channels)
    assert thresholds == [{"corr_thresh": 0.4}]
    assert f"NoisyChannels of PyPREP {pyprep.__version__}" in " ".join(quality["steps"])
    assert [sparse_caps.is_sparse(head(n, 128).info) for n in (19, 32, 64)] == [True, True, False]


@pytest.mark.parametrize("highpass_hz", [0.1, None])
def test_an_offset_does_not_ring_in_short_stretches(highpass_hz):
    def filtered(offset):
        raw = writers.pulsed().apply_function(lambda x: x + offset)
        recording = dataclasses.replace(as_recording(raw), joins=[700, 1500, 2200])
        return clean(recording, Cleaning(highpass_hz=highpass_hz), "V")[0].raw.get_data()

    np.testing.assert_allclose(
        filtered(9e-3) - (0 if highpass_hz else 9e-3), filtered(0), atol=2e-6
    )


@pytest.mark.tries("cleaning.channels")
def test_recordings_are_cleaned_on_the_same_channels(tmp_path_factory):
    for setting, counts in [("shared", [3, 3]), ("own", [4, 3])]:
        tmp_path = tmp_path_factory.mktemp(setting)
        (data := tmp_path / "recordings").mkdir()
        writers.pulsed().save(data / "a_raw.fif")
        writers.pulsed(["Pz", "Fz", "Cz"], seed=1).save(data / "b_raw.fif")
        study = make_study(tmp_path / "study", {"cleaning": {"channels": setting}}, data=data)
        run_stages(study, "ingest", "preprocess")
        assert [
            len(recording.raw.ch_names) for recording, _ in read_clean(study.clean)[1]
        ] == counts


@pytest.mark.parametrize(
    ("hz", "settings", "expected"),
    [
        (10, {}, 1),
        (50, {"notch_hz": 50}, 0),
        (60, {"notch_hz": 60}, 0),
        (55, {"lowpass_hz": 40}, 0),
        (0.5, {"highpass_hz": 4}, 0),
        (100, {}, 0),  # would alias to 28 Hz
    ],
)
def test_filters(hz, settings, expected):
    recording, _ = cleaned(sine(hz), **NO_CLEANING | settings, flat_ratio=0)
    assert gain(recording) == pytest.approx(expected, abs=0.02)


def test_filters_at_or_above_nyquist_are_named():
    steps = " ".join(cleaned(sine(10, sfreq=80), sfreq=None)[1]["steps"])
    assert "No notch: 50 Hz" in steps
    assert "No low-pass: 40 Hz" in steps
    with pytest.raises(InputError, match="highpass_hz"):
        cleaned(sine(10), highpass_hz=70, lowpass_hz=None)


@pytest.mark.parametrize(("up", "down"), [(1, 2), (25, 32), (2, 1)])
def test_resampling_in_pieces_equals_resampling_whole(monkeypatch, up, down):
    monkeypatch.setattr(resampling, "PIECE_VALUES", 1000)
    raw = writers.pulsed()
    signal, offset = raw.get_data(), raw.get_data()[:, :1]
    whole = resample_poly(signal - offset, up, down, 1, resampling.WINDOW, "edge") + offset
    pieces = resampling.load_resampled(as_recording(raw), 256 * up / down, 1).raw.get_data()
    np.testing.assert_allclose(pieces, whole, atol=1e-12)


@pytest.mark.tries("cleaning.resampler")
def test_the_polyphase_resampler_agrees_with_mnes_fft():
    raw, band = writers.pulsed(), {"highpass_hz": 1, "lowpass_hz": 35}
    quick, exact = (
        cleaned(raw, resampler=name, **band)[0].raw.get_data() for name in ("polyphase", "fft")
    )
    np.testing.assert_allclose(
        exact, raw.copy().resample(128).notch_filter(50).filter(1, 35).get_data(), atol=1e-12
    )
    assert 0.999 < np.corrcoef(quick[:, 128:-128].ravel(), exact[:, 128:-128].ravel())[0, 1] < 1


def test_a_recording_past_the_limit_is_refused_before_it_is_loaded():
    with pytest.raises(InputError, match="over the limit of 400,000,000"):
        resampling.load_resampled(as_recording(writers.pulsed()), 1e7, 1)


@pytest.mark.tries("dataset.path", "dataset.skip_bad_files", "dataset.copy_limit_gb")
def test_adding_a_recording_cleans_only_that_one(tmp_path, capsys):
    (data := tmp_path / "recordings").mkdir()
    writers.pulsed().save(data / "a_raw.fif")
    original = (data / "a_raw.fif").read_bytes()
    study = make_study(tmp_path / "study", {"dataset": {"copy_limit_gb": 0}}, data=data)
    run_stages(study, "ingest", "preprocess")
    (first,) = study.clean.glob("*.fif")
    written = first.stat().st_mtime_ns
    writers.pulsed(seed=1).save(data / "b_raw.fif")
    run_stages(Study(study.root), "ingest", "preprocess")
    assert "Cleaning 1 of 2" in capsys.readouterr().out
    assert first.stat().st_mtime_ns == written
    assert [path.name for path in study.raw.iterdir()] == ["manifest.json"]
    assert (data / "a_raw.fif").read_bytes() == original

    broken = writers.pulsed(seed=2)
    broken[:, :] = 0
    broken.save(data / "a_raw.fif", overwrite=True)
    with pytest.raises(InputError, match=r"a_raw\.fif: is flat"):
        run_stages(study, "ingest", "preprocess")
    run_stages(edit(study, {"dataset": {"skip_bad_files": True}}), "preprocess")
    assert [path.name[0] for path in study.clean.glob("*.fif")] == ["b"]
