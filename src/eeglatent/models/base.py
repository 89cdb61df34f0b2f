"""The base classes of a model, which are all that training, evaluation and the encoder use.

A model is a `Network` and the `Architecture` that builds it. A model that aligns and centres each
recording by its own statistics is an `AdaptiveNetwork` and an `AdaptiveArchitecture`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Protocol, Self

import torch
from pydantic import AfterValidator, model_validator
from torch import Tensor, nn

from eeglatent.config.learning import Training
from eeglatent.config.section import Section, option

#: Scalar losses by name.
Losses = dict[str, Tensor]
#: Scaled epochs, and their classes if the model uses labels.
Batch = tuple[Tensor, Tensor | None]
#: Gives one group's aligned epochs, in batches, as often as it is called.
Aligned = Callable[[], Iterable[Tensor]]
#: The unit whose epochs are aligned and centred together.
AdaptBy = Literal["auto", "recording", "session", "subject", "study"]


class TrainingSet(Protocol):
    """The training epochs, as `Network.initialise` may read them."""

    def sample(self, max_values: int) -> Batch:
        """Return evenly spaced training epochs that hold at most `max_values` values in all."""

    def groups(self, max_values: int) -> Tensor:
        """Return the adaptation group, as a number, of each epoch of `sample(max_values)`."""

    @property
    def classes(self) -> Tensor:
        """The class number of every training epoch. Only for a model that uses labels."""


#: The name under which `TrainingSet` was released.
TrainingPart = TrainingSet


def _check_odd(size: int) -> int:
    if size < 1 or size % 2 == 0:
        raise ValueError(f"should be odd, so that the kernel has a centre; found {size}.")
    return size


#: The type of a setting that is the length of a centred kernel.
Odd = Annotated[int, AfterValidator(_check_odd)]


def optimiser(parameters: Iterable[nn.Parameter], training: Training) -> torch.optim.Optimizer:
    """Create the optimiser that `training` names, with its learning rate and weight decay."""
    class_names = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD", "rmsprop": "RMSprop"}
    optimiser_class = getattr(torch.optim, class_names[training.optimiser])
    return optimiser_class(parameters, training.learning_rate, weight_decay=training.weight_decay)


def kl_divergence(mean: Tensor, log_variance: Tensor) -> Tensor:
    """Return each epoch's KL divergence of a diagonal Gaussian from the standard normal.

    Both arguments are (epochs, dimensions), and the result is (epochs,).
    """
    return 0.5 * (mean**2 + log_variance.exp() - 1 - log_variance).sum(dim=1)


def draw_latent(mean: Tensor, log_variance: Tensor, is_training: bool) -> Tensor:
    """Draw from a diagonal Gaussian while training, and return its mean otherwise."""
    if not is_training:
        return mean
    return mean + torch.randn_like(mean) * (0.5 * log_variance).exp()


def full_precision(x: Tensor) -> torch.autocast:
    """Return a context that turns mixed precision off on the device of `x`.

    Spectra and eigenvalues need 32 bits.
    """
    device_type = x.device.type if torch.amp.is_autocast_available(x.device.type) else "cpu"
    return torch.autocast(device_type, enabled=False)


@dataclass(frozen=True)
class Shape:
    """The data that a network is built for: an epoch's size, the rate in Hz, and the classes."""

    n_channels: int
    n_times: int
    sfreq: float
    n_classes: int


class Network(nn.Module):
    """The layers and the loss of a model.

    A subclass implements `embed` and `losses`; the other methods are optional. Every `x` is a batch
    of scaled epochs, (epochs, channels, samples).
    """

    #: Whether it takes epochs of another length than it was built for.
    any_length: ClassVar[bool] = False
    reconstructs: ClassVar[bool] = False
    #: Whether the embedding pools a latent sequence over time, so that decoding it loses detail.
    pools_over_time: ClassVar[bool] = False
    #: Whether `initialise` is all of its training.
    closed_form: ClassVar[bool] = False
    #: Whether `losses` takes each epoch's group for `y`, in batches with several of each group.
    compares_within_groups: ClassVar[bool] = False
    #: Whether its validation loss is too noisy to decide anything. The learning rate then falls in
    #: equal steps over `max_epochs`, all of which are run, and the last weights are kept.
    anneals: bool = False

    def embed(self, x: Tensor) -> Tensor:
        """Return the embeddings, (epochs, dimensions).

        In evaluation mode, an epoch's embedding must not depend on the others in its batch.
        """
        raise NotImplementedError

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """Return the batch's `loss`, which is minimised, and any terms of it that deserve a curve.

        `y` is each epoch's class number, or None if the model uses no labels.
        """
        raise NotImplementedError

    def reconstruct(self, x: Tensor) -> Tensor:
        """Return the epochs as decoded from their latent. Only if `reconstructs` is set."""
        raise NotImplementedError

    def decode_embedding(self, z: Tensor, n_times: int) -> Tensor:
        """Return scaled epochs from embeddings, if the model is an autoencoder."""
        raise NotImplementedError

    def classify(self, x: Tensor) -> Tensor:
        """Return the logits, (epochs, classes). Only if the model uses labels."""
        raise NotImplementedError

    def generate(self, count: int, generator: torch.Generator) -> Tensor:
        """Draw `count` new scaled epochs from the prior. Only if the model is variational."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        """Return the reconstruction if the model has one, and otherwise the embeddings."""
        return self.reconstruct(x) if self.reconstructs else self.embed(x)

    def beside(self, twin: Self) -> "Network | None":
        """Return one network that gives this one's embedding followed by the twin's.

        A twin has the same settings and other weights. Return None if joining them saves no work.
        """
        return None

    def initialise(self, part: TrainingSet) -> None:
        """Fit whatever comes before the first gradient step. By default there is nothing.

        `part` is the training set. It is passed by position, so a subclass may rename it.
        """

    def optimisers(self, training: Training) -> list[torch.optim.Optimizer]:
        """Create the optimisers. By default one optimiser has all parameters."""
        return [optimiser(self.parameters(), training)]

    def end_training_epoch(self, mean_losses: dict[str, float]) -> None:
        """Receive a training epoch's mean losses, such as `train_loss`, to change phase on them.

        State that must survive a resumed run belongs in a buffer.
        """


class Adapting(nn.Module):
    """A layer of an `AdaptiveNetwork` that keeps its own statistics of the current group."""

    def adapt(self, aligned: Iterable[Tensor]) -> None:
        """Store the statistics of these batches of one group's epochs."""
        raise NotImplementedError


