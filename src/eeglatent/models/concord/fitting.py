"""The label-free objectives of concord, which are solved exactly."""

import torch
from torch import Tensor

from eeglatent.models.classical.features import smooth, whiteners
from eeglatent.models.subspaces import centred, fill, principal_axes

#: Agreement is sought among this many principal components.
SUBSPACE = 256
LEADING = 3
#: How widely the evoked response's power is spread in time, and what every moment gets anyway.
ENVELOPE_S, ENVELOPE_FLOOR = 0.05, 0.2
SMOOTHING_S = 0.02
#: For two different views: their components, the ridge in mean variances, and the folds.
SHARED_SUBSPACE, SHARED_RIDGE, SHARED_FOLDS = 128, 2.0, 3
MIN_SHARED_EPOCHS = 12


def agreeing_axes(first: Tensor, second: Tensor, count: int, ridge: float) -> tuple[Tensor, Tensor]:
    """Regularised canonical correlation with shared weights: agreements and axes, best first."""
    both = torch.cat([first, second])
    squares, axes = principal_axes(both, SUBSPACE)
    whitener = axes / (squares + ridge * both.square().sum() / both.shape[1] + 1e-12).sqrt()
    shared = (first @ whitener).T @ (second @ whitener)
    agreements, rotation = torch.linalg.eigh(shared + shared.T)
    return agreements.flip(0)[:count], whitener @ rotation.flip(1)[:, :count]


def correlation(first: Tensor, second: Tensor) -> Tensor:
    """Of each column, about zero."""
    return 2 * (first * second).sum(dim=0) / ((first**2 + second**2).sum(dim=0) + 1e-12)


def agreement_projection(first: Tensor, second: Tensor, count: int, ridge: float) -> Tensor:
    """Axes on which the two halves of an epoch agree, each scaled by its squared agreement.

    Wide features agree by chance on the epochs that chose the axes. So the agreements are scaled
    to the correlation that the leading axes reach on epochs that did not choose them.
    """
    odd, even = slice(1, None, 2), slice(0, None, 2)
    held_out = 0.0
    for fit, test in [(odd, even), (even, odd)]:
        axes = agreeing_axes(first[fit], second[fit], LEADING, ridge)[1]
        held_out += float(correlation(first[test] @ axes, second[test] @ axes).mean()) / 2
    agreements, axes = agreeing_axes(first, second, count, ridge)
    agreements = held_out * agreements.clamp(min=0) / (agreements[:LEADING].mean().abs() + 1e-12)
    spread = ((first + second) / 2 @ axes).square().mean(dim=0).sqrt()
    return fill(
        axes / (spread + 1e-3 * spread.max() + 1e-12) * agreements.clamp(0.01, 1) ** 2, count
    )


def evoked_projection(
    waves: Tensor, groups: Tensor, count: int, rate_hz: float
) -> tuple[Tensor, float]:
    """Axes of unit total variance that favour the channels and times of the mean response.

    Also returns how well that response repeats between odd and even epochs, from 0 to 1.
    """
    weights, repeats = evoked_weights(waves, rate_hz)
    rows = centred(smooth(waves * weights, SMOOTHING_S * rate_hz).flatten(1), groups)
    squares, axes = principal_axes(rows, count)
    smoother = smooth(torch.eye(waves.shape[2]), SMOOTHING_S * rate_hz)
    axes = weights[..., None] * (smoother @ axes.unflatten(0, waves.shape[1:]))
    return fill(axes.flatten(0, 1) / (squares.sum() / len(rows) + 1e-12).sqrt(), count), repeats


def evoked_weights(waves: Tensor, rate_hz: float) -> tuple[Tensor, float]:
    """A weight for each channel and moment, and how well the mean response repeats."""
    odd, even = (smooth(waves[start::2].mean(dim=0), SMOOTHING_S * rate_hz) for start in (1, 0))
    repeats = float(correlation(odd.flatten(), even.flatten()).nan_to_num().clamp(min=0))
    power = smooth(waves.mean(dim=0) ** 2, ENVELOPE_S * rate_hz)
    return (power / (power.mean() + 1e-12) + ENVELOPE_FLOOR) ** 0.25, repeats


def evoked_share(weight: float, repeats: float) -> float:
    """The waveform's variance, where the other views' is 1. One that does not repeat fades."""
    return weight * max(repeats, 0.1) ** 4


def shared_projection(first: Tensor, second: Tensor, count: int) -> Tensor:
    """Axes of two different views, side by side, on which they agree.

    Each is as long as its correlation on held-out epochs, less two standard errors.
    """
    count = min(count, first.shape[1], second.shape[1])
    if len(first) < MIN_SHARED_EPOCHS:
        return torch.zeros(first.shape[1] + second.shape[1], count)
    held_out = torch.zeros(count)
    for fold in range(SHARED_FOLDS):
        test = torch.arange(len(first)) % SHARED_FOLDS == fold
        left, right = _canonical_axes(first[~test], second[~test], count)
        left, right = first[test] @ left, second[test] @ right
        held_out += correlation(left / _spread(left), right / _spread(right)) / SHARED_FOLDS
    left, right = _canonical_axes(first, second, count)
    axes = torch.cat([left / _spread(first @ left), right / _spread(second @ right)]) / 2
    return axes * (held_out - 2 / len(first) ** 0.5).clamp(min=0)


def _canonical_axes(first: Tensor, second: Tensor, count: int) -> tuple[Tensor, Tensor]:
    left, right = (whiteners(rows.T @ rows, SHARED_RIDGE) for rows in (first, second))
    of_left, _, of_right = torch.linalg.svd((first @ left).T @ (second @ right))
    return left @ of_left[:, :count], right @ of_right.T[:, :count]


def _spread(columns: Tensor) -> Tensor:
    return columns.square().mean(dim=0).sqrt() + 1e-12
