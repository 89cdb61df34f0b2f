import copy

import numpy as np
import pytest
import torch
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy.signal import butter, sosfilt
from signals import NARROW, SMALL, two_classes

from eeglatent import Encoder, InputError, load_encoder
from eeglatent.models import MODELS, build, spd
from eeglatent.models.base import Shape
from eeglatent.models.riemanispectranet.features import FilterBank
from eeglatent.models.semantic_dbn import contrastive_divergence, select_forward
from eeglatent.models.sequence import transformer
from eeglatent.models.thesis import spatiotemporal
from eeglatent.models.universal import LatentMapClassifier
from eeglatent.models.veegnet import layers as eegnet_layers


def encoder(model, **arguments):
    return Encoder(
        model, settings=SMALL[model], **{"max_epochs": 1, "random_state": 0, **arguments}
    )


@pytest.mark.parametrize("model", MODELS)
def test_the_contract(model, tmp_path):
    x, y = two_classes()
    fitted = encoder(model).fit(x, y)
    z = fitted.transform(x)
    assert (z.ndim, len(z), z.dtype) == (2, len(x), np.float32)
    assert np.isfinite(z).all()
    for some in (x[:1], x[:33], x[:33].astype(float)):
        np.testing.assert_allclose(fitted.transform(some), z[: len(some)], atol=2e-4)
    np.testing.assert_array_equal(encoder(model).fit(x, y).transform(x), z)
    assert not np.allclose(encoder(model, max_epochs=0).fit(x, y).transform(x), z)
    np.testing.assert_array_equal(
        fitted.bundle_.untrained().network.embed(torch.ones(1, 4, 128)).detach(),
        encoder(model, max_epochs=0)
        .fit(x, y)
        .bundle_.network.embed(torch.ones(1, 4, 128))
        .detach(),
    )
    if not MODELS[model].uses_labels:
        np.testing.assert_array_equal(encoder(model).fit(x).transform(x), z)
    fitted.save(tmp_path / "bundle")
    np.testing.assert_array_equal(load_encoder(tmp_path / "bundle").transform(x), z)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", [(1, 64), (7, 101)])
def test_any_channel_count_and_length(model, shape):
    network, x = build(model, *shape, n_classes=3, **SMALL[model]), torch.randn(3, *shape)
    network.losses(x, torch.arange(3))["loss"].backward()
    assert network.embed(x).isfinite().all()
    if not MODELS[model].is_classical:
        assert any(p.grad is not None and p.grad.any() for p in network.parameters())
    if network.reconstructs:
        assert network(x).shape == x.shape


@pytest.mark.parametrize("model", MODELS)
def test_no_tensor_is_left_on_the_cpu(model):
    network = build(model, 4, 128, **SMALL[model]).to("meta")
    x, y = torch.empty(3, 4, 128, device="meta"), torch.zeros(3, dtype=torch.long, device="meta")
    network.losses(x, y)["loss"].backward()
    assert network.embed(x).is_meta


@pytest.mark.parametrize("model", MODELS)
def test_bfloat16_on_the_cpu(model):
    x, y = two_classes(20)
    fitted = encoder(model, training={"precision": "bf16-mixed"}).fit(x, y)
    assert np.isfinite(fitted.transform(x)).all()
    if not fitted.bundle_.network.closed_form:
        assert fitted.bundle_.history != encoder(model).fit(x, y).bundle_.history


@pytest.mark.parametrize(
    ("model", "shape", "count"),
    [
        ("universal", (22, 128), 930_838),
        ("a-transformer", (124, 512), 957_052),
        ("veegnet1", (22, 512, 4), 61_476),
        ("veegnet2", (22, 512, 4), 120_804),
        ("riemanispectranet", (64, 400, 11, 200), 27_341_718),
        ("riemanispectranet-plus", (64, 400, 11, 200), 28_973_438),
    ],
)
def test_sizes_match_the_papers(model, shape, count):
    with torch.device("meta"):
        assert sum(p.numel() for p in build(model, *shape).parameters()) == count


def test_the_latent_map_classifier_has_its_published_size():
    network = LatentMapClassifier().build(Shape(128, 128, 128, 4))
    assert sum(p.numel() for p in network.parameters()) == 1_550_882 + 4 * 513


