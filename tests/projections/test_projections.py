"""The maps of umap-learn and scikit-learn, as they are called here."""

import sys

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.manifold import trustworthiness
from sklearn.metrics import pairwise_distances
from studies import shell

from eeglatent import projections
from eeglatent.projections import project

#: The first UMAP of an installation compiles for a long time.
METHODS = ["tsne", pytest.param("umap", marks=pytest.mark.slow)]


@pytest.mark.parametrize(("count", "copies", "dimensions"), [(40, 1, 2), (4, 1, 10), (5, 20, 2)])
@pytest.mark.parametrize("method", METHODS)
def test_groups_that_nothing_connects_stay_apart(method, count, copies, dimensions):
    dimensions = dimensions if method == "umap" else 2
    y = np.repeat(np.arange(3), count)
    z = np.random.default_rng(0).normal(size=(len(y), 12)) + 50 * y[:, None]
    z, y = np.repeat(z, copies, axis=0), np.repeat(y, copies)
    points = project(z, method, dimensions)
    assert points.shape == (len(z), dimensions)
    np.testing.assert_array_equal(points, project(z, method, dimensions))
    distances = pairwise_distances(points) + np.diag(np.full(len(z), np.inf))
    assert np.mean(y[distances.argmin(axis=1)] == y) > 0.9


@pytest.mark.parametrize("scale", [1e-6, 1e3])
@pytest.mark.parametrize("method", METHODS)
def test_neighbours_stay_neighbours_at_any_scale(method, scale):
    z = load_digits().data[:120]
    assert trustworthiness(z, project(scale * z, method)) > 0.97


@pytest.mark.slow
def test_many_points_start_from_their_principal_axes_under_either_name(monkeypatch):
    z = load_digits().data[:120]
    spectral = project(z, "umap")
    np.testing.assert_array_equal(spectral, project(z, "umap-learn"))
    monkeypatch.setattr(projections, "MAX_SPECTRAL_POINTS", 100)
    points = project(z, "umap")
    assert not np.allclose(points, spectral)
    assert trustworthiness(z, points) > 0.97


@pytest.mark.slow
def test_a_new_process_compiles_neither_the_search_for_neighbours_nor_their_graph(tmp_path):
    project(np.eye(20), "umap")
    script = (
        "import numpy; from eeglatent.projections import project; project(numpy.eye(20), 'umap');"
        "from umap.umap_ import smooth_knn_dist as a, compute_membership_strengths as b;"
        "from umap.utils import fast_knn_indices as search;"
        "print([len(f.stats.cache_hits) for f in (a, b)], search.signatures)"
    )
    assert shell(tmp_path, sys.executable, "-c", script).strip() == "[1, 1] []"
