"""Models whose arrays of features x features, or nodes x nodes, would not fit."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import riemprox as rp
from instances import canonical_pairs
from support import quietly


@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_sparse_cca_forms_no_array_of_features_by_features(alpha):
    (x, y), _ = canonical_pairs(30, 5000, 5000, 0)
    tracemalloc.start()
    try:
        result = quietly(rp.model("sparse_cca", x=x, y=y, n_components=2, alpha=alpha), max_iter=3, max_time=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 5000**2 / 2 and result.objective < 0


def test_classical_cca_of_wide_views_is_that_of_their_ridged_covariances():
    (x, y), _ = canonical_pairs(10, 40, 35, 0)
    problem = rp.model("sparse_cca", x=x, y=y, n_components=2, alpha=0, ridge=0.3)
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    a, b = (np.linalg.cholesky(0.07 * view.T @ view + 0.3 * np.eye(view.shape[1])) for view in (x, y))
    values = np.linalg.svd(np.linalg.solve(a, np.linalg.solve(b, y.T @ x / 10).T))[1]
    assert problem.objective(problem.start()) == pytest.approx(-values[:2].sum())


def test_spectral_clustering_of_many_nodes_is_refused_with_what_it_needs():
    ring = sparse.eye_array(200_000, k=1) + sparse.eye_array(200_000, k=-1)
    with pytest.raises(rp.InputError, match=r"200000 nodes would need about 1\.76e\+04 GB"):
        rp.model("spectral_clustering", affinity=ring, n_clusters=3, alpha=1e-3)
    with pytest.raises(rp.InputError, match=r"max_memory is 0\.001"):
        rp.model("spectral_clustering", affinity=np.ones((99, 99)), n_clusters=3, alpha=1e-3, max_memory=1e-3)


@pytest.mark.parametrize(
    ("name", "graph", "count"),
    [("spectral_clustering", "affinity", "n_clusters"), ("community_detection", "adjacency", "n_communities")],
)
def test_the_row_blocks_of_a_graph_model_are_those_of_its_jacobian(name, graph, count):
    rng = np.random.default_rng(0)
    inside = rp.model(name, **{graph: 1 - np.eye(6), count: 2}, alpha=0.1).g.split().inner
    x = rng.standard_normal((6, 2))
    weights = rng.random(inside(x).shape)
    jacobian = np.array([inside.at(x).push(unit.reshape(6, 2)).ravel() for unit in np.eye(12)])
    gram = (jacobian * weights.ravel() @ jacobian.T).reshape(6, 2, 6, 2)
    assert np.allclose(inside.row_blocks(x, weights), np.einsum("iaib->iab", gram))