@pytest.mark.parametrize(
    ("layer", "fast", "shape"),
    [
        (lambda: spatiotemporal.TemporalThenSpatial(5, 3, 7, 4), "tiled", (5, 5, 50)),
        (lambda: spatiotemporal.SpatialThenTemporal(5, 3, 7, 4), "tiled", (5, 4, 50)),
        (lambda: eegnet_layers.TemporalNormSpatial(5, 8), "commuted", (3, 5, 50)),
        (lambda: eegnet_layers.SpatialNormTemporal(5, 8), "commuted", (3, 16, 51)),
    ],
)
@pytest.mark.parametrize("tile_values", [600, 4000])
def test_fast_layers_equal_plain_ones_with_gradients(monkeypatch, layer, fast, shape, tile_values):
    monkeypatch.setattr(spatiotemporal, "TILE_VALUES", tile_values)
    torch.manual_seed(0)
    first = layer().double()
    for parameter in first.parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    second = copy.deepcopy(first)
    x = (torch.randn(shape, dtype=torch.double) + 0.5).requires_grad_()
    for is_training in (True, False):
        results = []
        for module, method in [(first, "plain"), (second, fast)]:
            output = getattr(module.train(is_training), method)(x)
            results.append(
                [output, *torch.autograd.grad(output.sin().sum(), [x, *module.parameters()])]
            )
        torch.testing.assert_close(*results)
        torch.testing.assert_close(first.state_dict(), second.state_dict())


@pytest.mark.tries("models.fast_layers")
@pytest.mark.parametrize("model", ["b-cae", "veegnet1"])
def test_the_plain_layers_can_be_chosen(model):
    def run(fast_layers):
        torch.manual_seed(0)
        network = build(model, 4, 64, fast_layers=fast_layers, **SMALL[model]).eval()
        with torch.profiler.profile() as profile:
            output = network(torch.randn(2, 4, 64))
        return output, any(event.name == "aten::conv_transpose2d" for event in profile.events())

    (fast, fast_convolves), (plain, plain_convolves) = run(True), run(False)
    assert (fast_convolves, plain_convolves) == (False, True)
    torch.testing.assert_close(fast, plain)


