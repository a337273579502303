"""The augmented Lagrangian for one multiplier: the cost plus a Moreau envelope of the penalty."""

import math
from functools import cached_property

import numpy as np

import riemprox as rp

from .._points import has_gradient


class Augmented:
    """`f(x) + min_z g(z) + |z - c(x) - steps * dual|^2 / (2 steps)` at one point.

    `dual` is the penalty's multiplier, and `steps` are the reciprocals of the rows' penalty parameters.
    """

    def __init__(self, run: rp.Run, point: rp.Point, dual: rp.Array, steps: rp.Steps) -> None:
        self.run, self.point, self.dual, self.steps = run, point, dual, steps
        self.outer, inside = run.split
        self.here = inside.at(point.x)
        #: Whether `c` is finite here. If not, the value is infinite and nothing else has a meaning.
        self._defined = bool(np.abs(self.here.value).max() < 1e140)
        self.argument = self.here.value + steps * dual if self._defined else steps * dual
        self.envelope = self.outer.envelope(self.argument, steps)
        #: The envelope's Hessian, or what stands in for it in a Newton step.
        self.hessian = self.envelope.hessian

    def at(self, point: rp.Point) -> "Augmented":
        return Augmented(self.run, point, self.dual, self.steps)

    @cached_property
    def value(self) -> float:
        target, gradient, _ = self.envelope
        if not self._defined:
            return math.inf
        quadratic = rp.inner(self.steps * (gradient - self.dual), gradient + self.dual) / 2
        value = self.point.cost + self.outer.value(target) + quadratic
        return math.inf if math.isnan(value) else value

    @cached_property
    def gradient(self) -> rp.Array:
        return self.point.gradient + self.here.pull(self.envelope.gradient)

    @property
    def usable(self) -> bool:
        """Whether a step can be taken from here."""
        return has_gradient(self.point) and bool(np.isfinite(self.gradient).all())

    @cached_property
    def gap(self) -> float:
        """`|c(x) - z|^2 / steps` at the best z. It vanishes when the multiplier is right."""
        change = self.envelope.gradient - self.dual
        return rp.inner(self.steps * change, change)

    def model(self, scaling: rp.Steps, free: rp.Array | None = None) -> rp.LocalModel:
        gradient, hessian = self.envelope.gradient, self.hessian
        hessian_or_none = hessian if callable(hessian) or hessian.any() else None
        return rp.LocalModel(self.run, self.point, self.here, gradient, scaling, hessian_or_none, free)
