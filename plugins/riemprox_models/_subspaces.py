"""Models that start from the bottom of a spectrum."""

from typing import Any

import numpy as np
from pymanopt.manifolds import Stiefel

import riemprox as rp
from riemprox.costs import Matrix, Quadratic

from ._arguments import columns, weighted


def localized(basis: rp.Array) -> rp.Array:
    """The rotation of an orthonormal basis whose columns gather around well-separated rows.

    Eigenvectors of a symmetric system are often a saddle point, and any basis of a repeated eigenvalue
    is as likely as another. Pivoting on rows depends on the subspace alone.
    """
    residual = basis
    pivots = []
    for _ in range(basis.shape[1]):
        weights = (residual * residual).sum(axis=1)
        pivots.append(int(np.argmax(weights >= (1 - 1e-6) * weights.max())))
        pivot = residual[pivots[-1]]
        residual = residual - np.outer(residual @ pivot, pivot) / (pivot @ pivot)
    left, _, right = np.linalg.svd(basis[pivots].T)
    return basis @ left @ right


@rp.data_arguments("hamiltonian")
def compressed_modes(*, hamiltonian: Any, n_modes: int, alpha: Any, penalty: Any = "l1") -> rp.Problem:
    """`trace(X'HX) + alpha |X|_1` on Stiefel: localized functions that span the low-energy states.

    Source: Ozolins, Lai, Caflisch and Osher (2013), "Compressed Modes for Variational Problems in Mathematics and
    Physics".
    """
    cost = Quadratic(hamiltonian, name="hamiltonian")
    n = cost.matrix.shape[0]
    p = columns("n_modes", n_modes, n, "grid points")
    g = weighted(penalty, alpha)
    states, lipschitz = cost.minimizers(p)
    start = localized(states) if g.value(states) > 0 else states
    return rp.Problem(Stiefel(n, p), cost, g, lipschitz=lipschitz or None, start=start)


@rp.data_arguments("data")
def robust_subspace(*, data: Any, codimension: int = 1, penalty: Any = "l1") -> rp.Problem:
    """`|BX|_1` on Stiefel: normals of the subspace that holds most rows of `data`, despite outliers.

    This is dual principal component pursuit. Give it rows of unit norm, so that no outlier dominates.

    Source: Tsakiris and Vidal (2018), "Dual Principal Component Pursuit".
    """
    if isinstance(data, Matrix):
        raise rp.InputError("robust_subspace cannot take implicitly centred data; leave standardize off.")
    matrix = Matrix(data)
    n = matrix.shape[1]
    p = columns("codimension", codimension, n)
    start, _ = Quadratic(matrix.gram()).minimizers(p)
    return rp.Problem(Stiefel(n, p), None, rp.penalties.Composed(weighted(penalty, 1.0), matrix.values), start=start)
