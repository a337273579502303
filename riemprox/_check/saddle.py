"""Looks for a way down from a stationary point, along a direction of negative curvature."""

import numpy as np

from .._base.arrays import Array, norm
from .._linalg.equilibration import unrelated_normals
from .._steps.finish import restored
from .._steps.point import Point, with_thinned_hessian
from .._steps.units import ROUNDING
from ..costs import Smooth
from .check import Check

#: A random vector has about `1 / sqrt(size)` of its length in each eigenvector, and conjugate gradients cannot
#: remove that part of a negative one unnoticed. So a residual this far below it shows that there is none.
_CLEARED = 0.03
#: Steps to try, as shares of the point's size.
_LENGTHS = (0.5, 0.1, 0.02, 0.004)
#: A fall must be this many times what the remaining slope and rounding could explain.
_MARGIN = 10


def _trial(check: Check, direction: Array) -> Point:
    run, point = check.run, check.model.move(direction)
    if not run.penalty.constrains or check.scales.jacobian.inside.identity:
        return point
    x = restored(run, point.x, point.x, dual=check.dual)
    return check.point if x is None or (run.bounds and not run.bounds.hold(x)) else run.at(x)


def way_down(check: Check, max_products: int, stand_in: Smooth | None = None) -> Point | None:
    """A clearly lower point near the checked one, or None. `stand_in` is a cheaper cost for the Hessian."""
    run, point = check.run, check.point
    if not run.smooth.second_order or not max_products:
        return None
    # A rough Hessian can propose a direction, since the exact cost must then fall along it.
    if check.scales.plain and run.counts["batches"]:
        model = check.model_at(with_thinned_hessian(point))
    elif stand_in:
        model = check.model_at(run.at(point.x, stand_in).estimated(point.cost, point.gradient))
    else:
        model = check.model
    first = 0.0
    probe = np.sqrt(model.units) * unrelated_normals(point.x.shape)
    for direction, slope, curvature in model.directions(probe, max_products):
        first = first or slope
        if slope < _CLEARED**2 * first / probe.size or first < 1e-20 * probe.size:
            break
        if curvature >= 0 or -curvature < ROUNDING * run.smooth.hessian_precision * model.length(direction) ** 2:
            continue
        slack = model.residual * model.size if check.scales.held else _MARGIN * check.newton(run.tol).fall
        size = norm(point.x) or 1.0
        for share in np.multiply(_LENGTHS, size / norm(direction)):
            needed = max(_MARGIN * (point.noise + slack), -0.05 * curvature * share**2)
            if -curvature * share**2 < needed:
                break
            lower = min((_trial(check, sign * share * direction) for sign in (1, -1)), key=lambda each: each.objective)
            if lower.objective < point.objective - needed:
                return lower
    return None
