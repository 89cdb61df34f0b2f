"""The two features that keep a recording's background, as modules."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from eeglatent.models.base import Adapting, Shape
from eeglatent.models.classical import features

MAX_BAND_CHANNELS = 80


class AgainstBackground(Adapting):
    """Holds a spatial whitener for each of some bands."""

    whitening: Tensor

    def __init__(self, shape: Shape, size: int, bands: Sequence[tuple[float, float]]) -> None:
        super().__init__()
        self.sfreq, self.size, self.bands = shape.sfreq, size, bands
        self.register_buffer("whitening", torch.eye(shape.n_channels).repeat(len(bands), 1, 1))

    def split(self, x: Tensor) -> list[Tensor]:
        return features.fourier(x, self.sfreq, self.size, self.bands)

    def background(self, aligned: Iterable[Tensor]) -> Tensor:
        total, count = torch.zeros_like(self.whitening), 0
        for x in aligned:
            total += features.cross_spectra(self.split(x))
            count += len(x)
        return total / count


class BandTangents(AgainstBackground):
    """Of a denser cap, every second or third channel is taken: the width grows as their square."""

    def __init__(self, shape: Shape) -> None:
        stride = math.ceil(shape.n_channels / MAX_BAND_CHANNELS)
        thinned = dataclasses.replace(shape, n_channels=math.ceil(shape.n_channels / stride))
        super().__init__(thinned, max(shape.n_times, round(shape.sfreq)), features.BANDS_HZ)
        self.stride = stride

    def split(self, x: Tensor) -> list[Tensor]:
        """Tapered over a tenth at each end, or slow drift would leak into every band."""
        x = x[:, :: self.stride]
        places = (torch.arange(x.shape[2], device=x.device) + 0.5) / x.shape[2]
        taper = (10 * torch.minimum(places, 1 - places)).clamp(max=1)
        return super().split((x - x.mean(dim=2, keepdim=True)) * taper)

    def adapt(self, aligned: Iterable[Tensor]) -> None:
        self.whitening.copy_(features.whiteners(self.background(aligned), 0.01))

    def forward(self, x: Tensor) -> Tensor:
        return features.band_tangents(self.split(x), self.whitening)


class Lines(AgainstBackground):
    def __init__(self, shape: Shape) -> None:
        (low, high), step = features.LINES_HZ, features.NEIGHBOURS_HZ
        if shape.sfreq / 2 <= low:  # so slow a rate holds none of the usual range
            low, high = 0, step
        bands = [(hz, hz + step) for hz in range(low, high, step) if hz < shape.sfreq / 2]
        super().__init__(shape, max(2 * shape.n_times, round(shape.sfreq)), bands)

    def adapt(self, aligned: Iterable[Tensor]) -> None:
        nearby = features.smooth(self.background(aligned).movedim(0, -1), 1).movedim(-1, 0)
        self.whitening.copy_(features.whiteners(nearby, features.SHRINKAGE))

    def forward(self, x: Tensor) -> Tensor:
        return features.lines(self.split(x), self.whitening, self.sfreq / self.size)
