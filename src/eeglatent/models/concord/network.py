"""concord: a label-free encoder of what stays the same within a trial, but not within a person.

Views of an aligned epoch are each projected on a few learned axes:

- spectral peaks and lines, and covariances, on the axes where an epoch's two halves agree;
- the waveform, on axes that favour where and when the mean evoked response lies;
- the waveform and the band powers together, on the axes where they agree with each other.

Each axis is as long as it is reliable, so a view that holds nothing in a study fades. The views
are then partly evened out, so that the most reliable one does not drown the others.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from eeglatent.errors import InputError
from eeglatent.models import subspaces
from eeglatent.models.base import AdaptiveNetwork, Losses, Shape, TrainingPart
from eeglatent.models.classical import backgrounds, features
from eeglatent.models.concord import fitting, views
from eeglatent.models.concord.twins import Twins
from eeglatent.models.precision import full_precision

if TYPE_CHECKING:
    from eeglatent.models.concord.settings import Concord

#: Lines and bands take as long as all other views, so with them fewer values are fitted.
MAX_FIT_VALUES, MAX_WITH_BACKGROUNDS = 130_000_000, 90_000_000
MAX_FIT_EPOCHS = 6000
MIN_SAMPLES = 8
MIN_EPOCHS = 2
#: The views whose axes are those on which an epoch's halves agree.
HALVED = ("peaks", "tangent", "lines", "bands")


class ConcordNetwork(AdaptiveNetwork):
    closed_form = True

    mixing: Tensor

    def __init__(self, shape: Shape, settings: "Concord") -> None:
        sizes = {
            "peaks": settings.peak_axes,
            "tangent": settings.covariance_axes,
            "lines": settings.line_axes,
            "bands": settings.band_axes,
            "waveform": settings.evoked_axes,
            "powers": fitting.SHARED_SUBSPACE if settings.shared_axes * settings.evoked_axes else 0,
        }
        super().__init__(shape.n_channels, sum(sizes.values()))
        if shape.n_times < MIN_SAMPLES:
            raise InputError(f"concord needs epochs of {MIN_SAMPLES} samples. Lengthen them.")
        self.shape, self.settings = shape, settings
        kinds = {"lines": backgrounds.Lines, "bands": backgrounds.BandTangents}
        self.backgrounds = nn.ModuleDict({k: kind(shape) for k, kind in kinds.items() if sizes[k]})
        blank = torch.zeros(1, shape.n_channels, shape.n_times)
        widths = {name: self.view(name)(blank).shape[1] for name, size in sizes.items() if size}
        self.axes = nn.ParameterDict(
            [
                (name, torch.randn(n, sizes[name]) / (n * sizes[name]) ** 0.5)
                for name, n in widths.items()
            ]
        )
        if "powers" in self.axes:  # they serve the shared axes alone, and only fitting finds those
            self.axes["powers"].data.zero_()
        mixing = subspaces.rotation(len(self.centre))[:, : settings.max_size]
        self.register_buffer("mixing", mixing.contiguous())

    def view(self, name: str) -> Callable[[Tensor], Tensor]:
        sfreq, settings = self.shape.sfreq, self.settings
        fixed: dict[str, Callable[[Tensor], Tensor]] = {
            "peaks": functools.partial(views.peaks, sfreq=sfreq, flatten_hz=settings.flatten_hz),
            "tangent": functools.partial(features.tangent, shrinkage=settings.shrinkage),
            "waveform": lambda x: views.waveform(x, sfreq).flatten(1),
            "powers": functools.partial(views.band_powers, sfreq=sfreq),
        }
        return fixed[name] if name in fixed else self.backgrounds[name]

    def views(self, aligned: Tensor) -> dict[str, Tensor]:
        with full_precision(aligned):
            return {name: self.view(name)(aligned.float()) for name in self.axes}

    def on_axes(self, seen: dict[str, Tensor]) -> Tensor:
        with full_precision(self.centre):
            return torch.cat([seen[name] @ axes for name, axes in self.axes.items()], dim=1)

    def project(self, aligned: Tensor) -> Tensor:
        return self.on_axes(self.views(aligned))

    def beside(self, twin: "ConcordNetwork") -> Twins:
        return Twins(self, twin)

    def finish(self, centred: Tensor) -> Tensor:
        return nn.functional.normalize(centred @ self.mixing, dim=1, eps=1e-6)

    @torch.no_grad()
    def initialise(self, part: TrainingPart) -> None:
        settings, epoch_values = self.settings, self.shape.n_channels * self.shape.n_times
        limit = MAX_WITH_BACKGROUNDS if self.backgrounds else MAX_FIT_VALUES
        max_values = min(limit, MAX_FIT_EPOCHS * epoch_values)
        x, groups = part.sample(max_values)[0], part.groups(max_values)
        if len(x) < MIN_EPOCHS:
            raise InputError(
                f"concord needs {MIN_EPOCHS} training epochs, and has {len(x)}. Use more data."
            )
        found = {name: self._fit_halved(name, x, groups) for name in self.axes if name in HALVED}
        variances = {name: _variance(z) for name, z in found.items()}
        if "waveform" in self.axes:
            found["waveform"], variances["waveform"] = self._fit_waveform(
                x, groups, sum(variances.values()) or 1.0
            )
        # Reliable is not informative: a muscle's tension is the same in both halves, too.
        for name, variance in variances.items():
            weight = settings.covariance_weight if name in {"tangent", "bands"} else 1.0
            gain = (weight / max(variance, 1e-12) ** settings.balance) ** 0.5
            self.axes[name].mul_(gain)
            found[name] *= gain
        if "powers" in self.axes or self.mixing.shape[1] < len(self.centre):
            self._fit_mixing(found, x, groups)

    def _fit_halved(self, name: str, x: Tensor, groups: Tensor) -> Tensor:
        """Set a view's axes, and return the epochs on them."""
        axes, halves = self.axes[name], views.halves(x.shape[2])
        first, second = subspaces.centred_features(self.view(name), x, groups, halves)
        axes.copy_(fitting.agreement_projection(first, second, axes.shape[1], self.settings.ridge))
        return (first + second) / 2 @ axes

    def _fit_waveform(self, x: Tensor, groups: Tensor, others: float) -> tuple[Tensor, float]:
        """Likewise, with the variance that it is given beside that of the other views."""
        settings, sfreq = self.settings, self.shape.sfreq
        waves = torch.cat([views.waveform(batch, sfreq) for batch in x.split(subspaces.BATCH)])
        rate_hz = sfreq / features.waveform_step(sfreq, x.shape[2], views.WAVEFORM_HZ)
        axes, repeats = fitting.evoked_projection(waves, groups, settings.evoked_axes, rate_hz)
        variance = fitting.evoked_share(settings.evoked_weight, repeats) * others
        self.axes["waveform"].copy_(axes * variance**0.5)
        return subspaces.centred(waves.flatten(1) @ self.axes["waveform"], groups), variance

    def _fit_mixing(self, found: dict[str, Tensor], x: Tensor, groups: Tensor) -> None:
        """Add the axes that two views share, and keep the directions of most variance."""
        z = torch.cat([*found.values()], dim=1)
        joining = torch.eye(len(self.centre), z.shape[1])
        if "powers" in self.axes:
            powers = subspaces.centred_features(self.view("powers"), x, groups)[0]
            axes = subspaces.principal_axes(powers, fitting.SHARED_SUBSPACE)[1]
            self.axes["powers"].copy_(subspaces.fill(axes, fitting.SHARED_SUBSPACE))
            waves, powers = found["waveform"], powers @ self.axes["powers"]
            shared = fitting.shared_projection(waves, powers, self.settings.shared_axes)
            shared *= (self.settings.shared_weight * _variance(z)) ** 0.5
            # These two views come last, so the rows of all earlier ones are zero.
            shared = nn.functional.pad(shared, (0, 0, len(joining) - len(shared), 0))
            joining = torch.cat([joining, shared], dim=1)
            z = torch.cat([z, powers], dim=1) @ joining
        size = self.mixing.shape[1]
        leading = torch.linalg.eigh(z.double().T @ z.double())[1].flip(1)[:, :size].float()
        self.mixing.copy_(subspaces.fill(joining @ leading, size) @ subspaces.rotation(size))

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """How far the halves of an epoch disagree, from 0 to about 1. It is only reported."""
        names = [name for name in self.axes if name in HALVED]
        spans = views.halves(x.shape[2]) if names else (slice(None), slice(None))
        first, second = (
            torch.cat([self.view(n)(x[..., span]) @ self.axes[n] for n in names or self.axes], 1)
            for span in spans
        )
        mean = (first + second).mean(dim=0) / 2
        return {
            "loss": 1 - fitting.correlation((first - mean).flatten(), (second - mean).flatten())
        }


def _variance(z: Tensor) -> float:
    return float(z.square().mean(dim=0).sum())
