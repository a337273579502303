"""Bounds on the cost's curvature, and the gradient's size that cheap estimates are relative to."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Steps, norm
from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point, with_thinned_hessian
from .._linalg.equilibration import equilibrate
from .._linalg.iterative import operator_norm

#: A gradient below this share of `L |x|` counts as vanishing.
_VANISHING = 1e-4
#: Curvatures within this factor of the largest count as equal to it: probes and a few rows can tell no more.
_ALIKE = 4


class Scale(NamedTuple):
    """The Lipschitz constant, and the least gradient norm to divide by, as a share of `L |x|`."""

    lipschitz: float
    floor: float = _VANISHING

    def reference(self, run: Evaluator, point: Point) -> float:
        return max(point.gradient_norm, self.floor * self.lipschitz * max(run.geometry.norm(point.x), 1e-8))


def scale_at(run: Evaluator, point: Point) -> Scale:
    """Every choice here is proportional to the objective, and depends on nothing but the point."""
    if run.problem.lipschitz is not None:
        return Scale(run.problem.lipschitz)
    x, thin = point.x, with_thinned_hessian(point)
    size = norm(x) or 1.0
    curvature = operator_norm(lambda direction: run.hessian(thin, direction), x.shape)
    if not math.isfinite(curvature):
        raise NonFiniteError("the Hessian stopped being finite")
    # Even a linear cost is curved along a curved manifold.
    curvature = max(curvature, norm(run.geometry.constraint(x, point.gradient)) / size)
    if curvature > 1e-8 * point.gradient_norm / size:
        return Scale(curvature)
    if point.gradient_norm > 0:
        return Scale(point.gradient_norm / size)
    # With no cost at all, the penalty's slope takes the gradient's place. Its value at `x` may vanish.
    probe = run.geometry.random_point(np.random.default_rng(0))
    slope = norm(run.penalty.subgradient(probe)) / norm(probe)
    return Scale(slope or 1.0, floor=1.0)


def curvatures_at(run: Evaluator, point: Point, lipschitz: float) -> Steps:
    """A diagonal that bounds the Hessian: the shape that equilibrates it, times its norm in that shape."""
    x, smooth = point.x, run.smooth
    if smooth.concave or not smooth.second_order:
        return lipschitz
    hessian = partial(run.hessian, with_thinned_hessian(point))
    scaling = equilibrate(hessian, x.shape)
    # An entry with no curvature in these rows, such as a rare feature's, may have any in the others.
    shape = np.where(scaling > 0, np.minimum(_ALIKE * scaling / (scaling.max() or 1.0), 1.0), 1.0)
    if not shape.min() < 1:
        return lipschitz
    roots, slopes = shape**-0.5, (point.gradient, point.gradient + run.penalty.subgradient(x))
    of_manifold = max(norm(run.geometry.constraint(x, slope)) for slope in slopes) / (norm(x) or 1.0)
    found = np.maximum(
        shape * operator_norm(lambda direction: roots * hessian(roots * direction), x.shape), of_manifold
    )
    if not np.isfinite(found).all():
        raise NonFiniteError("the Hessian stopped being finite")
    return found
