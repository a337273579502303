"""Nonlinear conjugate gradients, for the smooth step of a splitting method.

pymanopt's own optimizer searches on values, which cannot resolve the small steps that a tight `tol` needs.
"""

from collections.abc import Callable

import riemprox as rp

from .._points import first_finite

#: Each call starts from the last answer, so this modest gain in the gradient keeps pace with the outer loop,
_GAIN = 0.1
#: and so do this many steps.
_MOST_STEPS = 30
#: A gradient that is this share of the cost's is all rounding.
_ROUNDING = 1e-15
#: The longest step on a manifold, as a share of `|x|`. A retraction bends a longer one too much.
_LONGEST = 0.5
#: The strong Wolfe condition: a step may leave this share of the slope. Fletcher and Reeves need less than a half.
_WOLFE = 0.3
#: Secant steps towards that condition.
_MOST_TRIALS = 6
#: The function need not be quadratic, so each multiplies the length by at least this
_LEAST_FACTOR = 0.1
#: and by at most this.
_MOST_FACTOR = 4.0
#: A direction that descends at less than this share of the gradient's rate is replaced by the gradient.
_DESCENT = 0.1


def conjugate_descent(
    run: rp.Run, point: rp.Point, pull: Callable[[rp.Array], rp.Array], stiffness: float, *, on_manifold: bool
) -> rp.Point:
    """Minimize the cost plus a quadratic whose gradient is `pull` and whose curvature is about `stiffness`."""
    geometry = run.geometry

    def tangent(at: rp.Point, vector: rp.Array) -> rp.Array:
        return geometry.project(at.x, vector) if on_manifold else vector

    def move(length: float) -> rp.Point:
        if on_manifold:
            return run.at(geometry.retract(point.x, length * direction))
        return run.at(point.x + length * direction)

    gradient = tangent(point, point.gradient + pull(point.x))
    direction = -gradient
    square = geometry.inner(gradient, gradient)
    goal = max(_GAIN**2 * square, (_ROUNDING * point.gradient_norm) ** 2)
    length = 1 / (stiffness + run.lipschitz / 2)
    for _ in range(_MOST_STEPS):
        if square <= goal:
            break
        run.counts["inner_iterations"] += 1
        slope = geometry.inner(gradient, direction)
        longest = _LONGEST * max(geometry.norm(point.x), 1.0) / geometry.norm(direction)
        for _ in range(_MOST_TRIALS):
            if on_manifold:
                length = min(length, longest)
            trial = first_finite(move, length)[0]
            gradient = tangent(trial, trial.gradient + pull(trial.x))
            left = geometry.inner(gradient, direction) / slope
            if abs(left) <= _WOLFE or (left > 0 and length == longest):
                break
            if left < 1:
                length *= min(max(1 / (1 - left), _LEAST_FACTOR), _MOST_FACTOR)
            else:
                length *= _MOST_FACTOR
        point = trial
        previous = square
        square = geometry.inner(gradient, gradient)
        direction = square / previous * tangent(point, direction) - gradient  # Fletcher-Reeves
        if geometry.inner(direction, gradient) >= -_DESCENT * square:
            direction = -gradient
    return point
