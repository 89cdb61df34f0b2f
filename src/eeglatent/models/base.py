"""What every model offers to training, evaluation and the encoder."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Protocol, Self

import torch
from pydantic import AfterValidator, model_validator
from torch import Tensor, nn

from eeglatent.config.learning import Training
from eeglatent.config.section import Section, option

Losses = dict[str, Tensor]
#: Scaled epochs, and their classes if the model uses labels.
Batch = tuple[Tensor, Tensor | None]
#: Gives one group's aligned epochs, in batches, as often as it is called.
Aligned = Callable[[], Iterable[Tensor]]
AdaptBy = Literal["auto", "recording", "session", "subject", "study"]


class TrainingPart(Protocol):
    def sample(self, max_values: int) -> Batch:
        """Epochs spread evenly over the training part, holding at most this many values."""

    def groups(self, max_values: int) -> Tensor:
        """The recording, as a number, of each epoch of that sample."""

    @property
    def classes(self) -> Tensor:
        """Of all training epochs. Only for a model that uses labels."""


def _check_odd(size: int) -> int:
    if size < 1 or size % 2 == 0:
        raise ValueError(f"should be odd, so that the kernel has a centre; found {size}.")
    return size


Odd = Annotated[int, AfterValidator(_check_odd)]


def optimiser(parameters: Iterable[nn.Parameter], training: Training) -> torch.optim.Optimizer:
    name = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD", "rmsprop": "RMSprop"}
    kind = getattr(torch.optim, name[training.optimiser])
    return kind(parameters, training.learning_rate, weight_decay=training.weight_decay)


def kl_divergence(mean: Tensor, log_variance: Tensor) -> Tensor:
    """Of a diagonal Gaussian from the standard one, for each epoch."""
    return 0.5 * (mean**2 + log_variance.exp() - 1 - log_variance).sum(dim=1)


def draw_latent(mean: Tensor, log_variance: Tensor, is_training: bool) -> Tensor:
    """A sample while training, and the mean otherwise."""
    return mean + torch.randn_like(mean) * (0.5 * log_variance).exp() if is_training else mean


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
    #: Whether `initialise` is all of its training.
    closed_form: ClassVar[bool] = False
    #: Whether `losses` takes each epoch's group for `y`, in batches with several of each group.
    compares_within_groups: ClassVar[bool] = False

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

    def generate(self, count: int, generator: torch.Generator) -> Tensor:
        """New scaled epochs, if the model is variational."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        return self.reconstruct(x) if self.reconstructs else self.embed(x)

    def beside(self, twin: Self) -> "Network | None":
        """If it saves work: one network whose embedding is this one's and then the twin's.

        A twin has the same settings, and other weights.
        """
        return None

    def initialise(self, part: TrainingPart) -> None:
        """Any fitting that comes before the first gradient step."""

    def optimisers(self, training: Training) -> list[torch.optim.Optimizer]:
        return [optimiser(self.parameters(), training)]

    def end_training_epoch(self, mean_losses: dict[str, float]) -> None:
        """A chance to change phase. State that must survive a resume belongs in a buffer."""


class Adapting(nn.Module):
    """A part of an `AdaptiveNetwork` that keeps more of a recording than its alignment."""

    def adapt(self, aligned: Iterable[Tensor]) -> None:
        """Store the statistics of these batches of one group's epochs."""
        raise NotImplementedError


class AdaptiveNetwork(Network):
    """Embeds in two steps, so that each recording can be aligned before and centred between them.

    `embed` does both with stored statistics.
    """

    whitener: Tensor
    centre: Tensor

    def __init__(self, n_channels: int, size: int) -> None:
        super().__init__()
        self.register_buffer("whitener", torch.eye(n_channels))
        self.register_buffer("centre", torch.zeros(size))

    def adapt(self, aligned: Aligned) -> None:
        """Let each `Adapting` part go through one group's epochs."""
        for part in self.modules():
            if isinstance(part, Adapting):
                part.adapt(aligned())

    def project(self, aligned: Tensor) -> Tensor:
        raise NotImplementedError

    def finish(self, centred: Tensor) -> Tensor:
        return centred

    def embed(self, x: Tensor) -> Tensor:
        return self.finish(self.project(self.whitener @ x) - self.centre)


class Architecture(Section):
    """A model's settings."""

    uses_labels: ClassVar[bool] = False
    #: Whether it is a classical feature, which learns nothing that its untrained self lacks.
    is_classical: ClassVar[bool] = False
    #: Where the model's own paper departs from the defaults of `training`.
    default_training: ClassVar[dict[str, Any]] = {}
    #: Settings that came after the model's release, with the values at which they do nothing.
    added_later: ClassVar[dict[str, Any]] = {}

    training: dict[str, Any] = option({}, "Keys of `training` that differ for this model.")

    @model_validator(mode="before")
    @classmethod
    def _with_default_training(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(given := values.get("training", {}), dict):
            return {**values, "training": {**cls.default_training, **given}}
        return values

    @property
    def adapts_by(self) -> str | None:
        """recording, session, subject, study or auto, if it builds an `AdaptiveNetwork`."""
        return None

    @property
    def in_microvolts(self) -> bool:
        """Whether it takes epochs in µV, where others take them scaled."""
        return False

    def adapting_by(self, unit: str) -> Self:
        """The settings with `auto` replaced by this unit."""
        return self.replace(adapt_by=unit) if self.adapts_by == "auto" else self

    def identity(self) -> dict[str, Any]:
        """The settings, such that adding one to the model gives no stored bundle a new id."""
        idle = self.added_later.items()
        return {key: value for key, value in self.plain().items() if (key, value) not in idle}

    def build(self, shape: Shape) -> Network:
        raise NotImplementedError

    def training_from(self, general: Training, origin: object = "settings") -> Training:
        return Training.parse({**general.plain(), **self.training}, origin, "training")


class AdaptiveArchitecture(Architecture):
    """The settings of a model that always builds an `AdaptiveNetwork`."""

    adapt_by: AdaptBy = option(
        "auto", "Align and centre by recording, session, subject or study; auto keeps the target."
    )

    @property
    def adapts_by(self) -> str:
        return self.adapt_by
