"""Looks for a way down from a stationary point, along a direction of negative curvature."""

import numpy as np

from .._base.arrays import norm
from .._steps.model import ROUNDING
from .._steps.point import Point
from .measure import Measurement

#: A random vector has about `1 / sqrt(size)` of its length in each eigenvector, and conjugate gradients cannot
#: remove that part of a negative one unnoticed. So a residual this far below it shows that there is none.
_CLEARED = 0.03
#: Steps to try, as shares of the point's size.
_LENGTHS = (0.5, 0.1, 0.02, 0.004)
#: A fall must be this many times what the remaining slope and rounding could explain.
_MARGIN = 10


def way_down(measured: Measurement, max_products: int) -> Point | None:
    """A clearly lower point near the measured one, or None."""
    run, point = measured.run, measured.point
    if not run.smooth.second_order or not max_products:
        return None
    model, first = measured.model, 0.0
    probe = np.sqrt(model.diagonal) * np.random.default_rng(0).standard_normal(point.x.shape[::-1]).T
    for direction, slope, curvature in model.directions(probe, max_products):
        first = first or slope
        if slope < _CLEARED**2 * first / probe.size or first < 1e-20 * probe.size:
            break
        if curvature >= 0 or -curvature < ROUNDING * run.smooth.hessian_precision * model.length(direction) ** 2:
            continue
        slack = model.residual * model.size if measured.fall is None else _MARGIN * measured.fall
        size = norm(point.x) or 1.0
        for share in np.multiply(_LENGTHS, size / norm(direction)):
            needed = max(_MARGIN * (point.noise + slack), -0.05 * curvature * share**2)
            if -curvature * share**2 < needed:
                break
            lower = min((model.move(sign * share * direction) for sign in (1, -1)), key=lambda each: each.objective)
            if lower.objective < point.objective - needed:
                return lower
    return None
