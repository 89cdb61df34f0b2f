"""concord: a label-free encoder of what stays the same within a trial, but not within a person.

Fixed features ("views") of an aligned epoch are each projected on a few learned axes:

| View | Feature | Its axes are those |
|---|---|---|
| peaks | Log spectrum less its trend | on which an epoch's two halves agree |
| tangent | Covariance in the tangent space | likewise |
| lines | Amplitude of spectral lines | likewise |
| bands | Covariances by band | likewise |
| spectrum | Log spectrum with its slope | of most variance, faded where the halves disagree |
| waveform | The signal at 64 Hz | that favour where and when the mean evoked response lies |
| powers | Log power in six bands | on which it agrees with the waveform |

Each axis is as long as it is reliable, so a view that holds nothing in a study fades. The views are
then partly evened out, so that the most reliable one does not drown the others. Last, they are
centred in each group, mixed into at most `max_size` dimensions, and put on the unit sphere.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self

import torch
from pydantic import model_validator
from torch import Tensor, nn

from eeglatent.config.section import option
from eeglatent.errors import InputError
from eeglatent.models import subspaces
from eeglatent.models.base import (
    AdaptiveArchitecture,
    Losses,
    Shape,
    TrainingSet,
    full_precision,
)
from eeglatent.models.classical import backgrounds, features
from eeglatent.models.concord import objectives, views
from eeglatent.models.concord.reuse import reused
from eeglatent.models.concord.twins import NetworkWithViews

#: Lines and bands take as long as all other views, so with them fewer values are fitted.
MAX_FIT_VALUES, MAX_WITH_BACKGROUNDS = 130_000_000, 90_000_000
MAX_FIT_EPOCHS = 6000
MIN_SAMPLES = 8
MIN_EPOCHS = 2
#: The views whose axes are those on which an epoch's halves agree.
SPLIT_HALF_VIEWS = ("peaks", "tangent", "lines", "bands")
#: The spectrum's weight falls with this power of the channel count. With few channels it is nearly
#: all that an epoch holds. With many, the covariances hold most of it, and what it adds is mainly
#: who the person is.
SPECTRUM_FALL = 1.5
#: Every bundle, and every params.yaml that `init` wrote, has always listed at least these.
ALWAYS_LISTED = {
    *("adapt_by", "peak_axes", "covariance_axes", "evoked_axes"),
    *("flatten_hz", "shrinkage", "ridge", "evoked_weight"),
}


class ConcordNetwork(NetworkWithViews):
    """The views, their axes, and the matrix that mixes them into the embedding."""

    closed_form = True

    mixing: Tensor
    pole: Tensor

    def __init__(self, shape: Shape, settings: "Concord") -> None:
        has_shared_axes = settings.shared_axes > 0 and settings.evoked_axes > 0
        sizes = {
            "peaks": settings.peak_axes,
            "tangent": settings.covariance_axes,
            "lines": settings.line_axes,
            "bands": settings.band_axes,
            "spectrum": settings.spectrum_axes,
            "waveform": settings.evoked_axes,
            "powers": objectives.SHARED_SUBSPACE if has_shared_axes else 0,
        }
        super().__init__(shape.n_channels, sum(sizes.values()))
        if shape.n_times < MIN_SAMPLES:
            raise InputError(f"concord needs epochs of {MIN_SAMPLES} samples. Lengthen them.")
        self.shape, self.settings = shape, settings
        adapting = {"lines": backgrounds.LineFeature, "bands": backgrounds.BandTangentFeature}
        self.backgrounds = nn.ModuleDict(
            {name: view(shape) for name, view in adapting.items() if sizes[name]}
        )
        blank = torch.zeros(1, shape.n_channels, shape.n_times)
        widths = {name: self.view(name)(blank).shape[1] for name, size in sizes.items() if size}
        self.axes = nn.ParameterDict(
            [
                (name, torch.randn(width, sizes[name]) / (width * sizes[name]) ** 0.5)
                for name, width in widths.items()
            ]
        )
        if "powers" in self.axes:  # they serve the shared axes alone, and only fitting finds those
            self.axes["powers"].data.zero_()
        mixing = subspaces.random_rotation(len(self.centre))[:, : settings.max_size]
        self.register_buffer("mixing", mixing.contiguous())
        # Bundles from before `pole_distance` have no such tensor, and need none.
        self.register_buffer(
            "pole", torch.zeros(mixing.shape[1]), persistent=settings.pole_distance > 0
        )

    def view(self, name: str) -> Callable[[Tensor], Tensor]:
        """Return the function that maps aligned epochs to one view, (epochs, width)."""
        sfreq, settings = self.shape.sfreq, self.settings
        fixed: dict[str, Callable[[Tensor], Tensor]] = {
            "peaks": functools.partial(views.peaks, sfreq=sfreq, flatten_hz=settings.flatten_hz),
            "tangent": functools.partial(features.tangent, shrinkage=settings.shrinkage),
            "spectrum": functools.partial(views.spectrum, sfreq=sfreq),
            "waveform": lambda x: views.waveform(x, sfreq).flatten(1),
            "powers": functools.partial(views.band_powers, sfreq=sfreq),
        }
        return fixed[name] if name in fixed else self.backgrounds[name]

    def views(self, aligned: Tensor) -> dict[str, Tensor]:
        """Compute every view that has axes, by name."""
        with full_precision(aligned):
            x, done = aligned.float(), {}
            if "peaks" in self.axes and "spectrum" in self.axes:  # one power spectrum serves both
                power = features.welch_power(x, self.shape.sfreq, views.SPECTRUM_HZ, views.HOPS)
                n_frequencies = len(self.axes["peaks"]) // self.shape.n_channels
                done["peaks"] = views.peaks_of(
                    power[..., -n_frequencies:], self.settings.flatten_hz
                )
                done["spectrum"] = views.spectrum_of(power)
            return {name: done[name] if name in done else self.view(name)(x) for name in self.axes}

    def project_views(self, view_values: dict[str, Tensor], aligned: Tensor) -> Tensor:
        """Project each view of `aligned` on its axes, and put the results side by side."""
        with full_precision(aligned):
            return torch.cat([view_values[name] @ axes for name, axes in self.axes.items()], dim=1)

    def project(self, aligned: Tensor) -> Tensor:
        def compute() -> dict[str, Tensor]:
            return {"projected": self.project_views(self.views(aligned), aligned)}

        inputs = [aligned, *self.axes.values(), *self.backgrounds.buffers()]
        return reused(compute, self._method, inputs)["projected"]

    @property
    def _method(self) -> list[object]:
        """All that decides a result of this network, besides tensors."""
        settings = self.settings.model_dump(mode="json", exclude={"adapt_by", "training"})
        return [settings, self.shape.sfreq]

    def finish(self, centred: Tensor) -> Tensor:
        """Mix the axes, and put the result on the unit sphere, around the direction of `pole`.

        Without a pole, epochs near their group's mean would be scattered all over the sphere, and
        the state that fills most of a recording would form no cluster.
        """
        return nn.functional.normalize(centred @ self.mixing + self.pole, dim=1, eps=1e-6)

    @torch.no_grad()
    def initialise(self, training_set: TrainingSet) -> None:
        """Solve the network on a sample of the training set, unless that has been done before."""
        epoch_values = self.shape.n_channels * self.shape.n_times
        limit = MAX_WITH_BACKGROUNDS if self.backgrounds else MAX_FIT_VALUES
        max_values = min(limit, MAX_FIT_EPOCHS * epoch_values)
        x, groups = training_set.sample(max_values)[0], training_set.groups(max_values)
        if len(x) < MIN_EPOCHS:
            raise InputError(
                f"concord needs {MIN_EPOCHS} training epochs, and has {len(x)}. Use more data."
            )

        def compute() -> dict[str, Tensor]:
            self._solve(x, groups)
            return self.state_dict()

        inputs = [x, groups, torch.get_rng_state(), *self.state_dict().values()]
        self.load_state_dict(reused(compute, self._method, inputs))

    def _solve(self, x: Tensor, groups: Tensor) -> None:
        """Fit each view's axes, balance the views, and fit the mixing matrix."""
        settings = self.settings
        projections = {
            name: self._fit_split_half(name, x, groups)
            for name in self.axes
            if name in SPLIT_HALF_VIEWS
        }
        if "spectrum" in self.axes:
            projections["spectrum"] = self._fit_spectrum(x, groups)
        variances = {name: _total_variance(z) for name, z in projections.items()}
        if "waveform" in self.axes:
            projections["waveform"], variances["waveform"] = self._fit_waveform(
                x, groups, sum(variances.values()) or 1.0
            )
        # Reliable is not informative: a muscle's tension is the same in both halves, too.
        weights = {
            "tangent": settings.covariance_weight,
            "bands": settings.covariance_weight,
            "spectrum": settings.spectrum_weight / self.shape.n_channels**SPECTRUM_FALL,
        }
        for name, variance in variances.items():
            gain = (weights.get(name, 1.0) / max(variance, 1e-12) ** settings.balance) ** 0.5
            self.axes[name].mul_(gain)
            projections[name] *= gain
        is_reduced = self.mixing.shape[1] < len(self.centre)
        if "powers" in self.axes or is_reduced or settings.pole_distance:
            self._fit_mixing(projections, x, groups)

    def _fit_split_half(self, name: str, x: Tensor, groups: Tensor) -> Tensor:
        """Fit a view's axes to the agreement of the halves, and return the epochs on those axes."""
        axes, halves = self.axes[name], views.halves(x.shape[2])
        first, second = subspaces.centred_features(self.view(name), x, groups, halves)
        axes.copy_(
            objectives.agreement_projection(first, second, axes.shape[1], self.settings.ridge)
        )
        return (first + second) / 2 @ axes

    def _fit_spectrum(self, x: Tensor, groups: Tensor) -> Tensor:
        """Fit the spectrum's axes, and return the epochs on them."""
        axes, spans = self.axes["spectrum"], (slice(None), *views.halves(x.shape[2]))
        whole, first, second = subspaces.centred_features(self.view("spectrum"), x, groups, spans)
        axes.copy_(objectives.reliable_components(whole, first, second, axes.shape[1]))
        return whole @ axes

    def _fit_waveform(
        self, x: Tensor, groups: Tensor, others_variance: float
    ) -> tuple[Tensor, float]:
        """Fit the waveform's axes, and return the epochs on them and the variance given to them."""
        settings, sfreq = self.settings, self.shape.sfreq
        waves = torch.cat([views.waveform(batch, sfreq) for batch in x.split(subspaces.BATCH_SIZE)])
        rate_hz = sfreq / features.waveform_step(sfreq, x.shape[2], views.WAVEFORM_HZ)
        axes, reliability = objectives.evoked_projection(
            waves, groups, settings.evoked_axes, rate_hz
        )
        variance = objectives.evoked_share(settings.evoked_weight, reliability) * others_variance
        self.axes["waveform"].copy_(axes * variance**0.5)
        return subspaces.centred_by_group(
            waves.flatten(1) @ self.axes["waveform"], groups
        ), variance

    def _fit_mixing(self, projections: dict[str, Tensor], x: Tensor, groups: Tensor) -> None:
        """Add the axes that two views share, keep those of most variance, and place the pole."""
        z = torch.cat([*projections.values()], dim=1)
        joining = torch.eye(len(self.centre), z.shape[1])
        if "powers" in self.axes:
            powers, shared = self._fit_shared(projections["waveform"], x, groups)
            shared *= (self.settings.shared_weight * _total_variance(z)) ** 0.5
            # These two views come last, so the rows of all earlier ones are zero.
            shared = nn.functional.pad(shared, (0, 0, len(joining) - len(shared), 0))
            joining = torch.cat([joining, shared], dim=1)
            z = torch.cat([z, powers], dim=1) @ joining
        size = self.mixing.shape[1]
        leading = torch.linalg.eigh(z.double().T @ z.double())[1].flip(1)[:, :size].float()
        rotation = subspaces.random_rotation(size)
        if self.settings.pole_distance and size > 1:  # the pole takes the faintest dimension
            leading = leading[:, : size - 1]
            typical_length = _total_variance(z @ leading) ** 0.5
            self.pole.copy_(self.settings.pole_distance * typical_length * rotation[-1])
        self.mixing.copy_(subspaces.pad_axes(joining @ leading, size) @ rotation)

    def _fit_shared(self, waves: Tensor, x: Tensor, groups: Tensor) -> tuple[Tensor, Tensor]:
        """Fit the band powers' axes. Return the epochs on them, and the shared axes."""
        powers = subspaces.centred_features(self.view("powers"), x, groups)[0]
        count = self.settings.shared_axes
        if self.settings.robust_sharing:
            components, shared = objectives.robust_shared_projection(waves, powers, groups, count)
        else:
            components = subspaces.principal_axes(powers, objectives.SHARED_SUBSPACE)[1]
            components = subspaces.pad_axes(components, objectives.SHARED_SUBSPACE)
            shared = objectives.shared_projection(waves, powers @ components, count)
        self.axes["powers"].copy_(components)
        return powers @ components, shared

    def losses(self, x: Tensor, y: Tensor | None) -> Losses:
        """Return how far the halves of an epoch disagree, from 0 to about 1. It is only shown."""
        names = [name for name in self.axes if name in SPLIT_HALF_VIEWS]
        spans = views.halves(x.shape[2]) if names else (slice(None), slice(None))
        first, second = (
            torch.cat([self.view(n)(x[..., span]) @ self.axes[n] for n in names or self.axes], 1)
            for span in spans
        )
        mean = (first + second).mean(dim=0) / 2
        agreement = objectives.correlation((first - mean).flatten(), (second - mean).flatten())
        return {"loss": 1 - agreement}


