"""Each classical feature as a model, so that it can be registered, loaded and served."""

import functools
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.models import subspaces
from eeglatent.models.base import (
    AdaptiveArchitecture,
    AdaptiveNetwork,
    Losses,
    Shape,
    TrainingPart,
)
from eeglatent.models.classical import backgrounds, features
from eeglatent.models.precision import full_precision

MAX_FIT_EPOCHS, MAX_FIT_VALUES = 2000, 65_000_000

Feature = Callable[[Tensor], Tensor]


class ClassicalNetwork(AdaptiveNetwork):
    """The feature as it is. A wide one is reduced, and that is all that is fitted."""

    closed_form = True

    def __init__(self, shape: Shape, feature: Feature, components: int) -> None:
        width = feature(torch.zeros(1, shape.n_channels, shape.n_times)).shape[1]
        is_reduced = width > 2 * components
        super().__init__(shape.n_channels, components if is_reduced else width)
        self.shape, self.feature, self.is_reduced = shape, feature, is_reduced
        self.axes = nn.Parameter(
            torch.randn(width, components) / width**0.5 if is_reduced else torch.eye(width)
        )

    def project(self, aligned: Tensor) -> Tensor:
        with full_precision(aligned):
            return self.feature(aligned.float()) @ self.axes

    @torch.no_grad()
    def initialise(self, part: TrainingPart) -> None:
        if not self.is_reduced:
            return
        epoch_values = self.shape.n_channels * self.shape.n_times
        max_values = min(MAX_FIT_VALUES, MAX_FIT_EPOCHS * epoch_values)
        x, groups = part.sample(max_values)[0], part.groups(max_values)
        rows = subspaces.centred_features(self.feature, x, groups)[0]
        size = self.axes.shape[1]
        axes = subspaces.fill(subspaces.principal_axes(rows, size)[1], size)
        self.axes.copy_(axes @ subspaces.rotation(size))

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """The share of the feature's variance that the embedding lacks. It is only reported."""
        rows = self.feature(x)
        rows = rows - rows.mean(dim=0)
        return {
            "loss": 1 - ((rows @ self.axes).square().sum() + 1e-9) / (rows.square().sum() + 1e-9)
        }


class Classical(AdaptiveArchitecture):
    is_classical: ClassVar[bool] = True

    components: int = option(
        256, "A feature over twice this wide is reduced to this many principal components.", ge=1
    )

    def feature(self, shape: Shape) -> Feature:
        raise NotImplementedError

    def build(self, shape: Shape) -> ClassicalNetwork:
        return ClassicalNetwork(shape, self.feature(shape), self.components)


class Spectrum(Classical):
    def feature(self, shape: Shape) -> Feature:
        return functools.partial(features.log_spectrum, sfreq=shape.sfreq)


class Waveform(Classical):
    def feature(self, shape: Shape) -> Feature:
        return functools.partial(features.waveform, sfreq=shape.sfreq)


class Tangent(Classical):
    def feature(self, shape: Shape) -> Feature:
        return features.tangent


class BandTangents(Classical):
    def feature(self, shape: Shape) -> Feature:
        return backgrounds.BandTangents(shape)


class Lines(Classical):
    def feature(self, shape: Shape) -> Feature:
        return backgrounds.Lines(shape)
