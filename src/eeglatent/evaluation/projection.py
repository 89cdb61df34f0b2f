"""t-SNE and UMAP."""

import numpy as np
from sklearn.manifold import TSNE
from sklearn.metrics import pairwise_distances
from threadpoolctl import threadpool_limits

from eeglatent.evaluation.umap_layout import umap_layout
from eeglatent.terminal import quietly

NAMES = {"tsne": "t-SNE", "umap": "UMAP", "umap-learn": "umap-learn"}
MIN_POINTS = 12


def project(z: np.ndarray, method: str, dimensions: int = 2) -> np.ndarray | None:
    """None if there are too few distinct points."""
    if len(np.unique(z, axis=0)) < MIN_POINTS or z.shape[1] < dimensions:
        return None
    # Threads gain little on so few points, and wait long for each other on a busy machine.
    with quietly(), threadpool_limits(1):
        if method == "tsne":
            perplexity = min(30, (len(z) - 1) / 3)
            tsne = TSNE(dimensions, perplexity=perplexity, max_iter=500, angle=0.8, random_state=0)
            return tsne.fit_transform(z)
        if method == "umap":
            return umap_layout(z, dimensions)
        import umap  # it compiles for many seconds

        neighbours = min(15, len(z) - 1)
        reducer = umap.UMAP(
            neighbours, dimensions, metric="precomputed", n_epochs=200, random_state=0
        )
        return reducer.fit_transform(pairwise_distances(z))
