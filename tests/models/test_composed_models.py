import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_linnerud, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import minmax_scale

import riemprox as rp
from instances import canonical_pairs, subspace_error
from riemprox import testing


def test_spectral_clustering_reaches_the_value_of_an_independent_code():
    features = minmax_scale(load_wine().data)
    problem = rp.model(
        "spectral_clustering", affinity=np.exp(-(cdist(features, features) ** 2)), n_clusters=3, alpha=5e-3
    )
    assert rp.solve(problem).objective == pytest.approx(2.319969, abs=5e-6)


def blocks(seed=0):
    labels = np.repeat([0, 1, 2], [12, 16, 20])
    edges = np.triu(np.random.default_rng(seed).random((48, 48)) < np.where(labels[:, None] == labels, 0.6, 0.06), 1)
    return 1.0 * (edges + edges.T), labels


@pytest.mark.parametrize("form", [np.asarray, lambda a: sparse.csr_array(1e4 * a)])
def test_planted_communities_are_found_with_the_ones_vector_in_the_span(form):
    adjacency, labels = blocks()
    x = rp.solve(rp.model("community_detection", adjacency=form(adjacency), n_communities=3)).x
    assert adjusted_rand_score(labels, np.abs(x).argmax(axis=1)) == 1 and (x == 0).mean() > 0.3
    assert np.allclose(x @ x.sum(axis=0), 1, atol=1e-6)


def test_with_no_penalty_sparse_cca_is_classical_cca():
    x, y = (view - view.mean(axis=0) for view in load_linnerud(return_X_y=True))
    u, v = rp.solve(rp.model("sparse_cca", x=x, y=y, n_components=2, alpha=0.0)).x
    correlations = np.linalg.svd(np.linalg.qr(x)[0].T @ np.linalg.qr(y)[0], compute_uv=False)[:2]
    assert np.allclose((x @ u).T @ (y @ v) / 20, np.diag(correlations)) and np.allclose(
        (x @ u).T @ x @ u / 20, np.eye(2)
    )


@pytest.mark.parametrize(("m", "bound"), [(200, 0.2), (500, 0.05)])
def test_sparse_cca_finds_planted_loadings(m, bound):
    errors = []
    for (x, y), truth in (canonical_pairs(m, 300, 600, seed) for seed in range(5)):
        errors.append(
            [*map(subspace_error, rp.solve(rp.model("sparse_cca", x=x, y=y, n_components=2, alpha=0.08)).x, truth)]
        )
    assert np.median(errors, axis=0).max() <= bound


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("spectral_clustering", {"affinity": sparse.csr_array(blocks()[0]), "n_clusters": 3, "alpha": 0.01}),
        ("community_detection", {"adjacency": blocks()[0], "n_communities": 2}),
        (
            "sparse_cca",
            dict(zip("xy", canonical_pairs(30, 8, 70, 0)[0], strict=True), n_components=2, alpha=0.1, penalty="l1"),
        ),
    ],
)
def test_they_conform(name, arguments):
    testing.check_model(name, **arguments)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("spectral_clustering", {"affinity": -np.ones((3, 3)), "n_clusters": 2, "alpha": 0.1}, "negative"),
        ("community_detection", {"adjacency": np.zeros((3, 3)), "n_communities": 2}, "no edges"),
        ("sparse_cca", {"x": np.eye(3), "y": np.eye(4), "n_components": 1, "alpha": 0.1}, "3 samples"),
        ("sparse_cca", {"x": np.eye(3, 5), "y": np.eye(3), "n_components": 1, "alpha": 0.1, "ridge": 0}, "singular"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises(rp.InputError, match=message):
        rp.model(name, **arguments)
