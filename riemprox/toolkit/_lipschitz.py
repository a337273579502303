"""The cheap figures that solvers steer by: a Lipschitz constant, and a residual as a relative stationarity."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Steps, norm, smallest
from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point, largest_entry, with_thinned_hessian
from .._linalg.equilibration import equilibrate, unrelated_normals
from .._linalg.iterative import operator_norm

#: A gradient below this share of `L |x|` counts as vanishing.
_VANISHING = 1e-4
#: Curvatures within this factor of the largest count as equal to it: probes and a few rows can tell no more.
_ALIKE = 4
#: A penalty's slope below this share of the terms in the gradient says too little about the distance to a minimum.
NEGLIGIBLE = 1e-5
#: Two products with one Hessian agree to this share, even if they are differences of gradients.
_UNCHANGED = 1e-9


class Scale(NamedTuple):
    """The Lipschitz constant, and the least gradient norm to divide by, as a share of `L |x|`."""

    lipschitz: float
    floor: float = _VANISHING

    def reference(self, run: Evaluator, point: Point) -> float:
        return max(point.gradient_norm, self.floor * self.lipschitz * max(run.geometry.norm(point.x), 1e-8))


def _hessian_norm(run: Evaluator, point: Point) -> float:
    """If its first product is as long as at the last point, as for a quadratic cost, the others are spared."""
    hessian = partial(run.hessian, with_thinned_hessian(point))
    probe = unrelated_normals(point.x.shape)
    image = hessian(probe / norm(probe))
    last = run.state(Scale)
    if not math.isclose(norm(image), last.get("first", math.nan), rel_tol=_UNCHANGED):
        last.update(first=norm(image), whole=operator_norm(hessian, probe.shape, first=image))
    return last["whole"]


def scale_at(run: Evaluator, point: Point) -> Scale:
    """Every choice here is proportional to the objective, and depends on nothing but the point."""
    if run.problem.lipschitz is not None:
        return Scale(run.problem.lipschitz)
    x = point.x
    size = norm(x) or 1.0
    curvature = _hessian_norm(run, point)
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
    if not math.isfinite(slope):  # the probe is outside the domain of `c`
        slope = norm(run.penalty.subgradient(x)) / size
    return Scale(slope or 1.0, floor=1.0)


def _curvatures_at(run: Evaluator, point: Point, lipschitz: float) -> Steps:
    """A diagonal that bounds the Hessian: the shape that equilibrates it, times its norm in that shape."""
    x = point.x
    if run.smooth.concave or not run.smooth.second_order:
        return lipschitz
    hessian = partial(run.hessian, with_thinned_hessian(point))
    scaling = equilibrate(hessian, x.shape)
    # An entry with no curvature in these rows, such as a rare feature's, may have any in the others.
    shape = np.where(scaling > 0, np.minimum(_ALIKE * scaling / (scaling.max() or 1.0), 1.0), 1.0)
    if not shape.min() < 1:
        return lipschitz
    roots = shape**-0.5
    of_cost = shape * operator_norm(lambda direction: roots * hessian(roots * direction), x.shape)
    slopes = point.gradient, point.gradient + run.penalty.subgradient(x)
    of_manifold = max(norm(run.geometry.constraint(x, slope)) for slope in slopes) / (norm(x) or 1.0)
    found = np.maximum(of_cost, of_manifold)
    if not np.isfinite(found).all():
        raise NonFiniteError("the Hessian stopped being finite")
    return found


def well_scaled(run: Evaluator, point: Point, scale: Scale, share: float = NEGLIGIBLE) -> bool:
    """Whether the penalty's slope in every entry is at least this share of `L max|x_i|`."""
    if not run.penalty.provides("prox") or run.geometry.is_open:
        return False
    return smallest(run.penalty.force(point.x)) > share * scale.lipschitz * largest_entry(point)


class Estimates:
    """Each is made at the first point that asks for it. `renew` makes the curvatures again."""

    def __init__(self, run: Evaluator) -> None:
        self._run = run
        self._scale: Scale | None = None
        self._curvatures: Steps | None = None
        self._penalty_slope: float | None = None

    @property
    def in_use(self) -> bool:
        return self._scale is not None

    def scale(self, point: Point) -> Scale:
        return self._scale or self.renew(point)

    def renew(self, point: Point) -> Scale:
        self._scale = scale_at(self._run, point)
        self._curvatures = None
        return self._scale

    def curvatures(self, point: Point) -> Steps:
        if self._curvatures is None:
            self._curvatures = _curvatures_at(self._run, point, self.scale(point).lipschitz)
        return self._curvatures

    def stationarity(self, point: Point, residual: float) -> float:
        """The residual over the lesser of the gradient's norm and the penalty's slope, as in the check."""
        run = self._run
        scale = self.scale(point)
        if self._penalty_slope is None:
            # As if half of the entries were nonzero. A slope that is negligible in some entry is no measure.
            slope = smallest(run.penalty.force(point.x)) if well_scaled(run, point, scale) else math.inf
            self._penalty_slope = slope * math.sqrt(point.x.size / 2)
        return residual / min(scale.reference(run, point), self._penalty_slope)
