"""The cheap figures that solvers steer by: a Lipschitz constant, and a residual as a relative stationarity."""

import math

from .._base.arrays import Steps, smallest
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from ..toolkit._lipschitz import Scale, curvatures_at, scale_at
from .scales import well_scaled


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
        self._scale, self._curvatures = scale_at(self._run, point), None
        return self._scale

    def curvatures(self, point: Point) -> Steps:
        if self._curvatures is None:
            self._curvatures = curvatures_at(self._run, point, self.scale(point).lipschitz)
        return self._curvatures

    def stationarity(self, point: Point, residual: float) -> float:
        """The residual over the lesser of the gradient's norm and the penalty's slope, as in the check."""
        run, scale = self._run, self.scale(point)
        if self._penalty_slope is None:
            # As if half of the entries were nonzero. A slope that is negligible in some entry is no measure.
            slope = smallest(run.penalty.force(point.x)) if well_scaled(run, point, scale) else math.inf
            self._penalty_slope = slope * math.sqrt(point.x.size / 2)
        return residual / min(scale.reference(run, point), self._penalty_slope)
