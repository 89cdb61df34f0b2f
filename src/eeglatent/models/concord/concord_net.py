"""concord-net: concord's objectives, learned by gradient through spatial and temporal filters.

| Branch | Layers | Objective |
|---|---|---|
| Rhythms | Spatial filters, temporal filters, log power, linear | An epoch's two halves agree |
| Waveform | Spatial filters, linear over time | Keep what varies where the mean response lies |

By default the rhythm branch is added to concord's own solution, which holds the waveform. With
`rhythm_weight: null`, the two branches stand alone, which is quicker and less accurate.
"""

from typing import Any, ClassVar, Literal

import torch
from pydantic import PositiveFloat, model_validator
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.errors import InputError
from eeglatent.models import subspaces
from eeglatent.models.base import (
    AdaptiveArchitecture,
    AdaptiveNetwork,
    Losses,
    Shape,
    TrainingSet,
    full_precision,
)
from eeglatent.models.classical import features
from eeglatent.models.concord import objectives, views
from eeglatent.models.concord.network import Concord
from eeglatent.models.concord.rhythms import Rhythms, ScaledLinear, centring_matrix
from eeglatent.models.concord.twins import NetworkWithViews

MIN_SAMPLES = 8
MAX_FIT_VALUES = 30_000_000
#: The least and the most that `rhythm_weight: auto` gives to epochs of 2 s or more.
AUTO_WEIGHTS = (0.05, 2.0)
#: The weight of a batch in the running variance of each branch.
MOMENTUM = 0.1


class Waveform(nn.Module):
    """The waveform branch: a linear autoencoder with tied weights, first spatial, then temporal."""

    weights: Tensor

    def __init__(self, shape: Shape, settings: "ConcordNet") -> None:
        super().__init__()
        self.sfreq = shape.sfreq
        step = features.waveform_step(shape.sfreq, shape.n_times, features.WAVEFORM_HZ)
        self.rate_hz, steps = shape.sfreq / step, shape.n_times // step
        sources = min(settings.evoked_filters, shape.n_channels)
        self.spatial = ScaledLinear(shape.n_channels, sources)
        self.temporal = ScaledLinear(sources * steps, settings.evoked_axes, 0.3)
        self.register_buffer("weights", torch.ones(shape.n_channels, steps))

    def view(self, x: Tensor) -> Tensor:
        """Return the downsampled epochs, (epochs, channels, steps)."""
        return views.waveform(x, self.sfreq, features.WAVEFORM_HZ)

    def weighted(self, x: Tensor) -> Tensor:
        """Return `view`, weighted by where the mean response lies, and smoothed in time."""
        return features.gaussian_smooth(
            self.view(x) * self.weights, objectives.SMOOTHING_S * self.rate_hz
        )

    def encode(self, waves: Tensor) -> Tensor:
        """Map weighted waveforms to (epochs, evoked_axes)."""
        return self.temporal((self.spatial.matrix.T @ waves).flatten(1))

    def decode(self, z: Tensor) -> Tensor:
        """Map the result of `encode` back to weighted waveforms, with the same weights."""
        sources = (z @ self.temporal.matrix.T).unflatten(1, (-1, self.weights.shape[1]))
        return self.spatial.matrix @ sources


