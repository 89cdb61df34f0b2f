"""The six convolutional autoencoders of Di Leo's thesis (section 2.4).

A family (A or B) gives the convolutions, and a block (none, LSTM or Transformer) sits on each side
of the latent sequence. Nothing pools over time until the embedding. With w for `width`:

| Stage | Family A | Family B |
|---|---|---|
| First layers | 1D convolutions to w and 2w | Temporal, spatial to w, two 1D to 2w |
| To the latent | Layer norm, dropout, linear to `latent_size`, block | The same |
| From the latent | Block, linear to 2w, transposed convolutions to 2w and w | The same |
| Last layers | Layer norm, linear to the channels | Spatial, layer norm, temporal |

A ReLU follows every convolution but the output's.
"""

from typing import Any, ClassVar, Literal, Self

import torch
from pydantic import model_validator
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.models import spd
from eeglatent.models.base import (
    AdaptBy,
    AdaptiveNetwork,
    Architecture,
    Losses,
    Network,
    Odd,
    Shape,
)
from eeglatent.models.sequence import Lstm, SinusoidalPositions, transformer
from eeglatent.models.thesis.spatiotemporal import SpatialThenTemporal, TemporalThenSpatial


class SwapAxes(nn.Module):
    """Transposes between (epochs, features, samples) and (epochs, samples, features)."""

    def forward(self, x: Tensor) -> Tensor:
        return x.transpose(1, 2)


