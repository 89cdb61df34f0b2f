"""The linear probe: the nearest class mean, in a space whitened with shrinkage.

This is regularised linear discriminant analysis with equal priors. Its whitening does not depend
on the labels, so refitting it on hundreds of permuted labels is a matrix product.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

#: The ridge is (total variance + RIDGE_FLOOR) / training rows: strong where rows are few.
RIDGE_FLOOR = 100.0
BLOCK_VALUES = 8_000_000


class Fold(NamedTuple):
    train: np.ndarray
    test: np.ndarray


def standardise(z: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Zero mean and unit variance over `rows`. Constant features stay near zero."""
    spread = z[rows].std(axis=0, dtype=float)
    spread = np.where(spread > 1e-6 * spread.max(), spread, spread.max() or 1.0)
    return ((z - z[rows].mean(axis=0, dtype=float)) / spread).astype(np.float32)


def whitened(z: np.ndarray, fold: Fold) -> tuple[np.ndarray, np.ndarray]:
    """The fold's training and test rows, whitened by the training rows."""
    mean = z[fold.train].mean(axis=0, dtype=float)
    train, test = z[fold.train] - mean, z[fold.test] - mean
    if len(train) < train.shape[1]:
        squares, left = np.linalg.eigh(train @ train.T)
        kept = squares > 1e-9 * squares.max()
        squares, axes = squares[kept], train.T @ left[:, kept] / np.sqrt(squares[kept])
    else:
        squares, axes = np.linalg.eigh(train.T @ train)
    ridge = squares.sum() / len(train) + RIDGE_FLOOR
    whitener = axes / np.sqrt((squares + ridge) / len(train))
    return (train @ whitener).astype(np.float32), (test @ whitener).astype(np.float32)


def predict(
    z: np.ndarray,
    folds: Sequence[Fold],
    labellings: Sequence[np.ndarray],
    units: Sequence[np.ndarray] | None = None,
) -> list[np.ndarray]:
    """Out-of-fold classes for each array (labellings, rows) of classes.

    -1 marks a row without a class in the input, and a row that was not tested in the output.
    `units` has, for each array, the rows that are not independent, such as a subject's.
    """
    predictions = [np.full_like(y, -1) for y in labellings]
    for fold in folds:
        train, test = whitened(z, fold)
        for number, (y, predicted) in enumerate(zip(labellings, predictions, strict=True)):
            classes = np.arange(y[0].max() + 1)
            columns = _summands(train, fold.train if units is None else units[number][fold.train])
            for block in _blocks(len(y), len(classes) * max(len(train), len(test))):
                members = y[block, None, fold.train] == classes[:, None]
                counts = members.sum(axis=2)
                sums = members.reshape(-1, len(train)).astype(np.float32) @ columns
                sizes = np.maximum(counts, 1).reshape(-1, 1).astype(np.float32)
                means, lengths = _class_means(sums / sizes, len(train) / sizes)
                nearness = means @ test.T - 0.5 * lengths
                nearness[counts.ravel() == 0] = -np.inf
                predicted[block, fold.test] = nearness.reshape(*counts.shape, -1).argmax(axis=1)
    return predictions


def _summands(train: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The rows, and beside them what `_class_means` needs to leave each row's unit out."""
    _, unit, sizes = np.unique(units, return_inverse=True, return_counts=True)
    sums = np.add.reduceat(train[np.argsort(unit)], np.cumsum(sizes) - sizes)
    shares = sizes / len(train)
    leverages = shares + np.sum(sums**2, axis=1) / sizes / len(train)
    gains = 1 / np.maximum(1 - leverages, 1e-3)
    excess = gains - 1 / np.maximum(1 - shares, 1e-3)
    return np.column_stack([train, gains[unit, None] * train, excess[unit]]).astype(np.float32)


def _class_means(averages: np.ndarray, rarities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each class's mean, and its product with the mean that new units of the class would have.

    Its product with itself would count its own noise, most for a rare class, and the boundary
    would move against that class. A mean's products are a ridge regression on its class, so
    leaving each unit out has a closed form.
    """
    means, weighted = np.split(averages[:, :-1], 2, axis=1)
    own = np.sum(means * weighted, axis=1, keepdims=True)
    return means, own - (rarities - 1) * averages[:, -1:]


def _blocks(count: int, values_each: int) -> Iterator[slice]:
    size = max(1, BLOCK_VALUES // values_each)
    return (slice(first, first + size) for first in range(0, count, size))


def balanced_accuracy(y: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The mean recall of the classes that were tested, for each row of (labellings, rows)."""
    recalls, present = np.zeros(len(y)), np.zeros(len(y))
    tested, is_right = predicted >= 0, predicted == y
    for number in range(y.max() + 1):
        members = tested & (y == number)
        totals = members.sum(axis=1)
        recalls += (members & is_right).sum(axis=1) / np.maximum(totals, 1)
        present += totals > 0
    return recalls / np.maximum(present, 1)
