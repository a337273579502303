"""What a base manifold must supply for distances, total variation and `cyclic_proximal` to work on it."""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._base.arrays import Array, as_complex, as_pairs, row_norms
from .._base.claims import drop_lapsed
from .._base.errors import IncompatibleError, InputError
from .._base.seeding import seeded_point

#: For weights `u` on each pair's displacement, the gradients of `<u, displacement>` at the first and the second points.
Pullback: TypeAlias = Callable[[Array], tuple[Array, Array]]

#: The relative step of a central difference, which balances rounding and truncation.
_STEP = 1e-5
#: So that an entry of zero has a step too, each counts as at least this share of its point.
_LEAST_SHARE = 1e-3
#: A step over which the displacement bends by more than this is too long, as for a tiny entry near a boundary.
_MOST_BEND = 100 * _STEP**2


class Geodesic(NamedTuple):
    """The shortest paths between pairs of points."""

    #: The length of each.
    lengths: Array
    #: Maps a share of each length to the points that are so far along.
    at: Callable[[Array], Array]


class Similarity(NamedTuple):
    """A map of the manifold that multiplies all distances by one factor."""

    #: The map, on arrays whose last axes hold points.
    forward: Callable[[Array], Array]
    #: Its inverse.
    backward: Callable[[Array], Array]
    #: That factor.
    factor: float
    #: The manifold that it maps to, if that is another with the same displacements.
    manifold: Any = None


class Geodesics:
    """Arithmetic on many points of one manifold. Only `displacement` is required; the rest is for speed.

    Every array has one point for each index of its first axis. Complex points have a last axis for their two parts.
    """

    #: The pymanopt class that it serves.
    manifold_class: ClassVar[type]
    #: The number of axes of one point, for a config that names the manifold and leaves its size to the data.
    point_axes: ClassVar[int] = 1
    #: The displacement has no second derivative along the manifold.
    flat: ClassVar[bool] = False
    #: It is a linear function of the two points.
    linear: ClassVar[bool] = False
    #: It has a `similarity`. Like the two above, this lapses in a subclass that overrides `displacement`.
    movable: ClassVar[bool] = False
    #: The pullback is exact to rounding. A class that defines `linearized` thereby says so, unless it sets this.
    exact_pullback: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "linearized" in vars(cls):
            cls.exact_pullback = vars(cls).get("exact_pullback", True)
        drop_lapsed(cls, Geodesics, ["displacement"], ["flat", "linear", "movable"])

    def __init__(self, manifold: Any) -> None:
        if getattr(manifold, "_k", 1) > 1:
            raise InputError(f"The {manifold} is already a stack. Give the manifold of one point, with k=1.")
        if not manifold.dim:
            raise InputError(f"The {manifold} has no dimensions, so no geodesics. Has the data an axis too many?")
        point = seeded_point(manifold, np.random.default_rng(0))
        #: The pymanopt manifold.
        self.manifold = manifold
        #: Whether its points are complex.
        self.is_complex = np.iscomplexobj(point)
        #: The shape of one point, as users give it.
        self.shape = np.shape(point)
        #: An array of one point.
        self.example = self._packed([point])

    @property
    def width(self) -> int:
        """The number of entries in a displacement."""
        return self.displacement(self.example, self.example).shape[1]

    @classmethod
    def manifold_for(cls, shape: tuple[int, ...]) -> Any:
        """The manifold whose points have this shape."""
        return cls.manifold_class(*shape or (1,))

    def displacement(self, x: Array, y: Array) -> Array:
        """For each pair, a row whose Euclidean norm is their distance, such as `log_x(y)` in an orthonormal frame.

        Unlike the distance, it must be smooth where the two points meet. Its values just off the manifold count too.
        """
        raise NotImplementedError

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        """The displacement and its pullback. By default, from central differences."""

        @cache
        def slopes() -> tuple[Array, Array]:
            return _slopes(lambda z: self.displacement(z, y), x), _slopes(lambda z: self.displacement(x, z), y)

        def pull(u: Array) -> tuple[Array, Array]:
            first, second = (np.einsum("nk,nkj->nj", u, each).reshape(x.shape) for each in slopes())
            return first, second

        return self.displacement(x, y), pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        """From each `x` to its `y`, all in their `compact` form. By default, by `log` and `exp` pair by pair."""
        manifold = self.manifold
        starts = self._unpacked(x)
        try:
            logs = [manifold.log(*pair) for pair in zip(starts, self._unpacked(y), strict=True)]
        except NotImplementedError as error:
            raise IncompatibleError(f"The {manifold} has no log, so {type(self).__name__} needs geodesic().") from error

        def at(shares: Array) -> Array:
            parts = zip(starts, shares, logs, strict=True)
            return self._packed([manifold.exp(start, share * log) for start, share, log in parts])

        return Geodesic(row_norms(self.displacement(x, y)), at)

    def similarity(self, centre: Array, points: Array) -> Similarity | None:
        """If `movable`, one that suits float64 better for `points` around `centre`. None if they can stay."""
        return None

    def rounding(self, points: Array) -> Array:
        """For each point, how far the rounding of its entries may move it, where a boundary magnifies that."""
        return np.zeros(len(points))

    def compact(self, points: Array) -> Array:
        """The form in which `geodesic` is quickest, such as quaternions for rotations. By default, the points."""
        return points

    def expanded(self, points: Array) -> Array:
        """The inverse of `compact`."""
        return points

    def nearest(self, points: Array) -> Array:
        """The nearest points of the manifold, and NaN where there is none. By default, null retractions."""
        near = self._packed([self.manifold.retraction(p, self.manifold.zero_vector(p)) for p in self._unpacked(points)])
        # A point outside an open set retracts to itself, but has no distance from one inside.
        near[~np.isfinite(self.displacement(self.example.repeat(len(near), axis=0), near)).all(axis=1)] = np.nan
        return near

    def _unpacked(self, points: Array) -> Array:
        return as_complex(points) if self.is_complex else points

    def _packed(self, points: Any) -> Array:
        return as_pairs(points) if self.is_complex else np.array(points)


@np.errstate(all="ignore")  # a step may leave the manifold, and is then shortened
def _slopes(function: Callable[[Array], Array], x: Array) -> Array:
    """For each point, the derivative of its row of `function` with respect to its entries."""
    flat = x.reshape(len(x), -1)
    here = function(x)
    columns = []
    floor = _LEAST_SHARE * np.where(flat.any(axis=1), row_norms(flat), 1.0)
    for entry, unit in zip(np.abs(flat.T), np.eye(flat.shape[1]), strict=True):
        sizes = entry + floor
        while True:
            steps = _STEP * sizes[:, None]
            ahead, behind = (function((flat + sign * steps * unit).reshape(x.shape)) for sign in (1, -1))
            too_long = ~(row_norms(ahead + behind - 2 * here) <= _MOST_BEND) & (sizes > 10 * entry) & (entry > 0)
            if not too_long.any():
                break
            sizes = np.where(too_long, sizes / 10, sizes)
        columns.append((ahead - behind) / (2 * steps))
    return np.stack(columns, axis=-1)
