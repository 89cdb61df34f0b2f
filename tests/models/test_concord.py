import dataclasses

import numpy as np
import pytest
import torch
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eeglatent import Encoder, InputError, load_encoder
from eeglatent.encoder.adaptation import embed_groups
from eeglatent.epochs.batches import Examples
from eeglatent.evaluation.few_labels import few_label_scores
from eeglatent.evaluation.probe import Fold
from eeglatent.models import architecture, build
from eeglatent.models.base import Shape
from eeglatent.models.classical import features
from eeglatent.models.concord import Concord, reuse
from eeglatent.models.concord.concord_net import ConcordNet, ConcordNetNetwork
from eeglatent.models.concord.network import ConcordNetwork
from eeglatent.models.concord.objectives import shared_projection
from eeglatent.models.subspaces import whitened_by_group
from eeglatent.training.grouped import GroupedBatches


def people(count, seed, strength=0.8):
    """Each person mixes the sources in their own way. The class is a rhythm of random phase."""
    rng, times = np.random.default_rng(seed), np.arange(256) / 128
    y, groups = np.tile(np.arange(3), 16 * count), np.repeat(np.arange(count), 48)
    x = rng.normal(size=(len(y), 6, 256))
    x[:, 0] += strength * np.sin(
        2 * np.pi * (np.array([9, 15, 26])[y, None] * times + rng.random((len(y), 1)))
    )
    x[:, 1] += 2 * np.sin(
        2 * np.pi * (rng.uniform(7, 30, count)[groups, None] * times + rng.random((len(y), 1)))
    )
    mixing = (np.eye(6) + 0.2 * rng.normal(size=(count, 6, 6))) * rng.uniform(0.3, 3, (count, 1, 1))
    return mixing[groups] @ x, y, groups


@pytest.fixture(scope="module")
def fitted():
    x, _, groups = people(5, seed=0)
    return Encoder("concord", random_state=0).fit(x, groups=groups)


def ari(z, labels):
    return adjusted_rand_score(labels, KMeans(3, n_init=10, random_state=0).fit_predict(z))


def test_new_people_cluster_by_task_and_the_learning_earns_it(fitted):
    x, y, groups = people(3, seed=1, strength=0.6)  # a stronger rhythm shows on random axes, too
    z = fitted.transform(x, groups=groups)
    untrained = Encoder("concord", max_epochs=0, random_state=0).fit(x).transform(x, groups=groups)
    assert z.shape[1] <= 256
    assert ari(z, y) > 0.8
    assert ari(z, groups) < 0.2
    assert ari(untrained, y) < 0.3


def test_a_muscles_tension_does_not_drown_a_weak_rhythm():
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    x = rng.normal(size=(len(y), 6, 256))
    x[:, 2:] *= np.exp(rng.normal(size=(len(y), 4, 1)))
    phases = np.array([11, 19])[y, None] * np.arange(256) / 128 + rng.random((len(y), 1))
    x[:, 0] += 0.35 * np.sin(2 * np.pi * phases)

    def accuracy(**settings):
        z = Encoder("concord", settings=settings, random_state=0).fit_transform(x)
        return cross_val_score(make_pipeline(StandardScaler(), LogisticRegression(C=0.01)), z, y)

    assert accuracy().mean() > accuracy(balance=0, covariance_weight=1).mean() + 0.05


def test_a_group_depends_on_itself_alone_and_a_small_one_uses_stored_statistics(fitted):
    x, _, groups = people(2, seed=1)
    groups[-1] = 7
    z = fitted.transform(x, groups=groups)
    np.testing.assert_allclose(z[:48], fitted.transform(1e6 * x[:48], groups=["a"] * 48), atol=1e-3)
    np.testing.assert_allclose(z[-1:], fitted.transform(x[-1:]), atol=1e-5)
    assert not np.allclose(z[:48], fitted.transform(x[:48]), atol=1e-2)


def test_calibration_adapts_once_and_then_embeds_epoch_by_epoch(fitted, tmp_path):
    x, y, groups = people(1, seed=2)
    before = fitted.transform(x)
    calibrated = fitted.calibrate(x[:24])
    z = calibrated.transform(x)
    np.testing.assert_allclose([calibrated.transform(epoch[None])[0] for epoch in x], z, atol=1e-4)
    np.testing.assert_allclose(z[:24], fitted.transform(x[:24], groups=groups[:24]), atol=1e-4)
    assert ari(z[24:], y[24:]) > 0.8
    np.testing.assert_array_equal(fitted.transform(x), before)
    calibrated.save(tmp_path / "mine")
    np.testing.assert_array_equal(load_encoder(tmp_path / "mine").transform(x), z)
    with pytest.raises(InputError, match="needs 8 epochs"):
        fitted.calibrate(x[:1])


