"""`Cardinality` beside exhaustive search, planted features and `SparsePCA`. Pass `--data DIR` for the last."""

import argparse
import warnings
from itertools import combinations
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from pymanopt.manifolds import Euclidean
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

import riemprox as rp
from report import heading, row
from riemprox.penalties import Cardinality

SETS = ("alon_colon", "golub_leukemia", "singh_prostate")


def regression(rng):
    """With 10 to 20 features that are correlated by up to 0.95, few samples and much noise."""
    n = rng.integers(10, 21)
    k = int(rng.integers(2, 8))
    correlation = rng.uniform(0, 0.95) ** np.abs(np.subtract.outer(range(n), range(n)))
    data = rng.multivariate_normal(np.zeros(n), correlation, rng.integers(15, 60))
    signal = data[:, rng.choice(n, k, replace=False)] @ rng.standard_normal(k)
    return data, signal + rng.uniform(0.3, 2) * signal.std() * rng.standard_normal(len(data)), k


def least_error(data, y, k):
    """Over all subsets of k features."""
    subsets = np.array(list(combinations(range(data.shape[1]), k)), dtype=int)
    grams = (data.conj().T @ data)[subsets[:, :, None], subsets[:, None]]
    pulls = (data.conj().T @ y.reshape(len(y), -1))[subsets]
    return np.sum(y**2) - (np.linalg.solve(grams, pulls) * pulls.conj()).real.sum(axis=(1, 2)).max()


def finds_best_subset(seed):
    data, y, k = regression(np.random.default_rng(seed))
    result = rp.solve(rp.Problem(Euclidean(data.shape[1]), lambda x: anp.sum((data @ x - y) ** 2), Cardinality(k)))
    return result.converged and result.objective <= least_error(data, y, k) * (1 + 1e-8)


def discriminant(rng, samples, features, classes, units=1.0):
    """Fisher's problem, and the six features in which the classes differ. All features share a factor."""
    labels = np.arange(samples) % classes
    data = rng.standard_normal((samples, features)) + 0.7 * rng.standard_normal((samples, 1))
    planted = rng.choice(features, 6, replace=False)
    shifts = rng.standard_normal((classes, 6))
    data[:, planted] += ((shifts - shifts.mean(axis=0)) / shifts.std(axis=0))[labels]
    data = units * (data - data.mean(axis=0))
    means = np.array([data[labels == each].mean(axis=0) for each in range(classes)])[labels]
    within = np.cov((data - means).T)
    manifold = rp.manifolds.GeneralizedStiefel(within + 0.1 * np.diag(within.diagonal()), classes - 1)
    return rp.Problem(
        manifold, rp.costs.Quadratic(np.cov(means.T), covariance=True), Cardinality(6, rows=True)
    ), planted


def finds_planted(seed):
    problem, planted = discriminant(np.random.default_rng(seed), 300, 200, 2 + seed % 3)
    result = rp.solve(problem)
    return result.converged * result.x[planted].any(axis=1).sum(), result.objective / on_features(problem, planted)


def on_features(problem, features):
    """The least objective of Fisher's problem with only these, from its generalized eigenvalues."""
    n, p = problem.manifold.shape
    between = np.array([-problem.gradient(np.eye(n, 1, -each) * np.ones(p))[features, 0] / 2 for each in features])
    return -eigh(between, problem.manifold.B[np.ix_(features, features)], eigvals_only=True)[-p:].sum()


def variances(data, components, k):
    """Ours over the estimator's: as the cost has it, and adjusted for the correlation of the scores."""
    result = rp.solve(rp.model("sparse_pca", data=data, n_components=components, alpha=0).with_penalty(Cardinality(k)))
    with warnings.catch_warnings(action="ignore"):  # of outliers
        theirs = rp.SparsePCA(components, n_nonzero=k).fit(data).components_.T
    ours, theirs = (np.linalg.qr(data @ each).R for each in (result.x, theirs))
    return np.sum(ours**2) / np.sum(theirs**2), np.sum(ours.diagonal() ** 2) / np.sum(theirs.diagonal() ** 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    folder = parser.parse_args().data
    threadpool_limits(1)
    print(f"The best subset is found in {sum(map(finds_best_subset, range(100)))} of 100 draws.")
    found, ratios = np.transpose([finds_planted(seed) for seed in range(12)])
    print(f"Of six planted features, discriminant analysis finds {found.astype(int).tolist()}.")
    print(f"Fisher's criterion over that of the planted ones is {ratios.round(3).tolist()}.")
    if folder:
        counts = (5, 10, 20, 50)
        heading("Variance over that of SparsePCA (and adjusted)", "data", "components", *(f"k = {k}" for k in counts))
        for name in SETS:
            data = np.load(folder / f"{name}.npz")["A"].astype(float)
            data -= data.mean(axis=0)
            data /= np.linalg.norm(data, axis=0)
            for components in (1, 4):
                row(name, components, *("{:.3f} ({:.2f})".format(*variances(data, components, k)) for k in counts))
