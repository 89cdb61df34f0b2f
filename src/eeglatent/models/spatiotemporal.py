"""Model B's outer layers: temporal filters on each channel, and spatial filters across them."""

from torch import Tensor, nn


class TemporalThenSpatial(nn.Module):
    """(epochs, channels, samples) to (epochs, width, samples)."""

    def __init__(self, n_channels: int, filters: int, kernel: int, width: int) -> None:
        super().__init__()
        self.temporal = nn.Conv2d(1, filters, (1, kernel), padding="same")
        self.spatial = nn.Conv2d(filters, width, (n_channels, 1))

    def forward(self, x: Tensor) -> Tensor:
        return self.spatial(self.temporal(x[:, None]).relu()).relu()[:, :, 0]


class SpatialThenTemporal(nn.Module):
    """(epochs, width, samples) to (epochs, channels, samples)."""

    def __init__(self, n_channels: int, filters: int, kernel: int, width: int) -> None:
        super().__init__()
        self.spatial = nn.ConvTranspose2d(width, filters, (n_channels, 1))
        self.norm = nn.LayerNorm(filters)
        self.temporal = nn.Conv2d(filters, 1, (1, kernel), padding="same")

    def forward(self, h: Tensor) -> Tensor:
        maps = self.spatial(h[:, :, None]).relu()
        return self.temporal(self.norm(maps.movedim(1, -1)).movedim(-1, 1))[:, 0]
