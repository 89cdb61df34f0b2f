"""Model B's outer layers: temporal filters on each channel, and spatial filters across them.

Between the two lie maps of (filters, channels, samples), 8 MB an epoch at the Bath size, and
moving those through memory costs more than the arithmetic. On a CPU, `tiled` therefore does the
same sums as matrix products, on tiles small enough to stay in the cache.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

TILE_VALUES = 2**20


class TemporalThenSpatial(nn.Module):
    """(epochs, channels, samples) to (epochs, width, samples)."""

    def __init__(
        self, n_channels: int, filters: int, kernel: int, width: int, fast: bool = True
    ) -> None:
        super().__init__()
        self.fast = fast
        self.temporal = nn.Conv2d(1, filters, (1, kernel), padding="same")
        self.spatial = nn.Conv2d(filters, width, (n_channels, 1))

    def forward(self, x: Tensor) -> Tensor:
        return self.tiled(x) if self.fast and x.is_cpu else self.plain(x)

    def plain(self, x: Tensor) -> Tensor:
        return self.spatial(self.temporal(x[:, None]).relu()).relu()[:, :, 0]

    def tiled(self, x: Tensor) -> Tensor:
        temporal = self.temporal.weight[:, 0, 0]  # (filters, kernel)
        spatial = self.spatial.weight[..., 0].transpose(1, 2).flatten(1)  # channels, then filters
        kernel = temporal.shape[1]

        def tile(stretch: Tensor) -> Tensor:
            windows = stretch.unfold(2, kernel, 1).transpose(1, 2).contiguous()
            maps = functional.linear(windows, temporal, self.temporal.bias).relu_()
            return functional.linear(maps.flatten(2), spatial, self.spatial.bias)

        epochs, samples = _tile_size(x.shape[1] * max(temporal.shape), x.shape[2])
        starts = range(0, x.shape[2], samples)
        rows = [
            torch.cat(
                [_recomputed(tile, some[..., t : t + samples + kernel - 1]) for t in starts], 1
            )
            for some in functional.pad(x, (kernel // 2, kernel // 2)).split(epochs)
        ]
        return torch.cat(rows).relu().transpose(1, 2)


class SpatialThenTemporal(nn.Module):
    """(epochs, width, samples) to (epochs, channels, samples)."""

    def __init__(
        self, n_channels: int, filters: int, kernel: int, width: int, fast: bool = True
    ) -> None:
        super().__init__()
        self.fast = fast
        self.spatial = nn.ConvTranspose2d(width, filters, (n_channels, 1))
        self.norm = nn.LayerNorm(filters)
        self.temporal = nn.Conv2d(filters, 1, (1, kernel), padding="same")

    def forward(self, h: Tensor) -> Tensor:
        return self.tiled(h) if self.fast and h.is_cpu else self.plain(h)

    def plain(self, h: Tensor) -> Tensor:
        maps = self.spatial(h[:, :, None]).relu()
        return self.temporal(self.norm(maps.movedim(1, -1)).movedim(-1, 1))[:, 0]

    def tiled(self, h: Tensor) -> Tensor:
        assert self.spatial.bias is not None
        _, filters, n_channels, _ = self.spatial.weight.shape
        spatial = self.spatial.weight[..., 0].permute(2, 1, 0).flatten(0, 1)
        bias = self.spatial.bias.repeat(n_channels)
        taps = self.temporal.weight[0, :, 0].T.flip(0)  # (kernel, filters)
        gains, kernel = taps * self.norm.weight, len(taps)  # the norm's scale, folded in

        def tile(stretch: Tensor) -> Tensor:
            """What a stretch (epochs, samples, width) adds to the output, overhang included."""
            maps = functional.linear(stretch, spatial, bias).relu_().view(len(stretch), -1, filters)
            shares = gains @ functional.layer_norm(maps, (filters,), eps=self.norm.eps).mT
            return _ShiftedSum.apply(shares.view(len(stretch), kernel, -1, n_channels))

        n_times = h.shape[2]
        epochs, samples = _tile_size(n_channels * max(taps.shape), n_times)
        spans = [(t, min(t + samples, n_times) + kernel - 1) for t in range(0, n_times, samples)]
        places = torch.cat([torch.arange(*span) for span in spans])
        rows = []
        for some in h.transpose(1, 2).split(epochs):
            tiles = [tile(stretch) for stretch in some.split(samples, dim=1)]
            total = h.new_zeros(len(some), n_times + kernel - 1, n_channels, dtype=tiles[0].dtype)
            rows.append(total.index_add(1, places, torch.cat(tiles, dim=1)))
        # The norm's shift adds the same to every channel.
        shift = _ShiftedSum.apply(
            (taps @ self.norm.bias).view(1, -1, 1, 1).expand(1, -1, n_times, 1)
        )
        total = (torch.cat(rows) + shift)[:, kernel // 2 :][:, :n_times]
        return total.transpose(1, 2) + self.temporal.bias


class _ShiftedSum(torch.autograd.Function):
    """The sum over k of (epochs, k, samples, channels), with part k moved k samples later."""

    @staticmethod
    def forward(context: Any, parts: Tensor) -> Tensor:
        n_epochs, count, context.n_times, n_channels = parts.shape
        total = parts.new_zeros(n_epochs, context.n_times + count - 1, n_channels)
        for k, part in enumerate(parts.unbind(1)):
            total.narrow(1, k, context.n_times).add_(part)
        return total

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> Tensor:
        return gradients[0].unfold(1, context.n_times, 1).transpose(2, 3).contiguous()


def _tile_size(values_per_sample: int, n_times: int) -> tuple[int, int]:
    """Epochs and samples in a tile."""
    samples = max(16, TILE_VALUES // values_per_sample)
    return max(1, samples // n_times), -(-n_times // -(-n_times // samples))


def _recomputed(tile: Callable[[Tensor], Tensor], stretch: Tensor) -> Tensor:
    """Making a tile's maps again for the gradient is quicker than fetching them from memory."""
    if not torch.is_grad_enabled():
        return tile(stretch)
    return checkpoint(tile, stretch, use_reentrant=False, preserve_rng_state=False)
