"""Sparse PCA in stages: feature selection with a refit, and deflation.

Tan, Hu, Yan, Cao, Gong and Wu, "Learning Sparse PCA with Stabilized ADMM Method on Stiefel Manifold".
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt.manifolds import Sphere, Stiefel

import riemprox as rp
from riemprox.costs import Smooth

Stages = Generator[tuple[rp.Problem, Any], rp.Result, rp.Array]


def _part(problem: rp.Problem, rows: Any, columns: Any) -> rp.Penalty:
    """The problem's penalty on a block of the loadings."""
    if problem.counts:
        return _part_of_count(problem, rows, columns)
    penalty: Any = problem.g
    if penalty.entrywise and np.ndim(getattr(penalty, "alpha", 0)):
        return replace(penalty, alpha=np.broadcast_to(penalty.alpha, problem.geometry.shape)[rows, columns])
    if isinstance(penalty, rp.penalties.L21) and np.ndim(penalty.alpha):
        return replace(penalty, alpha=penalty.alpha[rows])
    return penalty


def _part_of_count(problem: rp.Problem, rows: Any, columns: Any) -> rp.Penalty:
    count = problem.penalty
    if isinstance(count, str | Mapping):
        count = rp.component("penalty", count)
    if not isinstance(count, rp.penalties.Cardinality | rp.penalties.L0) or count.rows:
        raise rp.IncompatibleError("n_features and deflation can split only a count of entries, with no other term.")
    if isinstance(count, rp.penalties.L0):
        return replace(count, alpha=np.broadcast_to(count.alpha, problem.geometry.shape)[rows, columns])
    return replace(count, k=np.broadcast_to(count.k, problem.geometry.shape[1:])[columns])


class _Staged(rp.StagedProblem):
    def __init__(self, whole: rp.Problem) -> None:
        super().__init__(whole.manifold, whole.f, whole.penalty, lipschitz=whole.lipschitz, start=whole.start)
        if isinstance(self.g, rp.penalties.Group):
            raise rp.IncompatibleError("n_features and deflation cannot split a group penalty; use l1 or l21.")

    def _plain(self) -> rp.Problem:
        return rp.Problem(self.manifold, self.f, self.penalty, lipschitz=self.lipschitz, start=self.start)


class TwoStage(_Staged):
    """Solve, keep the features with the highest scores, and solve again on those (Algorithm 4)."""

    def __init__(self, whole: rp.Problem, n_features: int) -> None:
        super().__init__(whole)
        self._n_features = n_features
        self._deflates = isinstance(whole, Deflation)

    def _method(self, problem: rp.Problem) -> rp.Problem:
        return Deflation(problem) if self._deflates else problem

    def _on(self, rows: rp.Array) -> rp.Problem:
        cost: Any = self.f.restricted(rows)
        p = self.geometry.shape[1]
        start, lipschitz = cost.minimizers(p)
        penalty = _part(self, rows, slice(None))
        return self._method(rp.Problem(Stiefel(len(rows), p), cost, penalty, lipschitz=lipschitz or None, start=start))

    def stages(self, x0: Any) -> Stages:
        x = (yield self._method(self._plain()), x0).x
        gradient = self.gradient(x)
        deviations = np.sqrt(np.abs((x * gradient).sum(axis=0)))
        # Features with no loading tie at zero; those nearest to entering come first.
        order = np.lexsort((-np.abs(gradient).sum(axis=1), -np.abs(x) @ deviations))
        rows = np.sort(order[: self._n_features])
        kept = x[rows]
        start = None
        if np.linalg.matrix_rank(kept) == x.shape[1]:
            start = self._on(rows).geometry.nearest(kept, kept)
        while True:
            kept = (yield self._on(rows), start).x
            used = kept.any(axis=1)
            if used.all():
                break
            rows = rows[used]  # the answer is judged on the features that it uses
            start = kept[used]
        x = np.zeros_like(x)
        x[rows] = kept
        return x

    def conditions(self, x: rp.Array) -> list[tuple[rp.Problem, rp.Array]]:
        rows = np.flatnonzero(x.any(axis=1))
        return [(self._on(rows), x[rows])]


class Complement(Sphere):
    """Unit columns orthogonal to `excluded`. pymanopt's own class for this stores an n x n projector."""

    def __init__(self, excluded: rp.Array) -> None:
        super().__init__(len(excluded), 1)
        self.excluded = excluded

    def __str__(self) -> str:
        return f"Sphere of {len(self.excluded)}-vectors orthogonal to {self.excluded.shape[1]} others"


class _Residual(Smooth):
    """The variance that the scores of the earlier components do not explain."""

    concave = True
    verified = True

    def __init__(self, whole: Smooth, earlier: rp.Array) -> None:
        self.whole = whole
        self._earlier = earlier

    @cached_property
    def explained(self) -> rp.Array:
        images = -self.whole.hessian(self._earlier, self._earlier)
        values, vectors = np.linalg.eigh(self._earlier.T @ images)
        kept = values > 1e-12 * values.max()
        return images @ (vectors[:, kept] / np.sqrt(values[kept]))

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return self.whole.hessian(x, direction) + self.explained @ (self.explained.T @ direction)

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        gradient = self.hessian(x, x)
        return float(np.vdot(x, gradient)) / 2, lambda: gradient

    def hessian_diagonal(self, x: rp.Array) -> rp.Steps | None:
        diagonal = self.whole.hessian_diagonal(x)
        if diagonal is None:
            return None
        return diagonal + (self.explained**2).sum(axis=1, keepdims=True)


class Deflation(_Staged):
    """One component at a time, each on the variance left by the earlier ones and orthogonal to them."""

    def _component(self, earlier: rp.Array) -> rp.Problem:
        n, j = earlier.shape
        penalty = _part(self, slice(None), slice(j, j + 1))
        if not j:
            return rp.Problem(Sphere(n, 1), self.f, penalty, lipschitz=self.lipschitz)
        return rp.Problem(Complement(earlier), _Residual(self.f, earlier), penalty, lipschitz=self.lipschitz)

    def stages(self, x0: Any) -> Stages:
        guesses = self.start() if x0 is None else x0
        x = guesses[:, :0]
        for j in range(guesses.shape[1]):
            # Of p orthonormal guesses, at least one has a fair part outside the span of the j found.
            outside = guesses - x @ (x.T @ guesses)
            lengths = np.linalg.norm(outside, axis=0)
            best = j if lengths[j] > 0.1 else int(lengths.argmax())
            result = yield self._component(x), outside[:, [best]] / lengths[best]
            x = np.hstack([x, result.x])
        return x

    def conditions(self, x: rp.Array) -> list[tuple[rp.Problem, rp.Array]]:
        return [(self._component(x[:, :j]), x[:, [j]]) for j in range(x.shape[1])]
