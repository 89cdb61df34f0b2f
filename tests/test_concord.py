import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from eeglatent import Encoder, InputError, load_encoder


def people(count, seed):
    """Each person mixes the sources in their own way. The class is a rhythm of random phase."""
    rng, times = np.random.default_rng(seed), np.arange(256) / 128
    y, groups = np.tile(np.arange(3), 16 * count), np.repeat(np.arange(count), 48)
    x = rng.normal(size=(len(y), 6, 256))
    x[:, 0] += 0.8 * np.sin(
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
    x, y, groups = people(3, seed=1)
    z = fitted.transform(x, groups=groups)
    untrained = Encoder("concord", max_epochs=0, random_state=0).fit(x).transform(x, groups=groups)
    assert z.shape[1] <= 256
    assert ari(z, y) > 0.8
    assert max(ari(z, groups), ari(untrained, y)) < 0.2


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