def test_a_label_that_centring_would_erase_gets_a_warning():
    x, _, groups = people(2, seed=0)
    with pytest.warns(UserWarning, match="constant within each group"):
        Encoder("concord").fit(x, groups == 1, groups=groups)


@pytest.mark.parametrize(
    "x", [np.zeros((12, 2, 32)), np.random.default_rng(0).normal(size=(3, 1, 8))]
)
def test_flat_or_tiny_input_gives_finite_embeddings(x):
    assert np.isfinite(Encoder("concord").fit_transform(x, groups=np.zeros(len(x)))).all()


@pytest.mark.tries("models.shared_weight")
def test_the_axis_that_waveform_and_band_power_share_leads_the_embedding():
    """The class tilts one channel's slow wave and another's rhythm. Louder waves mean nothing."""
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    times, side = np.arange(128) / 128, 2 * y[:, None] - 1
    x = rng.normal(size=(len(y), 6, 128))
    x[:, 0] += 0.35 * side * np.sin(2 * np.pi * times)
    rhythm = np.sin(2 * np.pi * (10 * times + rng.random((len(y), 1)))) * (times < 0.5)
    x[:, 1] += (2 + side) * rhythm  # in one half alone, so that the halves cannot agree on it
    x[:, 2:] += rng.normal(size=(len(y), 4, 1)) * np.sin(6 * np.pi * times)
    x[:, 5] = rng.normal(size=(len(y), 128)) + np.sin(4 * np.pi * times)  # a mean response
    x[:, 2:5] *= np.exp(0.5 * rng.normal(size=(len(y), 3, 1)))

    def class_ari(**settings):
        z = Encoder("concord", settings=settings, random_state=0).fit(x[:300]).transform(x[300:])
        return adjusted_rand_score(y[300:], KMeans(2, n_init=5, random_state=0).fit_predict(z))

    assert class_ari() > 0.6
    assert max(class_ari(shared_axes=0), class_ari(shared_weight=0.01)) < 0.2


def stages(seed):
    """Simulate one channel in three states that differ below 2 Hz. One fills most of the time."""
    rng, y = np.random.default_rng(seed), np.repeat([0, 1, 2], [20, 110, 20])
    is_slow = np.fft.rfftfreq(1024, 1 / 128) < 2
    spectra = np.fft.rfft(rng.normal(size=(len(y), 1, 1024)))
    spectra[..., is_slow] *= np.array([0.2, 1, 5])[y, None, None]
    return np.fft.irfft(spectra), y


@pytest.mark.tries("models.spectrum_axes", "models.spectrum_weight", "models.pole_distance")
def test_states_that_differ_in_slow_waves_cluster_although_one_is_commonest():
    (x, _), (new, y) = stages(0), stages(1)

    def state_ari(**settings):
        z = Encoder("concord", settings=settings, random_state=0).fit(x).transform(new)
        np.testing.assert_allclose(np.linalg.norm(z, axis=1), 1, atol=1e-5)
        return ari(z, y)

    assert state_ari() > 0.8
    assert max(state_ari(spectrum_axes=0), state_ari(spectrum_weight=1e-4)) < 0.6
    assert state_ari(pole_distance=0) < 0.6


def test_whitening_by_group_shrinks_what_one_group_alone_has():
    torch.manual_seed(0)
    features, groups = torch.randn(400, 20), torch.arange(400) % 2
    features[groups == 0, 0] *= 30
    variances = whitened_by_group(features, groups)[groups == 1].var(dim=0)
    np.testing.assert_allclose(variances, 0.5, rtol=0.25)  # 1 / (1 + the mean variance)
    assert whitened_by_group(features, groups)[groups == 0, 0].var() < 1