class Autoencoder(Network):
    """The encoder and decoder of all six models. The settings supply the layers that differ."""

    any_length = True
    reconstructs = True
    pools_over_time = True

    def __init__(self, shape: Shape, settings: "ACae", **statistics: int) -> None:
        super().__init__(**statistics)
        width, latent, kernel = settings.width, settings.latent_size, settings.kernel
        self.pooling, self.bins = settings.pooling, settings.bins
        self.encoder = nn.Sequential(
            *settings.first_layers(shape.n_channels),
            SwapAxes(),
            nn.LayerNorm(2 * width),
            nn.Dropout(settings.dropout),
            nn.Linear(2 * width, latent),
            *settings.sequence_block(is_encoder=True),
        )
        self.decoder = nn.Sequential(
            *settings.sequence_block(is_encoder=False),
            nn.Linear(latent, 2 * width),
            SwapAxes(),
            nn.ConvTranspose1d(2 * width, 2 * width, kernel, padding=kernel // 2),
            nn.ReLU(),
            nn.ConvTranspose1d(2 * width, width, kernel, padding=kernel // 2),
            nn.ReLU(),
            *settings.last_layers(shape.n_channels),
        )

    def embed(self, x: Tensor) -> Tensor:
        return self.pooled(self.encoder(x))

    def pooled(self, latent: Tensor) -> Tensor:
        """Pool a latent sequence, (epochs, samples, features), over time into the embedding."""
        if self.pooling == "bins":
            return (_bin_weights(self.bins, latent.shape[1]).to(latent) @ latent).flatten(1)
        if self.pooling == "log-variance":
            return (latent.float().var(dim=1, correction=0) + 1e-8).log()
        return latent.amax(dim=1) if self.pooling == "max" else latent.mean(dim=1)

    def reconstruct(self, x: Tensor) -> Tensor:
        return self.decoder(self.encoder(x))

    def decode_embedding(self, z: Tensor, n_times: int) -> Tensor:
        """Decode the latent sequence that holds each pooled value for its stretch of time."""
        if self.pooling == "log-variance":
            raise NotImplementedError
        bins = self.bins if self.pooling == "bins" else 1
        shares = _bin_weights(bins, n_times).to(z).T * n_times / bins
        return self.decoder(shares @ z.unflatten(1, (bins, -1)))

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        return {"loss": nn.functional.mse_loss(self.decoder(self.encoder(x)), x)}


def _bin_weights(bins: int, length: int) -> Tensor:
    """Return the matrix, (bins, length), that averages equal stretches of time.

    A sample on a border is shared between its two bins.
    """
    edges, starts = torch.linspace(0, length, bins + 1)[:, None], torch.arange(length)
    overlap = torch.minimum(edges[1:], starts + 1) - torch.maximum(edges[:-1], starts)
    return overlap.clamp(min=0) * bins / length


class AdaptiveAutoencoder(Autoencoder, AdaptiveNetwork):
    """The autoencoder with `adapt_by` set, which trains on aligned epochs.

    It still reconstructs scaled epochs, like any other autoencoder.
    """

    def __init__(self, shape: Shape, settings: "ACae") -> None:
        size = settings.latent_size * (settings.bins if settings.pooling == "bins" else 1)
        super().__init__(shape, settings, n_channels=shape.n_channels, size=size)

    def project(self, aligned: Tensor) -> Tensor:
        return self.pooled(self.encoder(aligned))

    def embed(self, x: Tensor) -> Tensor:
        return AdaptiveNetwork.embed(self, x)

    def reconstruct(self, x: Tensor) -> Tensor:
        colouring = spd.matrix_function(self.whitener, torch.reciprocal)
        return colouring @ super().reconstruct(self.whitener @ x)

    def decode_embedding(self, z: Tensor, n_times: int) -> Tensor:
        colouring = spd.matrix_function(self.whitener, torch.reciprocal)
        return colouring @ super().decode_embedding(z + self.centre, n_times)


class ACae(Architecture):
    """The settings of `a-cae`: family A without a sequence block. The other five extend it."""

    added_later: ClassVar[dict[str, Any]] = {"bins": 12, "adapt_by": None}

    width: int = option(
        64, "Filters of the narrower 1D convolutions; twice this in the wider.", ge=1
    )
    kernel: Odd = option(3, "Length of the 1D kernels, in samples.")
    latent_size: int = option(128, "Features of the latent sequence and the embedding.", ge=1)
    dropout: float = option(0.0, "Dropout before the latent and inside its blocks.", ge=0, lt=1)
    pooling: Literal["max", "mean", "bins", "log-variance"] = option(
        "max", "max, mean, bins or log-variance over time gives the embedding."
    )
    bins: int = option(12, "With pooling: bins, the stretches of time whose means are kept.", ge=1)
    adapt_by: AdaptBy | None = option(
        None, "Adapt to each recording, session, subject or study, or auto; null for no adaptation."
    )

    @property
    def adapts_by(self) -> str | None:
        return self.adapt_by

    def build(self, shape: Shape) -> Network:
        return (AdaptiveAutoencoder if self.adapt_by else Autoencoder)(shape, self)

    def convolution(self, inputs: int, outputs: int) -> list[nn.Module]:
        """Return a 1D convolution that keeps the length, and its ReLU."""
        return [nn.Conv1d(inputs, outputs, self.kernel, padding="same"), nn.ReLU()]

    def first_layers(self, n_channels: int) -> list[nn.Module]:
        """Return the layers from the channels to (epochs, 2 * width, samples)."""
        return [
            *self.convolution(n_channels, self.width),
            *self.convolution(self.width, 2 * self.width),
        ]

    def last_layers(self, n_channels: int) -> list[nn.Module]:
        """Return the layers from (epochs, width, samples) back to the channels."""
        return [SwapAxes(), nn.LayerNorm(self.width), nn.Linear(self.width, n_channels), SwapAxes()]

    def sequence_block(self, is_encoder: bool) -> list[nn.Module]:
        """Return the layers on the encoder's or the decoder's side of the latent sequence."""
        return []


class BCae(ACae):
    """The settings of `b-cae`: family B without a sequence block."""

    temporal_filters: int = option(32, "Filters of the temporal convolution.", ge=2)
    temporal_kernel: Odd = option(33, "Length of the temporal filters, in samples.")
    fast_layers: bool = option(
        True, "On a CPU, compute the same outputs in a quicker order; false for plain torch layers."
    )

    def first_layers(self, n_channels: int) -> list[nn.Module]:
        sizes = (n_channels, self.temporal_filters, self.temporal_kernel, self.width)
        return [
            TemporalThenSpatial(*sizes, self.fast_layers),
            *self.convolution(self.width, 2 * self.width),
            *self.convolution(2 * self.width, 2 * self.width),
        ]

    def last_layers(self, n_channels: int) -> list[nn.Module]:
        sizes = (n_channels, self.temporal_filters, self.temporal_kernel, self.width)
        return [SpatialThenTemporal(*sizes, self.fast_layers)]


class ALstm(ACae):
    """The settings of `a-lstm`: family A with LSTM blocks."""

    layers: int = option(2, "Layers of the block on each side of the latent.", ge=1)

    def sequence_block(self, is_encoder: bool) -> list[nn.Module]:
        return [Lstm(self.latent_size, self.layers, self.dropout)]


class ATransformer(ACae):
    """The settings of `a-transformer`: family A with Transformer blocks."""

    layers: int = option(2, "Layers of the block on each side of the latent.", ge=1)
    heads: int = option(8, "Attention heads.", ge=1)
    feedforward: int = option(512, "Width of the feed-forward layers.", ge=1)
    attention_dropout: float = option(
        0.0, "Dropout on attention weights; above 0 it turns off the fused kernel.", ge=0, lt=1
    )

    @model_validator(mode="after")
    def _heads_divide_latent(self) -> Self:
        if self.latent_size % self.heads:
            raise ValueError(f"heads ({self.heads}) must divide latent_size ({self.latent_size}).")
        return self

    def sequence_block(self, is_encoder: bool) -> list[nn.Module]:
        sizes = (self.latent_size, self.layers, self.heads, self.feedforward)
        attention = transformer(*sizes, self.dropout, self.attention_dropout)
        return [SinusoidalPositions(), attention] if is_encoder else [attention]


class BLstm(BCae, ALstm):
    """The settings of `b-lstm`: family B with LSTM blocks."""


class BTransformer(BCae, ATransformer):
    """The settings of `b-transformer`: family B with Transformer blocks."""
