"""Linear algebra that the models with a closed form share. Features are (epochs, width)."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from eeglatent.models.base import Adapting

BATCH = 32


def centred(features: Tensor, groups: Tensor) -> Tensor:
    members = torch.nn.functional.one_hot(groups.unique(return_inverse=True)[1]).to(features.dtype)
    return features - members @ (members.T @ features / members.sum(dim=0)[:, None])


def centred_features(
    feature: Callable[[Tensor], Tensor],
    x: Tensor,
    groups: Tensor,
    spans: Sequence[slice] = (slice(None),),
) -> list[Tensor]:
    """Of each span of the epochs' samples, adapted to each group and centred in it."""
    order = groups.argsort(stable=True)
    found: list[list[Tensor]] = [[] for _ in spans]
    for rows in order.split(groups.unique(return_counts=True)[1].tolist()):
        if isinstance(feature, Adapting):
            feature.adapt(x[batch] for batch in rows.split(BATCH))
        for pieces, span in zip(found, spans, strict=True):
            own = torch.cat([feature(x[batch, :, span]) for batch in rows.split(BATCH)])
            pieces.append(own - own.mean(dim=0))
    return [torch.cat(pieces)[order.argsort()] for pieces in found]


def principal_axes(rows: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Sums of squares along the leading axes, and the axes as columns."""
    _, sizes, axes = torch.svd_lowrank(rows, min(count, *rows.shape), niter=3)
    return sizes**2, axes


def rotation(size: int) -> Tensor:
    """Spreads every axis over all dimensions.

    Distances stay the same, and standardising the result can no longer blow a faint axis up.
    """
    return torch.linalg.qr(torch.randn(size, size))[0]


def fill(axes: Tensor, count: int) -> Tensor:
    """Zeros where the data has fewer axes than were asked for."""
    return torch.nn.functional.pad(axes, (0, count - axes.shape[1]))