@pytest.mark.slow
def test_the_imagined_hand_leads_the_embedding_when_a_subjects_runs_are_one_group(real_eeg):
    """PhysioNet's motor imagery; Schalk et al. 2004, Goldberger et al. 2000."""
    files = [dict(np.load(path)) for path in sorted((real_eeg / "eegmmidb-hands").glob("*.npz"))]
    x, y = (np.concatenate([file[key] for file in files]) for key in ("data", "labels"))
    subjects = np.repeat(np.arange(len(files)), [len(file["labels"]) for file in files])
    is_new = subjects % 4 == 0
    fold = Fold(np.flatnonzero(~is_new), np.flatnonzero(is_new))
    fitted = Encoder("concord", random_state=0).fit(x[~is_new], groups=subjects[~is_new])
    z, classes = fitted.transform(x, subjects), np.unique(y, return_inverse=True)[1]
    assert few_label_scores(z, classes, [fold], seed=0, counts=[8]).accuracy[0] > 0.78


def test_views_that_share_nothing_get_no_shared_axis():
    torch.manual_seed(0)
    first, second = torch.randn(2, 600, 100)
    assert shared_projection(first, second, 4).norm() < 0.05
    second[:, 0] = first[:, 0] = 2 * torch.randn(600)
    assert shared_projection(first, second, 4)[:, 0].norm() > 0.2


def test_settings_listed_in_full_before_the_later_views_keep_their_method():
    new = architecture("concord").plain()
    old = {key: value for key, value in new.items() if key not in Concord.added_later}
    assert architecture("concord", new).plain() == new
    assert architecture("concord", {"ridge": 2}).line_axes == new["line_axes"] > 0
    assert architecture("concord", old).identity() == old
    assert [*build("concord", 4, 128, **old).axes] == ["peaks", "tangent", "waveform"]
    later = ("spectrum_axes", "spectrum_weight", "robust_sharing", "pole_distance")
    second = architecture("concord", {key: new[key] for key in new if key not in later})
    assert (second.spectrum_axes, second.robust_sharing, second.pole_distance) == (0, False, 0)
    assert second.line_axes == new["line_axes"]


@pytest.mark.parametrize("settings", [{}, {"rhythm_weight": None}])
def test_concord_net_learns_the_task_and_not_the_person(settings):
    x, _, groups = people(5, seed=0, strength=0.5)
    new_x, y, new_groups = people(3, seed=1, strength=0.5)

    def embedded(max_epochs):
        encoder = Encoder("concord-net", settings=settings, max_epochs=max_epochs, random_state=0)
        return encoder.fit(x, groups=groups).transform(new_x, groups=new_groups)

    z = embedded(2)
    assert ari(z, y) > 0.8
    assert max(ari(z, new_groups), ari(embedded(0), y)) < 0.2


@pytest.mark.tries("models.rhythm_weight")
def test_concord_net_holds_concords_solution_and_gives_the_rhythms_their_weight(fitted):
    x, _, groups = people(5, seed=0)

    def extended(weight):
        settings = {"rhythm_weight": weight, "spatial_filters": 4}
        encoder = Encoder("concord-net", settings=settings, max_epochs=1, random_state=0)
        return encoder.fit_transform(x, groups=groups), encoder.bundle_.network.mixing.numpy()

    z, mixing = extended(1e-9)
    np.testing.assert_allclose((z @ mixing.T)[:, :256], fitted.transform(x, groups), atol=1e-3)
    z, mixing = extended(2)
    variances = (z @ mixing.T).var(axis=0)
    assert variances[256:].sum() / variances[:256].sum() == pytest.approx(2, rel=0.4)


@pytest.mark.parametrize(
    ("channels", "seconds", "weight"),
    [(3, 4, 16 / 9), (8, 4, 0.25), (1, 10, 2), (64, 4, 0.05), (4, 1, 1 / 256)],
)
def test_the_rhythms_count_more_in_long_epochs_of_few_channels(channels, seconds, weight):
    with torch.device("meta"):
        network = build("concord-net", channels, 128 * seconds)
    assert network.rhythm_weight == pytest.approx(weight)


@pytest.mark.parametrize(("sfreq", "n_times"), [(128, 300), (128, 48), (173.61, 400)])
def test_shared_and_quicker_spectra_are_the_plain_ones(sfreq, n_times):
    network = architecture("concord-net").build(Shape(3, n_times, sfreq, 2))
    x = torch.randn(5, 3, n_times, generator=torch.Generator().manual_seed(0))
    spectra = network.rhythms.spectra(x)
    power = 2 * spectra.square().mean(dim=2).transpose(0, 1)
    torch.testing.assert_close(power, features.welch_power(x, sfreq), rtol=1e-3, atol=1e-7)
    for name, values in network.views(x).items():
        torch.testing.assert_close(values, network.concord.view(name)(x))


