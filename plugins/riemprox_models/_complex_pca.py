"""Sparse principal components of complex data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

import riemprox as rp

from ._arguments import columns

#: A covariance may differ from its adjoint by this share of its size, as one that was stored with few digits does.
_ROUNDING = 1e-6


def _dense(name: str, matrix: Any) -> rp.Array:
    checked = rp.checks.matrix(name, matrix, complex_too=True)
    if not isinstance(checked, np.ndarray):
        raise rp.InputError(f"Complex {name} must be a dense array.")
    return checked


def _root(covariance: rp.Array) -> rp.Array:
    """An `A` for which `A'A` is the covariance."""
    if not (len(covariance) == covariance.shape[1] and scipy.linalg.ishermitian(covariance, _slack(covariance), 0.0)):
        raise rp.InputError("A complex covariance must be Hermitian.")
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -_slack(covariance):
        raise rp.InputError(f"A complex covariance must be semidefinite, but it has the eigenvalue {values[0]:g}.")
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.conj().T


def _slack(covariance: rp.Array) -> float:
    return _ROUNDING * float(np.linalg.norm(covariance))


def _cost(root: rp.Array, x: rp.Array) -> float:
    return -float(np.linalg.norm(root @ x) ** 2)


def _gradient(root: rp.Array, x: rp.Array) -> rp.Array:
    return -2 * ((root @ x).conj().T @ root).conj().T


def _hessian(root: rp.Array, x: rp.Array, direction: rp.Array) -> rp.Array:
    return _gradient(root, direction)


def complex_pca(
    data: Any, covariance: Any, n_components: int, penalty: rp.Penalty, metrics: Callable[..., dict[str, float]]
) -> rp.Problem:
    """`sparse_pca` on the complex Stiefel manifold. `metrics` takes the Hessian, the most variance and a point."""
    root = _dense("data", data) if covariance is None else _root(_dense("covariance", covariance))
    n = root.shape[1]
    p = columns("n_components", n_components, n)
    _, values, axes = np.linalg.svd(root, full_matrices=p > len(root))
    hessian = partial(_hessian, root)
    return rp.Problem(
        rp.manifolds.ComplexStiefel(n, p),
        partial(_cost, root),
        penalty,
        gradient=partial(_gradient, root),
        hessian=hessian,
        lipschitz=2 * values[0] ** 2 or None,
        start=axes[:p].conj().T,
        metrics=partial(metrics, hessian, np.sum(values[:p] ** 2)),
    )
