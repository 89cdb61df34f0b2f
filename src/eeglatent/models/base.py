"""What every model offers to training, evaluation and the encoder."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import torch
from pydantic import AfterValidator
from torch import Tensor, nn

from eeglatent.config.learning import Training
from eeglatent.config.section import Section, option

Losses = dict[str, Tensor]
#: The training part, which can be gone through more than once: scaled epochs with their classes
#: (None for a label-free model).
Batches = Iterable[tuple[Tensor, Tensor | None]]


def _check_odd(size: int) -> int:
    if size < 1 or size % 2 == 0:
        raise ValueError(f"should be odd, so that the kernel has a centre; found {size}.")
    return size


Odd = Annotated[int, AfterValidator(_check_odd)]


@dataclass(frozen=True)
class Shape:
    n_channels: int
    n_times: int
    sfreq: float
    n_classes: int


class Network(nn.Module):
    """Takes scaled epochs, (epochs, channels, samples)."""

    #: Whether it takes epochs of another length than it was built for.
    any_length: ClassVar[bool] = False
    reconstructs: ClassVar[bool] = False

    def embed(self, x: Tensor) -> Tensor:
        """(epochs, dimensions). In evaluation mode no epoch affects another."""
        raise NotImplementedError

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """`loss`, which is minimised, and any parts of it that are worth a curve."""
        raise NotImplementedError

    def reconstruct(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def classify(self, x: Tensor) -> Tensor:
        """Logits, if the model uses labels."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        return self.reconstruct(x) if self.reconstructs else self.embed(x)

    def initialise(self, batches: Batches) -> None:
        """Any fitting that comes before the first gradient step."""

    def optimisers(self, training: Training) -> list[torch.optim.Optimizer]:
        kind = torch.optim.AdamW if training.optimiser == "adamw" else torch.optim.Adam
        return [kind(self.parameters(), training.learning_rate, weight_decay=training.weight_decay)]

    def end_training_epoch(self, mean_losses: dict[str, float]) -> None:
        """A chance to change phase. State that must survive a resume belongs in a buffer."""


class Architecture(Section):
    """A model's settings."""

    uses_labels: ClassVar[bool] = False

    training: dict[str, Any] = option({}, "Keys of `training` that differ for this model.")

    def build(self, shape: Shape) -> Network:
        raise NotImplementedError

    def training_from(self, general: Training, origin: object = "settings") -> Training:
        return Training.parse({**general.plain(), **self.training}, origin, "training")
