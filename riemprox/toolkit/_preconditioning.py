"""What stands for the inverse Hessian once conjugate gradients with a diagonal prove slow."""

from functools import partial

import numpy as np
import scipy

from .._base.arrays import Array, Operator, Steps, inner
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from .._linalg.gram import definite_inverse


def inverse_hessian(run: Evaluator, point: Point, scaling: Steps, added: Steps, free: Array | None) -> Operator | None:
    """From the problem's preconditioner, the manifold's metric or a sparse Hessian's factors; None with none of those.

    `added` is a diagonal on top of the Hessian, whose own is about `scaling`. Only `free` entries move.
    """
    x = point.x
    chart = run.geometry.chart(x)
    moving = np.ones(x.shape, dtype=bool) if free is None else free
    own = run.preconditioner(chart)
    if chart.euclidean and not own:
        return _factored(run, point, added, moving)

    def inverse(residual: Array) -> Array:
        return chart.vector(own(chart.gradient(residual))) if own else chart.raised(residual)

    if not np.any(added):
        return lambda residual: moving * inverse(moving * residual)
    # A metric has no scale of its own, and must match the diagonal that takes its place where `added` is large.
    probe = np.sqrt(scaling) * unrelated_normals(x.shape)
    step = inverse(probe)
    scale = inner(step, probe) / abs(inner(step, run.hessian(point, step)) or 1.0)
    share = moving * scaling / (scaling + added)
    return lambda residual: scale * share * inverse(share * residual) + (moving - share) * residual / (scaling + added)


def _factored(run: Evaluator, point: Point, added: Steps, free: Array) -> Operator | None:
    x = point.x
    geometry = run.geometry
    matrices = jacobian_at(run, x).matrices
    hessian = partial(run.hessian, point)
    rows = matrices and matrices.find("hessian", hessian, hessian, x.shape, x.shape, most=0)
    if not (rows and scipy.sparse.issparse(rows.matrix)):
        return None
    # The manifold's curvature may have either sign, so its size is taken.
    curvature = np.abs(geometry.curvature_diagonal(x, geometry.constraint(x, point.gradient)))
    kept = np.flatnonzero(free)
    solve = definite_inverse(rows, (np.zeros(x.shape) + curvature + added).ravel(), kept)
    if not solve:
        return None
    places = np.unravel_index(kept, x.shape)

    def inverse(residual: Array) -> Array:
        step = np.zeros_like(residual)
        step[places] = solve(residual[places])
        return step

    return inverse
