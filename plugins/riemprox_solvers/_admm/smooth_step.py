"""Nonlinear conjugate gradients, for the smooth step of a splitting method.

pymanopt's own optimizer searches on values, which cannot resolve the small steps that a tight `tol` needs.
"""

import math
from collections.abc import Callable

import riemprox as rp

_MAX_ITER = 30
#: Each call starts from the last answer, so a modest gain in the gradient keeps pace with the outer loop.
_GAIN = 0.1


def conjugate_descent(
    run: rp.Run, point: rp.Point, pull: Callable[[rp.Array], rp.Array], stiffness: float, *, on_manifold: bool
) -> rp.Point:
    """Minimize the cost plus a quadratic whose gradient is `pull` and whose curvature is about `stiffness`."""
    geometry = run.geometry

    def tangent(at: rp.Point, vector: rp.Array) -> rp.Array:
        return geometry.project(at.x, vector) if on_manifold else vector

    def moved(direction: rp.Array) -> tuple[rp.Point, rp.Array]:
        trial = run.at(geometry.retract(point.x, direction) if on_manifold else point.x + direction)
        if trial.cost == math.inf:
            return moved(direction / 2)
        return trial, tangent(trial, trial.gradient + pull(trial.x))

    gradient = tangent(point, point.gradient + pull(point.x))
    direction, square = -gradient, geometry.inner(gradient, gradient)
    goal, length = (
        max(_GAIN**2 * square, (1e-15 * point.gradient_norm) ** 2),
        1 / (stiffness + run.lipschitz / 2),
    )
    for _ in range(_MAX_ITER):
        if square <= goal:
            break
        run.counts["inner_iterations"] += 1
        slope, longest = (
            geometry.inner(gradient, direction),
            0.5 * max(geometry.norm(point.x), 1.0) / geometry.norm(direction),
        )
        for _ in range(6):  # secant steps towards the strong Wolfe curvature condition
            length = min(length, longest) if on_manifold else length
            trial, new_gradient = moved(length * direction)
            share = geometry.inner(new_gradient, direction) / slope
            if abs(share) <= 0.3 or (share > 0 and length == longest):
                break
            length *= min(max(1 / (1 - share), 0.1), 4.0) if share < 1 else 4.0
        point, gradient, previous = trial, new_gradient, square
        square = geometry.inner(gradient, gradient)
        direction = square / previous * tangent(point, direction) - gradient  # Fletcher-Reeves
        if geometry.inner(direction, gradient) >= -0.1 * square:
            direction = -gradient
    return point
