"""concord: a label-free encoder of what stays the same within a trial, but not within a person.

Three views of an aligned epoch are each projected on a few learned axes:

- spectral peaks and the spatial covariance, on the axes where an epoch's two halves agree;
- the waveform, on axes that favour where and when the mean evoked response lies.

Each axis is as long as it is reliable, so a view that holds nothing in a study fades. The views
are then partly evened out, so that the most reliable one does not drown the others.
"""

from typing import Literal, Self

import torch
from pydantic import model_validator
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.errors import InputError
from eeglatent.models import concord_features as views
from eeglatent.models import concord_fitting as fitting
from eeglatent.models.base import AdaptiveNetwork, Architecture, Losses, Shape, TrainingPart
from eeglatent.models.precision import full_precision

MAX_FIT_VALUES = 130_000_000
MAX_FIT_EPOCHS = 6000
MIN_SAMPLES = 8
MIN_EPOCHS = 2


class ConcordNetwork(AdaptiveNetwork):
    closed_form = True

    mixing: Tensor

    def __init__(self, shape: Shape, settings: "Concord") -> None:
        sizes = {
            "peaks": settings.peak_axes,
            "tangent": settings.covariance_axes,
            "waveform": settings.evoked_axes,
        }
        super().__init__(shape.n_channels, sum(sizes.values()))
        if shape.n_times < MIN_SAMPLES:
            raise InputError(f"concord needs epochs of {MIN_SAMPLES} samples. Lengthen them.")
        self.shape, self.settings = shape, settings
        blank = torch.zeros(1, shape.n_channels, shape.n_times)
        widths = {name: self.view(name, blank).shape[1] for name, size in sizes.items() if size}
        self.axes = nn.ParameterDict(
            [
                (name, torch.randn(n, sizes[name]) / (n * sizes[name]) ** 0.5)
                for name, n in widths.items()
            ]
        )
        # A fixed rotation spreads every axis over all dimensions. Distances stay the same, and
        # standardising the embedding can no longer blow a faded axis up again.
        self.register_buffer(
            "mixing", torch.linalg.qr(torch.randn(len(self.centre), len(self.centre)))[0]
        )

    def view(self, name: str, x: Tensor) -> Tensor:
        if name == "peaks":
            return views.peaks(x, self.shape.sfreq, self.settings.flatten_hz)
        if name == "tangent":
            return views.tangent(x, self.settings.shrinkage)
        return views.waveform(x, self.shape.sfreq).flatten(1)

    def project(self, aligned: Tensor) -> Tensor:
        with full_precision(aligned):
            x = aligned.float()
            return torch.cat([self.view(name, x) @ axes for name, axes in self.axes.items()], dim=1)

    def finish(self, centred: Tensor) -> Tensor:
        return nn.functional.normalize(centred @ self.mixing, dim=1, eps=1e-6)

    @torch.no_grad()
    def initialise(self, part: TrainingPart) -> None:
        settings, epoch_values = self.settings, self.shape.n_channels * self.shape.n_times
        max_values = min(MAX_FIT_VALUES, MAX_FIT_EPOCHS * epoch_values)
        x, groups = part.sample(max_values)[0], part.groups(max_values)
        if len(x) < MIN_EPOCHS:
            raise InputError(
                f"concord needs {MIN_EPOCHS} training epochs, and has {len(x)}. Use more data."
            )

        def of(name: str, epochs: Tensor) -> Tensor:
            return torch.cat([self.view(name, batch) for batch in epochs.split(32)])

        variances = {}
        for name in (name for name in self.axes if name != "waveform"):
            first, second = (fitting.centred(of(name, half), groups) for half in _halves(x))
            axes = self.axes[name]
            axes.copy_(fitting.agreement_projection(first, second, axes.shape[1], settings.ridge))
            variances[name] = float(((first + second) / 2 @ axes).square().mean(dim=0).sum())
        if "waveform" in self.axes:
            waves = of("waveform", x).unflatten(1, (self.shape.n_channels, -1))
            rate_hz = self.shape.sfreq / views.waveform_step(self.shape.sfreq, self.shape.n_times)
            axes, repeats = fitting.evoked_projection(waves, groups, settings.evoked_axes, rate_hz)
            share = settings.evoked_weight * max(repeats, 0.1) ** 4
            variances["waveform"] = share * (sum(variances.values()) or 1.0)
            self.axes["waveform"].copy_(axes * variances["waveform"] ** 0.5)
        self._balance(variances)

    def _balance(self, variances: dict[str, float]) -> None:
        """Reliable is not informative: a muscle's tension is the same in both halves, too."""
        for name, variance in variances.items():
            weight = self.settings.covariance_weight if name == "tangent" else 1.0
            self.axes[name].mul_((weight / max(variance, 1e-12) ** self.settings.balance) ** 0.5)

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """How far the halves of an epoch disagree, from 0 to about 1. It is only reported."""
        names = [name for name in self.axes if name != "waveform"] or ["waveform"]
        halves = _halves(x) if names != ["waveform"] else (x, x)
        first, second = (
            torch.cat([self.view(n, h) @ self.axes[n] for n in names], 1) for h in halves
        )
        mean = (first + second).mean(dim=0) / 2
        return {
            "loss": 1 - fitting.correlation((first - mean).flatten(), (second - mean).flatten())
        }


def _halves(x: Tensor) -> tuple[Tensor, Tensor]:
    half = x.shape[2] // 2
    return x[..., :half], x[..., half : 2 * half]


class Concord(Architecture):
    adapt_by: Literal["auto", "recording", "session", "subject", "study"] = option(
        "auto", "Align and centre by recording, session, subject or study; auto keeps the target."
    )
    peak_axes: int = option(48, "Axes of the spectral peaks; 0 leaves the view out.", ge=0)
    covariance_axes: int = option(48, "Axes of the spatial covariance.", ge=0)
    evoked_axes: int = option(160, "Axes of the waveform.", ge=0)
    flatten_hz: float = option(3.0, "Width of the trend taken from the spectrum; 0 for none.", ge=0)
    shrinkage: float = option(0.3, "Added to each covariance's diagonal.", gt=0)
    ridge: float = option(5.0, "Regularisation of the agreement, in mean variances.", gt=0)
    evoked_weight: float = option(
        8.0, "Variance of a fully repeatable waveform, where the other views' is 1.", gt=0
    )

    balance: float = option(
        0.5, "How far the views' variances are evened out: 0 not at all, 1 fully.", ge=0, le=1
    )
    covariance_weight: float = option(0.5, "Then multiplies the covariance's variance.", gt=0)

    @model_validator(mode="after")
    def _has_a_view(self) -> Self:
        if not self.peak_axes + self.covariance_axes + self.evoked_axes:
            raise ValueError("some view must have axes.")
        return self

    @property
    def adapts_by(self) -> str:
        return self.adapt_by

    def build(self, shape: Shape) -> ConcordNetwork:
        return ConcordNetwork(shape, self)
