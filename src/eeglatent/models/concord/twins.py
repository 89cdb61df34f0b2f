"""Two concord networks as one, since their views are the same and take most of their time."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from eeglatent.models.base import AdaptiveNetwork, Aligned

if TYPE_CHECKING:
    from eeglatent.models.concord.network import ConcordNetwork


class Twins(AdaptiveNetwork):
    def __init__(self, first: "ConcordNetwork", second: "ConcordNetwork") -> None:
        super().__init__(len(first.whitener), 2 * len(first.centre))
        self.first, self.second = first, second
        self.to(first.centre.device)

    def adapt(self, aligned: Aligned) -> None:
        self.first.adapt(aligned)

    def project(self, aligned: Tensor) -> Tensor:
        seen = self.first.views(aligned)
        return torch.cat([self.first.on_axes(seen), self.second.on_axes(seen)], dim=1)

    def finish(self, centred: Tensor) -> Tensor:
        first, second = centred.chunk(2, dim=1)
        return torch.cat([self.first.finish(first), self.second.finish(second)], dim=1)

    def embed(self, x: Tensor) -> Tensor:
        """Each has stored statistics of its own, so here they share nothing."""
        return torch.cat([self.first.embed(x), self.second.embed(x)], dim=1)