class AdaptiveNetwork(Network):
    """A network that adapts to each group of epochs, such as a recording, without labels.

    The steps are: whiten the channels, `project`, subtract the group's mean projection, `finish`.
    The encoder takes these steps with each group's own statistics. `embed` takes them with the
    stored `whitener` (channels, channels) and `centre` (size,).
    """

    whitener: Tensor
    centre: Tensor

    def __init__(self, n_channels: int, size: int) -> None:
        super().__init__()
        self.register_buffer("whitener", torch.eye(n_channels))
        self.register_buffer("centre", torch.zeros(size))

    def adapt(self, aligned: Aligned) -> None:
        """Let each `Adapting` layer take its statistics from one group's aligned epochs."""
        for module in self.modules():
            if isinstance(module, Adapting):
                module.adapt(aligned())

    def project(self, aligned: Tensor) -> Tensor:
        """Map aligned epochs to uncentred features, (epochs, size)."""
        raise NotImplementedError

    def finish(self, centred: Tensor) -> Tensor:
        """Map centred features to embeddings. By default they are the embeddings."""
        return centred

    def embed(self, x: Tensor) -> Tensor:
        return self.finish(self.project(self.whitener @ x) - self.centre)


class Architecture(Section):
    """A model's validated settings, which build its network.

    Each `option` of a subclass is a key under `models.<name>` in params.yaml.
    """

    uses_labels: ClassVar[bool] = False
    #: Whether it is a classical feature. These learn nothing, so they need no untrained control.
    is_classical: ClassVar[bool] = False
    #: Where the model's own paper departs from the defaults of `training`.
    default_training: ClassVar[dict[str, Any]] = {}
    #: Settings that came after the model's release, with the values at which they do nothing.
    added_later: ClassVar[dict[str, Any]] = {}

    training: dict[str, Any] = option({}, "Keys of `training` that differ for this model.")

    @model_validator(mode="before")
    @classmethod
    def _with_default_training(cls, values: Any) -> Any:
        """Lay the user's `training` keys over the model's `default_training`."""
        if isinstance(values, dict) and isinstance(given := values.get("training", {}), dict):
            return {**values, "training": {**cls.default_training, **given}}
        return values

    @property
    def adapts_by(self) -> str | None:
        """The unit that the model adapts to (see `AdaptBy`), or None if it does not adapt."""
        return None

    @property
    def in_microvolts(self) -> bool:
        """Whether it takes epochs in µV, where others take them scaled."""
        return False

    def adapting_by(self, unit: str) -> Self:
        """Return the settings with `adapt_by: auto` replaced by this unit."""
        return self.replace(adapt_by=unit) if self.adapts_by == "auto" else self

    def identity(self) -> dict[str, Any]:
        """Return the settings that identify a trained model.

        Settings in `added_later` are left out while they have no effect, so that adding a setting
        to a model gives no stored bundle a new id.
        """
        without_effect = self.added_later.items()
        return dict(item for item in self.plain().items() if item not in without_effect)

    def build(self, shape: Shape) -> Network:
        """Build the untrained network for this shape."""
        raise NotImplementedError

    def training_from(self, general: Training, origin: object = "settings") -> Training:
        """Return the study's `general` training settings with this model's laid over them."""
        return Training.parse({**general.plain(), **self.training}, origin, "training")


class AdaptiveArchitecture(Architecture):
    """The settings of a model that always builds an `AdaptiveNetwork`."""

    adapt_by: AdaptBy = option(
        "auto",
        "Adapt to each recording, session, subject or study; auto avoids erasing the target.",
    )

    @property
    def adapts_by(self) -> str:
        return self.adapt_by
