"""Embeddings in a few dimensions: principal axes, scikit-learn's t-SNE and umap-learn's UMAP."""

import functools
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from sklearn.manifold import TSNE
from sklearn.neighbors import NearestNeighbors

from eeglatent.runtime.threads import on_one_thread
from eeglatent.terminal import silenced

#: The name of each method. "umap-learn" is another spelling of "umap".
NAMES = {"tsne": "t-SNE", "umap": "UMAP", "umap-learn": "UMAP"}
MIN_POINTS = 12
UMAP_NEIGHBOURS = 15
#: More points start from their principal axes, since UMAP's spectral start is then slow.
MAX_SPECTRAL_POINTS = 2000


class PrincipalComponents(NamedTuple):
    """The scores of embeddings on their principal axes, and each axis's share of the variance."""

    scores: np.ndarray  # (epochs, axes)
    shares: np.ndarray  # of the variance

    @classmethod
    def fit(cls, z: np.ndarray, count: int) -> "PrincipalComponents":
        """Return up to `count` principal components of `z`, (epochs, dimensions), that vary."""
        centred = np.nan_to_num(z - z.mean(axis=0))
        variances, axes = np.linalg.eigh((centred.T @ centred).astype(float))
        shares = variances[::-1][:count] / (variances.sum() or 1)
        axes = axes[:, ::-1][:, :count][:, shares > 1e-6]
        scores = centred @ axes
        # An artefact is rare and large, and so comes to lie at the high end.
        return cls(scores * np.where((scores**3).sum(axis=0) < 0, -1, 1), shares[shares > 1e-6])


def project(z: np.ndarray, method: str, dimensions: int = 2) -> np.ndarray | None:
    """Lay out embeddings, (points, features), by one of the methods in NAMES.

    Returns (points, dimensions), or None if there are too few distinct points or features.
    """
    if len(np.unique(z, axis=0)) < MIN_POINTS or z.shape[1] < dimensions:
        return None
    lay_out = _tsne if method == "tsne" else _umap
    # Threads gain little on so few points, and wait long for each other on a busy machine.
    with silenced(), on_one_thread():
        return lay_out(z, dimensions)


def _tsne(z: np.ndarray, dimensions: int) -> np.ndarray:
    """Return scikit-learn's t-SNE of the points."""
    perplexity = min(30, (len(z) - 1) / 3)
    tsne = TSNE(dimensions, perplexity=perplexity, max_iter=500, angle=0.8, random_state=0)
    return tsne.fit_transform(z)


def _umap(z: np.ndarray, dimensions: int) -> np.ndarray:
    """Return umap-learn's UMAP of the points.

    It is given their exact neighbours, since its own search takes many seconds to compile.
    """
    count = min(UMAP_NEIGHBOURS, len(z) - 1)
    distances, others = NearestNeighbors(n_neighbors=count - 1).fit(z.astype(float)).kneighbors()
    # To umap-learn, each point is the first of its own neighbours.
    neighbours = (
        np.column_stack([np.arange(len(z)), others]).astype(np.int32),
        np.column_stack([np.zeros(len(z)), distances]).astype(np.float32),
    )
    reducer = _import_umap().UMAP(
        count,
        dimensions,
        n_epochs=200,
        init="spectral" if len(z) <= MAX_SPECTRAL_POINTS else "pca",
        precomputed_knn=neighbours,
        force_approximation_algorithm=True,  # or it would ignore the neighbours of a few points
        random_state=0,
    )
    return reducer.fit_transform(z)


@functools.cache
def _import_umap() -> ModuleType:
    """Import umap-learn, and have numba keep on disk the two functions that compile slowest.

    umap-learn asks that for most of its others, so the wait is once for an installation.
    """
    import numba

    # numba's first choice, OpenMP, does not survive a fork, and shares its threads with PyTorch.
    config: Any = numba.config  # it sets its attributes on import
    if config.THREADING_LAYER == "default":
        config.THREADING_LAYER = "workqueue"
    import umap

    for name in ("smooth_knn_dist", "compute_membership_strengths"):
        # Where numba is turned off or can write nowhere, there is only nothing to keep.
        with suppress(AttributeError, RuntimeError):
            getattr(umap.umap_, name).enable_caching()
    return umap


if __name__ == "__main__":  # compile umap-learn ahead of the first report
    project(np.eye(2 * MIN_POINTS), "umap")
