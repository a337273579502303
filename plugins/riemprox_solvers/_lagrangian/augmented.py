"""The augmented Lagrangian for one multiplier: the cost plus a Moreau envelope of the penalty."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

import riemprox as rp

from .._points import has_gradient

#: The envelope's Hessian, or what stands in for it: its diagonal, or its product with a vector.
Hessian = rp.Array | Callable[[rp.Array], rp.Array]

#: A larger entry of `c` counts as infinite, since a sum of its squares could overflow.
_LARGEST = 1e140


class Augmented:
    """`f(x) + min_z g(z) + |z - c(x) - steps * dual|^2 / (2 steps)` at one point. Nothing changes it.

    `dual` is the penalty's multiplier, and `steps` are the reciprocals of the rows' penalty parameters.
    """

    def __init__(self, run: rp.Run, point: rp.Point, dual: rp.Array, steps: rp.Steps) -> None:
        self.run = run
        self.point = point
        self.dual = dual
        self.steps = steps
        self.outer, inside = run.split
        self.here = inside.at(point.x)
        #: Whether `c` is finite here. If not, the value is infinite and nothing else has a meaning.
        self._defined = np.abs(self.here.value).max() < _LARGEST
        self.argument = steps * dual
        if self._defined:
            self.argument = self.here.value + self.argument
        self.envelope = self.outer.envelope(self.argument, steps)

    def at(self, point: rp.Point) -> "Augmented":
        return Augmented(self.run, point, self.dual, self.steps)

    @cached_property
    def value(self) -> float:
        if not self._defined:
            return math.inf
        target, gradient, _ = self.envelope
        quadratic = rp.inner(self.steps * (gradient - self.dual), gradient + self.dual) / 2
        value = self.point.cost + self.outer.value(target) + quadratic
        return math.inf if math.isnan(value) else value

    @cached_property
    def gradient(self) -> rp.Array:
        return self.point.gradient + self.here.pull(self.envelope.gradient)

    @cached_property
    def tangent_gradient(self) -> rp.Array:
        return self.run.geometry.project(self.point.x, self.gradient)

    @property
    def usable(self) -> bool:
        """Whether a step can be taken from here."""
        return has_gradient(self.point) and bool(np.isfinite(self.gradient).all())

    @cached_property
    def gap(self) -> float:
        """`|c(x) - z|^2 / steps` at the best z. It vanishes when the multiplier is right."""
        change = self.envelope.gradient - self.dual
        return rp.inner(self.steps * change, change)

    def model(self, scaling: rp.Steps, hessian: Hessian | None, free: rp.Array | None = None) -> rp.LocalModel:
        """The quadratic model in the `free` entries, with this Hessian for the envelope."""
        if isinstance(hessian, np.ndarray) and not hessian.any():
            hessian = None
        run = self.run
        dual = self.envelope.gradient
        return rp.LocalModel(run, self.point, self.here, dual, scaling, hessian, free, backend=run.linearized_backend)
