"""Every model, with its own optimiser and learning rate, does what it cannot do untrained."""

import numpy as np
import pytest
from signals import SMALL, two_classes
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from eeglatent import Encoder
from eeglatent.config.presets import read_recipe
from eeglatent.models import MODELS

#: Training epochs that each needs at its own pace.
AUTOENCODERS = {
    **dict.fromkeys(["a-cae", "a-transformer", "b-cae", "b-transformer"], 30),
    **dict.fromkeys(["a-lstm", "b-lstm"], 50),
    "universal": 80,
}
CLASSIFIERS = {
    **dict.fromkeys(["veegnet1", "veegnet2"], 10),
    **dict.fromkeys(["riemanispectranet", "riemanispectranet-plus"], 20),
    "semantic-dbn": 40,
    "stnet": 30,
    "spenet": 30,
}
PROJECTIONS = {
    "concord": {},
    "concord-net": {"spatial_filters": 8},
    **{name: {"components": 2} for name in MODELS if MODELS[name].is_classical},
}


def fitted(model, x, y=None, epochs=None, settings=None, batch_size=16):
    """Nothing but the size of the model and the length of its training is changed."""
    return Encoder(
        model,
        settings=SMALL[model] if settings is None else settings,
        max_epochs=epochs,
        batch_size=batch_size,
        training={"stop_patience": None, "plateau_patience": None},
        random_state=0,
    ).fit(x, y)


def waves(count, seed, n_times=32):
    """Two slow waves of random size on four channels, so that the mean epoch tells nothing."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, n_times)
    sources = rng.normal(size=(count, 2, 1)) * [np.sin(times), np.cos(2 * times)]
    mixed = np.array([[1, 0], [1, 1], [-1, 1], [0, 1]]) @ sources
    return (mixed + 0.05 * rng.normal(size=mixed.shape)).astype("f4")


def error_of(encoder, x):
    """As a share of that of predicting the mean epoch."""
    bundle = encoder.bundle_
    scaled = bundle.scaler(x)
    rebuilt = bundle.run(bundle.network.reconstruct, [scaled])
    return np.mean((rebuilt - scaled) ** 2) / scaled.var(axis=0).mean()


def test_no_model_is_left_out():
    assert {*AUTOENCODERS, *CLASSIFIERS, *PROJECTIONS} == set(MODELS)


@pytest.mark.parametrize("model", AUTOENCODERS)
@pytest.mark.slow
def test_an_autoencoder_learns_to_rebuild_new_epochs(model):
    x, new = waves(80, 0), waves(50, 1)
    # Model B normalises across its temporal filters, which leaves only a sign of two.
    settings = SMALL[model] | ({"temporal_filters": 8} if model.startswith("b-") else {})
    untrained, trained = (
        error_of(fitted(model, x, None, epochs, settings, batch_size=8), new)
        for epochs in (0, AUTOENCODERS[model])
    )
    assert untrained > 0.9
    assert trained < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("model", CLASSIFIERS)
def test_a_classifier_learns_a_planted_effect_and_not_shuffled_labels(model):
    # STNet scales each channel to one range, which leaves it far less of the effect.
    (x, y), (new_x, new_y) = two_classes(400 if model == "stnet" else 120), two_classes(200, 1)
    shuffled = [np.random.default_rng(n).permutation(own) for n, own in enumerate((y, new_y))]

    def accuracy(labels, new_labels, epochs):
        bundle = fitted(model, x, labels, epochs).bundle_
        guess = bundle.run(bundle.network.classify, bundle.examples(new_x).scaled()).argmax(1)
        return np.mean(guess == new_labels)

    assert accuracy(y, new_y, 0) < 0.65
    assert accuracy(y, new_y, CLASSIFIERS[model]) > 0.85
    assert abs(accuracy(*shuffled, CLASSIFIERS[model]) - 0.5) < 0.11  # three standard errors


def faint_rhythm(count, seed, size):
    """16 channels of noise. In half of the epochs, a 12 Hz source adds to four of them."""
    rng, y = np.random.default_rng(seed), np.arange(count) % 2
    x = rng.normal(size=(count, 16, 256))
    x[y == 1, 4:8] += size * np.sin(2 * np.pi * 12 * np.arange(256) / 128)
    return x.astype("f4"), y


@pytest.mark.parametrize("model", PROJECTIONS)
def test_a_projection_finds_the_classes_without_labels(model):
    """Untrained, it is adapted to the new epochs all the same, so only its axes differ."""
    # With 256 dimensions or more, random axes keep a louder rhythm.
    size = 0.35 if model.startswith("concord") else 0.55
    x, (new, y) = faint_rhythm(200, 0, size)[0], faint_rhythm(100, 1, size)

    def agreement(epochs):
        encoder = fitted(model, x, epochs=epochs, settings=PROJECTIONS[model], batch_size=None)
        z = encoder.transform(new, groups=np.zeros(len(new)))
        return adjusted_rand_score(y, KMeans(2, n_init=5, random_state=0).fit_predict(z))

    assert agreement(0) < 0.4
    assert agreement(None) > 0.8


@pytest.mark.slow
def test_veegnet1_reconstructs_only_in_microvolts_as_its_recipe_has_it():
    """On scaled epochs, the KL term outweighs all that the latent could save."""
    x, new = 2e-5 * waves(200, 0, 64), 2e-5 * waves(50, 1, 64)
    own = read_recipe("veegnet")["models"]["veegnet1"]
    errors = [
        error_of(fitted("veegnet1", x, np.arange(200) % 2, 30, SMALL["veegnet1"] | settings), new)
        for settings in (own, {})
    ]
    assert errors[0] < 0.6
    assert errors[1] > 0.9
