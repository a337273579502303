"""The semidefinite relaxation of max-cut, in low rank.

The bound is by duality: for any y, and Y with unit rows, tr(Y'WY) = tr(Y'(W + diag(y))Y) - sum(y). `_proof.py` bounds
the first term, for the multipliers y at a given point.
"""

import math
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import Sphere
from scipy import sparse

import riemprox as rp
from riemprox.costs import Quadratic
from riemprox.geometry import SphereGeometry
from riemprox.manifolds import Power

from ._proof import ROUNDOFF, proved
from ._rounding import best_cut
from ._systems import Links

#: The first rank is this many times the cube root of the nodes. Random graphs need about two thirds of that.
_FIRST_RANK = 2
#: A singular value below this share of the largest is one that the solver is still taking to zero.
_UNUSED = 1e-2
#: The first shift is this many times the least eigenvalue that the point's own columns show,
_UNSEEN = 2.0
#: or costs the bound this share of the weights if that is more.
_FIRST_GAP = 1e-10


class _AnyRank(SphereGeometry):
    """Unit rows of any length, since the rank is found on the way."""

    axis = -1

    def pack(self, point: Any, name: str = "x") -> rp.Array:
        x = rp.checks.array(name, point)
        if x.ndim != 2 or len(x) != self.shape[0] or not x.size:
            raise rp.InputError(f"{name} must have a row for each of {self.shape[0]} nodes; its shape is {x.shape}.")
        return np.array(x, order="F")


def _widened(y: rp.Array, rank: int) -> rp.Array:
    """With random columns up to this rank."""
    added = rank - y.shape[1]
    noise = np.random.default_rng(0).standard_normal((len(y), added))
    wider = np.hstack([y, noise / added**0.5])
    return wider / np.linalg.norm(wider, axis=1, keepdims=True)


class MaxCut(rp.StagedProblem):
    def __init__(self, weights: Any, rank: int) -> None:
        self._weights = weights
        self._links = Links(abs(weights))
        size = weights.shape[0]
        cost = Quadratic((weights - sparse.diags_array(weights.sum(axis=1))) / 4)
        super().__init__(Power(Sphere(rank), size), cost, metrics=self._metrics, lower_bound=self._bound)
        self.geometry = _AnyRank(self.manifold, (size, rank))

    def _at_rank(self, rank: int) -> rp.Problem:
        return rp.Problem(Power(Sphere(rank), self._links.size), self.f, lower_bound=self._bound)

    def _rank_in_use(self, y: rp.Array) -> int:
        has_edges = np.diff(self._weights.indptr) > 0  # the others' rows stay as they were drawn
        return int(np.linalg.matrix_rank(y[has_edges], rtol=_UNUSED))

    def _may_be_too_low(self, y: rp.Array) -> bool:
        """A local minimum is global if it leaves a column unused, and almost surely if r (r + 1) / 2 > n.

        See Boumal, Voroninski and Bandeira (2016), "The Non-Convex Burer-Monteiro Approach Works on Smooth Semidefinite
        Programs".
        """
        size, rank = y.shape
        return math.comb(rank + 1, 2) <= size and self._rank_in_use(y) == rank

    def stages(self, x0: Any) -> Generator[Any, Any, Any]:
        start = x0
        rank = self.geometry.shape[1]
        if x0 is not None:
            rank = max(x0.shape[1], 2)
            start = x0 if x0.shape[1] == rank else _widened(x0, rank)
        bounds = []
        while True:
            last = yield self._at_rank(rank), start
            if last.lower_bound is not None:
                bounds.append(last.lower_bound)
            if last.is_global or not last.converged or not self._may_be_too_low(last.x):
                return rp.LastStage(last.x, max(bounds, default=None))
            rank *= 2
            start = _widened(last.x, rank)

    def conditions(self, x: Any) -> Sequence[tuple[rp.Problem, Any]]:
        if x.shape[1] == 1:
            x = np.pad(x, [(0, 0), (0, 1)])
        return [(self._at_rank(x.shape[1]), x)]

    def _bound(self, y: rp.Array) -> float | None:
        if not self._links.can_factor(1):
            return None
        weights = self._weights
        size = len(y)
        multipliers = -np.einsum("ij,ij->i", weights @ y, y)
        matrix = weights + sparse.diags_array(multipliers)
        basis = np.linalg.qr(y)[0]
        seen = -np.linalg.eigvalsh(basis.T @ (matrix @ basis))[0]
        total = self._links.weights.sum()
        first_shift = max(_UNSEEN * seen, _FIRST_GAP * total / size)
        proof = proved(matrix, np.ones(size, bool), np.ones(size), first_shift, fills_in=self._links.fills_in)
        if not proof:
            return None
        # The degrees are rounded sums, and so is the cost that is made from them.
        of_degrees = ROUNDOFF * (np.diff(weights.indptr).max() + 4) * total
        terms = [*weights.data.tolist(), *multipliers.tolist(), proof.deficit, of_degrees]
        return math.nextafter(-math.fsum(terms) / 4, -math.inf)

    def cut(self, x: Any) -> rp.Array:
        """The side of each node, as 1 or -1, in the best cut that rounding this point gives."""
        return best_cut(self._weights, self.geometry.pack(x))

    def _metrics(self, x: Any) -> dict[str, float]:
        sides = self.cut(x)
        cut = float(self._weights.sum() - sides @ self._weights @ sides) / 4
        return {"cut": cut, "rank": self._rank_in_use(x)}

    def with_penalty(self, penalty: Any) -> rp.Problem:
        return rp.Problem(self.manifold, self.f, penalty, metrics=self.metrics)


@rp.data_arguments("adjacency")
def max_cut(*, adjacency: Any, rank: int | None = None) -> rp.Problem:
    """`-trace(Y'LY) / 4` over rows of unit norm, with L the Laplacian of `adjacency`, and a lower bound.

    No cut is above minus that bound. The rank starts at `rank`, and rises as needed. `problem.cut(x)` rounds a point to
    a cut, and the metrics have its weight. Weights may be negative.

    Source: Burer and Monteiro (2003), "A Nonlinear Programming Algorithm for Solving Semidefinite Programs via Low-Rank
    Factorization".
    """
    if isinstance(adjacency, sparse.linalg.LinearOperator):
        raise rp.InputError("adjacency must be a dense or sparse matrix, since the bound needs its entries.")
    given = sparse.csr_array(rp.checks.symmetric("adjacency", adjacency))
    upper = sparse.triu(given + given.T, 1, format="csr") / 2  # no cut has a loop in it
    if not upper.count_nonzero():
        raise rp.InputError("adjacency has no edges.")
    size = given.shape[0]
    if rank is None:
        rank = min(math.ceil(_FIRST_RANK * size ** (1 / 3)), size) + 1
    return MaxCut(upper + upper.T, rp.checks.count("rank", rank, 2))
