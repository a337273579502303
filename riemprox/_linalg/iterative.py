"""Iterative methods on operators whose vectors have any shape."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, norm
from .equilibration import unrelated_normals


def conjugate_gradient(operator: Operator, rhs: Array, relative: float, max_iter: int, diagonal: Steps = 1.0) -> Array:
    """Solve a positive semidefinite system whose unknown has any shape, with Jacobi preconditioning."""
    solution, goal = np.zeros_like(rhs), relative**2 * inner(rhs, rhs / diagonal)
    found = conjugate_directions(operator, lambda left: (left, left / diagonal), rhs, max_iter, goal, orthogonal=False)
    for direction, slope, curvature in found:
        if curvature <= 0:
            return solution if solution.any() else direction
        solution = solution + slope / curvature * direction
    return solution


#: An estimate of a norm is done when a product adds less than this share.
_NORM_SETTLED = 0.002


def operator_norm(operator: Operator, shape: tuple[int, ...], iterations: int = 30) -> float:
    """Estimate the norm of a symmetric operator from below, by Lanczos steps from a fixed start."""
    vector, before, beside = unrelated_normals(shape), np.zeros(shape, order="F"), 0.0
    vector, projected, estimate = vector / norm(vector), np.zeros((iterations + 1, iterations + 1)), 0.0
    for k in range(iterations):
        image = operator(vector)
        along = inner(image, vector)
        image = image - along * vector - beside * before
        if not math.isfinite(beside := norm(image)):
            return beside
        projected[k, k], projected[k + 1, k], projected[k, k + 1] = along, beside, beside
        previous, estimate = estimate, float(np.linalg.svd(projected[: k + 2, : k + 1], compute_uv=False)[0])
        if not (estimate > (1 + _NORM_SETTLED) * previous and beside > _NORM_SETTLED * estimate):
            break
        vector, before = image / beside, vector
    return estimate


class Conjugate(NamedTuple):
    """A search direction. The model falls along it with this `slope`, which is also the squared residual."""

    direction: Array
    slope: float
    curvature: float


#: Numbers kept so that residuals stay orthogonal. Without that, rounding hides the weak directions of a stiff system.
_BASIS_BUDGET = 400_000


def conjugate_directions(
    operator: Operator,
    precondition: Callable[[Array], tuple[Array, Array]],
    residual: Array,
    max_iter: int,
    least: float = 0.0,
    *,
    orthogonal: bool = True,
) -> Iterator[Conjugate]:
    """The directions of preconditioned conjugate gradients, for a symmetric operator of any sign.

    `precondition` returns the residual without the part that it ignores, and the preconditioned residual.
    They end once the squared residual is down to `least`. A well-conditioned system needs no `orthogonal` basis.
    """
    room = min(max_iter, residual.size + 1, _BASIS_BUDGET // residual.size) if orthogonal else 0
    basis, scaled_basis = np.empty((2, room if room >= residual.size // 10 else 0, residual.size))
    direction, previous = np.zeros_like(residual), 1.0
    # With a basis, the space is used up after as many directions as it has entries.
    for k in range(min(max_iter, residual.size + 1 if len(basis) >= residual.size else 3 * residual.size)):
        residual, scaled = precondition(residual)
        if k and len(basis):
            shares = scaled_basis[:k] @ residual.ravel()
            residual, scaled = precondition(residual - (shares @ basis[:k]).reshape(residual.shape))
        slope = inner(residual, scaled)
        if not slope > (least if k else 0.0):
            return
        if k < len(basis):
            basis[k], scaled_basis[k] = residual.ravel() / slope**0.5, scaled.ravel() / slope**0.5
        direction, previous = scaled + slope / previous * direction if k else scaled, slope
        image = operator(direction)
        curvature = inner(direction, image)
        yield Conjugate(direction, slope, curvature)
        if curvature == 0:
            return
        residual = residual - slope / curvature * image
