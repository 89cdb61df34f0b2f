"""Ahmadi and Mesin's autoencoder, and their classifier of its latent map."""

from typing import Any, ClassVar, Literal

import torch
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.models.base import Architecture, Losses, Network, Shape, TrainingPart
from eeglatent.models.thesis import ATransformer

FOCAL_GAMMA = 2


class Universal(ATransformer):
    """The thesis took its Model A with a Transformer from here. Pooling and training differ."""

    default_training: ClassVar[dict[str, Any]] = {"learning_rate": 1e-4, "weight_decay": 0.0}

    pooling: Literal["max", "mean"] = option("mean", "max or mean over time gives the embedding.")


class SpatialAttention(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(2, 1, 7, padding="same", bias=False)

    def forward(self, maps: Tensor) -> Tensor:
        summary = torch.stack([maps.mean(dim=1), maps.amax(dim=1)], dim=1)
        return maps * self.convolution(summary).sigmoid()


class MapClassifier(Network):
    """Takes a latent map, (epochs, samples, features), as an image."""

    rarity: Tensor

    def __init__(self, shape: Shape, settings: "LatentMapClassifier") -> None:
        super().__init__()
        self.is_focal = settings.focal
        widths = [1, *(settings.filters * 2**block for block in range(4))]
        layers: list[nn.Module] = []
        for block in range(4):
            layers += [
                nn.Conv2d(widths[block], widths[block + 1], 3, padding="same", bias=False),
                nn.BatchNorm2d(widths[block + 1]),
                nn.ReLU(),
                nn.MaxPool2d(2, ceil_mode=True) if block < 3 else SpatialAttention(),
            ]
        self.features = nn.Sequential(*layers).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        n_outputs = 1 if shape.n_classes == 2 else shape.n_classes
        self.head = nn.Sequential(nn.Dropout(0.5), nn.Linear(widths[-1], n_outputs))
        self.register_buffer("rarity", torch.ones(shape.n_classes))

    def initialise(self, part: TrainingPart) -> None:
        y = part.classes
        self.rarity = 1 - torch.bincount(y, minlength=len(self.rarity)) / len(y)

    def embed(self, x: Tensor) -> Tensor:
        return self.features(x[:, None]).mean(dim=(2, 3))

    def classify(self, x: Tensor) -> Tensor:
        logits = self.head(self.embed(x))
        # A softmax over (0, logit) is the logit's sigmoid.
        return nn.functional.pad(logits, (1, 0)) if logits.shape[1] == 1 else logits

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        assert y is not None
        loss = nn.functional.cross_entropy(self.classify(x), y, reduction="none")
        if self.is_focal:
            loss = self.rarity[y] * (1 - (-loss).exp()) ** FOCAL_GAMMA * loss
        return {"loss": loss.mean()}


class LatentMapClassifier(Architecture):
    """Not in `MODELS`: it reads an encoder's output, and evaluation trains it fold by fold."""

    uses_labels = True

    filters: int = 64
    focal: bool = False

    def build(self, shape: Shape) -> Network:
        return MapClassifier(shape, self)
