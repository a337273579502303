"""The Hessian of the Lagrangian `f(x) + <dual, c(x)>` on the manifold."""

from .._base.arrays import Array, Operator, norm
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .._linalg.probing import formed_if_small
from ..penalties import Linearization

#: An open set's boundary plays no part if a step this many times what is left of the gradient stays inside.
_WELL_INSIDE = 1e3


def on_manifold(run: Evaluator, x: Array, multiplier: Array, hessian: Operator) -> Operator:
    """A Euclidean Hessian, less the curvature of the manifold's constraints under their multiplier."""
    if not multiplier.size:
        return hessian
    return lambda direction: hessian(direction) - run.geometry.curvature(x, multiplier, direction)


def _feels_boundary(run: Evaluator, point: Point, gradient: Array) -> bool:
    """It does not where the penalty alone balances the cost, at a point that has room around it."""
    if not point.gradient_norm:
        return True
    x = point.x
    length = _WELL_INSIDE * norm(x) / point.gradient_norm
    return not run.geometry.contains(x - length * run.geometry.project(x, gradient))


def lagrangian_hessian(run: Evaluator, point: Point, here: Linearization, dual: Array, multiplier: Array) -> Operator:
    """`here` linearizes `c`. On an open set, a barrier's curvature is added towards the boundary."""
    others = []
    if here.bend and dual.any():
        others.append(formed_if_small(here.bend(dual), point.x.shape))
    if run.geometry.is_open:
        gradient = point.gradient + here.pull(dual)
        barrier = _feels_boundary(run, point, gradient) and run.geometry.boundary_stiffness(point.x, gradient)
        if barrier:
            others.append(barrier)

    def euclidean(direction: Array) -> Array:
        return sum((term(direction) for term in others), run.hessian(point, direction))

    return on_manifold(run, point.x, multiplier, euclidean)
