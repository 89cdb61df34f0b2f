"""t-SNE and UMAP maps. They are for pictures only, and no score rests on them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.manifold import TSNE
from sklearn.metrics import pairwise_distances

from eeglatent.plotting import GREY, figure, style_of
from eeglatent.terminal import quietly

NAMES = {"tsne": "t-SNE", "umap": "UMAP"}
MIN_POINTS = 10
MAX_LEGEND = 14


def project(z: np.ndarray, method: str, dimensions: int = 2) -> np.ndarray | None:
    """None if there are too few distinct points."""
    if len(np.unique(z, axis=0)) < MIN_POINTS or z.shape[1] < dimensions:
        return None
    with quietly():
        if method == "tsne":
            perplexity = min(30, (len(z) - 1) / 3)
            return TSNE(
                dimensions, perplexity=perplexity, max_iter=500, random_state=0
            ).fit_transform(z)
        import umap  # it compiles for many seconds

        neighbours = min(15, len(z) - 1)
        reducer = umap.UMAP(
            neighbours, dimensions, metric="precomputed", n_epochs=200, random_state=0
        )
        return reducer.fit_transform(pairwise_distances(z))


def draw_maps(path: Path, maps: dict[str, np.ndarray], values: pd.Series, title: str) -> None:
    """The maps side by side, coloured by one column."""
    with figure(path, 1, len(maps), size=(5.4, 3.5), squeeze=False) as grid:
        for axes, (name, points) in zip(grid[0], maps.items(), strict=True):
            scatter(axes, points, values)
            axes.set(xlabel=f"{name} 1", ylabel=f"{name} 2", xticks=[], yticks=[])
        grid[0, 0].figure.suptitle(title, fontsize="medium")
        add_legend(grid[0, 0], values)


def scatter(axes: Any, points: np.ndarray, values: pd.Series) -> None:
    axes.scatter(*points[values.isna()].T, s=4, color=GREY, alpha=0.25, linewidths=0)
    for number, value in enumerate(sorted(values.dropna().unique())):
        own = values.isin([value]).to_numpy()
        axes.scatter(*points[own].T, s=9, alpha=0.75, linewidths=0, **style_of(number))


def add_legend(axes: Any, values: pd.Series) -> None:
    names = [f"{value!s:.18}" for value in sorted(values.dropna().unique())]
    if len(names) <= MAX_LEGEND:
        columns = min(len(names), 7 if max(map(len, names), default=0) < 5 else 4) or 1
        axes.figure.legend(
            axes.collections[1:],
            names,
            loc="outside lower center",
            ncols=columns,
            markerscale=2,
            columnspacing=0.8,
            handletextpad=0.1,
        )
