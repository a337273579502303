"""Finds multipliers for a point that comes with none, or with poor ones. `Residuals` itself never searches."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._evaluation.step import Step, StepRequest
from ..toolkit._dual import TangentDual
from ..toolkit._linearized import MOST_STEPS, rounds
from .residuals import Residuals
from .scales import Scales

#: Newton steps for `g(c(x))` that mend a fair guess, or show that a point is far from stationary.
_BRIEF = 4
#: Multipliers beyond this would overflow in the residuals.
_ABSURD = 1e100
#: A search is done when a round changes its step by no more than this share.
_SETTLED = 0.05


def proximal_step(scales: Scales, guess: Array | None, *, as_guessed: bool = False) -> tuple[Step, Array]:
    """For a penalty with a prox: its tangent step, and the subgradient at the step's end."""
    run, x, geometry = scales.run, scales.point.x, scales.run.geometry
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


def best_residuals(scales: Scales, offered: Any, *, thorough: bool = False, first_order: bool = False) -> Residuals:
    """For `g(c(x))`: the check with the multipliers offered, or with better ones.

    The search is brief unless `thorough`, though for a point that came with none it goes on while that seems
    stationary. With `first_order`, multipliers that only fail the forward error will do.
    """
    run, value = scales.run, scales.jacobian.here.value
    best = Residuals(scales, offered) if _usable(offered, value) else None
    if best and (_first_order(best) if first_order else best.value(above=run.tol)) <= run.tol:
        return best
    cold, patient = Residuals(scales, scales.outer.subgradient(value)), best is None
    best = best if best and _first_order(best) < _first_order(cold) else cold
    most = (MOST_STEPS if thorough else _BRIEF) if _first_order(best) else 0
    for found in rounds(
        run, scales.point.x, scales.point.gradient, scales.scaling, scales.steps, best.dual, most, patient=patient
    ):
        best = min(best, Residuals(scales, found.dual), key=_first_order)
        if found.change <= _SETTLED or best.at_rounding:
            break
    return best


def residuals_at(
    scales: Scales, offered: Any = None, guess: Array | None = None, *, thorough: bool = False
) -> Residuals:
    """The check of a point. `offered` is a solver's subgradient, and `guess` its multiplier of the manifold."""
    if scales.jacobian.inside.identity:
        if guess is not None and scales.well_scaled:
            residuals = Residuals(scales, proximal_step(scales, guess, as_guessed=True)[1])
            if residuals.value() <= scales.run.tol:
                return residuals
        return Residuals(scales, proximal_step(scales, guess)[1])
    return best_residuals(scales, offered, thorough=thorough)
