"""Bounds the forward error under a penalty with a prox, on a flat space, by the method of `bounding.py`.

That takes far fewer products than a Newton system solved to rounding and a search for saddles. Those decide where it
gives up: on a system that is singular, indefinite or ill conditioned.
"""

import math
from collections.abc import Callable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, smallest
from .._evaluation.evaluator import Evaluator
from .._linalg.equilibration import unrelated_normals
from ..toolkit._model import LocalModel
from .bounding import GLIMPSE, NewtonSystem, Partial, Spectrum
from .residuals import ACTIVE_WEIGHT, Residuals
from .walk import MARGIN

#: If the first digit or so takes more products than this, a Newton step had better seek a stronger preconditioner.
_LONGEST_GLIMPSE = 30


class Decision(NamedTuple):
    """`error` is a lower bound if it is above `tol`, and else an upper one. `fall` bounds the Newton step's."""

    error: float
    fall: float = math.inf
    spectrum: Spectrum | None = None


class _ProxDerivative(NamedTuple):
    """A preconditioner, in the form of a linearized subproblem: the inverse of the scaling plus the stiffness."""

    steps: Steps
    #: The Hessian of the envelope under those steps.
    hessian: Operator

    def solve(self, run: Evaluator, system: object) -> Operator:
        return lambda residual: self.steps * ((1 + 1 / ACTIVE_WEIGHT) * residual - self.hessian(self.steps * residual))


def model_along_ties(residuals: Residuals) -> LocalModel | None:
    """For a prox that ties entries together, as `Max` does: the model, preconditioned by that prox's derivative.

    Under a diagonal, each of those entries is stiff, so a probe would not see that they can move together.
    """
    scales = residuals.scales
    outer = scales.outer
    if not scales.jacobian.inside.identity or outer.weak_convexity or not outer.provides("prox_jacobian"):
        return None
    hessian = outer.envelope(residuals.anchor + scales.steps * residuals.dual, scales.steps).hessian
    if not callable(hessian):
        return None
    return residuals.model_at(residuals.point, _ProxDerivative(scales.steps, hessian))


class _OnActiveSet(NewtonSystem):
    #: A worse one shows within about a hundred products, which bounds what an attempt can waste.
    worst_condition = 1e4

    def __init__(self, model: LocalModel) -> None:
        self._model = model

    def _hessian(self, direction: Array) -> Array:
        return self._model.hessian(direction)

    def _precondition(self, residual: Array) -> tuple[Array, Array]:
        return self._model.precondition(residual)

    def _squared_length(self, direction: Array) -> float:
        return inner(self._model.units * direction, direction)

    def _uncleared(self, residual: Array, preconditioned_square: float) -> float:
        return math.sqrt(preconditioned_square)


def decision(residuals: Residuals, error_of: Callable[[float, float, float], float]) -> Decision | None:
    """On which side of `tol` the error is, if that can be told.

    `error_of` takes a step's length, twice its fall, and the least curvature.
    """
    run = residuals.run
    scales = residuals.scales
    if not scales.jacobian.inside.identity or residuals.model.multiplier.size or run.geometry.is_open:
        return None
    model = residuals.model if scales.outer.entrywise else model_along_ties(residuals)
    if not model:
        return None
    system = _OnActiveSet(model)

    def refusal(step: Partial, weakest: float) -> Decision | None:
        """A decision above `tol`, unless the slope may be rounding."""
        error = error_of(step.length, step.gain, weakest)
        return Decision(error) if error > run.tol and step.left > (MARGIN * model.noise) ** 2 else None

    steps = system.partial_steps(model.gradient)
    first = last = next(steps)
    patience = _LONGEST_GLIMPSE if scales.outer.entrywise else None  # along ties, none is stronger than this one
    for last in islice(chain([first], steps), patience):
        if last.left <= GLIMPSE * first.left:
            break
    else:
        return refusal(last, 1.0)
    if refused := refusal(last, 1.0):
        return refused
    spectrum = system.spectrum(unrelated_normals(model.gradient.shape) / np.sqrt(scales.steps))
    if not spectrum:
        return None
    weakest = min(spectrum.weakest, spectrum.along_solution / model.length(spectrum.solution) ** 2, 1.0)
    for step in chain([last], steps):
        most = step.at_most(spectrum.floor, 1 / smallest(scales.scaling))
        error = error_of(most.length, most.gain, weakest)
        if error <= run.tol:
            return Decision(error, most.gain / 2, spectrum)
        if error_of(step.length, step.gain, weakest) > run.tol:
            return refusal(step, weakest)
    return None
