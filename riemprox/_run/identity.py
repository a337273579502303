"""What a checkpoint belongs to: its problem, by values at a fixed point, and the start and seed of its call."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._base.arrays import Array, inner
from .._base.version import __version__
from .._problem.points import in_domain
from .._problem.problem import Problem, fixed_start
from ..penalties._feasibility import nearest_allowed
from .posing import Posed

#: A start that is computed again, perhaps on another machine, may differ by this share.
_SAME_START = 1e-9
#: A point this far out is beyond most bounds, and near enough for their digits to show.
_FAR = 1e4


def values_of(problem: Problem, *, bounded: bool) -> list[float]:
    """The cost and the penalty at a fixed point. Earlier releases did not keep that within the bounds."""
    probe = problem.geometry.random_point(np.random.default_rng(0))
    inside = in_domain(problem, probe) if bounded and problem.bounds else probe
    return [float(problem.f.fingerprint(inside)), float(problem.g.value(np.abs(probe)))]


@np.errstate(all="ignore")
def constraints_of(problem: Problem) -> list[float]:
    """What `values_of` cannot see where the penalty is infinite: `c`, the feasible set, and the other terms."""
    if not problem.g.constrains:
        return []
    outer, inside = problem.g.split()
    image = inside(in_domain(problem, problem.geometry.random_point(np.random.default_rng(0))))
    direction = _fixed_direction(image.size).reshape(image.shape)
    near, far = (nearest_allowed(outer, distance * direction) for distance in (1.0, _FAR))
    return [inner(image, direction), outer.value(near), inner(near, direction), inner(far, direction)]


def _fixed_direction(size: int) -> Array:
    """By a formula, since a generator's stream may change between NumPy's versions."""
    return np.sin(np.arange(1.0, size + 1) ** 2)


class Origin(NamedTuple):
    """Where a call begins. Every checkpoint of that call belongs to it."""

    seed: int
    #: The start's length, and its part along a fixed direction. Empty if the seed makes the start.
    start: list[float]
    #: If the start is a model's, the release that made it, since another may choose a better one. Otherwise empty.
    release: str

    @classmethod
    def of(cls, posed: Posed, x0: Any, seed: int) -> "Origin":
        problem = posed.problem
        release = __version__ if x0 is None and posed.given.origin else ""
        start = fixed_start(problem) if x0 is None else x0
        if start is None:
            return cls(seed, [], release)
        x = problem.geometry.pack(start).ravel()
        return cls(seed, [float(scipy.linalg.norm(x)), float(x @ _fixed_direction(x.size))], release)

    def has_the_start_of(self, other: "Origin") -> bool:
        if self.release and other.release and self.release != other.release:
            return True
        if not (self.start and other.start):
            return self.start == other.start
        return math.dist(self.start, other.start) <= _SAME_START * self.start[0]


def agree(stored: list[float], current: list[float]) -> bool:
    return len(stored) == len(current) and np.allclose(stored, current, rtol=1e-11, atol=0, equal_nan=True)
