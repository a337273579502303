"""Compares a claimed gradient with differences of its function along the manifold, and says how the two differ.

It must raise no false alarm on a noisy function. So a gradient is wrong only if differences at several step lengths
agree with each other, none comes near to it, and no kink explains that.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, inner, norm
from .._base.display import named_entries
from .._linalg.differences import Limits, central
from ..geometry import Geometry

#: This step, as a share of the point, is usually enough.
_FIRST_STEP = 1e-4
#: These are tried where it disagrees.
_LADDER = np.logspace(-1, -8, 8)
#: One that agrees well ends the search, and that is mostly a shorter one.
_LIKELIEST_FIRST = np.roll(_LADDER, 3)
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


@dataclass
class SlopeCheck:
    geometry: Geometry
    function: Callable[[Array], float]
    x: Array
    gradient: Array
    #: A slope within this share of its differences is right.
    tolerance: float
    limits: Limits = None

    def __post_init__(self) -> None:
        x = self.x
        self._value = self.function(x)
        self._limits: Any = self.limits or (-math.inf, math.inf)
        lower, upper = self._limits
        room = np.minimum(x - lower, upper - x)
        self._sizes = np.minimum(np.abs(x) + (0.1 * norm(x) / x.size**0.5 or 1.0), room)
        # In mixed units, those sizes are far too large for the small entries, whose curvature then hides the rest.
        self._own_sizes = np.minimum(np.abs(x), room) if x.any() else self._sizes

    def _at(self, move: Array) -> float:
        lower, upper = self._limits
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            z = self.geometry.retract(self.x, move)
            if ((lower <= z) & (z <= upper)).all() and self.geometry.contains(z):
                return self.function(z)
        return math.nan

    def _difference(self, direction: Array, step: float) -> tuple[float, float]:
        """The slope and the curvature. Equal values say nothing, since rounding may have made them so."""
        slope, mean = central(lambda t: self._at(t * direction), step)
        return slope or math.nan, 2 * (mean - self._value) / step**2

    def _wrong_slope(self, vector: Array) -> _Slope | None:
        direction = self.geometry.project(self.x, vector)
        if not direction.any():
            return None
        claimed = inner(self.gradient, direction)
        first, curvature = self._difference(direction, _FIRST_STEP)
        # Over random signs of the direction's entries, slopes add up as a root of their number, and curvatures in full.
        typical = norm(self.geometry.project(self.x, self.gradient) * direction)
        if math.isfinite(curvature):
            typical = max(typical, _NEARBY * abs(curvature) / direction.size**0.5)
        if abs(first - claimed) <= self.tolerance * max(abs(first), typical):
            return None

        differences = {}
        for step in _LIKELIEST_FIRST:
            differences[step] = self._difference(direction, step)
            if _CONSISTENT * abs(differences[step][0] - claimed) < self.tolerance * typical:
                return None
        slopes, curvatures = np.array([differences[step] for step in _LADDER]).T
        spreads = np.nan_to_num(np.ptp([slopes[:-2], slopes[1:-1], slopes[2:]], axis=0), nan=np.inf)
        best = int(spreads.argmin()) + 1
        found = slopes[best]
        miss = abs(found - claimed)
        scale = max(abs(found), typical)
        if not miss > max(self.tolerance * scale, _CONSISTENT * spreads.min()):
            return None
        if (_CONSISTENT * np.abs(slopes - claimed) < miss).any():  # the others have followed the noise
            return None
        if miss <= np.nanmin(np.abs(curvatures) * _LADDER):  # the slopes on either side differ by as much
            return None
        return _Slope(claimed, found, miss / scale, _LADDER[best])

    def mismatch(self, *, entries: bool = True) -> str | None:
        """Words that follow "disagrees with differences". It takes five evaluations where the gradient is right."""
        rng = np.random.default_rng(0x510BE)
        vectors = [sizes * rng.standard_normal(self.x.shape) for sizes in (self._sizes, self._own_sizes)]
        wrong = [slope for slope in map(self._wrong_slope, vectors) if slope]
        if not wrong:
            return None
        if len(wrong) == 2:
            factor, other = (slope.claimed / slope.found for slope in wrong)
            if factor and abs(other / factor - 1) < _SAME_FACTOR * abs(1 - 1 / factor):
                digits = 3 if abs(factor - 1) > 0.1 else 5
                return f"by a factor of {factor:.{digits}g}"
        worst = max(wrong, key=lambda slope: slope.error)
        words = f"by {100 * min(worst.error, 9.99):.3g}%"
        if entries and self.x.size <= _MOST_ENTRIES:
            words += self._entries(worst.step)
        return words

    def _entries(self, step: float) -> str:
        """Names those with the largest errors, if they are few. It leaves the manifold, which would mix them."""
        x = self.x
        errors = np.zeros(x.size)
        with suppress(Exception), np.errstate(all="ignore"):  # the function need not be defined there
            for i, unit in enumerate(np.eye(x.size)):
                move = step * self._sizes * unit.reshape(x.shape)
                change = (self.function(x + move) - self.function(x - move)) / 2
                errors[i] = abs(np.nan_to_num(change - inner(self.gradient, move)))
        count = np.count_nonzero(errors > errors.max() / 10)
        if not 0 < count <= max(x.size // 2, 1):
            return ""
        wrong = np.argsort(-errors, kind="stable")[:count]
        return f", most of all in {named_entries(wrong.tolist(), x.shape)}"
