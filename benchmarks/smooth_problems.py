"""Smooth problems: those that pymanopt's examples solve, at their sizes, and four more of the field's.

Each gives a manifold, a cost for autograd and a start, which is None for a random one.
"""

from functools import partial

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds
from scipy import sparse


def _symmetric(rng, n):
    a = rng.standard_normal((n, n))
    return (a + a.T) / 2


def eigenvector(rng, n=128):
    a = _symmetric(rng, n)
    return manifolds.Sphere(n), lambda x: -x @ a @ x, None


def invariant_subspace(rng, n=128, p=3):
    a = _symmetric(rng, n)
    return manifolds.Grassmann(n, p), lambda x: -anp.trace(x.T @ a @ x), None


def complex_subspace(rng, n=128, p=3):
    a = rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n))
    a = (a + a.conj().T) / 2
    return manifolds.ComplexGrassmann(n, p), lambda x: -anp.real(anp.trace(anp.conj(x.T) @ a @ x)), None


def low_rank(rng, m=5, n=4, rank=2):
    a = rng.standard_normal((m, n))
    return manifolds.FixedRankEmbedded(m, n, rank), lambda u, s, vt: anp.sum((u * s @ vt - a) ** 2), None


def low_rank_semidefinite(rng, n=1000, rank=5):
    factor = rng.standard_normal((n, rank))
    a = factor @ factor.T
    return manifolds.PSDFixedRank(n, rank), lambda y: anp.sum((y @ y.T - a) ** 2), None


def regression(rng, m=200, n=3):
    a, b = rng.standard_normal((m, n)), rng.standard_normal(m)
    return manifolds.Euclidean(n), lambda w: anp.sum((a @ w - b) ** 2), None


def rotations(rng, count=10):
    products = rng.standard_normal((count, 3, 10)) @ rng.standard_normal((count, 10, 3))
    return manifolds.SpecialOrthogonalGroup(3, k=count), lambda x: -anp.sum(x * products), None


def packing(rng, count=24, softness=0.05):
    pairs = np.triu_indices(count, 1)

    def cost(x):
        cosines = (x @ x.T)[pairs]
        largest = anp.max(cosines)
        return largest + softness * anp.log(anp.sum(anp.exp((cosines - largest) / softness)))

    return manifolds.Elliptope(count, 3), cost, None


def principal_components(rng, m=200):
    a = rng.standard_normal((m, 3)) * [3.0, 2.0, 1.0]
    return manifolds.Stiefel(3, 2), lambda w: anp.sum((a - a @ w @ w.T) ** 2), None


def correlations(rng, n=10, rank=3):
    a = _symmetric(rng, n)
    return manifolds.Oblique(rank, n), lambda x: anp.sum((x.T @ x - a) ** 2) / 4, None


def unit_columns(rng, m=5, n=8):
    a = rng.standard_normal((m, n))
    return manifolds.Oblique(m, n), lambda x: anp.sum((x - a) ** 2) / 2, None


def karcher_mean(rng, n=20, count=10):
    mixing = rng.standard_normal((n, n))
    samples = rng.standard_normal((count, 2 * n, n)) @ mixing
    roots = np.linalg.inv(np.linalg.cholesky(samples.mT @ samples / (2 * n)))

    def cost(x):
        return anp.sum(anp.log(anp.linalg.eigh(roots @ x @ roots.mT)[0]) ** 2)

    return manifolds.SymmetricPositiveDefinite(n), cost, np.eye(n)


def gaussian_likelihood(rng, n, condition):
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    covariance = axes * np.geomspace(1, condition, n) @ axes.T
    return (
        manifolds.SymmetricPositiveDefinite(n),
        lambda x: anp.sum(covariance * x) - anp.linalg.slogdet(x)[1],
        np.eye(n),
    )


def completion(rng, n=500, rank=5, noise=0.0):
    whole = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n)) + noise * rng.standard_normal((n, n))
    seen = rng.random((n, n)) < 50 / (n + 50)
    return manifolds.FixedRankEmbedded(n, n, rank), lambda u, s, vt: anp.sum((seen * (u * s @ vt - whole)) ** 2), None


def completion_by_entries(rng, n=2000, rank=5, count=200_000):
    """The cost looks up the observed entries, and never forms the matrix."""
    left, right = rng.standard_normal((2, n, rank))
    i, j = np.divmod(np.unique(rng.integers(n * n, size=count)), n)
    values = np.einsum("ij,ij->i", left[i], right[j])

    def cost(u, s, vt):
        return anp.sum((anp.sum((u * s)[i] * vt.T[j], axis=1) - values) ** 2)

    return manifolds.FixedRankEmbedded(n, n, rank), cost, None


def max_cut(rng, n=800, rank=40, density=0.06):
    """The size and density of Gset's first graphs."""
    upper = sparse.triu(sparse.random_array((n, n), density=density, random_state=rng), 1).toarray() > 0
    adjacency = 1.0 * (upper | upper.T)
    return manifolds.Oblique(rank, n), lambda x: anp.sum((x @ adjacency) * x) / 4, None


SMOOTH = {
    "dominant eigenvector, 128": eigenvector,
    "dominant eigenvector, 1000": partial(eigenvector, n=1000),
    "invariant subspace, 128 x 3": invariant_subspace,
    "complex subspace, 128 x 3": complex_subspace,
    "low rank, 5 x 4": low_rank,
    "low rank semidefinite, 1000 x 5": low_rank_semidefinite,
    "regression, 200 x 3": regression,
    "10 rotations": rotations,
    "packing 24 points": packing,
    "PCA, 200 x 3": principal_components,
    "correlations of rank 3": correlations,
    "unit columns, 5 x 8": unit_columns,
    "Karcher mean, 20": karcher_mean,
    "Karcher mean, 60": partial(karcher_mean, n=60),
    "likelihood, 20, condition 1e3": partial(gaussian_likelihood, n=20, condition=1e3),
    "likelihood, 50, condition 1e6": partial(gaussian_likelihood, n=50, condition=1e6),
    "likelihood, 100, condition 1e6": partial(gaussian_likelihood, n=100, condition=1e6),
    "completion, 500": completion,
    "noisy completion, 500": partial(completion, noise=0.1),
    "completion by entries, 2000": completion_by_entries,
    "MaxCut, 800": max_cut,
}
