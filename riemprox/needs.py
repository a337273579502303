"""What a component can ask of a problem. List these in its `needs`, or make your own `Need`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._problem.problem import Problem
from .toolkit._slice_form import is_flat, sliced_form

__all__ = [
    "AFFINE_MAP",
    "BATCHES",
    "CONVEX_PENALTY",
    "COUNTS",
    "DIFFERENTIATED_RETRACTION",
    "FINITE_PENALTY",
    "FLAT_SPACE",
    "LINEAR_MAP",
    "LINEAR_SPACE",
    "MAGNITUDES",
    "NEAREST_POINT",
    "NO_PENALTY",
    "NO_PROX",
    "PENALTY_CURVATURE",
    "PROX",
    "PROX_JACOBIAN",
    "SLICE",
    "Need",
]


@dataclass(frozen=True)
class Need:
    """Something a component asks of a problem. `description` completes "it needs ..."."""

    #: What is needed, for the message that refuses a problem.
    description: str
    #: Whether a problem has it.
    holds: Callable[[Problem], bool]


def _is_linear(problem: Problem) -> bool:
    inside = problem.g.split().inner
    return inside.linear and not inside(np.zeros(problem.geometry.shape)).any()


def _is_flat(problem: Problem) -> bool:
    geometry = problem.geometry
    x = geometry.random_point(np.random.default_rng(0))
    return not (geometry.is_open or geometry.constraint(x, x).size)


#: `run.batch` can draw rows of the cost.
BATCHES = Need(
    "a cost that is a mean over rows: rp.costs.Mean, or sparse_pca on more samples than features",
    lambda problem: problem.f.samples > 0,
)
#: The whole penalty has a prox.
PROX = Need(
    "a penalty with a prox (not a sum, a Composed one, or bounds that a retraction would break)",
    lambda problem: problem.g.provides("prox"),
)
#: It has none, so `c` in `g(c(x))` is not the identity.
NO_PROX = Need("a sum of penalties, or a Composed one", lambda problem: not problem.g.provides("prox"))
#: The prox has a generalized Jacobian.
PROX_JACOBIAN = Need("a penalty with a prox_jacobian", lambda problem: problem.g.provides("prox_jacobian"))
#: The penalty has a Hessian within a support.
PENALTY_CURVATURE = Need("a penalty with a curvature", lambda problem: problem.g.provides("curvature"))
#: The problem is smooth.
NO_PENALTY = Need("a problem with no penalty", lambda problem: problem.g.vanishes)
#: The penalty holds no constraint.
FINITE_PENALTY = Need("a penalty that is finite everywhere", lambda problem: not problem.g.constrains)
#: No term is only weakly convex.
CONVEX_PENALTY = Need("a convex g in g(c(x))", lambda problem: not problem.g.split().outer.weak_convexity)
#: The geometry has `transport` and its inverses.
DIFFERENTIATED_RETRACTION = Need(
    "a geometry with a differentiated retraction", lambda problem: problem.geometry.differentiable
)
#: Every `c` in `g(c(x))` is a matrix, or a linear function in autograd.
LINEAR_MAP = Need("a matrix or a linear function for the c in g(c(x))", _is_linear)
#: It may also add a constant.
AFFINE_MAP = Need("a matrix or an affine function for the c in g(c(x))", lambda problem: problem.g.split().inner.linear)
#: Every array is a point.
FLAT_SPACE = Need("a flat space, such as Euclidean", _is_flat)
#: The points are a subspace of the arrays.
LINEAR_SPACE = Need("a linear space, such as Euclidean or Symmetric", lambda problem: is_flat(problem.geometry))
#: The geometry's `nearest` is a true projection.
NEAREST_POINT = Need("a geometry with a projection onto the manifold", lambda problem: problem.geometry.projects)
#: Every term of `g` is a sum of losses of magnitudes.
MAGNITUDES = Need(
    "a penalty whose terms are all sums of magnitudes, norms or robust losses",
    lambda problem: problem.g.split().outer.provides("magnitudes"),
)
#: `toolkit.Slice` can find the prox of the whole penalty.
SLICE = Need(
    "a flat space, and linear equations beside one convex term or bounds on each entry of the point",
    lambda problem: sliced_form(problem) is not None,
)
#: The penalty counts nonzeros, and the cost has Hessian products.
COUNTS = Need(
    "a penalty that counts nonzeros, and a cost with second derivatives",
    lambda problem: bool(problem.counts) and problem.f.second_order,
)
