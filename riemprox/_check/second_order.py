"""Looks for a way down from a stationary point, which would show that it is no minimum.

Conjugate gradients on a random vector either meet negative curvature, as at a saddle, or return a direction of the
least curvature. The objective itself is then tried along that. Where it is flat, `plateau.py` says why.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._base.arrays import Array, inner, norm
from .._evaluation.point import Point, with_thinned_hessian
from .._linalg.equilibration import unrelated_normals
from ..costs import Smooth
from ..penalties._feasibility import nearest_allowed
from ..toolkit._model import LocalModel
from ..toolkit._rounding import ROUNDING
from .active_set import model_along_ties
from .bounding import CLEARED
from .check import Answer, Candidate, Check
from .plateau import Beyond, along_direction, along_entries, entry_steps, flat_entries, most_telling
from .polishing import restored
from .residuals import Residuals
from .walk import MARGIN, Line, downhill

#: Hessian products for the search.
_SEARCH = 200
#: A descent of more than this many steps rarely ends at a saddle,
_FEW_STEPS = 3
#: so under uniform scales it gets only so many products.
_GLANCE = 4


def beyond(check: Check, answer: Answer, iterate: Point, iterations: int) -> Beyond:
    """`answer` was polished from `iterate`, which took so many iterations to reach."""
    run = check.run
    point = answer.point
    residuals = answer.residuals
    if not run.smooth.second_order or (residuals and residuals.is_certified):
        return Beyond()
    if residuals is None:  # the certificate has found all curvature to be positive
        assert answer.flattest
        if answer.flattest.curvature > MARGIN * point.noise:
            return Beyond(downhill(run, point, answer.flattest))
        residuals = check.residuals(Candidate(point))
    if residuals.scales.is_uniform and iterations > _FEW_STEPS:
        cheap = run.smooth if iterate.smooth.is_faithful else iterate.smooth  # a recording may have missed a branch
        return _search(residuals, _rough_model(residuals, cheap), _GLANCE)
    if residuals.spectrum:
        found = _along(residuals, residuals.spectrum.solution, residuals.spectrum.along_solution)
    else:
        found = _search(residuals, _rough_model(residuals, run.smooth), _SEARCH)
        if not found.lower and not residuals.scales.is_uniform and (tied := model_along_ties(residuals)):
            found = most_telling([found, _search(residuals, tied, _SEARCH)])
    if found.lower:
        return found
    flat = flat_entries(residuals.scales, residuals.dual)
    if not flat.any():
        return found
    for step in entry_steps(point.x, flat):
        if lower := _walk(residuals, step, 0.0):
            return Beyond(lower)
    return most_telling([along_entries(run, point, flat), found])


def _rough_model(residuals: Residuals, cost: Smooth) -> LocalModel:
    """A cheap Hessian can propose a direction, since the exact objective must then fall along it."""
    run = residuals.run
    point = residuals.point
    if residuals.scales.is_uniform and run.counts["batches"]:
        return residuals.model_at(with_thinned_hessian(point))
    if cost is not point.smooth:
        return residuals.model_at(run.at(point.x, cost).estimated(point.cost, point.gradient))
    return residuals.model


def _search(residuals: Residuals, model: LocalModel, max_products: int) -> Beyond:
    rounding = ROUNDING * residuals.run.smooth.hessian_precision
    solution = np.zeros_like(residuals.point.x)
    curvature_along = 0.0
    # Where the penalty dominates, its kinks and not the Hessian make the point a minimum, so flatness is no concern.
    flatness_matters = not residuals.scales.penalty_dominates
    for direction, slope, curvature in _probing(model, max_products):
        if model.is_flat(direction, curvature):
            # Conjugate gradients magnify negative curvature more than none, so they would have met that first.
            return _along(residuals, direction, 0.0) if flatness_matters else Beyond()
        if curvature < 0 and -curvature > rounding * model.length(direction) ** 2:
            found = _along(residuals, direction, curvature)
            if found.lower:
                return found
        elif flatness_matters and curvature > 0:
            solution = solution + slope / curvature * direction
            curvature_along += slope / curvature * slope
        elif flatness_matters:
            return _along(residuals, direction, 0.0)
    return _along(residuals, solution, curvature_along) if flatness_matters else Beyond()


def _probing(model: LocalModel, max_products: int) -> Iterator[tuple[Array, float, float]]:
    """Conjugate directions from a random vector, until it is cleared.

    It has about `1 / sqrt(size)` of its length in each eigenvector, and they cannot remove a negative one's unnoticed.
    """
    probe = np.sqrt(model.units) * unrelated_normals(model.point.x.shape)
    geometry = model.run.geometry
    horizontal = geometry.quotient and geometry.horizontal(model.point.x)
    if horizontal:  # nothing changes along a quotient's orbits, so that part would never be cleared
        probe = horizontal(probe)
    first = 0.0
    for found in model.directions(probe, max_products):
        first = first or found.slope
        # A first residual that is only rounding means that no direction is free.
        if found.slope < CLEARED**2 * first / probe.size or first < 1e-20 * probe.size:
            return
        yield found


def _along(residuals: Residuals, direction: Array, curvature: float) -> Beyond:
    run = residuals.run
    point = residuals.point
    length = norm(direction)
    if not 0 < length < np.inf:
        return Beyond()
    scale = (norm(point.x) or 1.0) / length
    step = scale * direction
    curvature = scale**2 * curvature
    lower = _walk(residuals, step, curvature)
    if lower or abs(curvature) > MARGIN * point.noise:
        return Beyond(lower)
    found = along_direction(run, point, step)
    if not found.lower:
        return found
    # As in a walk, a fall is no sign of a saddle if it is only what a nearly stationary point has left to gain.
    is_negligible = point.objective - found.lower.objective <= MARGIN * residuals.left_to_gain()
    return Beyond() if is_negligible or _falls_by_violation(residuals, found.lower) else found


def _walk(residuals: Residuals, step: Array, curvature: float) -> Point | None:
    typical = residuals.model.length(step) ** 2
    line = Line(partial(_moved, residuals, step), curvature, typical, residuals.left_to_gain())
    return downhill(residuals.run, residuals.point, line)


def _moved(residuals: Residuals, direction: Array, length: float) -> Point:
    """The point after a step, brought back to the constraints; the point itself if that fails."""
    run = residuals.run
    point = residuals.model.move(length * direction)
    if not run.penalty.constrains or run.penalty.provides("prox"):
        return point
    x = restored(run, point.x, point.x, dual=residuals.dual)
    if x is None or (run.bounds and not run.bounds.hold(x)):
        return residuals.point
    trial = run.at(x)
    return residuals.point if _falls_by_violation(residuals, trial) else trial


def _falls_by_violation(residuals: Residuals, trial: Point) -> bool:
    """Constraints hold only to their rounding, and what that gains, to first order, can pass for a way down."""
    outer, inside = residuals.run.split
    image = inside(trial.x)
    gain = inner(np.abs(residuals.dual), np.abs(image - nearest_allowed(outer, image)))
    return 0 < residuals.point.objective - trial.objective <= MARGIN * gain
