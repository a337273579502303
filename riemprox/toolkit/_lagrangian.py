"""The Hessian of the Lagrangian `f(x) + <dual, c(x)>` on the manifold."""

from .._base.arrays import Array, Operator
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .._linalg.probing import formed_if_small
from ..penalties import Linearization


def on_manifold(run: Evaluator, x: Array, multiplier: Array, hessian: Operator) -> Operator:
    """A Euclidean Hessian, less the curvature of the manifold's constraints under their multiplier."""
    if not multiplier.size:
        return hessian
    return lambda direction: hessian(direction) - run.geometry.curvature(x, multiplier, direction)


def lagrangian_hessian(run: Evaluator, point: Point, here: Linearization, dual: Array, multiplier: Array) -> Operator:
    """`here` linearizes `c`. On an open set, a barrier's curvature is added towards the boundary."""
    others = []
    if here.bend and dual.any():
        others.append(formed_if_small(here.bend(dual), point.x.shape))
    if run.geometry.is_open:
        barrier = run.geometry.boundary_stiffness(point.x, point.gradient + here.pull(dual))
        if barrier:
            others.append(barrier)

    def euclidean(direction: Array) -> Array:
        return sum((term(direction) for term in others), run.hessian(point, direction))

    return on_manifold(run, point.x, multiplier, euclidean)
