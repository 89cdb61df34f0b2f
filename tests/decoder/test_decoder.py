"""The Decoder on simulated arrays."""

import copy
import dataclasses
import json
import warnings

import mne
import numpy as np
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from people import RHYTHM, SFREQ, people
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

from eeglatent import Decoder, Encoder, InputError, load_decoder, load_encoder
from eeglatent.decoder.probes import Labels, LinearMap
from eeglatent.evaluation import probe


def decoder(model="classical-tangent", **options):
    return Decoder(Encoder(model, sfreq=SFREQ, random_state=0), **options)


def unadapted_score(x, y):
    return decoder(statistics="stored").fit(*people(8, seed=0)).score(x, y)


@pytest.fixture(scope="module")
def fitted():
    return decoder().fit(*people(8, seed=0))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.sampled_from([3, 80]), st.sampled_from([1e-6, 1, 1e3]), st.booleans())
def test_the_stored_weights_predict_as_the_reports_probe(n_classes, width, scale, in_units):
    rng = np.random.default_rng(width)
    y, rows = np.arange(96) // 4 % (n_classes + 1) - 1, np.arange(96)
    z = (scale * (rng.normal(size=(96, width)) + y[:, None] / 4 + 5)).astype("f4")
    z[:, 0] = scale
    fold, units = probe.Fold(rows[:60], rows[60:]), rows // 4 if in_units else rows
    labels = Labels(y, list("abcd")[:n_classes], fold.train, [], units, 4.0 if in_units else 1.0)
    standard = probe.standardise(z, rows[:40])
    (expected,) = probe.predict(standard, [fold], [y[None]], [units], [labels.epochs_per_unit])
    scores = LinearMap.fit(z, labels, fold.train, rows[:40])(z[fold.test])
    np.testing.assert_array_equal(scores.argmax(axis=1), expected[0, fold.test])


def test_a_group_of_one_class_keeps_its_class_and_a_mixed_one_its_score(fitted):
    x, y, groups = people(8, seed=1)
    always = copy.copy(fitted).set_params(statistics="adapted")
    with pytest.warns(UserWarning, match="mostly one class"):
        assert fitted.score(x, y, 2 * groups + y) >= unadapted_score(x, y) - 0.03 > 0.8
    assert always.score(x, y, 2 * groups + y) < 0.65
    with warnings.catch_warnings(action="error"):
        assert fitted.score(x, y, groups) >= always.score(x, y, groups) - 0.02 > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rare_class_is_found_in_groups_that_are_almost_all_the_other(fitted):
    x, y, groups = people(12, seed=2, n_epochs=120)
    rows = (y == 0) | (np.arange(len(y)) % 40 == 1)
    x, y, groups = x[rows], y[rows], groups[rows]
    always = copy.copy(fitted).set_params(statistics="adapted").predict(x, groups)
    predicted = fitted.predict(x, groups)
    assert predicted[y == 1].mean() > 0.6
    assert predicted[y == 0].mean() < always[y == 0].mean() / 2  # false alarms


