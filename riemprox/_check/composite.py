"""The check for `g(c(x))`, sums and constraints, which have no prox. It starts from the solver's multipliers."""

import math
from collections.abc import Iterator
from contextlib import suppress

from .._base.arrays import Array, inner, norm
from .._base.deadline import OutOfTime, within_work
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point
from ..penalties import Linearization
from ..penalties._feasibility import FEASIBLE, infeasibility, nearest_allowed
from ..toolkit._slice import Slice
from . import polishing
from .check import Answer, Candidate, Check
from .multipliers import best_residuals
from .residuals import Residuals

#: The infeasibility that an answer may have, whatever `tol` is.
_MET = 1e-12
#: The step that estimates a start's stationarity, as a share of its size.
_SHORT_STEP = 1e-4
#: The subgradients that are tried for it.
_SUBGRADIENTS = 5


class CompositeCheck(Check):
    def __init__(self, run: Evaluator) -> None:
        super().__init__(run)
        self.iterates_are_feasible = not run.penalty.constrains
        self._keeps_scales = not run.penalty.constrains  # there they depend on the slopes, which do not settle

    def estimate(self, start: Point) -> tuple[float, Array | None]:
        """From what a short step against a subgradient gains, since finding multipliers would cost far more."""
        run = self.run
        x = start.x
        here = jacobian_at(run, x).here
        if start.objective == math.inf:
            return min(infeasibility(run.split.outer, here, x, 1.0), 1.0), None
        if run.bounds:
            return 0.0, None  # no such step is possible, so the start gets a full check
        size = abs(start.cost) + abs(start.objective - start.cost)
        for step in _steps_down(run, start, here):
            fall = _fall_along(run, start, step, size)
            if fall:
                return math.sqrt(fall / (size + fall)), None
        return 0.0, None

    def _on_slice(self, point: Point) -> Point | None:
        """Where Newton systems in all entries cannot be factored, one in the equations' multipliers may be."""
        run = self.run
        cut = run.split.outer.couples and Slice.of(run)
        if not cut:
            return None
        with within_work(run, math.inf):  # even a stopped run must meet its constraints
            x = point.x if meets_constraints(run, point.x) else cut.restored(point.x, run.dual)
        return self.feasible(point, x)

    def polish(self, point: Point) -> Candidate | None:
        if found := self._on_slice(point):
            return Candidate(found)
        if not polishing.may_move(self.run, point.x):
            found = self.feasible(point, point.x)
            return Candidate(found) if found else None
        scales = self._scales_at(point)
        dual = best_residuals(scales, self.run.dual, first_order=True).dual
        with within_work(self.run, math.inf):  # even a stopped run must meet its constraints
            found = self.feasible(point, polishing.on_active_set(self.run, point.x, scales.scaling, dual))
        if found is point:
            return Candidate(point, dual, None, scales)
        return Candidate(found, dual) if found else None

    def polish_quickly(self, point: Point) -> Point | None:
        found = self._on_slice(point) or self.feasible(point, polishing.restored(self.run, point.x, point.x))
        with suppress(OutOfTime):
            return found or self.feasible(point, polishing.projected(self.run, point.x))
        return None

    def residuals(self, candidate: Candidate) -> Residuals:
        offered = self.run.dual if candidate.dual is None else candidate.dual
        return best_residuals(candidate.scales or self._scales_at(candidate.point), offered)

    def confirms(self, answer: Answer) -> bool:
        return meets_constraints(self.run, answer.point.x)


def _steps_down(run: Evaluator, start: Point, here: Linearization) -> Iterator[Array]:
    """Short steps against a subgradient. At a kink not every one descends, so Uzawa's iteration seeks better ones."""
    outer = run.split.outer
    dual = outer.subgradient(here.value)
    for _ in range(_SUBGRADIENTS):
        down = -run.geometry.project(start.x, start.gradient + here.pull(dual))
        if not norm(down):
            return
        length = _SHORT_STEP * (norm(start.x) or 1.0) / norm(down)
        yield length * down
        moved = here.push(down)
        if not norm(moved):
            return
        steps = outer.admissible(length * (norm(moved) / norm(down)) ** 2, moved.shape)
        dual = outer.envelope(here.value + length * moved + steps * dual, steps).gradient


def _fall_along(run: Evaluator, start: Point, step: Array, size: float) -> float:
    """Beyond rounding. While it is too small to tell that the start is far from stationary, the step is lengthened."""
    fall = 0.0
    while fall < _SHORT_STEP * size or not fall:
        further = start.objective - run.at(run.geometry.retract(start.x, step)).objective - start.noise
        if not further > 2 * fall:
            break
        fall = further
        step = 10 * step
    return fall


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
