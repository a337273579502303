import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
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


def held_out(n, mixing, seed=0):
    """Of the first pair with no penalty, fitted on 80 samples in which a few features share a factor."""
    rng = np.random.default_rng(seed)
    shared = 1.5 * rng.standard_normal((800, 1)) * (np.arange(n) < 6)
    x, y = (shared + rng.standard_normal((800, n)) + mixing * rng.standard_normal((800, 1)) for _ in range(2))
    u, v = rp.solve(rp.model("sparse_cca", x=x[:80], y=y[:80], n_components=1, alpha=0.0)).x
    return np.corrcoef(x[80:] @ u[:, 0], y[80:] @ v[:, 0])[0, 1]


@pytest.mark.parametrize("mixing", [0.0, 1.0])
def test_the_default_ridge_has_no_cliff(mixing):
    assert min(held_out(n, mixing) for n in (13, 14, 30, 50, 70, 78, 79, 80, 81, 120)) > 0.65


def test_the_shrinkage_is_the_most_likely_one_when_samples_are_left_out():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((14, 20)) + rng.standard_normal((14, 1))
    table = (table - table.mean(axis=0)) / table.std(axis=0)

    def likelihood(share, left_out):
        others = np.delete(table, left_out, axis=0)
        covariance = (1 - share) * np.cov(others.T, bias=True) + share * np.eye(20)
        return multivariate_normal(others.mean(axis=0), covariance).logpdf(table[left_out])

    best = max(np.arange(0.3, 1, 0.02), key=lambda share: sum(likelihood(share, i) for i in range(14)))
    view = rp.model("sparse_cca", x=table, y=table, n_components=1, alpha=0.0).manifold.manifolds[0]
    assert 1 - (view.B @ np.eye(20))[0, 1] / np.corrcoef(table.T)[0, 1] == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("weighted", [False, True])
def test_communities_do_not_depend_on_the_order_of_the_nodes(form, weighted):
    rng = np.random.default_rng(1)
    edges = np.triu(rng.random((50, 50)) < 0.12, 1) * (rng.random((50, 50)) if weighted else 1.0)
    adjacency, found = edges + edges.T, []
    for order in (rng.permutation(50) for _ in range(3)):
        problem = rp.model("community_detection", adjacency=form(adjacency[np.ix_(order, order)]), n_communities=4)
        result = rp.solve(problem)
        found.append(result.x[np.argsort(order)])
        assert result.objective == pytest.approx(problem.objective(result.x))
        assert np.allclose(result.multipliers[0] * result.x, problem.penalty.terms[0].alpha * np.abs(result.x))
    assert np.ptp(found, axis=0).max() < 1e-3


def test_a_restated_problem_shows_only_its_own_points(tmp_path):
    problem, seen = rp.model("community_detection", adjacency=blocks()[0], n_communities=3), []
    result = rp.solve(problem, callback=seen.append)
    assert np.allclose(seen[-1].x, result.x, atol=1e-3) and rp.stationarity(problem, result.x) < 1e-4
    assert np.allclose(rp.solve(problem, x0=result).x, result.x, atol=1e-4)
    assert result.config["model"]["name"] == "community_detection"
    plain = problem.with_penalty(problem.penalty)  # as a release without the restatement saved it
    stopped = rp.solve(plain, checkpoint=tmp_path / "state", callback=lambda now: now.iteration == 30, finish=False)
    resumed = rp.solve(problem, checkpoint=tmp_path / "state")
    assert resumed.history["objective"][5] == stopped.history["objective"][5]
    assert np.allclose(resumed.x, result.x, atol=1e-3)
