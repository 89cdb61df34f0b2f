"""Falciglia et al.'s RieManiSpectraNet, its plus variant, and the ablations STNet and SpeNet.

A temporal and a spatial stream, each trained by its own VAE, are fused into one image. A CNN
classifies that image and each channel's spectrogram, and a last layer weighs their votes.

| Model | The images that the CNN classifies |
|---|---|
| SpeNet | Each channel's spectrogram |
| STNet | The fused image |
| RieManiSpectraNet | Both |
| RieManiSpectraNet plus | Each spectrogram joined to the fused image by a linear layer |
"""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from eeglatent.config.learning import Training
from eeglatent.config.section import option
from eeglatent.models import base
from eeglatent.models.base import Architecture, Losses, Network, Shape, TrainingSet, full_precision
from eeglatent.models.riemanispectranet import features as fixed
from eeglatent.models.riemanispectranet.streams import Fusion, SpatialLayers, Stream, TemporalLayers

MAX_FIT_VALUES = 20_000_000
#: The votes start out equal, and sum to this, so that a unanimous vote is a confident one.
INITIAL_VOTES = 4.0


def convolution(inputs: int, outputs: int) -> nn.Module:
    """Build a 5 x 5 convolution and its ReLU, with He's initial weights and each kernel centred.

    Spectrograms and rectified maps are never negative, so a kernel that sums below zero would be
    silent from the start, and a narrow network could lose a whole layer.
    """
    layer = nn.Conv2d(inputs, outputs, 5, padding=2)
    assert layer.bias is not None
    with torch.no_grad():
        nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
        layer.weight.sub_(layer.weight.mean(dim=(2, 3), keepdim=True))
        layer.bias.zero_()
    return nn.Sequential(layer, nn.ReLU())


