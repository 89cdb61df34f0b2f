"""Mayor Torres, Stepanov and Riccardi's decoder: PCA, Bhattacharyya selection, a belief network.

| Step | Gives, for each epoch | Fitted by |
|---|---|---|
| Moving average | channels x samples | |
| Principal components | `components` | PCA |
| Selection | `features` | Bhattacharyya distance between the classes |
| Hidden layer, sigmoid | `hidden`: the embedding | Contrastive divergence, then gradient |
| Output layer | classes | Contrastive divergence, then gradient |
"""

import itertools
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.models.base import Architecture, Losses, Network, Odd, Shape, TrainingSet

#: Added to the diagonal of each class's covariance, so that it can be inverted.
RIDGE = 1e-3
MAX_FIT_VALUES = 100_000_000


def bhattacharyya(means: Tensor, covariances: Tensor) -> Tensor:
    """Return the Bhattacharyya distance between Gaussian classes, averaged over all pairs.

    `means` is (classes, ..., d), `covariances` is (classes, ..., d, d), and the result is (...).
    """
    distances = []
    for a, b in itertools.combinations(range(len(means)), 2):
        difference, pooled = means[a] - means[b], (covariances[a] + covariances[b]) / 2
        mean_term = (difference * torch.linalg.solve(pooled, difference[..., None])[..., 0]).sum(
            dim=-1
        ) / 8
        covariance_term = pooled.logdet() - (covariances[a].logdet() + covariances[b].logdet()) / 2
        distances.append(mean_term + covariance_term / 2)
    return torch.stack(distances).mean(dim=0)


def select_forward(features: Tensor, y: Tensor, count: int) -> list[int]:
    """Select `count` columns of `features` (epochs, width), and return their indices.

    Each step adds the column that gives the largest Bhattacharyya distance between the classes `y`.
    """
    classes = [features[y == number].double() for number in y.unique()]
    if len(classes) < 2:
        return list(range(count))
    means = torch.stack([rows.mean(dim=0) for rows in classes])
    covariances = torch.stack(
        [rows.T.cov(correction=0).view(rows.shape[1], -1) for rows in classes]
    )
    covariances += RIDGE * torch.eye(features.shape[1])
    chosen: list[int] = []
    for _ in range(count):
        candidates = torch.tensor(
            [[*chosen, new] for new in range(features.shape[1]) if new not in chosen]
        )
        distances = bhattacharyya(
            means[:, candidates], covariances[:, candidates[:, :, None], candidates[:, None]]
        )
        chosen = candidates[distances.argmax()].tolist()
    return chosen


@torch.no_grad()
def contrastive_divergence(layer: nn.Linear, visible: Tensor, steps: int, rate: float) -> Tensor:
    """Train a layer in place as a restricted Boltzmann machine, by CD-1.

    `visible` is (epochs, inputs), between 0 and 1. Returns the hidden units' probabilities.
    """
    visible_bias = torch.zeros(visible.shape[1])
    for _ in range(steps):
        hidden = layer(visible).sigmoid()
        reconstructed = (hidden.bernoulli() @ layer.weight + visible_bias).sigmoid()
        reconstructed_hidden = layer(reconstructed).sigmoid()
        layer.weight.add_(
            hidden.T @ visible - reconstructed_hidden.T @ reconstructed, alpha=rate / len(visible)
        )
        layer.bias.add_((hidden - reconstructed_hidden).mean(dim=0), alpha=rate)
        visible_bias += rate * (visible - reconstructed).mean(dim=0)
    return layer(visible).sigmoid()


class BeliefNetwork(Network):
    """Selected principal components of an epoch, classified by a two-layer belief network."""

    mean: Tensor
    axes: Tensor  # the selected principal components, scaled to unit variance

    def __init__(self, shape: Shape, settings: "SemanticDbn") -> None:
        super().__init__()
        self.settings, size = settings, shape.n_channels * shape.n_times
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("axes", torch.randn(size, settings.features) / size**0.5)
        self.hidden = nn.Linear(settings.features, settings.hidden)
        self.output = nn.Linear(settings.hidden, shape.n_classes)

    def smoothed(self, x: Tensor) -> Tensor:
        """Return the moving average of each channel, as (epochs, channels * samples)."""
        width = self.settings.moving_average
        return nn.functional.avg_pool1d(x, width, 1, width // 2, count_include_pad=False).flatten(1)

    def selected(self, x: Tensor) -> Tensor:
        """Return the selected principal components, (epochs, features).

        They are spread evenly between 0 and 1, the range of a Boltzmann machine's units.
        """
        return torch.special.ndtr((self.smoothed(x) - self.mean) @ self.axes)

    def initialise(self, training_set: TrainingSet) -> None:
        """Fit the PCA, select the components, and pretrain both layers without labels."""
        settings = self.settings
        x, y = training_set.sample(MAX_FIT_VALUES)
        assert y is not None
        flat = self.smoothed(x)
        self.mean = flat.mean(dim=0)
        count = min(max(settings.components, settings.features), len(flat) - 1, flat.shape[1]) or 1
        _, singular_values, axes = torch.pca_lowrank(flat, count, niter=4)
        axes = (
            axes
            * len(flat) ** 0.5
            / singular_values.clamp(min=1e-4 * float(singular_values[0]) + 1e-12)
        )
        chosen = select_forward((flat - self.mean) @ axes, y, min(settings.features, count))
        self.axes = nn.functional.pad(axes[:, chosen], (0, settings.features - len(chosen)))
        units = self.selected(x)
        for layer in (self.hidden, self.output):
            units = contrastive_divergence(layer, units, settings.rbm_steps, settings.rbm_rate)

    def logits(self, selected: Tensor) -> Tensor:
        """Return the logits for components that `selected` has already computed."""
        return self.output(self.hidden(selected).sigmoid())

    def embed(self, x: Tensor) -> Tensor:
        return self.hidden(self.selected(x)).sigmoid()

    def classify(self, x: Tensor) -> Tensor:
        return self.output(self.embed(x))

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        assert y is not None
        return {"loss": nn.functional.cross_entropy(self.classify(x), y)}


class SemanticDbn(Architecture):
    """The settings of `semantic-dbn`."""

    uses_labels = True
    default_training: ClassVar[dict[str, Any]] = {
        "learning_rate": 0.01,
        "weight_decay": 0.0,
        "plateau_patience": None,
        "stop_patience": None,
    }

    moving_average: Odd = option(5, "Length of the moving average, in samples.")
    components: int = option(60, "Principal components to select from.", ge=1)
    features: int = option(20, "Components selected, and inputs of the network.", ge=1)
    hidden: int = option(10, "Hidden units, which are the embedding.", ge=1)
    rbm_steps: int = option(100, "Steps of contrastive divergence for each layer.", ge=0)
    rbm_rate: float = option(0.1, "Learning rate of contrastive divergence.", gt=0)

    def build(self, shape: Shape) -> BeliefNetwork:
        return BeliefNetwork(shape, self)