def _total_variance(z: Tensor) -> float:
    """Return the variance of centred rows, summed over the columns."""
    return float(z.square().mean(dim=0).sum())


class Concord(AdaptiveArchitecture):
    """The settings of `concord`."""

    added_later: ClassVar[dict[str, Any]] = {
        "line_axes": 0,
        "band_axes": 0,
        "shared_axes": 0,
        "shared_weight": 6.0,
        "max_size": None,
        "spectrum_axes": 0,
        "spectrum_weight": 12.0,
        "robust_sharing": False,
        "pole_distance": 0.0,
    }

    peak_axes: int = option(48, "Axes of the spectral peaks; 0 leaves the view out.", ge=0)
    line_axes: int = option(48, "Axes of the spectral lines.", ge=0)
    covariance_axes: int = option(48, "Axes of the spatial covariance.", ge=0)
    band_axes: int = option(64, "Axes of the covariances by band.", ge=0)
    spectrum_axes: int = option(128, "Axes of the whole spectrum, with its slope.", ge=0)
    evoked_axes: int = option(160, "Axes of the waveform.", ge=0)
    shared_axes: int = option(8, "Axes on which the waveform and the band powers agree.", ge=0)
    max_size: int | None = option(256, "Most dimensions of the embedding; null for all axes.", ge=1)
    flatten_hz: float = option(3.0, "Width of the trend taken from the spectrum; 0 for none.", ge=0)
    shrinkage: float = option(0.3, "Shrinkage that is added to each covariance's diagonal.", gt=0)
    ridge: float = option(5.0, "Regularisation of the agreement, in mean variances.", gt=0)
    evoked_weight: float = option(
        8.0, "Variance of a fully repeatable waveform, where the other views' is 1.", gt=0
    )
    balance: float = option(
        0.5, "How far the views' variances are evened out: 0 not at all, 1 fully.", ge=0, le=1
    )
    covariance_weight: float = option(
        0.5, "Factor on the variance of the covariance views, after `balance`.", gt=0
    )
    spectrum_weight: float = option(
        12.0,
        "Factor on the whole spectrum's variance with one channel; it falls with more channels.",
        gt=0,
    )
    shared_weight: float = option(
        12.0, "Variance of an axis that two views fully share, where all views' is 1.", gt=0
    )
    robust_sharing: bool = option(
        True, "Discount each recording's own drift when seeking the shared axes."
    )
    pole_distance: float = option(
        2.0, "Offset before scaling to length 1, in typical lengths; 0 keeps directions only.", ge=0
    )

    @model_validator(mode="before")
    @classmethod
    def _keep_older_method(cls, values: Any) -> Any:
        """Turn off the steps that did not exist when a full list of settings was written."""
        if isinstance(values, dict) and values.keys() >= ALWAYS_LISTED:
            return {**cls.added_later, **values}
        return values

    @model_validator(mode="after")
    def _has_a_view(self) -> Self:
        sizes = (self.peak_axes, self.line_axes, self.covariance_axes, self.band_axes)
        if not sum(sizes) + self.spectrum_axes + self.evoked_axes:
            raise ValueError("some view must have axes.")
        return self

    def build(self, shape: Shape) -> ConcordNetwork:
        return ConcordNetwork(shape, self)
