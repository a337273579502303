"""Sparse principal components with orthonormal loadings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pymanopt.manifolds import Stiefel

import riemprox as rp
from riemprox.costs import Quadratic, Smooth, Variance

from ._arguments import columns, weighted
from ._complex_pca import complex_pca
from ._staged import Deflation, TwoStage


@rp.data_arguments("data", "covariance")
def sparse_pca(
    *,
    n_components: int,
    alpha: Any,
    data: Any = None,
    covariance: Any = None,
    penalty: Any = "l1",
    n_features: int | None = None,
    deflation: bool = False,
    comm: Any = None,
) -> rp.Problem:
    """`-|AX|^2 + alpha |X|_1` on Stiefel, from `data` (samples x features) or its `covariance` `A'A`.

    `n_features` keeps that many features and solves again on them. `deflation` finds one component at a time. With an
    MPI `comm`, `data` is this rank's block of samples. Complex data gets complex loadings.

    Source: Huang and Wei (2021), "An Extension of Fast Iterative Shrinkage-thresholding to Riemannian Optimization for
    Sparse Principal Component Analysis".
    """
    if comm is not None:
        if covariance is not None or n_features is not None or deflation:
            raise rp.InputError("With comm, sparse_pca takes data only: no covariance, n_features or deflation.")
        shared = {"n_components": n_components, "alpha": alpha, "penalty": penalty}
        return rp.model("distributed_sparse_pca", data=data, comm=comm, **shared)
    if (data is None) == (covariance is None):
        raise rp.InputError("sparse_pca takes exactly one of data and covariance.")
    if not isinstance(deflation, bool):
        raise rp.InputError(f"deflation must be true or false, not {deflation!r}.")
    if np.iscomplexobj(data) or np.iscomplexobj(covariance):
        if n_features is not None or deflation:
            raise rp.InputError("With complex data, sparse_pca takes no n_features or deflation.")
        return complex_pca(data, covariance, n_components, weighted(penalty, alpha), _share_of_variance)
    cost: Variance | Quadratic
    if covariance is None:
        cost = Variance(data)
        n = cost.data.shape[1]
    else:
        cost = Quadratic(covariance, covariance=True, name="covariance")
        n = cost.matrix.shape[0]
    p = columns("n_components", n_components, n)
    g = weighted(penalty, alpha)
    if n_features is not None and columns("n_features", n_features, n) < p:
        raise rp.InputError(f"n_features is {n_features}, too few for {p} orthonormal components.")
    start, lipschitz = cost.minimizers(p)
    problem = rp.Problem(Stiefel(n, p), cost, g, lipschitz=lipschitz or None, start=start)
    if deflation:
        problem = Deflation(problem)
    if n_features is not None:
        problem = TwoStage(problem, n_features)
    problem.metrics = partial(_metrics, cost, start)
    return problem


def _metrics(cost: Smooth, axes: rp.Array, x: rp.Array) -> dict[str, float]:
    return _share_of_variance(cost.hessian, -cost.evaluate(axes)[0], x)


def _share_of_variance(hessian: Callable[..., rp.Array], most: float, x: rp.Array) -> dict[str, float]:
    """The adjusted variance, as a share of what as many principal components explain."""
    values, vectors = np.linalg.eigh(x.conj().T @ hessian(x, x) / -2)
    adjusted = np.abs(np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0.0))).T).R.diagonal()) ** 2
    return {"variance": float(adjusted.sum() / (most or 1.0))}


@rp.data_arguments("data", "covariance")
def feature_selection(*, n_components: int, alpha: Any, data: Any = None, covariance: Any = None) -> rp.Problem:
    """`-|AX|^2 + alpha sum_i |X_i|` on Stiefel: all components share the features that remain."""
    return sparse_pca(n_components=n_components, alpha=alpha, data=data, covariance=covariance, penalty="l21")
