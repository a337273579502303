"""Iterative methods on operators whose vectors have any shape."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, Shape, Steps, inner, norm
from .equilibration import unrelated_normals

#: An estimate of a norm is done when a product adds less than this share.
_NORM_SETTLED = 0.002
#: Numbers kept so that residuals stay orthogonal. Without that, rounding hides the weak directions of a stiff system.
_BASIS_BUDGET = 400_000
#: Or so many for each row that a product passes through, where that is more. They then take about as long as it does.
_BASIS_PER_ROW = 4
#: Conjugate gradients are judged after so many products, and whenever those have doubled,
_PATIENCE = 20
#: by whether each leaves more than this share of the squared residual: a digit for every five or six.
_LEAST_RATE = 0.45


def conjugate_gradient(operator: Operator, rhs: Array, relative: float, max_iter: int, diagonal: Steps) -> Array:
    """Solve a positive semidefinite system whose unknown has any shape, with Jacobi preconditioning."""
    solution = np.zeros_like(rhs)
    goal = relative**2 * inner(rhs, rhs / diagonal)
    found = conjugate_directions(operator, lambda left: (left, left / diagonal), rhs, max_iter, goal, orthogonal=False)
    for direction, slope, curvature in found:
        if curvature <= 0:
            return solution if solution.any() else direction
        solution = solution + slope / curvature * direction
    return solution


def operator_norm(operator: Operator, shape: Shape, iterations: int = 30, first: Array | None = None) -> float:
    """Estimate the norm of a symmetric operator from below, by Lanczos steps from a fixed start.

    That is `unrelated_normals`, scaled to a length of one. `first` is its product, if that is known.
    """
    start = unrelated_normals(shape)
    vector = start / norm(start)
    before = np.zeros(shape, order="F")
    tridiagonal = np.zeros((iterations + 1, iterations + 1))
    beta = estimate = 0.0
    for k in range(iterations):
        image = operator(vector) if k or first is None else first
        alpha = inner(image, vector)
        image = image - alpha * vector - beta * before
        beta = norm(image)
        if not math.isfinite(beta):
            return beta
        tridiagonal[k, k] = alpha
        tridiagonal[k + 1, k] = tridiagonal[k, k + 1] = beta
        previous = estimate
        estimate = float(np.linalg.svd(tridiagonal[: k + 2, : k + 1], compute_uv=False)[0])
        if not (estimate > (1 + _NORM_SETTLED) * previous and beta > _NORM_SETTLED * estimate):
            break
        before = vector
        vector = image / beta
    return estimate


class Conjugate(NamedTuple):
    """A search direction. The model falls along it with this `slope`, which is also the squared residual."""

    #: It is conjugate to all before it.
    direction: Array
    #: The rate of the fall along it.
    slope: float
    #: `<direction, operator(direction)>`. The best length is the slope over this.
    curvature: float


def is_slow(count: int, squared_residual: float, first: float) -> bool:
    """Whether conjugate gradients call for a better preconditioner, after so many products."""
    is_judged = count % _PATIENCE == 0 and (count // _PATIENCE).bit_count() == 1
    return is_judged and squared_residual > first * _LEAST_RATE**count


def conjugate_directions(
    operator: Operator,
    precondition: Callable[[Array], tuple[Array, Array]],
    residual: Array,
    max_iter: int,
    least: float = 0.0,
    *,
    orthogonal: bool = True,
    rows: int = 0,
) -> Iterator[Conjugate]:
    """The directions of preconditioned conjugate gradients, for a symmetric operator of any sign.

    `precondition` returns the residual without the part that it ignores, and the preconditioned residual.
    They end once the squared residual is down to `least`. A well-conditioned system needs no `orthogonal` basis.
    An operator that works through many `rows` affords a longer one.
    """
    size = residual.size
    budget = max(_BASIS_BUDGET, _BASIS_PER_ROW * rows)
    kept = min(max_iter, size + 1, budget // size) if orthogonal else 0
    if kept < size // 10:  # too few to help
        kept = 0
    basis, scaled_basis = np.empty((2, kept, size))
    # With a whole basis, the space is used up after as many directions as it has entries.
    most = size + 1 if kept >= size else 3 * size
    previous = 0.0
    for k in range(min(max_iter, most)):
        residual, scaled = precondition(residual)
        if k and kept:
            shares = scaled_basis[:k] @ residual.ravel()
            residual, scaled = precondition(residual - (shares @ basis[:k]).reshape(residual.shape))
        slope = inner(residual, scaled)
        if not slope > (least if k else 0.0):
            return
        if k < kept:
            basis[k] = residual.ravel() / slope**0.5
            scaled_basis[k] = scaled.ravel() / slope**0.5
        if k == 0:
            direction = scaled
        else:
            direction = scaled + slope / previous * direction
        previous = slope
        image = operator(direction)
        curvature = inner(direction, image)
        yield Conjugate(direction, slope, curvature)
        if curvature == 0:
            return
        residual = residual - slope / curvature * image
