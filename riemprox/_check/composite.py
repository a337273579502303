"""The check for `g(c(x))`, sums and constraints, which have no prox. It starts from the solver's multipliers."""

import math
from contextlib import suppress

from .._base.arrays import Array, inner, norm
from .._base.deadline import OutOfTime
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point
from ..penalties._feasibility import FEASIBLE, infeasibility, nearest_allowed
from . import polishing
from .check import Answer, Candidate, Check
from .multipliers import best_residuals, scales_at
from .residuals import Residuals

#: The infeasibility that an answer may have, whatever `tol` is.
_MET = 1e-12
#: The step that estimates a start's stationarity, as a share of its size.
_SHORT_STEP = 1e-4


class CompositeCheck(Check):
    def __init__(self, run: Evaluator) -> None:
        super().__init__(run)
        self.iterates_are_feasible = not run.penalty.constrains

    def estimate(self, start: Point) -> tuple[float, Array | None]:
        """From what a short step against a subgradient gains, since finding multipliers would cost far more."""
        run = self.run
        x = start.x
        here = jacobian_at(run, x).here
        if start.objective == math.inf:
            return min(infeasibility(run.split.outer, here, x), 1.0), None
        down = -run.geometry.project(x, start.gradient + here.pull(run.split.outer.subgradient(here.value)))
        if run.bounds or not norm(down):
            return 0.0, None  # no such step is possible, so the start gets a full check
        near = run.at(run.geometry.retract(x, down * (_SHORT_STEP * (norm(x) or 1.0) / norm(down))))
        fall = max(start.objective - near.objective - start.noise, 0.0)
        return fall and math.sqrt(fall / (abs(start.cost) + abs(start.objective - start.cost) + fall)), None

    def polish(self, point: Point) -> Candidate | None:
        scales = scales_at(self.run, point)
        dual = best_residuals(scales, self.run.dual, first_order=True).dual
        found = self.feasible(point, polishing.on_active_set(self.run, point.x, scales.scaling, dual))
        if found is point:
            return Candidate(point, dual, None, scales)
        return Candidate(found, dual) if found else None

    def polish_quickly(self, point: Point) -> Point | None:
        found = self.feasible(point, polishing.restored(self.run, point.x, point.x))
        with suppress(OutOfTime):
            return found or self.feasible(point, polishing.projected(self.run, point.x))
        return None

    def residuals(self, candidate: Candidate) -> Residuals:
        offered = self.run.dual if candidate.dual is None else candidate.dual
        return best_residuals(candidate.scales or scales_at(self.run, candidate.point), offered)

    def confirms(self, answer: Answer) -> bool:
        return meets_constraints(self.run, answer.point.x)


def meets_constraints(run: Evaluator, x: Array) -> bool:
    """Whether they hold as well as rounding allows."""
    if not run.penalty.constrains:
        return True
    outer, inside = run.split
    here = jacobian_at(run, x).here
    left = infeasibility(outer, here, x)
    if left <= _MET:
        return True
    if left > FEASIBLE:
        return False
    # Constants inside c, as in exp(x) - 1, round more coarsely than its slope tells. The violation is rounding if
    # steps that should remove it do not change c as its derivative predicts.
    excess = here.value - nearest_allowed(outer, here.value)
    step = here.pull(excess)
    step = step * (inner(excess, excess) / (inner(step, step) or 1.0))
    # They have three uneven lengths, since any one could happen to land on a value that rounds well.
    errors = (inside(x - share * step) - here.value + share * here.push(step) for share in (0.3, 0.8, 1.7))
    return max(norm(each * (excess != 0)) for each in errors) > 0.1 * norm(excess)
