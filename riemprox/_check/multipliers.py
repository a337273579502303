"""Chooses the scales for a point, and finds multipliers for one that comes with none, or with poor ones."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.deadline import affords
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .._evaluation.step import Step, StepRequest
from ..toolkit._dual import TangentDual
from ..toolkit._linearized import MOST_STEPS, rounds
from ..toolkit._lipschitz import Scale, scale_at, well_scaled
from ..toolkit._slice import Slice
from .certificate import is_smooth
from .diagonal import DiagonalScales
from .residuals import Residuals, Scales
from .uniform import UniformScales

#: Newton steps for `g(c(x))` that mend a fair guess, or show that a point is far from stationary.
_BRIEF = 4
#: The products that those may take, or their worth in factorizations. A stopped run may not have so many left.
_BRIEF_WORK = 1200
#: Multipliers beyond this would overflow in the residuals.
_ABSURD = 1e100
#: A search is done when a round changes its step by no more than this share.
_SETTLED = 0.05


def scales_at(run: Evaluator, point: Point, scale: Scale | None = None) -> Scales:
    """`scale` spares the estimate of the Lipschitz constant at the point."""
    may_be_uniform = not (run.geometry.is_open and run.smooth.second_order)
    if not scale and may_be_uniform and run.penalty.split().inner.identity and not is_smooth(run):
        scale = scale_at(run, point)
    if scale and (not run.smooth.second_order or well_scaled(run, point, scale)):
        return UniformScales(run, point, scale)
    return DiagonalScales(run, point)


def proximal_step(scales: Scales, guess: Array | None, *, as_guessed: bool = False) -> tuple[Step, Array]:
    """For a penalty with a prox: its tangent step, and the subgradient at the step's end."""
    run = scales.run
    geometry = run.geometry
    x = scales.point.x
    if guess is None:
        guess = geometry.constraint(x, scales.point.gradient + run.penalty.subgradient(x))
    guess = np.asarray(guess, dtype=float)
    # A large normal part is taken out first, so that its rounding does not disturb the dual.
    gradient = scales.point.gradient - geometry.normal(x, guess)
    dual = TangentDual(run, StepRequest(x, gradient, scales.steps, np.zeros_like(guess)), penalty=scales.outer)
    step = dual.evaluate(dual.request.multiplier) if as_guessed else dual.exact()
    subgradient = geometry.normal(x, step.multiplier) - gradient - step.slope
    step.multiplier = guess + step.multiplier
    return step, subgradient


def _usable(offered: Any, like: Array) -> bool:
    numbers = isinstance(offered, np.ndarray) and offered.dtype.kind in "fiu" and offered.shape == like.shape
    return numbers and bool((np.abs(offered) < _ABSURD).all())


def _first_order(residuals: Residuals) -> float:
    return max(residuals.backward, residuals.gap)


def _balances(scales: Scales, dual: Array) -> bool:
    """Whether the Lagrangian's gradient vanishes under this multiplier, as it is."""
    point = scales.point
    gradient = scales.run.geometry.project(point.x, point.gradient + scales.jacobian.pull(dual))
    with np.errstate(over="ignore"):  # the reference vanishes with the objective
        return bool(np.sqrt(np.mean((gradient / scales.reference(gradient.size)) ** 2)) <= scales.run.tol)


def best_residuals(scales: Scales, offered: Any, *, thorough: bool = False, first_order: bool = False) -> Residuals:
    """For `g(c(x))`: the check with the multipliers offered, or with better ones.

    The search is brief unless `thorough`, though for a point that came with none it goes on while that seems
    stationary. With `first_order`, multipliers that only fail the forward error will do.
    """
    run = scales.run
    point = scales.point
    value = scales.jacobian.here.value
    given = scales.residuals(offered) if _usable(offered, value) else None
    if not given and scales.outer.couples and point.gradient_norm and (cut := Slice.of(run)):
        return scales.residuals(cut.balancing(point.x, point.gradient))
    may_search = affords(run, _BRIEF_WORK)
    is_dear = scales.outer.couples and not thorough  # the solver mends its multipliers sooner than a search would
    if given and (is_dear or not may_search):
        return given
    if given:
        error = _first_order(given) if first_order else given.value(above=run.tol)
        if error <= run.tol:
            return given
        if not (thorough or run.penalty.constrains) and _balances(scales, offered):
            return given  # the fault is the point's, which is for the solver to mend
    best = scales.residuals(scales.outer.subgradient(value))
    if given and _first_order(given) < _first_order(best):
        best = given
    patient = given is None
    del given  # it has large arrays
    if not (may_search and _first_order(best)):
        return best
    budget = MOST_STEPS if thorough else _BRIEF
    for found in rounds(run, point.x, point.gradient, scales.scaling, scales.steps, best.dual, budget, patient=patient):
        best = min(best, scales.residuals(found.dual), key=_first_order)
        if found.change <= _SETTLED or best.at_rounding or not affords(run, 0):
            break
    return best


def residuals_at(
    scales: Scales, offered: Any = None, guess: Array | None = None, *, thorough: bool = False
) -> Residuals:
    """The check of a point. `offered` is a solver's subgradient, and `guess` its multiplier of the manifold."""
    if not scales.jacobian.inside.identity:
        return best_residuals(scales, offered, thorough=thorough)
    if guess is not None and scales.is_uniform:
        residuals = scales.residuals(proximal_step(scales, guess, as_guessed=True)[1])
        if residuals.value() <= scales.run.tol:
            return residuals
    return scales.residuals(proximal_step(scales, guess)[1])
