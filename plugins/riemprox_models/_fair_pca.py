"""Principal components that serve several groups of samples equally well."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from pymanopt.manifolds import Stiefel
from scipy import linalg

import riemprox as rp
from riemprox.costs import Matrix, Quadratic, Variance
from riemprox.penalties import Composed, Linearization, Max, PointMap

from ._arguments import columns, weighted

#: The search for the groups' weights only picks a basin, so it ends at this relative change.
_SETTLED = 1e-6
#: Or it ends after so many steps.
_MOST_STEPS = 30


class _Losses(PointMap):
    """For each group, the variance per sample that its own best subspace keeps beyond that of X."""

    def __init__(self, groups: Sequence[Matrix], p: int) -> None:
        self.count = len(groups)
        self._shape = groups[0].shape[1], p
        self._costs = [Variance(group) for group in groups]
        self._shares = np.array([1 / group.shape[0] for group in groups])
        self._best = -self._shares * [cost.evaluate(cost.minimizers(p)[0])[0] for cost in self._costs]

    def __call__(self, x: rp.Array) -> rp.Array:
        return self._best + self._shares * [cost.evaluate(x)[0] for cost in self._costs]

    def _gradients(self, x: rp.Array) -> rp.Array:
        return np.array([share * cost.hessian(x, x) for share, cost in zip(self._shares, self._costs, strict=True)])

    def at(self, x: rp.Array) -> Linearization:
        gradients = self._gradients(x)

        def push(direction: rp.Array) -> rp.Array:
            return np.tensordot(gradients, direction)

        def bend(u: rp.Array) -> Any:
            return lambda direction: np.tensordot(u, self._gradients(direction), 1)

        return Linearization(self._best + push(x) / 2, push, lambda u: np.tensordot(u, gradients, 1), bend)

    def weighted_axes(self, weights: rp.Array) -> rp.Array:
        """The subspace with the least weighted sum of the losses."""
        n, p = self._shape

        def product(v: rp.Array) -> rp.Array:
            v = v.reshape(n, -1)
            factors = weights * self._shares / -2
            return np.sum([each * cost.hessian(v, v) for each, cost in zip(factors, self._costs, strict=True)], axis=0)

        covariance = scipy.sparse.linalg.LinearOperator((n, n), product, matmat=product, dtype=float)
        return Quadratic(covariance, covariance=True).minimizers(p)[0]


def _start(losses: _Losses) -> rp.Array:
    """From the Lagrangian dual, which has no false maxima, and for two groups no gap."""
    even = np.full(losses.count, 1 / losses.count)
    x = losses.weighted_axes(even)
    tried = [(x, losses(x))]
    unit = tried[0][1].max()
    if unit <= 0 or losses.count == 1:
        return x

    def negated_dual(weights: rp.Array) -> tuple[float, rp.Array]:
        x = losses.weighted_axes(weights)
        slope = losses(x)
        tried.append((x, slope))
        return -weights @ slope / unit, -slope / unit

    total = scipy.optimize.LinearConstraint(even, even[0], even[0])
    limits = {"bounds": scipy.optimize.Bounds(0, 1), "tol": _SETTLED, "options": {"maxiter": _MOST_STEPS}}
    scipy.optimize.minimize(negated_dual, even, jac=True, method="SLSQP", constraints=total, **limits)
    best, own = min(tried, key=lambda each: each[1].max())
    # Where eigenvalues cross, the weighted axes jump, and the answer lies between two of them.
    other = next((x for x, each in tried[::-1] if each.argmax() != own.argmax()), best)
    between = linalg.polar(best + other @ linalg.orthogonal_procrustes(other, best)[0])[0]
    return min(best, between, key=lambda x: losses(x).max())


def _members(groups: Any, samples: int) -> list[rp.Array]:
    """Each group's rows, in the order in which the groups first appear."""
    labels = np.asarray(groups, dtype=object)
    if labels.shape != (samples,):
        raise rp.InputError(f"groups must hold one label for each of the {samples} samples, not {labels.shape}.")
    members: dict[Any, list[int]] = {}
    for row, label in enumerate(labels):
        if label is None or str(label) in ("", "nan", "<NA>", "NaT"):
            raise rp.InputError(f"groups has no label for sample {row + 1}.")
        members.setdefault(label, []).append(row)
    return [np.array(rows) for rows in members.values()]


@rp.data_arguments("data", vectors=["groups"], paired=True)
def fair_pca(*, data: Any, groups: Any, n_components: int, alpha: Any = 0.0, penalty: Any = "l1") -> rp.Problem:
    """`max_i loss_i(X) + alpha |X|_1` on Stiefel: the subspace whose worst-served group loses least.

    `groups` has a label for each row of `data`. A group's loss is the variance per sample that its own best subspace
    keeps beyond the shared one. Centre the data first.

    Source: Samadi, Tantipongpipat, Morgenstern, Singh and Vempala (2018), "The Price of Fair PCA: One Extra Dimension".
    """
    matrix = data if isinstance(data, Matrix) else Matrix(data)
    if not matrix.explicit:
        raise rp.InputError("fair_pca needs data as a dense or sparse matrix, since it takes each group's rows.")
    m, n = matrix.shape
    p = columns("n_components", n_components, n)
    g = weighted(penalty, alpha)
    losses = _Losses([matrix.rows(rows) for rows in _members(groups, m)], p)
    worst = Composed(Max(1.0), losses)

    def metrics(x: rp.Array) -> dict[str, float]:
        return {"disparity": float(np.ptp(losses(x)))}

    return rp.Problem(Stiefel(n, p), None, worst if g.vanishes else worst + g, start=_start(losses), metrics=metrics)