class ImageClassifier(nn.Module):
    """One CNN that classifies each of an epoch's images, and a layer that weighs their votes."""

    def __init__(
        self, image: tuple[int, int, int], n_images: int, n_classes: int, width: int
    ) -> None:
        super().__init__()
        colours, height, frames = image
        pool = (min(4, height), min(4, frames))

        self.each = nn.Sequential(
            convolution(colours, width),
            convolution(width, width),
            nn.MaxPool2d(pool, stride=1),
            convolution(width, width // 2),
            convolution(width // 2, width // 4),
            nn.Flatten(),
            nn.Linear(width // 4 * (height - pool[0] + 1) * (frames - pool[1] + 1), n_classes),
            nn.Dropout(0.1),
        )
        self.votes = nn.Linear(n_images, 1)
        nn.init.constant_(self.votes.weight, INITIAL_VOTES / n_images)

    def scores(self, images: Tensor) -> Tensor:
        """Return each image's logits, (epochs, images, classes)."""
        return self.each(images.flatten(0, 1)).unflatten(0, images.shape[:2])

    def forward(self, images: Tensor) -> Tensor:
        return self.votes(self.scores(images).softmax(dim=2).mT)[..., 0]


class ManifoldNetwork(Network):
    """The network of all four models. The embedding is every image's logits."""

    def __init__(self, shape: Shape, settings: "SpeNet") -> None:
        super().__init__()
        self.shape, self.settings = shape, settings
        self.image = fixed.image_shape(shape.n_times, settings.stft_size)
        pixels = math.prod(self.image)
        self.spectrogram_band = fixed.FilterBank(shape, settings.low_hz, settings.high_hz, 1)
        self.streams = nn.ModuleDict()
        if isinstance(settings, StNet):
            self.bank = fixed.FilterBank(shape, settings.low_hz, settings.high_hz, settings.bands)
            self.window = min(settings.window, shape.n_times)
            self.tangent = fixed.TangentFeatures(
                shape, settings.bands, settings.segment, settings.rank
            )
            n_windows = (shape.n_times - self.window) // (self.window // 2) + 1
            n_inputs = settings.bands * shape.n_channels * (self.window // 2 + 2)
            width, latent = settings.width, settings.latent_size
            self.streams["temporal"] = Stream(
                TemporalLayers(n_inputs, n_windows, width), width, latent
            )
            self.streams["spatial"] = Stream(SpatialLayers(self.tangent.size, width), width, latent)
            self.fusion = Fusion(width, latent, pixels)
        self.joint = nn.Linear(2 * pixels, pixels) if settings.is_plus else None
        n_images = shape.n_channels if settings.has_spectrograms else 0
        if self.streams and not settings.is_plus:
            n_images += 1  # the fused image, which the plus model joins to each spectrogram instead
        self.classifier = ImageClassifier(self.image, n_images, shape.n_classes, settings.cnn_width)

    def initialise(self, training_set: TrainingSet) -> None:
        """Fit the spatial stream's tangent space, if the model has streams."""
        if self.streams:
            self.tangent.fit(fixed.to_unit_range(self.bank(training_set.sample(MAX_FIT_VALUES)[0])))

    def images(self, x: Tensor) -> tuple[Tensor, Losses]:
        """Return the images, (epochs, images, colours, bins, frames), and each stream's loss."""
        with full_precision(x):
            spectrograms = fixed.spectrogram_images(
                self.spectrogram_band(x)[:, 0], self.settings.stft_size
            )
            if not self.streams:
                return spectrograms, {}
            bands = fixed.to_unit_range(self.bank(x))
            inputs = [
                fixed.window_features(bands, self.window, self.shape.sfreq),
                self.tangent(bands),
            ]
        features, latents, losses = zip(
            *(stream(values) for stream, values in zip(self.streams.values(), inputs, strict=True)),
            strict=True,
        )
        fused = self.fusion(features, latents)[:, None]
        if self.joint is not None:
            pairs = [spectrograms.flatten(2), fused.expand(-1, self.shape.n_channels, -1)]
            pixels = self.joint(torch.cat(pairs, dim=2))
        elif self.settings.has_spectrograms:
            pixels = torch.cat([spectrograms.flatten(2), fused], dim=1)
        else:
            pixels = fused
        return pixels.unflatten(2, self.image), dict(zip(self.streams, losses, strict=True))

    def embed(self, x: Tensor) -> Tensor:
        return self.classifier.scores(self.images(x)[0]).flatten(1)

    def classify(self, x: Tensor) -> Tensor:
        return self.classifier(self.images(x)[0])

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """Return the classifier's loss, to which training adds those of the streams.

        Validation leaves them out, so that the classifier alone chooses the best weights.
        """
        assert y is not None
        images, stream_losses = self.images(x)
        classifier = nn.functional.cross_entropy(self.classifier(images), y)
        loss = sum(stream_losses.values(), classifier) if self.training else classifier
        return {"loss": loss, "classifier": classifier, **stream_losses}

    def optimisers(self, training: Training) -> list[torch.optim.Optimizer]:
        """Create one optimiser for each stream, and one for all other layers."""
        outside_streams = (
            p for name, p in self.named_parameters() if not name.startswith("streams.")
        )
        return [base.optimiser(outside_streams, training)] + [
            torch.optim.Adam(stream.parameters(), getattr(self.settings, f"{name}_rate"))
            for name, stream in self.streams.items()
        ]

    def end_training_epoch(self, mean_losses: dict[str, float]) -> None:
        """Freeze each stream whose training loss has reached `freeze_below`."""
        for name, stream in self.streams.items():
            assert isinstance(self.settings, StNet) and isinstance(stream, Stream)
            if mean_losses[f"train_{name}"] <= self.settings.freeze_below:
                stream.is_frozen.fill_(True)


class SpeNet(Architecture):
    """The settings of `spenet`, which has the spectrograms and no streams."""

    uses_labels = True
    default_training: ClassVar[dict[str, Any]] = {"optimiser": "rmsprop", "learning_rate": 1e-4}
    #: Whether the CNN classifies each channel's spectrogram.
    has_spectrograms: ClassVar[bool] = True
    #: Whether the fused image is joined to each spectrogram before the CNN.
    is_plus: ClassVar[bool] = False

    low_hz: float = option(14.0, "Lower edge of the Butterworth band.", gt=0)
    high_hz: float = option(
        71.0, "Upper edge of the Butterworth band, kept below the Nyquist frequency.", gt=0
    )
    stft_size: int = option(256, "Samples in a frame of the spectrogram.", ge=8, multiple_of=4)
    cnn_width: int = option(256, "Filters of the CNN's first two layers.", ge=4)

    def build(self, shape: Shape) -> Network:
        return ManifoldNetwork(shape, self)


class StNet(SpeNet):
    """The settings of `stnet`, which has the streams and no spectrograms."""

    default_training: ClassVar[dict[str, Any]] = {"optimiser": "sgd", "learning_rate": 0.06}
    has_spectrograms = False

    bands: int = option(1, "Equal sub-bands of the filter bank.", ge=1)
    window: int = option(200, "Samples in a window of the temporal stream.", ge=4)
    segment: int = option(100, "Samples in a segment of the spatial stream.", ge=2)
    rank: int = option(8, "Size that covariances are reduced to.", ge=1)
    width: int = option(256, "LSTM units, and features of each stream.", ge=1)
    latent_size: int = option(64, "Latent dimensions of each stream's VAE.", ge=1)
    temporal_rate: float = option(1e-5, "Adam's learning rate for the temporal stream.", gt=0)
    spatial_rate: float = option(1e-3, "Adam's learning rate for the spatial stream.", gt=0)
    freeze_below: float = option(0.15, "A stream is frozen once its loss is this low.", ge=0)


class RieManiSpectraNet(StNet):
    """The settings of `riemanispectranet`, which has the streams and the spectrograms."""

    has_spectrograms = True


class RieManiSpectraNetPlus(RieManiSpectraNet):
    """The settings of `riemanispectranet-plus`, which joins the fused image to each spectrogram."""

    default_training: ClassVar[dict[str, Any]] = {"optimiser": "sgd", "learning_rate": 0.01}
    is_plus = True

    spatial_rate: float = option(1e-5, "Adam's learning rate for the spatial stream.", gt=0)