def test_transformers_use_the_fused_attention_kernel():
    def operations(**settings):
        network = build("a-transformer", 4, 32, dropout=0.1, **SMALL["a-transformer"], **settings)
        with torch.profiler.profile() as profile:
            network.losses(torch.randn(2, 4, 32), None)
        return " ".join(event.name for event in profile.events())

    assert "flash_attention" in operations()
    assert "flash_attention" not in operations(attention_dropout=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_no_filter_of_a_narrow_image_classifier_starts_silent(seed):
    torch.manual_seed(seed)
    network = build("spenet", 4, 128, **SMALL["spenet"])
    maps = network.images(torch.from_numpy(two_classes()[0]))[0].flatten(0, 1)
    for layer in network.classifier.each[:5]:
        maps = layer(maps)
        assert (maps.amax(dim=(0, 2, 3)) > 0).all()


def test_the_tangent_map_is_pyriemanns():
    x = np.random.default_rng(0).normal(size=(12, 5, 20))
    covariances = x @ x.mT
    mean = spd.riemannian_mean(torch.from_numpy(covariances))
    np.testing.assert_allclose(mean, mean_riemann(covariances), rtol=1e-5, atol=1e-6)
    vectors = spd.tangent_vectors(torch.from_numpy(covariances), mean)
    np.testing.assert_allclose(vectors, tangent_space(covariances, mean.numpy()), atol=1e-8)


def test_the_filter_bank_is_a_causal_butterworth():
    x = two_classes(2)[0]
    expected = sosfilt(butter(5, [14, 40], "bandpass", fs=128, output="sos"), x)
    filtered = FilterBank(Shape(4, 128, 128, 2), 14, 40, 1)(torch.from_numpy(x))
    np.testing.assert_allclose(filtered[:, 0], expected, atol=1e-4)


def test_streams_have_their_own_optimisers_and_freeze():
    x, y = two_classes()

    def after(epochs, limit):
        settings = SMALL["stnet"] | {"freeze_below": limit}
        fitted = Encoder(
            "stnet", settings=settings, max_epochs=epochs, batch_size=8, random_state=0
        )
        seen = fitted.fit(x, y).bundle_
        return seen.network, [row["validation_spatial"] for row in seen.history]

    network, frozen = after(3, limit=1e9)
    assert len(set(frozen)) == 1 < len(set(after(3, limit=0)[1]))
    training = MODELS["stnet"]().training_from(Encoder()._training({}))
    assert [type(each).__name__ for each in network.optimisers(training)] == ["SGD", "Adam", "Adam"]


def test_selection_finds_the_features_that_tell_classes_apart():
    torch.manual_seed(0)
    features, y = torch.randn(400, 12), torch.arange(400) % 2
    features[:, 7] += 2 * y
    features[:, 3] *= 1 + 2 * y
    assert set(select_forward(features, y, 2)) == {3, 7}


def test_contrastive_divergence_finds_structure_without_labels():
    torch.manual_seed(0)
    y = torch.arange(200) % 2
    visible = (torch.arange(20) % 2 == y[:, None]).float()
    hidden = contrastive_divergence(torch.nn.Linear(20, 10), visible, 100, 0.1)
    assert (hidden[y == 0].mean(0) - hidden[y == 1].mean(0)).abs().max() > 0.8


def test_veegnet_draws_new_epochs():
    x, y = two_classes()
    fitted = encoder("veegnet1").fit(x * 1e-5, y)
    drawn = fitted.sample(3)
    assert drawn.shape == (3, 4, 128)
    assert 0 < np.ptp(drawn, axis=0).max() < 1e-4
    with pytest.raises(InputError, match="cannot generate"):
        encoder("a-cae").fit(x).sample(1)
    with pytest.raises(InputError, match="trains on labels"):
        encoder("veegnet1").fit(x)


@pytest.mark.tries("models.bins")
def test_the_poolings_are_what_they_say():
    for pooling, pool in {
        "max": lambda latent: latent.max(dim=1).values,
        "mean": lambda latent: latent.sum(dim=1) / 60,
        "bins": lambda latent: latent.unflatten(1, (5, 12)).mean(dim=2).flatten(1),
        "log-variance": lambda latent: latent.var(dim=1, correction=0).log(),
    }.items():
        network, x = build("a-cae", 4, 60, pooling=pooling, bins=5, **NARROW), torch.randn(3, 4, 60)
        expected = pool(network.encoder(x))
        torch.testing.assert_close(network.embed(x), expected, atol=1e-4, rtol=1e-4)
        assert network.embed(x[..., :3]).shape == expected.shape


def test_an_attention_block_is_pytorchs_with_its_gradients():
    (ours,) = transformer(8, 1, 2, 16, 0.0, 0.0).double()
    theirs = torch.nn.TransformerEncoderLayer(8, 2, 16, 0.0, batch_first=True).double()
    theirs.load_state_dict(ours.state_dict())
    z = torch.randn(3, 5, 8, dtype=torch.double, requires_grad=True)
    results = [
        [output := block(z), *torch.autograd.grad(output.sin().sum(), [z, *block.parameters()])]
        for block in (ours, theirs)
    ]
    torch.testing.assert_close(*results)


def test_an_adapting_autoencoder_ignores_a_recordings_gains_and_rebuilds_scaled_epochs(tmp_path):
    x = two_classes(80)[0]
    x[:, 1] += 3 * x[:, 0]  # so that whitening changes much
    settings = NARROW | {"adapt_by": "auto", "pooling": "bins"}
    fitted = Encoder(
        "a-cae", settings=settings, max_epochs=12, batch_size=8, learning_rate=0.01, random_state=0
    ).fit(x)
    groups, gains = np.zeros(len(x)), np.float32([1, 9, 0.1, 3])[:, None]
    z = fitted.transform(x, groups)
    np.testing.assert_allclose(fitted.transform(gains * x, groups), z, atol=1e-3)
    np.testing.assert_allclose(fitted.calibrate(x).transform(x), z, atol=1e-3)
    bundle, scaled = fitted.bundle_, fitted.bundle_.scaler(x)
    assert np.mean((bundle.run(bundle.network.reconstruct, [scaled]) - scaled) ** 2) < 0.15
    fitted.save(tmp_path / "bundle")
    np.testing.assert_array_equal(load_encoder(tmp_path / "bundle").transform(x, groups), z)
