"""The rhythm branch of concord-net: learned filters on whose power an epoch's halves agree."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from eeglatent.models.base import Shape
from eeglatent.models.classical import features
from eeglatent.models.concord import views

if TYPE_CHECKING:
    from eeglatent.models.concord.concord_net import ConcordNet

#: A step of the optimiser moves a filter's logarithmic gains this many times as far as a weight.
GAIN_PACE = 0.5


class ScaledLinear(nn.Module):
    """A linear layer without bias, whose weights are divided by the root of its input count.

    The stored weights are then of size 1 in every layer, so one learning rate suits them all.
    """

    def __init__(self, inputs: int, outputs: int, scale: float = 1.0) -> None:
        super().__init__()
        self.weights = nn.Parameter(scale * torch.randn(inputs, outputs))

    @property
    def matrix(self) -> Tensor:
        return self.weights / len(self.weights) ** 0.5

    def forward(self, x: Tensor) -> Tensor:
        return x @ self.matrix


class Rhythms(nn.Module):
    """The rhythm branch: spatial filters, temporal filters, log power, and a linear layer.

    A spatial filter begins near one channel, and a temporal one as a band-pass. The temporal
    filters are learned as their gains at 1 Hz steps.
    """

    def __init__(self, shape: Shape, settings: "ConcordNet") -> None:
        super().__init__()
        self.sfreq, self.ridge = shape.sfreq, settings.ridge
        self.power_floor = settings.power_floor
        channels = shape.n_channels
        spatial, n_temporal = settings.spatial_filters, settings.filters_each
        picks = torch.eye(channels)[:, torch.arange(spatial) * channels // spatial]
        self.spatial = nn.Parameter(2 * channels**0.5 * picks + 0.6 * torch.randn_like(picks))
        n_frequencies = features.welch_power(torch.zeros(1, 1, shape.n_times), shape.sfreq).shape[2]
        centres = (
            n_frequencies
            * (torch.arange(n_temporal) + torch.rand(spatial, n_temporal))
            / n_temporal
        )
        distances = 2 * (torch.arange(n_frequencies) - centres[..., None]) / settings.bandwidth_hz
        self.gains = nn.Parameter(-torch.log1p(distances**4) / GAIN_PACE)
        self.head = ScaledLinear(spatial * n_temporal, settings.rhythm_axes, 0.1)

    def spectra(self, x: Tensor) -> Tensor:
        """Return `short_time_spectra` as (channels, epochs, 2 * windows, frequencies).

        It is linear, so one product with its response to impulses gives it. That computes only
        the frequencies that are kept.
        """
        width = min(max(2, round(self.sfreq)), x.shape[2])
        impulses = torch.eye(width, device=x.device)[:, None]
        responses = features.short_time_spectra(impulses, self.sfreq)[:, 0, 0].mT
        windows = x.transpose(0, 1).unfold(2, width, max(1, width // 2))
        spectra = windows.reshape(-1, width) @ responses.flatten(1)
        return spectra.view(*windows.shape[:2], -1, responses.shape[2])

    def log_powers(self, x: Tensor) -> Tensor:
        """Return the log power that passes each pair of filters, (epochs, spatial * temporal)."""
        # Filtering commutes with the Fourier transform, which then needs no gradient.
        spectra = self.spectra(x)
        sources = nn.functional.normalize(self.spatial, dim=0).T @ spectra.flatten(1)
        power = (sources * sources).unflatten(1, spectra.shape[1:]).sum(dim=2) / spectra.shape[2]
        passed = (power @ (GAIN_PACE * self.gains).softmax(dim=2).mT).transpose(0, 1)
        # The filters' mean steadies a single filter's estimate, and the floor an empty band's.
        floor = 0.05 * passed.mean(dim=1, keepdim=True) + self.power_floor
        return (passed + floor).log().flatten(1)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.log_powers(x))

    def agreement_loss(
        self, x: Tensor, centring: Tensor, degrees_of_freedom: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the loss of this branch, and the mean of each epoch's halves on its axes.

        At the minimum, the axes are those of regularised canonical correlation, and each one's
        variance is its correlation. So an axis that does not repeat fades by itself.
        """
        halves = [centring @ self.log_powers(x[..., span]) for span in views.halves(x.shape[2])]
        axes = self.head.matrix
        ridge = self.ridge * torch.cat(halves).square().mean() * axes.T @ axes
        first, second = (half @ axes for half in halves)
        overlap = (
            (first.T @ first / degrees_of_freedom + ridge)
            * (second.T @ second / degrees_of_freedom + ridge)
        ).sum()
        return overlap - 2 * (first * second).sum() / degrees_of_freedom, (first + second) / 2


def centring_matrix(x: Tensor, groups: Tensor | None) -> Tensor:
    """Return the matrix, (epochs, epochs), that subtracts from each epoch its group's mean.

    Without groups, or if every epoch is alone in its group, the whole batch is one group.
    """
    same_group = x.new_ones(len(x), len(x))
    if groups is not None:
        matches = (groups[:, None] == groups).float()
        all_alone = matches.sum() == len(x)
        same_group = torch.where(all_alone, same_group, matches)
    return torch.eye(len(x), device=x.device) - same_group / same_group.sum(dim=1)
