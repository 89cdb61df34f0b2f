"""Embedding with a trained network and with its untrained control in one pass."""

from typing import Self

import torch
from torch import Tensor

from eeglatent.models.base import AdaptiveNetwork, Aligned


class NetworkWithViews(AdaptiveNetwork):
    """A network that begins with fixed features, its views, which take most of its time."""

    def views(self, aligned: Tensor) -> dict[str, Tensor]:
        """Compute the views of aligned epochs, by name."""
        raise NotImplementedError

    def project_views(self, view_values: dict[str, Tensor], aligned: Tensor) -> Tensor:
        """Return what `project` does, from views of `aligned` that have been computed."""
        raise NotImplementedError

    def beside(self, twin: Self) -> "Twins":
        return Twins(self, twin)


class Twins(AdaptiveNetwork):
    """Two networks with the same settings, whose embeddings lie side by side.

    Their views are the same and take most of their time, so they are computed once.
    """

    def __init__(self, first: NetworkWithViews, second: NetworkWithViews) -> None:
        super().__init__(len(first.whitener), 2 * len(first.centre))
        self.first, self.second = first, second
        self.to(first.centre.device)

    def adapt(self, aligned: Aligned) -> None:
        self.first.adapt(aligned)

    def project(self, aligned: Tensor) -> Tensor:
        view_values = self.first.views(aligned)
        both = (self.first, self.second)
        return torch.cat([network.project_views(view_values, aligned) for network in both], dim=1)

    def finish(self, centred: Tensor) -> Tensor:
        first, second = centred.chunk(2, dim=1)
        return torch.cat([self.first.finish(first), self.second.finish(second)], dim=1)

    def embed(self, x: Tensor) -> Tensor:
        """Embed with each network in turn, since each has stored statistics of its own."""
        return torch.cat([self.first.embed(x), self.second.embed(x)], dim=1)
