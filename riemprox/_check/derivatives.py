"""Looks for a slip in the derivatives that a user gave, or that PyTorch or JAX found."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, inner
from .._linalg.equilibration import unrelated_normals
from .._problem.averaged import Averaged
from .._problem.functions import Functions
from .._problem.slopes import SlopeCheck
from .._steps.deadline import OutOfTime, tick
from .._steps.evaluator import Evaluator, limits_of

#: A slope within this share of its differences is right, or a deliberate approximation.
_AGREES = 1e-2
#: With a gradient that is off by this share at the answer, that answer is not stationary for the cost.
_DECISIVE = 0.1


class Slip(NamedTuple):
    message: str
    #: Whether a point that is stationary by these derivatives cannot be so in truth.
    decisive: bool


def slip_at(run: Evaluator, x: Array) -> Slip | None:
    """Its evaluations are not counted, since they are no work of the solver's."""
    cost = run.problem.f
    if not isinstance(cost := cost.sample() if isinstance(cost, Averaged) else cost, Functions):
        return None
    with suppress(OutOfTime, np.linalg.LinAlgError):
        return _gradient_slip(run, cost, x) or _hessian_slip(run, cost, x)
    return None


def _gradient_slip(run: Evaluator, cost: Functions, x: Array) -> Slip | None:
    if (source := cost.gradient_source(x)) == "autograd":  # it raises an error where it cannot follow the cost
        return None

    def value(z: Array) -> float:
        tick(run)
        return cost.evaluate(z)[0]

    tick(run)
    if not (found := SlopeCheck(run.geometry, value, x, cost.evaluate(x)[1](), _AGREES, limits_of(run)).mismatch()):
        return None
    message = f"`gradient` disagrees with differences of the cost, {found.how}."
    if source != "user":
        message = (
            f"{source}'s gradient misses part of the cost: it disagrees with differences, {found.how}. Something cuts "
            "the graph, such as detach, item, stop_gradient, NumPy or an assignment to a module's parameters."
        )
    return Slip(message, found.error > _DECISIVE)


def _hessian_slip(run: Evaluator, cost: Functions, x: Array) -> Slip | None:
    if not cost.has_given_hessian:
        return None
    vector = run.geometry.project(x, unrelated_normals(x.shape))

    def slope(z: Array) -> float:
        tick(run)
        return inner(cost.evaluate(z)[1](), vector)

    tick(run)
    found = SlopeCheck(run.geometry, slope, x, cost.hessian(x, vector), _AGREES, limits_of(run)).mismatch(entries=False)
    return Slip(f"`hessian` disagrees with differences of the gradient, {found.how}.", False) if found else None
