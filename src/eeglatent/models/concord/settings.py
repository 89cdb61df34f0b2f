"""The settings of concord."""

from typing import Any, ClassVar, Self

from pydantic import model_validator

from eeglatent.config.section import option
from eeglatent.models.base import AdaptiveArchitecture, Shape
from eeglatent.models.concord.network import ConcordNetwork

#: Every bundle, and every params.yaml that `init` wrote, has always listed at least these.
ALWAYS_LISTED = {
    *("adapt_by", "peak_axes", "covariance_axes", "evoked_axes"),
    *("flatten_hz", "shrinkage", "ridge", "evoked_weight"),
}


class Concord(AdaptiveArchitecture):
    added_later: ClassVar[dict[str, Any]] = {
        "line_axes": 0,
        "band_axes": 0,
        "shared_axes": 0,
        "shared_weight": 6.0,
        "max_size": None,
    }

    peak_axes: int = option(48, "Axes of the spectral peaks; 0 leaves the view out.", ge=0)
    line_axes: int = option(48, "Axes of the spectral lines.", ge=0)
    covariance_axes: int = option(48, "Axes of the spatial covariance.", ge=0)
    band_axes: int = option(64, "Axes of the covariances by band.", ge=0)
    evoked_axes: int = option(160, "Axes of the waveform.", ge=0)
    shared_axes: int = option(8, "Axes on which the waveform and the band powers agree.", ge=0)
    max_size: int | None = option(256, "Most dimensions of the embedding; null for all axes.", ge=1)
    flatten_hz: float = option(3.0, "Width of the trend taken from the spectrum; 0 for none.", ge=0)
    shrinkage: float = option(0.3, "Added to each covariance's diagonal.", gt=0)
    ridge: float = option(5.0, "Regularisation of the agreement, in mean variances.", gt=0)
    evoked_weight: float = option(
        8.0, "Variance of a fully repeatable waveform, where the other views' is 1.", gt=0
    )
    balance: float = option(
        0.5, "How far the views' variances are evened out: 0 not at all, 1 fully.", ge=0, le=1
    )
    covariance_weight: float = option(0.5, "Then multiplies the covariances' variance.", gt=0)
    shared_weight: float = option(
        6.0, "Variance of an axis that two views fully share, where all views' is 1.", gt=0
    )

    @model_validator(mode="before")
    @classmethod
    def _a_full_list_keeps_its_method(cls, values: Any) -> Any:
        """Settings that were written out in full before a view existed do not gain that view."""
        if isinstance(values, dict) and values.keys() >= ALWAYS_LISTED:
            return {**cls.added_later, **values}
        return values

    @model_validator(mode="after")
    def _has_a_view(self) -> Self:
        sizes = (self.peak_axes, self.line_axes, self.covariance_axes, self.band_axes)
        if not sum(sizes) + self.evoked_axes:
            raise ValueError("some view must have axes.")
        return self

    def build(self, shape: Shape) -> ConcordNetwork:
        return ConcordNetwork(shape, self)
