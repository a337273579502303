"""Checks a problem's derivatives against finite differences."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import inner, norm
from .._linalg.differences import central
from .._problem.points import on_manifold
from .._problem.problem import Problem


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradient`. It is true if the check passed, and prints its verdict."""

    #: Whether the error is within the tolerance.
    passed: bool
    #: The worst relative error over the directions tried.
    error: float

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        verdict = "passed: it matches" if self.passed else "FAILED: it differs from"
        return f"Gradient check {verdict} finite differences of the cost (relative error {self.error:.1e})."


def check_gradient(problem: Problem, x: Any = None, *, seed: int = 0, tol: float = 1e-5) -> GradientCheck:
    """Compare the gradient with differences of the cost along the manifold, at `x` or a random point."""
    problem = problem.factored()
    geometry = problem.geometry
    rng = np.random.default_rng(seed)
    # Not the default start: that is often stationary for the cost, where any multiple of the gradient passes.
    x = geometry.random_point(rng) if x is None else on_manifold(problem, x, "x")
    problem.f.check(x)
    value, pullback = problem.f.evaluate(x)
    gradient = pullback()
    size = norm(x) or 1.0
    tangent = geometry.project(x, gradient)
    errors = [0.0]

    def along(t: float) -> float:
        return problem.f.evaluate(geometry.retract(x, t * direction))[0]

    for vector in (tangent, *rng.standard_normal((4, *x.shape))):
        direction = geometry.project(x, vector)
        if norm(direction) <= 1e-12 * norm(gradient if vector is tangent else vector):
            continue
        direction = direction / norm(direction)
        slope = inner(gradient, direction)
        attempts = []
        for step in size * np.logspace(-3, -7, 5):
            difference, _ = central(along, step)
            scale = max(abs(difference), norm(tangent) / x.size**0.5, 1e-6 * abs(value) / size)
            attempts.append(abs(difference - slope) / scale if scale else 0.0)
        errors.append(min((attempt for attempt in attempts if np.isfinite(attempt)), default=np.inf))
    return GradientCheck(bool(max(errors) <= tol), float(max(errors)))
