"""The Newton correction to a proximal step, within the support that it found."""

import math

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth


def newton_correction(
    run: rp.Run, point: rp.Point, step: rp.Step, cost: Smooth, forcing: float, radius: float, max_iter: int
) -> rp.Array:
    """Truncated conjugate gradients on the Lagrangian, over tangent vectors with the step's support."""
    geometry, x = run.geometry, point.x
    scaling = (step.target != 0) * step.steps
    inverse = geometry.normal_solver(x, scaling, 1e-12 * float(np.min(step.steps)), 1e-8)

    def smooth_part(direction: rp.Array) -> rp.Array:
        return run.hessian(point, direction, cost) - geometry.curvature(x, step.multiplier, direction)

    def preconditioned(residual: rp.Array) -> tuple[rp.Array, rp.Array]:
        residual = residual - geometry.normal(x, inverse(geometry.constraint(x, scaling * residual)))
        return residual, scaling * residual

    residual, direction = preconditioned(step.direction / step.steps - smooth_part(step.direction))
    correction, size = np.zeros_like(x), geometry.inner(residual, direction)
    for _ in range(max_iter):
        if size <= forcing**2 * step.energy:
            break
        image, bend = smooth_part(direction), run.penalty.curvature(step.target, direction)
        image = image if bend is None else image + bend
        curvature = geometry.inner(direction, image)
        room = (radius - geometry.norm(correction)) / geometry.norm(direction)
        length = size / curvature if curvature > 0 else math.inf
        geometry.add_multiple(correction, min(length, room), direction)
        if length >= room:
            break
        geometry.add_multiple(residual, -length, image)
        residual, scaled = preconditioned(residual)
        size, previous = geometry.inner(residual, scaled), size
        geometry.add_multiple(scaled, size / previous, direction)
        direction = scaled
    return correction