class ConcordNetNetwork(AdaptiveNetwork):
    """The two branches, each scaled to its share of the variance, rotated into one embedding."""

    compares_within_groups = True

    mixing: Tensor
    variances: Tensor
    shares: Tensor

    def __init__(self, shape: Shape, settings: "ConcordNet") -> None:
        super().__init__(shape.n_channels, settings.rhythm_axes + settings.evoked_axes)
        self.settings, self.anneals = settings, settings.anneal
        self.rhythms, self.waveform = Rhythms(shape, settings), Waveform(shape, settings)
        self.register_buffer("mixing", subspaces.random_rotation(len(self.centre)))
        # Of the two branches: the variance that each has while training, and that it should have.
        # Untrained, the first is that of its random weights, so that neither drowns the other.
        heads = (self.rhythms.head, self.waveform.temporal)
        variances = torch.stack([head.matrix.detach().square().sum() for head in heads])
        self.register_buffer("variances", variances)
        self.register_buffer("shares", torch.ones(2))

    def project(self, aligned: Tensor) -> Tensor:
        with full_precision(aligned):
            x, gains = aligned.float(), (self.shares / (self.variances + 1e-12)).sqrt()
            branches = self.rhythms(x), self.waveform.encode(self.waveform.weighted(x))
            return torch.cat([gain * z for gain, z in zip(gains, branches, strict=True)], dim=1)

    def finish(self, centred: Tensor) -> Tensor:
        return nn.functional.normalize(centred @ self.mixing, dim=1, eps=1e-6)

    @torch.no_grad()
    def initialise(self, training_set: TrainingSet) -> None:
        """Measure where the mean response lies and how reliable it is, which needs no gradient."""
        waves = self.waveform.view(training_set.sample(MAX_FIT_VALUES)[0])
        weights, reliability = objectives.evoked_weights(waves, self.waveform.rate_hz)
        self.waveform.weights.copy_(weights)
        self.shares[1] = objectives.evoked_share(self.settings.evoked_weight, reliability) ** 0.5

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """Return the sum of the halves' disagreement and the waveform's relative error.

        `y` is each epoch's group. Both terms are of epochs centred within their group, so that what
        a group's epochs share earns nothing.
        """
        with full_precision(x):
            x = x.float()
            centring = centring_matrix(x, y)
            degrees_of_freedom = centring.diagonal().sum().clamp(min=1)
            agreement, rhythms = self.rhythms.agreement_loss(x, centring, degrees_of_freedom)
            waves = self.waveform.weighted(x)
            waves = (centring @ waves.flatten(1)).view_as(waves)
            evoked = self.waveform.encode(waves)
            error = (self.waveform.decode(evoked) - waves).square().sum()
            waveform_loss = error / (waves.square().sum() + 1e-9)
            if self.training:
                batch_squares = torch.stack([rhythms.square().sum(), evoked.square().sum()])
                self.variances.lerp_(batch_squares.detach() / degrees_of_freedom, MOMENTUM)
        return {
            "loss": agreement + waveform_loss,
            "agreement": agreement,
            "waveform": waveform_loss,
        }


class ExtendedConcordNetwork(NetworkWithViews):
    """concord's embedding and the rhythm branch, rotated into one.

    concord is solved before the first step and then left alone, so training can only add to it.
    """

    compares_within_groups = True

    mixing: Tensor
    variances: Tensor

    def __init__(self, shape: Shape, settings: "ConcordNet", rhythm_weight: float) -> None:
        concord = Concord(evoked_weight=settings.evoked_weight).build(shape)
        super().__init__(shape.n_channels, len(concord.pole) + settings.rhythm_axes)
        self.concord = concord.requires_grad_(False)
        self.rhythms, self.rhythm_weight = Rhythms(shape, settings), rhythm_weight
        self.anneals = settings.anneal
        self.register_buffer("mixing", subspaces.random_rotation(len(self.centre)))
        # Of concord's part and of the rhythms. Untrained, they are those of the random weights.
        variances = [torch.ones(()), self.rhythms.head.matrix.detach().square().sum()]
        self.register_buffer("variances", torch.stack(variances))

    def project(self, aligned: Tensor) -> Tensor:
        return self.extend(self.concord.project(aligned), aligned)

    def extend(self, projected: Tensor, aligned: Tensor) -> Tensor:
        """Put the rhythms of aligned epochs beside concord's projection of them."""
        with full_precision(aligned):
            solved = projected @ self.concord.mixing
            gain = (self.rhythm_weight * self.variances[0] / (self.variances[1] + 1e-12)).sqrt()
            return torch.cat([solved, gain * self.rhythms(aligned.float())], dim=1)

    def views(self, aligned: Tensor) -> dict[str, Tensor]:
        return self.concord.views(aligned)

    def project_views(self, view_values: dict[str, Tensor], aligned: Tensor) -> Tensor:
        return self.extend(self.concord.project_views(view_values, aligned), aligned)

    def finish(self, centred: Tensor) -> Tensor:
        """Put the embedding on the unit sphere as concord does, moving its pole out to match."""
        pole = self.concord.pole * (1 + self.rhythm_weight) ** 0.5
        pole = nn.functional.pad(pole, (0, len(self.centre) - len(pole)))
        return nn.functional.normalize((centred + pole) @ self.mixing, dim=1, eps=1e-6)

    @torch.no_grad()
    def initialise(self, training_set: TrainingSet) -> None:
        """Solve concord, and note its variance, to which the rhythms are scaled."""
        self.concord.initialise(training_set)
        self.variances[0] = (self.concord.pole.norm() / self.concord.settings.pole_distance) ** 2

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """Return the halves' disagreement, within the groups that `y` gives."""
        with full_precision(x):
            x = x.float()
            centring = centring_matrix(x, y)
            degrees_of_freedom = centring.diagonal().sum().clamp(min=1)
            agreement, rhythms = self.rhythms.agreement_loss(x, centring, degrees_of_freedom)
            if self.training:
                variance = rhythms.detach().square().sum() / degrees_of_freedom
                self.variances[1].lerp_(variance, MOMENTUM)
        return {"loss": agreement}


