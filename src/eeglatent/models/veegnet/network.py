"""vEEGNet1 and vEEGNet2: a variational autoencoder of EEGNet blocks, with a classifier.

| Stage | vEEGNet1 | vEEGNet2 |
|---|---|---|
| Encoder | One `eegnet` | Three, with temporal kernels of 64, 16 and 4 samples |
| Posterior | Linear, to means and log-variances | The same |
| Decoder | `mirrored_eegnet` | The same |
| Classifier of the posterior | Linear to 64, ELU, linear | Linear |
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.errors import InputError
from eeglatent.models.base import Architecture, Losses, Network, Shape, draw_latent, kl_divergence
from eeglatent.models.veegnet.layers import WIDTH, SpatialNormTemporal, TemporalNormSpatial

MIN_SAMPLES = 64


def eegnet(n_channels: int, kernels: tuple[int, int], settings: "VEegNet1") -> nn.Module:
    """Build one branch of the encoder, from epochs to (epochs, WIDTH * `pooled_length`).

    `kernels` are the lengths of the temporal and the depthwise kernel. Without `same_padding`, each
    even kernel makes its output one sample longer.
    """
    dropout, trimmed = settings.dropout, 1 if settings.same_padding else 0
    pad_temporal, pad_depthwise = (nn.ZeroPad1d((k // 2 - trimmed, k // 2)) for k in kernels)
    return nn.Sequential(
        pad_temporal,
        TemporalNormSpatial(n_channels, kernels[0], settings.fast_layers),
        nn.BatchNorm1d(WIDTH),
        nn.ELU(),
        nn.AvgPool1d(4),
        nn.Dropout(dropout),
        pad_depthwise,
        nn.Conv1d(WIDTH, WIDTH, kernels[1], groups=WIDTH, bias=False),
        nn.Conv1d(WIDTH, WIDTH, 1, bias=False),
        nn.BatchNorm1d(WIDTH),
        nn.ELU(),
        nn.AvgPool1d(8),
        nn.Dropout(dropout),
        nn.Flatten(),
    )


def pooled_length(n_times: int, same_padding: bool) -> int:
    """Return the number of samples that are left after both poolings of `eegnet`."""
    return n_times // 32 if same_padding else ((n_times + 1) // 4 + 1) // 8


def mirrored_eegnet(shape: Shape, settings: "VEegNet1") -> nn.Module:
    """Build the decoder, from a latent vector to an epoch: EEGNet's layers in reverse."""
    latent, dropout = settings.latent_size, settings.dropout
    n_pooled = pooled_length(shape.n_times, same_padding=False)
    return nn.Sequential(
        nn.Linear(latent, WIDTH * n_pooled),
        nn.Unflatten(1, (WIDTH, n_pooled)),
        nn.Dropout(dropout),
        nn.Upsample((shape.n_times + 1) // 4 + 1),
        nn.ELU(),
        nn.BatchNorm1d(WIDTH),
        nn.ConvTranspose1d(WIDTH, WIDTH, 1, bias=False),
        nn.ConvTranspose1d(WIDTH, WIDTH, 32, padding=16, groups=WIDTH, bias=False),
        nn.Dropout(dropout),
        nn.Upsample(shape.n_times + 1),
        nn.ELU(),
        nn.BatchNorm1d(WIDTH),
        SpatialNormTemporal(shape.n_channels, 64, settings.fast_layers),
    )


class VariationalEegNet(Network):
    """The encoder branches, decoder and classifier. The embedding is the posterior's mean."""

    reconstructs = True

    def __init__(self, shape: Shape, settings: "VEegNet1") -> None:
        super().__init__()
        if shape.n_times < MIN_SAMPLES:
            raise InputError(
                f"vEEGNet needs epochs of {MIN_SAMPLES} samples, and these have {shape.n_times}. "
                "Lengthen them, or raise the sampling rate."
            )
        self.settings = settings
        self.branches = nn.ModuleList(
            eegnet(shape.n_channels, kernels, settings) for kernels in settings.kernels
        )
        width = len(self.branches) * WIDTH * pooled_length(shape.n_times, settings.same_padding)
        self.to_posterior = nn.Linear(width, 2 * settings.latent_size)
        self.decoder = mirrored_eegnet(shape, settings)
        self.classifier = settings.classifier(shape.n_classes)

    def posterior(self, x: Tensor) -> Tensor:
        """Return the latent's means and then its log-variances, (epochs, 2 * latent_size)."""
        return self.to_posterior(torch.cat([branch(x) for branch in self.branches], dim=1))

    def embed(self, x: Tensor) -> Tensor:
        return self.posterior(x)[:, : self.settings.latent_size]

    def classify(self, x: Tensor) -> Tensor:
        return self.classifier(self.posterior(x))

    def reconstruct(self, x: Tensor) -> Tensor:
        return self.decoder(self.embed(x))

    def decode_embedding(self, z: Tensor, n_times: int) -> Tensor:
        return self.decoder(z)

    def generate(self, count: int, generator: torch.Generator) -> Tensor:
        return self.decoder(torch.randn(count, self.settings.latent_size, generator=generator))

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """Return the weighted sum of the reconstruction error, KL term and cross-entropy."""
        assert y is not None
        posterior = self.posterior(x)
        mean, log_variance = posterior.chunk(2, dim=1)
        mse = nn.functional.mse_loss(
            self.decoder(draw_latent(mean, log_variance, self.training)), x
        )
        kl = kl_divergence(mean, log_variance).mean()
        classifier = nn.functional.cross_entropy(self.classifier(posterior), y)
        loss = mse + self.settings.kl_weight * kl + self.settings.classifier_weight * classifier
        return {"loss": loss, "reconstruction": mse, "kl": kl, "classifier": classifier}


class VEegNet1(Architecture):
    """The settings of `veegnet1`, which has one encoder branch."""

    uses_labels = True
    default_training: ClassVar[dict[str, Any]] = {"optimiser": "adamw", "learning_rate": 1e-3}
    #: The temporal and the depthwise kernel of each branch.
    kernels: ClassVar[list[tuple[int, int]]] = [(64, 32)]
    same_padding: ClassVar[bool] = False
    added_later: ClassVar[dict[str, Any]] = {"microvolts": False}

    latent_size: int = option(64, "Dimensions of the latent and the embedding.", ge=1)
    dropout: float = option(
        0.5, "Dropout after each pooling and before each upsampling.", ge=0, lt=1
    )
    kl_weight: float = option(1.0, "Weight of the KL term, beside 1 for reconstruction.", ge=0)
    classifier_weight: float = option(1.0, "Weight of the classifier's loss.", ge=0)
    fast_layers: bool = option(
        True, "On a CPU, compute the same outputs in a quicker order; false for plain torch layers."
    )
    microvolts: bool = option(
        False, "Take epochs in µV, without `scaling`, as the paper's vEEGNet1."
    )

    @property
    def in_microvolts(self) -> bool:
        return self.microvolts

    def build(self, shape: Shape) -> Network:
        return VariationalEegNet(shape, self)

    def classifier(self, n_classes: int) -> nn.Module:
        """Build the layers that map the posterior to logits."""
        return nn.Sequential(
            nn.Linear(2 * self.latent_size, 64), nn.ELU(), nn.Linear(64, n_classes)
        )


class VEegNet2(VEegNet1):
    """The settings of `veegnet2`, which has three encoder branches and a linear classifier."""

    kernels: ClassVar[list[tuple[int, int]]] = [(64, 16), (16, 16), (4, 16)]
    same_padding = True

    def classifier(self, n_classes: int) -> nn.Module:
        return nn.Linear(2 * self.latent_size, n_classes)
