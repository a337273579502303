"""Sparse components with nearly uncorrelated scores, and loadings that need not be orthogonal."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import Oblique

import riemprox as rp
from riemprox.costs import Smooth, Variance

from ._arguments import columns, weighted


class _Misfit(Smooth):
    """`|X'A'AX - D^2|^2`, where D holds the leading singular values."""

    verified = True

    def __init__(self, variance: Variance, axes: rp.Array) -> None:
        self.variance = variance
        self.goal = np.diag((axes * self._times(axes)).sum(axis=0))

    def _times(self, x: rp.Array) -> rp.Array:
        return self.variance.hessian(x, x) / -2

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        image = self._times(x)
        misfit = x.T @ image - self.goal
        return float((misfit * misfit).sum()), lambda: _mixed(image, 4 * misfit)

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: rp.Array) -> Callable[[rp.Array], rp.Array]:
        image = self._times(x)
        misfit = x.T @ image - self.goal

        def product(direction: rp.Array) -> rp.Array:
            change = image.T @ direction
            return _mixed(self._times(direction), 4 * misfit) + _mixed(image, 4 * (change + change.T))

        return product


def _mixed(columns: rp.Array, weights: rp.Array) -> rp.Array:
    """`columns @ weights`, with contiguous columns."""
    return (weights.T @ columns.T).T


@rp.data_arguments("data")
def oblique_sparse_pca(*, data: Any, n_components: int, alpha: Any, penalty: Any = "l1") -> rp.Problem:
    """`|X'A'AX - D^2|^2 + alpha |X|_1` on Oblique, where D holds the leading singular values of `data`.

    Source: Huang and Wei (2021), "Riemannian Proximal Gradient Methods", equation 5.1.
    """
    variance = Variance(data)
    n = variance.data.shape[1]
    p = columns("n_components", n_components, n)
    axes, _ = variance.minimizers(p)
    # No Lipschitz constant: a bound over the whole manifold is far above the curvature near a solution.
    return rp.Problem(Oblique(n, p), _Misfit(variance, axes), weighted(penalty, alpha), start=axes)
