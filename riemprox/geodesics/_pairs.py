"""The displacements between pairs of points, as one function of the packed point, with its derivatives."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy

from .. import checks
from .._base.arrays import EPSILON, Array, Operator, row_norms
from .._base.errors import InputError
from .._linalg.equilibration import unrelated_normals
from ..manifolds import Power
from ._base import Geodesics
from ._choice import of
from ._points import as_numbers, checked

#: Second derivatives are one-sided differences of the pullback, over this geodesic length, which is also about their
#: error. It is longer where the pullback is itself a difference.
_STEP, _LONGER_STEP = 1e-7, 1e-4
#: The derivative has a dense block for each pair, which outgrows the data by a displacement's width. So it is formed
#: only up to this width, which is that of 6 x 6 covariances.
_WIDEST = 21
#: The step of a central difference, as a geodesic length.
_CENTRAL_STEP = 1e-5


def _rows(points: Array, index: Array) -> Array:
    """`points[index]`, with the first axis contiguous. NumPy is several times quicker along a long axis."""
    return points.T.take(index, axis=-1).T


class Pairs:
    """Each pair joins two of the point's own base points, or one of those and a `fixed` one.

    `ends` has, for the first and perhaps the second of each pair, its place among the base points.
    """

    def __init__(self, manifold: Any, ends: Sequence[Array], weights: Array, fixed: Array | None = None) -> None:
        self.geodesics, arrangement, self._point_shape = parts_of(manifold)
        self.ends, self.weights, self.count = ends, weights, math.prod(arrangement)
        self._fixed = None if fixed is None else np.asfortranarray(fixed)
        self.each_shape = self.geodesics.example.shape[1:]
        self.step = _LONGER_STEP if type(self.geodesics).linearized is Geodesics.linearized else _STEP
        self.second_precision = EPSILON if self.geodesics.flat else self.step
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
        return [_rows(points, end) for end in self.ends]

    def completed(self, ends: Sequence[Array]) -> Sequence[Array]:
        return ends if self._fixed is None else (ends[0], self._fixed)

    def summed(self, parts: Sequence[Array]) -> Array:
        """The adjoint of `gathered`, with a row for each base point."""
        return reduce(
            np.add, (sums @ part.reshape(len(part), -1) for sums, part in zip(self._sums, parts, strict=False))
        )

    @cached_property
    def _sums(self) -> list[Any]:
        pairs = np.arange(len(self.weights))
        return [scipy.sparse.csr_array((np.ones(len(end)), (end, pairs)), (self.count, len(end))) for end in self.ends]

    def at(self, x: Array) -> "Displacements":
        """A run asks several times at each point, so the latest is kept."""
        if (latest := self._latest) is None or not np.array_equal(latest.x, x):
            latest = self._latest = Displacements(self, x.copy("K"))
        return latest

    def sweep(self, points: Array, shares: Callable[[Array, Array], Array]) -> None:
        """Moves the ends of each pair towards each other, by the `shares` that its length and weight give.

        `points` are compact, with a contiguous first axis, and are changed in place.
        """
        entries = points.T.reshape(-1)
        for ends, weights, fixed in self._disjoint:
            own = [entries.take(end).T for end in ends]
            geodesic = self.geodesics.geodesic(own[0], own[1] if fixed is None else fixed)
            share = shares(geodesic.lengths, weights)
            for end, moved in zip(ends, (share, 1 - share), strict=False):
                entries[end] = geodesic.at(moved).T

    @cached_property
    def _disjoint(self) -> list[tuple[list[Array], Array, Array | None]]:
        """Sets of pairs that can move at once. Their ends are flat positions, which are quick to write to."""
        fixed = None if self._fixed is None else self.geodesics.compact(self._fixed)
        shape = self.geodesics.compact(self.geodesics.example).shape[1:]
        starts = self.count * np.arange(math.prod(shape)).reshape(*shape[::-1], 1)
        return [
            (
                [starts + end[pairs] for end in self.ends],
                self.weights[pairs],
                None if fixed is None else _rows(fixed, pairs),
            )
            for pairs in _matchings(self.ends[0], self.ends[-1], self.count)
        ]


def _matchings(first: Array, second: Array, count: int) -> list[Array]:
    """Divides the pairs into sets in which no two share a point, by greedy colouring."""
    taken, sets = [0] * count, defaultdict(list)
    for pair, (a, b) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        colours = taken[a] | taken[b]  # one bit for each
        first_free = ~colours & (colours + 1)
        taken[a], taken[b] = taken[a] | first_free, taken[b] | first_free
        sets[first_free.bit_length()].append(pair)
    return [np.array(pairs) for pairs in sets.values()]


class Displacements:
    """Those of all pairs at one point `x`, as the rows of `value`."""

    def __init__(self, pairs: Pairs, x: Array) -> None:
        self._pairs, self.x, self._ends = pairs, x, pairs.gathered(x)
        self.value, self._pullback = pairs.geodesics.linearized(*pairs.completed(self._ends))

    def pull(self, u: Array) -> Array:
        return self._pairs.summed(self._pullback(np.asfortranarray(u))).reshape(self.x.shape)

    @cached_property
    def _blocks(self) -> Array:
        """The derivative by pair, by end, by entry of the displacement and by entry of the end."""
        (count, size), ends = self.value.shape, len(self._ends)
        blocks = np.empty((count, ends, size, math.prod(self._pairs.each_shape)))
        for entry, unit in enumerate(np.eye(size)):
            for end, gradient in enumerate(self._pullback(np.asfortranarray(np.tile(unit, (count, 1))))[:ends]):
                blocks[:, end, entry] = gradient.reshape(count, -1)
        return blocks

    @cached_property
    def jacobian(self) -> Any:
        blocks, ends = self._blocks, self._pairs.ends
        starts, shape = len(ends) * np.arange(len(blocks) + 1), (self.value.size, self.x.size)
        return scipy.sparse.bsr_array(
            (blocks.reshape(-1, *blocks.shape[2:]), np.column_stack(ends).ravel(), starts), shape
        )

    def push(self, direction: Array) -> Array:
        pairs = self._pairs
        if pairs.has_blocks:
            return (self.jacobian @ direction.ravel()).reshape(self.value.shape)
        moves = pairs.gathered(direction)
        if pairs.geodesics.linear:
            return pairs.geodesics.displacement(moves[0], moves[1] if len(moves) == 2 else np.zeros_like(moves[0]))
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
        here = self._pullback(u := np.asfortranarray(u))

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


def parts_of(manifold: Any) -> tuple[Geodesics, tuple[int, ...], tuple[int, ...]]:
    """The base's geodesics, how its points are arranged, and the shape of the whole array."""
    if isinstance(manifold, Power):
        return of(manifold.base), manifold.shape, manifold.point_shape
    return (geodesics := of(manifold)), (), geodesics.shape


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
    (geodesics, arrangement, shape), values = parts_of(manifold), as_numbers("points", points)
    if (extra := values.ndim - len(shape)) < 0 or values.shape[extra:] != shape:
        raise InputError(f"points has shape {values.shape}, which does not end in that of a point: {shape}.")
    weights = spread(weights_name, weights, values.shape[:extra] + arrangement, "point")
    if not weights.size:
        raise InputError("points is empty.")
    used = (weights > 0) | (not weights.any())
    fixed = checked(geodesics, "points", values, used)
    return Pairs(manifold, [np.flatnonzero(used) % math.prod(arrangement)], weights[used], fixed)
