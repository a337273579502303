"""Checks a user's point against a problem, and draws a random one to start from."""

from typing import Any, Protocol

import numpy as np

from .._base.arrays import Array, norm
from .._base.errors import InputError
from . import starts
from .batches import thinned
from .result import Result

#: A point is refused if it is further from the manifold than this share of its size,
_OFF_MANIFOLD = 1e-6
#: and is left as it is within this share.
_ON_MANIFOLD = 1e-13


class Stated(Protocol):
    """What is needed here of a `Problem`."""

    manifold: Any
    geometry: Any
    f: Any
    bounds: Any

    @property
    def g(self) -> Any: ...


def on_manifold(problem: Stated, point: Any, name: str) -> Array:
    """A user's point, packed. Rounding errors are projected away, and anything larger is refused."""
    geometry = problem.geometry
    if isinstance(point, Result):
        point = point.x
    x = geometry.pack(point, name)
    distance = geometry.distance(x)
    size = max(norm(x), 1.0)
    if not geometry.contains(x):
        raise InputError(f"{name} is not on the {problem.manifold}: it lies outside, or on the boundary.")
    if not distance <= _OFF_MANIFOLD * size:
        raise InputError(f"{name} is not on the {problem.manifold}: it is {distance:.3g} away from it.")
    if distance <= _ON_MANIFOLD * size:
        return x
    return geometry.retract(x, np.zeros_like(x))


def in_domain(problem: Stated, x: Array) -> Array:
    return starts.in_domain(problem.geometry, problem.g, problem.bounds, x)


def random_start(problem: Stated, rng: np.random.Generator) -> Array:
    geometry = problem.geometry
    x = geometry.random_point(rng)
    if geometry.bounded or problem.g.constrains:
        return in_domain(problem, x)
    cost = thinned(problem.f)
    return starts.to_scale(geometry, lambda z: cost.evaluate(z)[0] + problem.g.value(z), x)
