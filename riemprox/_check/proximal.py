"""The check for a penalty with a prox. A proximal step both polishes a point and gives its subgradient."""

from .._base.arrays import Array
from .._base.deadline import without_cutoff
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .._evaluation.step import Step
from ..toolkit._dual import TangentDual
from ..toolkit._lipschitz import Estimates, well_scaled
from . import polishing
from .check import Candidate, Check
from .multipliers import proximal_step, residuals_at
from .residuals import Residuals

#: The step that estimates a start's stationarity may miss the tangent space by this share of its length.
_START_SLACK = 0.2


class ProximalCheck(Check):
    def __init__(self, run: Evaluator, estimates: Estimates) -> None:
        super().__init__(run)
        self._estimates = estimates
        self._keeps_scales = not run.geometry.is_open  # a slight move can change the room to a boundary many times over

    def _gradient_step(self, point: Point, slack: float) -> Step:
        request = self.run.request(point, 1 / self._estimates.scale(point).lipschitz, slack)
        dual = TangentDual(self.run, request)
        return dual.lbfgs() if slack else dual.newton()

    def estimate(self, start: Point) -> tuple[float, Array | None]:
        run = self.run
        step = self._gradient_step(start, _START_SLACK)
        if not run.smooth.second_order or well_scaled(run, start, self._estimates.scale(start)):
            return self._estimates.stationarity(start, step.residual), step.multiplier
        return step.norm / (run.geometry.norm(start.x) + step.norm or 1.0), step.multiplier

    def polish(self, point: Point) -> Candidate | None:
        run = self.run
        if point.smooth.is_faithful:  # the measure takes no scales from a recording, so they would be found twice
            point = self.exact(point)
        scales = self._scales_at(point)
        step, dual = proximal_step(scales, run.multiplier)
        found = self.feasible(point, polishing.after_step(run, point, step, sweep=scales.is_uniform))
        if found is point:
            return Candidate(point, dual, step.multiplier, scales)
        return Candidate(found, None, step.multiplier) if found else None

    def polish_quickly(self, point: Point) -> Point | None:
        with without_cutoff(self.run):
            step = self._gradient_step(point, 0.0)
            return self.feasible(point, polishing.after_step(self.run, point, step, sweep=False))

    def residuals(self, candidate: Candidate) -> Residuals:
        scales = candidate.scales or self._scales_at(candidate.point)
        if candidate.dual is not None:
            return scales.residuals(candidate.dual)
        return residuals_at(scales, guess=self.run.multiplier if candidate.multiplier is None else candidate.multiplier)