def auto_rhythm_weight(shape: Shape) -> float:
    """Return the rhythms' variance beside concord's: the squared seconds of an epoch per channel.

    Long epochs of few channels measure a rhythm's power well, and hold little else. With many
    channels the learned filters begin to tell who the person is. The weight also fades quickly if
    half an epoch is shorter than the spectrum's window of 1 s, since the rhythms are then noise.
    """
    (least, most), length_s = AUTO_WEIGHTS, shape.n_times / shape.sfreq
    weight = min(max((length_s / shape.n_channels) ** 2, least), most)
    return weight * min(length_s / 2, 1) ** 4


class ConcordNet(AdaptiveArchitecture):
    """The settings of `concord-net`."""

    default_training: ClassVar[dict[str, Any]] = {
        "max_epochs": 6,
        "steps_per_epoch": 50,
        "batch_size": 64,
        "learning_rate": 0.03,
        "weight_decay": 0.0,
        "pairs": 0,
    }
    added_later: ClassVar[dict[str, Any]] = {
        "rhythm_weight": None,
        "anneal": False,
        "power_floor": 1e-6,
    }

    spatial_filters: int = option(32, "Spatial filters of the rhythms.", ge=1)
    filters_each: int = option(8, "Temporal filters after each spatial filter.", ge=1)
    bandwidth_hz: float = option(
        4.0, "Width of the band that each temporal filter passes before training.", gt=0
    )
    rhythm_axes: int = option(32, "Dimensions that come from the rhythms.", ge=1)
    rhythm_weight: PositiveFloat | Literal["auto"] | None = option(
        "auto",
        "The rhythms' variance beside concord's, which is 1. auto gives more to long epochs of "
        "few channels; null leaves concord out.",
    )
    power_floor: float = option(
        views.POWER_FLOOR, "Added to each filter's power, so that an empty band stays flat.", gt=0
    )
    anneal: bool = option(
        True, "Lower the rate steadily and keep the last weights, whatever the validation loss."
    )
    ridge: float = option(3.0, "Regularisation of the agreement, in mean variances.", gt=0)
    evoked_filters: int = option(12, "Without concord: spatial filters of the waveform.", ge=1)
    evoked_axes: int = option(96, "Without concord: dimensions from the waveform.", ge=1)
    evoked_weight: float = option(
        8.0, "Variance of a fully repeatable waveform, where the other views' is 1.", gt=0
    )

    @model_validator(mode="before")
    @classmethod
    def _keep_older_method(cls, values: Any) -> Any:
        """Keep the released method for settings that size the waveform branch and name no other.

        Every released bundle has such settings, and so has the sweep that `init` wrote.
        """
        if isinstance(values, dict) and values.keys() & {"evoked_filters", "evoked_axes"}:
            return {**cls.added_later, **values}
        return values

    def build(self, shape: Shape) -> AdaptiveNetwork:
        if shape.n_times < MIN_SAMPLES:
            raise InputError(f"concord-net needs epochs of {MIN_SAMPLES} samples. Lengthen them.")
        if self.rhythm_weight is None:
            return ConcordNetNetwork(shape, self)
        weight = auto_rhythm_weight(shape) if self.rhythm_weight == "auto" else self.rhythm_weight
        return ExtendedConcordNetwork(shape, self, weight)
