"""The displacements between pairs of points, as one function of the packed point, with its derivatives."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy

from .. import checks
from .._base.arrays import Array, Operator, row_norms
from .._base.errors import InputError
from .._linalg.equilibration import unrelated_normals
from ..manifolds import Power
from ._base import Geodesics
from ._choice import of
from ._points import as_numbers, checked

#: Second derivatives are one-sided differences of the pullback, over this geodesic length, which is also about their
#: error.
_STEP = 1e-7
#: It is this long where the pullback is itself a difference.
_LONGER_STEP = 1e-4
#: The derivative has a dense block for each pair, which outgrows the data by a displacement's width. So it is formed
#: only up to this width, which is that of 6 x 6 covariances.
_WIDEST = 21
#: The step of a central difference, as a geodesic length.
_CENTRAL_STEP = 1e-5


def _rows(points: Array, index: Array) -> Array:
    """`points[index]`, with the first axis contiguous. NumPy is several times quicker along a long axis."""
    return points.T.take(index, axis=-1).T


class Pairs:
    """The terms of a sum of distances: the `pairs` of `SquaredDistance`, `Distance` and `TotalVariation`.

    Each pair joins two of the point's own base points, or one of those and a `fixed` one.
    """

    #: Those of the base manifold.
    geodesics: Geodesics
    #: The number of base points.
    count: int
    #: For the first end of each pair, and for the second unless that is fixed, its place among the base points.
    ends: Sequence[Array]
    #: That of each pair.
    weights: Array
    #: The second end of each pair, if those are given points.
    fixed: Array | None

    def __init__(self, manifold: Any, ends: Sequence[Array], weights: Array, fixed: Array | None = None) -> None:
        self.geodesics, arrangement, self._point_shape = _parts_of(manifold)
        self.count = math.prod(arrangement)
        self.ends = ends
        self.weights = weights
        self.fixed = None if fixed is None else np.asfortranarray(fixed)
        self.each_shape = self.geodesics.example.shape[1:]
        self.step = _STEP if self.geodesics.exact_pullback else _LONGER_STEP
        self.has_blocks = self.geodesics.width <= _WIDEST
        self._latest: Displacements | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self._point_shape:
            raise InputError(f"These distances are for points of shape {self._point_shape}, not {shape}.")

    def gathered(self, x: Array) -> list[Array]:
        """For each end that is in `x`, its point in every pair."""
        points = x.reshape(self.count, *self.each_shape)
        if self.count == 1 and self.geodesics.linear:  # as in a median, where a copy would be as large as the data
            return [np.broadcast_to(points, (len(self.weights), *self.each_shape))]
        return [_rows(points, end) for end in self.ends]

    def completed(self, ends: Sequence[Array]) -> Sequence[Array]:
        return ends if self.fixed is None else (ends[0], self.fixed)

    def summed(self, parts: Sequence[Array]) -> Array:
        """The adjoint of `gathered`, with a row for each base point."""
        totals = (sums @ part.reshape(len(part), -1) for sums, part in zip(self._sums, parts, strict=False))
        return reduce(np.add, totals)

    @cached_property
    def _sums(self) -> list[Any]:
        pairs = np.arange(len(self.weights))
        return [scipy.sparse.csr_array((np.ones(len(end)), (end, pairs)), (self.count, len(end))) for end in self.ends]

    def at(self, x: Array) -> "Displacements":
        """A run asks several times at each point, so the latest is kept."""
        latest = self._latest
        if latest is None or not np.array_equal(latest.x, x):
            latest = self._latest = Displacements(self, x.copy("K"))
        return latest


class Displacements:
    """Those of all pairs at one point `x`, as the rows of `value`."""

    def __init__(self, pairs: Pairs, x: Array) -> None:
        self._pairs = pairs
        self.x = x
        self._ends = pairs.gathered(x)
        self.value, self._pullback = pairs.geodesics.linearized(*pairs.completed(self._ends))

    def pull(self, u: Array) -> Array:
        return self._pairs.summed(self._pullback(np.asfortranarray(u))).reshape(self.x.shape)

    @cached_property
    def _blocks(self) -> Array:
        """The derivative by pair, by end, by entry of the displacement and by entry of the end."""
        count, size = self.value.shape
        ends = len(self._ends)
        blocks = np.empty((count, ends, size, math.prod(self._pairs.each_shape)))
        for entry, unit in enumerate(np.eye(size)):
            for end, gradient in enumerate(self._pullback(np.asfortranarray(np.tile(unit, (count, 1))))[:ends]):
                blocks[:, end, entry] = gradient.reshape(count, -1)
        return blocks

    @cached_property
    def jacobian(self) -> Any:
        """In sparse blocks, or dense if there is only one base point."""
        if self._pairs.count == 1:
            return self._blocks.reshape(self.value.size, -1)
        count, ends, *block_shape = self._blocks.shape
        blocks = self._blocks.reshape(-1, *block_shape)
        columns = np.column_stack(self._pairs.ends).ravel()
        return scipy.sparse.bsr_array((blocks, columns, ends * np.arange(count + 1)), (self.value.size, self.x.size))

    def push(self, direction: Array) -> Array:
        pairs = self._pairs
        if pairs.has_blocks:
            return (self.jacobian @ direction.ravel()).reshape(self.value.shape)
        if pairs.geodesics.linear and pairs.fixed is not None:
            points = direction.reshape(pairs.count, *pairs.each_shape)
            return _rows(pairs.geodesics.displacement(points, np.zeros_like(points)), pairs.ends[0])
        moves = pairs.gathered(direction)
        if pairs.geodesics.linear:
            return pairs.geodesics.displacement(*moves)
        steps = self._steps(moves, _CENTRAL_STEP)
        ahead, behind = (pairs.geodesics.displacement(*self._moved(moves, sign * steps)) for sign in (1, -1))
        return (ahead - behind) / (2 * steps.reshape(-1, 1))

    def _steps(self, moves: list[Array], length: float) -> Array:
        """For each pair, the share of these moves that is about this geodesic length. So no units matter."""
        speeds = sum(self._rates[:, end] * row_norms(move.reshape(len(move), -1)) for end, move in enumerate(moves))
        return (length / np.where(speeds > 0, speeds, 1.0)).reshape(-1, *[1] * len(self._pairs.each_shape))

    def _moved(self, moves: list[Array], steps: Array) -> Sequence[Array]:
        return self._pairs.completed([end + steps * move for end, move in zip(self._ends, moves, strict=True)])

    def second(self, u: Array) -> Operator:
        """The Hessian of `<u, value>`."""
        pairs = self._pairs
        if pairs.geodesics.flat:
            return np.zeros_like
        u = np.asfortranarray(u)
        here = self._pullback(u)

        @np.errstate(all="ignore")  # conjugate gradients on a singular system may overflow, and then stop
        def product(direction: Array) -> Array:
            moves = pairs.gathered(direction)
            steps = self._steps(moves, pairs.step)
            there = pairs.geodesics.linearized(*self._moved(moves, steps))[1](u)
            return pairs.summed([(there[end] - here[end]) / steps for end in range(len(moves))]).reshape(self.x.shape)

        return product

    @cached_property
    def _rates(self) -> Array:
        """For each end of each pair, about the most geodesic length that a move of Euclidean length one can have."""
        if self._pairs.has_blocks:
            return np.sqrt(np.einsum("neij,neij->ne", self._blocks, self._blocks))
        probe = np.broadcast_to(unrelated_normals(self.value.shape[1:]), self.value.shape)
        gradients = self._pullback(np.asfortranarray(probe))[: len(self._ends)]
        return np.column_stack([row_norms(each.reshape(len(each), -1)) for each in gradients])


def _parts_of(manifold: Any) -> tuple[Geodesics, tuple[int, ...], tuple[int, ...]]:
    """The base's geodesics, how its points are arranged, and the shape of the whole array."""
    if isinstance(manifold, Power):
        return of(manifold.base), manifold.shape, manifold.point_shape
    geodesics = of(manifold)
    return geodesics, (), geodesics.shape


def spread(name: str, weights: Any, shape: tuple[int, ...], each: str) -> Array:
    weights = checks.weights(name, weights)
    try:
        return np.broadcast_to(weights, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {np.shape(weights)}. Give one number, or one for each {each}: {shape}."
        ) from None


def to_points(manifold: Any, points: Any, weights: Any, weights_name: str = "weights") -> Pairs:
    """From each base point to its counterpart in each of `points`, leaving out those with no weight."""
    geodesics, arrangement, shape = _parts_of(manifold)
    values = as_numbers("points", points)
    extra = values.ndim - len(shape)
    if extra < 0 or values.shape[extra:] != shape:
        raise InputError(f"points has shape {values.shape}, which does not end in that of a point: {shape}.")
    weights = spread(weights_name, weights, values.shape[:extra] + arrangement, "point")
    if not weights.size:
        raise InputError("points is empty.")
    used = (weights > 0) | (not weights.any())
    fixed = checked(geodesics, "points", values, used)
    return Pairs(manifold, [np.flatnonzero(used) % math.prod(arrangement)], weights[used], fixed)