def test_another_amplifier_is_named_and_adapted_to(fitted):
    x, y, groups = people(1, seed=3)
    with pytest.warns(UserWarning, match="too unlike") as caught:
        assert fitted.score(5 * x, y, groups) > 0.9
    assert any("far from the training data" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_probabilities_come_true_as_often_as_they_say():
    model = decoder().fit(*people(20, seed=0, strength=0.6))
    x, y, groups = people(30, seed=1, strength=0.6)
    for p in (model.predict_proba(x, groups), model.predict_proba(x)):
        np.testing.assert_allclose(p.sum(axis=1), 1)
        assert 0.55 < np.mean(p.argmax(axis=1) == y) < 0.85
        assert p.max(axis=1).mean() == pytest.approx(np.mean(p.argmax(axis=1) == y), abs=0.06)
    noise = decoder().fit(*people(20, seed=0, strength=0))
    assert noise.predict_proba(x, groups).max(axis=1).mean() < 0.56


def test_without_groups_it_warns_and_no_epoch_affects_another(fitted):
    x = people(1, seed=4)[0]
    with pytest.warns(UserWarning, match="got no `groups`"):
        np.testing.assert_allclose(fitted.predict_proba(x[:1]), fitted.predict_proba(x)[:1], 1e-4)
    with pytest.warns(UserWarning, match="Group a has under 8 epochs"):
        fitted.predict(x[:3], ["a"] * 3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cross_validation_and_grid_search_pass_the_groups_on():
    x, y, groups = people(6, seed=0, gain=1.0)
    blind = cross_val_score(decoder(), x, y, groups=groups, cv=GroupKFold(3))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(decoder(), x, y, params={"groups": groups}, cv=GroupKFold(3))
        grid = {"statistics": ["stored", "auto"], "encoder__settings__components": [32]}
        search = GridSearchCV(decoder(), grid, cv=GroupKFold(3)).fit(x, y, groups=groups)
    assert routed.mean() > 0.93 > 0.8 > blind.mean()
    assert search.best_params_["statistics"] == "auto"


def test_a_label_of_whole_groups_is_not_centred_away():
    def patients(seed):
        x, y, groups = people(12, seed)
        keep = y == groups % 2
        return x[keep], np.array(["control", "patient"])[y[keep]], groups[keep]

    assert decoder().fit(*patients(0)).score(*patients(1)) > 0.8


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_number_is_regressed():
    def rated(seed):
        x, _, groups = people(8, seed, strength=0)
        y = np.random.default_rng(seed).uniform(0, 3, len(x))
        x[:, 0] += y[:, None] * RHYTHM
        return x, 100 + 10 * y, groups

    model = decoder().fit(*rated(0))
    assert is_regressor(model) and not hasattr(model, "predict_proba")
    assert is_classifier(decoder()) and is_regressor(decoder(task="regression"))
    x, y, groups = rated(1)
    assert model.score(x, y, groups) > 0.6
    assert model.score(x, y, 2 * groups + (y > 115)) > 0.5  # groups of low and of high values
    x, y, person = x[:40], y[:40] + 20, groups[:24]  # someone who rates everything higher
    assert model.calibrate(x[:16], y[:16]).score(x[16:], y[16:]) > 0.4
    assert model.score(x[16:], y[16:], person) < 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_labels_teach_a_persons_own_pattern_and_a_few_do_not_undo_the_study(fitted):
    x, y, groups = people(1, seed=5, n_epochs=164, channel=2)
    before = fitted.score(x[64:], y[64:], groups[64:])
    calibrated = fitted.calibrate(x[:64], y[:64])
    assert calibrated.score(x[64:], y[64:]) > 0.8 > 0.65 > before
    assert calibrated.score(x[64:], y[64:], groups[64:]) > 0.8
    assert fitted.score(x[64:], y[64:], groups[64:]) == before
    x, y, groups = people(1, seed=6, n_epochs=104)
    assert fitted.calibrate(x[:4], y[:4]).score(x[4:], y[4:], groups[4:]) > 0.9


def test_unlabelled_calibration_replaces_groups_and_warns_of_one_class(fitted):
    x, y, _ = people(1, seed=7, n_epochs=80)
    x[:, 0] *= 1.8
    with warnings.catch_warnings(action="ignore"):
        before = fitted.score(x[40:], y[40:])
        calibrated = fitted.calibrate(x[:40])
    with warnings.catch_warnings(action="error"):
        assert calibrated.score(x[40:], y[40:]) > 0.9 > 0.7 > before
    x, y, _ = people(1, seed=8)
    with pytest.warns(UserWarning, match="mostly one class"):
        fitted.calibrate(x[y == 1])


def test_a_fitted_encoder_keeps_its_weights_until_a_parameter_of_it_changes():
    x, y, groups = people(2, seed=0)
    encoder = Encoder(sfreq=SFREQ, settings={"width": 4}, max_epochs=0).fit(x)
    model = clone(Decoder(encoder))
    assert model.fit(x, y, groups).encoder_.bundle_.id == encoder.bundle_.id
    model.set_params(encoder__settings__latent_size=5)
    assert (model.fit(x, y).encoder_.n_components_, encoder.n_components_) == (5, 128)


def test_a_saved_decoder_predicts_the_same_and_belongs_to_its_encoder(fitted, tmp_path):
    x, _, groups = people(2, seed=1)
    for _ in range(2):
        fitted.save(folder := tmp_path / "saved")
    loaded = load_decoder(folder)
    np.testing.assert_array_equal(loaded.predict_proba(x, groups), fitted.predict_proba(x, groups))
    np.testing.assert_array_equal(loaded.predict(x, groups), fitted.predict(x, groups))
    assert load_encoder(folder).bundle_.id == fitted.encoder_.bundle_.id
    with pytest.raises(InputError, match="not a decoder's folder"):
        fitted.save(tmp_path)
    with pytest.raises(InputError, match=r"without a decoder.*dvc repro"):
        load_decoder(folder / "encoder")

    record = json.loads((path := folder / "decoder.json").read_bytes())
    changes = {"Upgrade": {"format": 9}, "damaged": {"probes": 1}, "changed": {"adapts": False}}
    for message, change in changes.items():
        path.write_text(json.dumps(record | change), encoding="utf-8")
        with pytest.raises(InputError, match=message):
            load_decoder(folder)
    path.write_text(json.dumps(record), encoding="utf-8")
    fitted.encoder_.calibrate(x).save(folder / "encoder")
    with pytest.raises(InputError, match="another encoder"):
        load_decoder(folder)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stream_of_channels_without_positions_gets_the_average_reference():
    x, y = np.random.default_rng(0).normal(size=(20, 16, SFREQ)), np.arange(20) % 2
    x[y == 1, 0] *= 2
    encoder = decoder().encoder.fit(mne.EpochsArray(x, mne.create_info(16, SFREQ, "eeg")))
    encoder.bundle_ = dataclasses.replace(encoder.bundle_, preparation={"length_s": 1})
    model, samples = Decoder(encoder).fit(x, y), np.hstack(x[:4])
    plain = model.live(SFREQ).push(samples)
    assert list(plain.predicted) == list("0101")
    np.testing.assert_allclose(
        model.live(SFREQ).push(samples + 9 * samples[5]).p_1, plain.p_1, 1e-3
    )


def test_mistakes_are_named(fitted, tmp_path):
    x, y, groups = people(1, seed=0)
    mistakes = {
        "only one class": lambda: decoder().fit(x, 0 * y),
        "missing values": lambda: decoder().fit(x, np.where(y, np.nan, 1)),
        "one value for each of 40": lambda: decoder().fit(x, y[1:]),
        "should be one of": lambda: decoder(statistics="own").fit(x, y),
        "should be an eeglatent.Encoder": lambda: Decoder("concord").fit(x, y),
        "has 2, which the decoder does not know": lambda: fitted.calibrate(x, y + 1),
        "Give `y`": lambda: fitted.calibrate(x[:4]),
        "fitted on arrays": lambda: fitted.predict(["a.edf"]),
        "are for raw recordings": lambda: fitted.predict(x, groups, by="subject"),
        "is not saved": lambda: fitted.calibrate(x, y).save(tmp_path),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(InputError, match=message):
            mistake()
