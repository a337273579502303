"""Iterative methods on operators whose vectors have any shape."""

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, norm


def conjugate_gradient(operator: Operator, rhs: Array, relative: float, max_iter: int, diagonal: Steps = 1.0) -> Array:
    """Solve a positive semidefinite system whose unknown has any shape, with Jacobi preconditioning."""
    solution, residual = np.zeros_like(rhs), rhs
    direction = residual / diagonal
    size = inner(residual, direction)
    goal = relative**2 * size
    for _ in range(max_iter):
        if size <= goal:
            break
        image = operator(direction)
        curvature = inner(direction, image)
        if curvature <= 0:
            return solution if solution.any() else direction
        solution = solution + size / curvature * direction
        residual = residual - size / curvature * image
        scaled = residual / diagonal
        previous, size = size, inner(residual, scaled)
        direction = scaled + size / previous * direction
    return solution


def operator_norm(operator: Operator, shape: tuple[int, ...], iterations: int = 30) -> float:
    """Estimate the norm of a symmetric operator from below, by power iteration from a fixed start."""
    vector = np.random.default_rng(0).standard_normal(shape)
    vector /= norm(vector)
    estimate = 0.0
    for _ in range(iterations):
        image = operator(vector)
        previous, estimate = estimate, norm(image)
        if not estimate > 1.001 * previous:
            break
        vector = image / estimate
    return estimate
