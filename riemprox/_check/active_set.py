"""Bounds the forward error under a penalty with a prox, on a flat space, by the method of `bounding.py`.

That takes a third of the products that a Newton system solved to rounding and a search for saddles do. It gives up on
a system that is singular, indefinite or ill conditioned, and those then decide.
"""

import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, inner, smallest
from .._linalg.equilibration import unrelated_normals
from .bounding import GLIMPSE, NewtonSystem, Partial, Spectrum
from .residuals import ACTIVE_WEIGHT, Residuals
from .walk import MARGIN


class Decision(NamedTuple):
    """Above `tol`, `error` is a lower bound. Otherwise it is an upper one, as `fall` is on the Newton step's."""

    error: float
    fall: float = math.inf
    spectrum: Spectrum | None = None


class _OnActiveSet(NewtonSystem):
    """The Lagrangian's Hessian, preconditioned by the inverse of the scaling plus the penalty's stiffness."""

    #: It shows within about a hundred products, which bounds what an attempt can waste.
    worst_condition = 1e4

    def __init__(self, residuals: Residuals) -> None:
        self._model = residuals.model
        scales = residuals.scales
        steps = self._steps = scales.steps
        self._stiffness = scales.outer.envelope(residuals.anchor + steps * residuals.dual, steps).hessian

    @property
    def couples(self) -> bool:
        return callable(self._stiffness)

    def _hessian(self, direction: Array) -> Array:
        return self._model.hessian(direction)

    def _precondition(self, residual: Array) -> tuple[Array, Array]:
        if not callable(self._stiffness):
            return self._model.precondition(residual)
        # Under a diagonal, entries that are tied together could not move together. The prox's derivative lets them.
        step = self._steps * residual
        return residual, (1 + 1 / ACTIVE_WEIGHT) * step - self._steps * self._stiffness(step)

    def _squared_length(self, direction: Array) -> float:
        return inner(self._model.units * direction, direction)

    def _uncleared(self, residual: Array) -> float:
        return math.sqrt(self._squared_residual)


def decision(residuals: Residuals, error_of: Callable[[float, float, float], float]) -> Decision | None:
    """On which side of `tol` the error is, if that can be told.

    `error_of` takes a step's length, twice its fall, and the least curvature.
    """
    run = residuals.run
    scales = residuals.scales
    model = residuals.model
    if not scales.jacobian.inside.identity or model.multiplier.size or run.geometry.is_open:
        return None
    system = _OnActiveSet(residuals)
    if system.couples and (scales.outer.weak_convexity or not scales.outer.provides("prox_jacobian")):
        return None

    def refusal(step: Partial, weakest: float) -> Decision | None:
        """Only by slopes that are well above rounding."""
        error = error_of(step.length, step.gain, weakest)
        return Decision(error) if error > run.tol and step.left > (MARGIN * model.noise) ** 2 else None

    steps = system.partial_steps(model.gradient)
    first = last = next(steps)
    for last in chain([first], steps):
        if last.left <= GLIMPSE * first.left:
            break
    if refused := refusal(last, 1.0):
        return refused
    spectrum = system.spectrum(unrelated_normals(model.gradient.shape) / np.sqrt(scales.steps))
    if not spectrum:
        return None
    weakest = min(spectrum.weakest, 1.0)
    for step in chain([last], steps):
        most = step.at_most(spectrum.floor, 1 / smallest(scales.scaling))
        error = error_of(most.length, most.gain, weakest)
        if error <= run.tol:
            return Decision(error, most.gain / 2, spectrum)
        if error_of(step.length, step.gain, weakest) > run.tol:
            return refusal(step, weakest)
    return None