def test_concord_net_beside_its_untrained_twin_gives_both_embeddings():
    x, _, groups = people(2, seed=0)
    encoder = Encoder("concord-net", max_epochs=1, training={"steps_per_epoch": 2}, random_state=0)
    trained = encoder.fit(x, groups=groups).bundle_
    twin = trained.untrained()
    both = dataclasses.replace(trained, network=trained.network.beside(twin.network))
    apart = np.hstack([embed_groups(bundle, x, groups) for bundle in (trained, twin)])
    np.testing.assert_allclose(embed_groups(both, x, groups), apart, atol=1e-5)


def test_a_study_solves_concord_once_and_gets_the_same_numbers(tmp_path, monkeypatch):
    x, _, groups = people(2, seed=0)
    calls = []
    for name in ("_solve", "views"):
        original = getattr(ConcordNetwork, name)
        monkeypatch.setattr(
            ConcordNetwork, name, lambda *a, f=original, name=name: calls.append(name) or f(*a)
        )

    def embedded(model, x=x, seed=0, **settings):
        calls.clear()
        short = {"steps_per_epoch": 2}
        encoder = Encoder(model, settings=settings, max_epochs=1, training=short, random_state=seed)
        return encoder.fit_transform(x, groups=groups)

    expected = embedded("concord-net")
    with reuse.reusing(tmp_path, "data", "code"):
        embedded("concord")
        np.testing.assert_array_equal(embedded("concord-net"), expected)
        assert calls == []
        for change in ({"x": x[:, ::-1]}, {"seed": 1}, {"ridge": 4}):
            embedded("concord", **change)
            assert set(calls) == {"_solve", "views"}
        for file in tmp_path.rglob("*.safetensors"):
            file.write_bytes(file.read_bytes()[:-9])
        np.testing.assert_array_equal(embedded("concord-net"), expected)
    with reuse.reusing(tmp_path, "data", "other code"):
        assert not list(tmp_path.rglob("*.safetensors"))


@pytest.mark.tries("models.anneal")
def test_a_rising_validation_loss_neither_stops_concord_net_nor_picks_its_weights(monkeypatch):
    x, _, groups = people(2, seed=0)
    losses, seen = ConcordNetNetwork.losses, []

    def rising(self, x, y):
        if self.training:
            return losses(self, x, y)
        seen.append(self.rhythms.spatial.detach().clone())
        return {"loss": torch.tensor(float(len(seen)))}

    def trained(anneal):
        seen.clear()
        settings = {"rhythm_weight": None, "anneal": anneal, "spatial_filters": 4}
        training = {"steps_per_epoch": 2, "stop_patience": 2, "plateau_patience": 1}
        encoder = Encoder("concord-net", settings=settings, max_epochs=4, training=training)
        return encoder.fit(x, groups=groups).bundle_

    monkeypatch.setattr(ConcordNetNetwork, "losses", rising)
    bundle = trained(anneal=True)
    rates = [row["learning_rate"] for row in bundle.history]
    assert rates == pytest.approx([0.03, 0.0225, 0.015, 0.0075])
    assert torch.equal(bundle.network.rhythms.spatial, seen[-1])
    bundle = trained(anneal=False)
    assert len(bundle.history) == 3
    assert torch.equal(bundle.network.rhythms.spatial, seen[0])


def test_concord_nets_released_settings_keep_their_method():
    new = architecture("concord-net").plain()
    old = {key: value for key, value in new.items() if key not in ConcordNet.added_later}
    assert architecture("concord-net", new).plain() == new
    assert architecture("concord-net", old).identity() == old
    assert architecture("concord-net", old).power_floor == 1e-6 < new["power_floor"]
    assert architecture("concord-net", {"ridge": 2}).rhythm_weight == "auto"
    assert isinstance(build("concord-net", 4, 128, evoked_filters=2), ConcordNetNetwork)


def test_its_batches_hold_runs_of_one_group_and_only_training_epochs():
    groups, rows = np.arange(400) % 20, np.arange(320)
    examples = Examples(np.zeros((400, 1, 4), "f4"), rows, lambda x, _: x, groups=groups)
    feed = GroupedBatches(examples, np.c_[rows, rows], 32, 15, crop=None, seed=0)
    batches = [chosen for _, chosen in feed.batches(0)]
    assert len(batches) == 15
    assert sorted(np.concatenate(batches[:10])) == list(rows)
    assert all(len(set(groups[chosen])) <= 4 for chosen in batches)
