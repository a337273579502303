"""Compares a claimed gradient with differences of its function along the manifold, and says how the two differ.

It must raise no false alarm on a noisy function. So a gradient is wrong only if differences at several step lengths
agree with each other, none comes near to it, and no kink explains that.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, inner, norm
from .._base.display import named_entries
from ..geometry import Geometry

#: Steps, as shares of the point. The first is usually enough, and the ladder is tried where that disagrees.
_FIRST_STEP, _LADDER = 1e-4, np.logspace(-1, -8, 8)
#: Three neighbouring differences count if they are this many times nearer to each other than to the claimed slope.
_CONSISTENT = 10
#: Near a stationary point, slopes are compared with the one that a move of this share of the point would cause.
_NEARBY = 0.1
#: Two directions show one wrong factor if theirs differ by less than this share of its error.
_SAME_FACTOR = 0.01
#: Up to so many entries, each is compared by itself to find the wrong ones.
_MOST_ENTRIES = 300


class _Slope(NamedTuple):
    claimed: float
    found: float
    #: The error as a share of the slope.
    error: float
    step: float


class SlopeCheck:
    def __init__(
        self,
        geometry: Geometry,
        function: Callable[[Array], float],
        x: Array,
        gradient: Array,
        tolerance: float,
        limits: tuple[Array, Array] | None = None,
    ) -> None:
        """A slope within the share `tolerance` of its differences is right.

        The function is not evaluated outside the lower and upper `limits`.
        """
        self._geometry, self._function, self._x, self._gradient = geometry, function, x, gradient
        self._tolerance, self._limits, self._value = tolerance, limits, function(x)
        room = math.inf if limits is None else np.minimum(x - limits[0], limits[1] - x)
        self._sizes = np.minimum(np.abs(x) + (0.1 * norm(x) / x.size**0.5 or 1.0), room)
        # In mixed units, those sizes are far too large for the small entries, whose curvature then hides the rest.
        self._own_sizes = np.minimum(np.abs(x), room) if x.any() else self._sizes

    def _at(self, move: Array) -> float:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            z = self._geometry.retract(self._x, move)
            inside = self._limits is None or bool(((z >= self._limits[0]) & (z <= self._limits[1])).all())
            return self._function(z) if inside and self._geometry.contains(z) else math.nan
        return math.nan

    def _difference(self, direction: Array, step: float) -> tuple[float, float]:
        """The slope and the curvature. Equal values say nothing, since rounding may have made them so."""
        ahead, behind = self._at(step * direction), self._at(-step * direction)
        return (ahead - behind) / (2 * step) or math.nan, (ahead + behind - 2 * self._value) / step**2

    def _wrong_slope(self, vector: Array) -> _Slope | None:
        direction = self._geometry.project(self._x, vector)
        if not direction.any():
            return None
        claimed = inner(self._gradient, direction)
        first, curvature = self._difference(direction, _FIRST_STEP)
        # Over random signs of the direction's entries, slopes add up as a root of their number, and curvatures in full.
        typical = norm(self._geometry.project(self._x, self._gradient) * direction)
        if math.isfinite(curvature):
            typical = max(typical, _NEARBY * abs(curvature) / direction.size**0.5)
        if abs(first - claimed) <= self._tolerance * max(abs(first), typical):
            return None

        slopes, curvatures = np.array([self._difference(direction, step) for step in _LADDER]).T
        spreads = np.nan_to_num(np.ptp([slopes[:-2], slopes[1:-1], slopes[2:]], axis=0), nan=np.inf)
        best = int(spreads.argmin()) + 1
        found = slopes[best]
        miss = abs(found - claimed)
        scale = max(abs(found), typical)
        if not miss > max(self._tolerance * scale, _CONSISTENT * spreads.min()):
            return None
        if (_CONSISTENT * np.abs(slopes - claimed) < miss).any():  # the others have followed the noise
            return None
        if miss <= np.nanmin(np.abs(curvatures) * _LADDER):  # the slopes on either side differ by as much
            return None
        return _Slope(claimed, found, miss / scale, _LADDER[best])

    def mismatch(self, *, entries: bool = True) -> str | None:
        """Words that follow "disagrees with differences". It takes five evaluations where the gradient is right."""
        rng = np.random.default_rng(0x510BE)
        vectors = [sizes * rng.standard_normal(self._x.shape) for sizes in (self._sizes, self._own_sizes)]
        if not (wrong := [slope for slope in map(self._wrong_slope, vectors) if slope]):
            return None
        worst = max(wrong, key=lambda slope: slope.error)
        factors = [slope.claimed / slope.found for slope in wrong]
        if (
            len(factors) == 2
            and factors[0]
            and abs(factors[1] / factors[0] - 1) < _SAME_FACTOR * abs(1 - 1 / factors[0])
        ):
            return f"by a factor of {_told_from_one(factors[0])}"
        return f"by {100 * min(worst.error, 9.99):.3g}%{self._entries(worst.step) if entries else ''}"

    def _entries(self, step: float) -> str:
        """Names those with the largest errors, if they are few. It leaves the manifold, which would mix them."""
        x, errors = self._x, np.zeros(self._x.size)
        with suppress(Exception), np.errstate(all="ignore"):  # the function need not be defined there
            for i in range(x.size if x.size <= _MOST_ENTRIES else 0):
                move = step * self._sizes * np.eye(1, x.size, i).reshape(x.shape)
                change = (self._function(x + move) - self._function(x - move)) / 2
                errors[i] = abs(np.nan_to_num(change - inner(self._gradient, move)))
        wrong = np.argsort(-errors, kind="stable")[: np.count_nonzero(errors > errors.max() / 10)]
        are_few = 0 < len(wrong) <= max(x.size // 2, 1)
        return f", most of all in {named_entries(wrong.tolist(), x.shape)}" if are_few else ""


def _told_from_one(factor: float) -> str:
    return f"{factor:.3g}" if abs(factor - 1) > 0.1 else f"{factor:.5g}"
