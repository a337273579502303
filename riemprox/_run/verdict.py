"""Decides when to check an iterate, and what the run then returns."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, norm
from .._base.errors import NonFiniteError, PluginError
from .._check.causes import KINK, has_kink
from .._check.certificate import WELL_BEYOND, Error, certified, is_smooth, steepest_step
from .._check.check import Check, is_met
from .._check.multipliers import best_check, checked, proximal_step
from .._check.saddle import way_down
from .._check.scales import LIGHT, Scales
from .._steps import finish
from .._steps.dual import TangentDual
from .._steps.point import OutOfTime, Point, jacobian_at, unhurried, with_thinned_hessian
from ..costs import Smooth
from ..penalties._feasibility import infeasibility
from .run import Run, fused_step

#: The point is checked this often, unless the solver's estimate has halved meanwhile and there are no constraints.
AUDIT_EVERY = 250
#: An estimate below this that has not halved for so many iterations may be at the limit of rounding.
_NEAR_ROUNDING, _STAGNANT = 1e-10, 25
#: After a failure the estimate must fall to a share of itself within these bounds.
_TIGHTEST, _LOOSEST = 1 / WELL_BEYOND, 0.8
#: Failures that are followed up at once. After more, checking waits longer each time.
_PROMPT_FAILURES = 8
#: Hessian products spent on looking for a saddle. A long descent rarely ends at one, so it gets a glance.
_SEARCH, _GLANCE, _SHORT_DESCENT = 200, 4, 3
#: A point that has shrunk to this share of its largest size may be heading for the origin, where nothing is relative.
_COLLAPSED = 1e-9
#: A start is seldom stationary, so a rough check tells; and at this many times `tol`, a mere estimate does.
_START_SLACK, _FAR = 0.2, 100
#: The gap that a kernel's finishing step may leave, as a share of its length. Restoring the point removes it.
_FINISHING_SLACK = 1e-4
#: Steps that may show a start to be far from a minimum, as shares of its size.
_NEARBY = (1e-3, 1e-5)

ROUNDING = "that is the limit of rounding for this problem, so a smaller tol cannot be met"
SADDLE = "the point is a saddle or a maximum, which this solver does not leave; solver='auto' does"


class Answer(NamedTuple):
    point: Point
    stationarity: float = math.nan
    #: The subgradient of the outer penalty that it was checked with.
    dual: Array | None = None


class Verdict:
    """After `examine`, at most one of `answer`, `lower` and `obstacle` is set."""

    def __init__(self, run: Run, solver_name: str, *, finish: bool = True) -> None:
        """Without `finish`, the finishing step only rounds off an iterate that has converged by itself."""
        self.run, self._solver_name, self._finishes = run, solver_name, finish
        #: Ctrl-C cut short the work on a run that had already stopped.
        self.interrupted = False
        self.answer: Answer | None = None
        #: A point below the saddle that was examined.
        self.lower: Point | None = None
        #: Why going on is pointless.
        self.obstacle: str | None = None
        #: The lowest feasible point that finishing an iterate has given.
        self.finished: Point | None = None
        self._threshold, self._failures, self._not_before = run.tol, 0, 0
        self._least_estimate, self._least_at, self._least_rounded = math.inf, 0, math.inf
        self._has_origin = not (run.geometry.bounded or run.geometry.is_open)
        self._largest = run.geometry.norm(run.start.x)
        self._prox = run.penalty.split().inner.identity

    def hopes(self, estimate: float | None) -> bool:
        return estimate is not None and estimate <= self._threshold

    def due(self, point: Point, estimate: float, iteration: int) -> bool:
        if estimate < self._least_estimate / 2:
            self._least_estimate, self._least_at = estimate, iteration
        stagnant = self._least_estimate < _NEAR_ROUNDING and (iteration - self._least_at) % _STAGNANT == _STAGNANT - 1
        hopeful = estimate <= self._threshold or self._collapsed(point)
        audit = iteration % AUDIT_EVERY == 0 and (
            self.run.penalty.constrains or iteration - self._least_at >= AUDIT_EVERY - 1
        )
        return (hopeful and iteration >= self._not_before) or stagnant or audit

    def _collapsed(self, point: Point) -> bool:
        size = self.run.geometry.norm(point.x) if self._has_origin else 0.0
        self._largest = max(self._largest, size)
        return self._has_origin and size < _COLLAPSED * self._largest

    def _scales(self, point: Point) -> Scales:
        """With the exact cost, unless the point is only to be finished by them."""
        run = self.run
        self._require_on_manifold(point)
        if point.smooth is not run.smooth:
            return Scales(run, point, run.scale(point))
        return Scales(run, point, run.rescale(point) if self._prox and not is_smooth(run) else None)

    def _require_on_manifold(self, point: Point) -> None:
        if not self.run.geometry.distance(point.x) <= 1e-10 * max(self.run.geometry.norm(point.x), 1.0):
            raise PluginError(f"The solver {self._solver_name} yielded a point off the manifold.")

    def _certify(self, point: Point) -> Error:
        run = self.run
        if not is_smooth(run) or self._left_manifold(point):
            return Error()
        self._require_on_manifold(point)
        if (error := certified(run, point)).at_most <= run.tol:
            self.answer = Answer(point, error.at_most)
        return error

    def _check(self, scales: Scales) -> Check:
        return checked(scales, self.run.dual, self.run.multiplier)

    def begin(self) -> float:
        """The start's stationarity, roughly. If that is small enough, the start is examined."""
        run = self.run
        if (rough := self._rough(run.start)) > _FAR * run.tol:
            return rough
        if (bound := self._certify(run.start).at_most) <= run.tol:
            return bound
        check = self._check(scales := self._scales(run.start))
        value = check.value(above=run.tol)
        run.dual = check.dual if value <= run.tol and not self._prox else run.dual
        if value <= (1 + _START_SLACK) * run.tol:
            self.examine(run.start, value, 0, scales)
        return value

    def _rough(self, point: Point) -> float:
        """From one gradient step, with no units. It is not far above the stationarity, though it may be far below."""
        run = self.run
        self._require_on_manifold(point)
        if is_smooth(run):
            return steepest_step(run, point)
        if not self._prox:
            return self._fall_nearby(point)
        step = TangentDual(run, run.request(point, 1 / run.lipschitz, _START_SLACK)).newton()
        run.multiplier = step.multiplier
        if not run.smooth.second_order or run.well_scaled(point, LIGHT):
            return run.estimate(point, step.residual)
        return step.norm / (run.geometry.norm(point.x) + step.norm or 1.0)

    def _fall_nearby(self, point: Point) -> float:
        """What short steps against a subgradient gain, as a relative error. Finding multipliers would cost far more."""
        run, x, here = self.run, point.x, jacobian_at(self.run, point.x).here
        if point.objective == math.inf:
            return min(infeasibility(run.split.outer, here, x), 1.0)
        down = -run.geometry.project(x, point.gradient + here.pull(run.split.outer.subgradient(here.value)))
        size = abs(point.cost) + abs(point.objective - point.cost)
        for share in _NEARBY if down.any() and not run.bounds else ():
            near = run.at(run.geometry.retract(x, down * (share * (norm(x) or 1.0) / norm(down))))
            if (fall := point.objective - near.objective - point.noise) > (_FAR * run.tol) ** 2 * size:
                return math.sqrt(fall / (size + fall))
        return 0.0

    def examine(self, point: Point, estimate: float, iteration: int, scales: Scales | None = None) -> None:
        """Finish the point and check it. If it falls short, learn how far to trust the estimate."""
        run, tol, self.lower = self.run, self.run.tol, None
        point = run.at(point.x) if is_smooth(run) and point.smooth is not run.smooth else point
        value = 0.0 if scales else self._certify(point).at_least
        if not self.answer and (value <= tol or estimate == math.inf or self._collapsed(point)):
            value = self._judge(scales or self._scales(point), iteration)
        if not (self.answer or self.lower) and estimate <= self._threshold:
            self._threshold = estimate * min(max(0.9 * tol / (value or 1.0), _TIGHTEST), _LOOSEST)
            self._failures += 1
            self._not_before = iteration + self._failures - _PROMPT_FAILURES

    def _judge(self, scales: Scales, iteration: int) -> float:
        tol, check = self.run.tol, self._finish(scales)
        value = check.value(above=tol) if check else math.inf
        if value > tol and self._collapsed(scales.point):
            self._largest *= _COLLAPSED
            self.obstacle = self._left_manifold(scales.point)
            check, value = self._origin() or (check, value)
        elif value > tol and iteration:
            self.obstacle = self._left_manifold(scales.point)
        if check and value <= tol and (moved := self._undue(scales.point, check.point)):
            return moved
        if check and value <= tol:
            self._accept(check, iteration, scales.point.smooth)
        elif check and check.at_rounding:
            # Rounding is only bounded, so the run goes on for as long as it gains.
            self.obstacle = self.obstacle or (None if value < self._least_rounded / 2 else ROUNDING)
            self._least_rounded = min(value, self._least_rounded)
        return value

    def _undue(self, iterate: Point, finished: Point) -> float:
        """The relative length of a finishing step that would do the solver's work for it; otherwise zero."""
        if self._finishes:
            return 0.0
        moved = norm(finished.x - iterate.x) / (max(norm(iterate.x), norm(self.run.start.x)) or 1.0)
        return moved if moved > self.run.tol else 0.0

    @contextmanager
    def _if_possible(self) -> Iterator[None]:
        try:
            with suppress(NonFiniteError, OutOfTime):
                yield
        except KeyboardInterrupt:
            self.interrupted = True

    def _accept(self, check: Check, iteration: int, stand_in: Smooth | None = None) -> None:
        if left := self._left_manifold(check.point):
            self.obstacle = left
        elif is_met(self.run, check.point.x) and self._confirmed(check):
            glance = check.scales.plain and iteration > _SHORT_DESCENT
            self.lower = way_down(check, _GLANCE, stand_in) if glance else way_down(check, _SEARCH)
            self.answer = None if self.lower else Answer(check.point, check.value(self.run.tol), check.dual)

    def _confirmed(self, check: Check) -> bool:
        """The boundary of an open set has a force of its own. There, the point alone must lead to multipliers."""
        run = self.run
        if self._prox or not (run.geometry.is_open and run.geometry.degeneracy(check.point.x, run.start.x)):
            return True
        return checked(check.scales, thorough=True).value(above=run.tol) <= run.tol

    def _left_manifold(self, point: Point) -> str | None:
        """The boundary of an open set can be approached as closely as `tol` asks. A lower rank is another problem."""
        geometry = self.run.geometry
        return None if geometry.is_open else geometry.degeneracy(point.x, self.run.start.x)

    def _origin(self) -> tuple[Check, float] | None:
        run, zero = self.run, np.zeros_like(self.run.start.x)
        with suppress(NonFiniteError, PluginError, np.linalg.LinAlgError):
            if not self._left_manifold(origin := run.at(zero)) and self._feasible(origin, zero):
                check = checked(self._scales(origin), run.dual, thorough=True)
                return (check, value) if (value := check.value(above=run.tol)) <= run.tol else None
        return None

    def _finished(self, scales: Scales) -> tuple[Point | None, Array | None]:
        """The point with exact zeros and constraints, if it is feasible; and the multipliers that led to it."""
        run, point = self.run, scales.point
        if scales.plain and run.smooth.concave and (fused := fused_step(run, point, 1.0, _FINISHING_SLACK)):
            x, dual = finish.after_step(run, point, fused[0], sweep=True), None
        elif self._prox:
            step, dual = proximal_step(scales, run.multiplier)
            x, run.multiplier = finish.after_step(run, point, step, sweep=scales.plain), step.multiplier
        else:
            dual = best_check(scales, run.dual, first_order=True).dual
            x = finish.pinned(run, point.x, scales.units, dual)
        return self._feasible(point, x), dual

    def _feasible(self, point: Point, x: Array | None) -> Point | None:
        run = self.run
        if x is None or (run.bounds and not run.bounds.hold(x)) or not run.penalty.value(x) < math.inf:
            return None
        found = point if x is point.x and point.smooth is run.smooth else run.at(x)
        with unhurried(run):
            if found.objective == math.inf:
                return None
        if run.penalty.constrains and (not self.finished or found.objective <= self.finished.objective + found.noise):
            self.finished = found
        return found

    def _finish(self, scales: Scales) -> Check | None:
        found, dual = self._finished(scales)
        if found is None:
            return None
        if found is scales.point and self._prox and dual is not None:
            return Check(scales, dual)
        scales = scales if found is scales.point else self._scales(found)
        return self._check(scales) if self._prox else checked(scales, dual)

    def salvage(self, best: Point, latest: Point, iteration: int, *, may_converge: bool) -> Answer:
        """The best point of a run that stopped early, finished if that is wanted, and checked if there is time."""
        run, answer = self.run, Answer(best)
        with self._if_possible():
            point = self._best_finished(best, latest) if iteration and self._finishes else None
            answer = Answer(point or best)
            exact = answer.point if answer.point.smooth is run.smooth else run.at(answer.point.x)
            if (light := self._light(exact)) is not exact:
                check = self._check(self._scales(light))
                if (value := check.value()) > WELL_BEYOND * run.tol:
                    return Answer(exact, value, check.dual)
            check = self._check(self._scales(exact))
            rough = check.value(above=0.0)  # the Newton step may not fit in the time that is left
            answer = Answer(exact, rough if rough > run.tol else math.nan, check.dual)
            answer = Answer(exact, check.value(), check.dual)
            if may_converge and point and answer.stationarity <= run.tol and not self.lower:
                self._accept(check, iteration)
            self.obstacle = self.obstacle or (ROUNDING if check.at_rounding else None)
        return answer

    def _light(self, point: Point) -> Point:
        """A run on batches is not to spend dozens of passes on saying how far short it fell."""
        return with_thinned_hessian(point) if self.run.counts["batches"] else point

    def _best_finished(self, best: Point, latest: Point) -> Point | None:
        """The point to return in place of `best`, if there is one."""
        run, found = self.run, self._finished_in_time(best) if best.objective < math.inf else None
        if run.penalty.constrains and not self._prox:
            if latest is not best or best.objective == math.inf:
                self._finished_in_time(latest)
            lowest = self.finished
            lower = lowest and best.objective < lowest.objective - best.noise
            return None if lower and is_met(run, best.x) else lowest
        # Exact zeros are worth a rise, though not above the start.
        sparser = found and np.count_nonzero(found.x) < np.count_nonzero(best.x)
        ceiling = max(run.start.objective, best.objective) if sparser else best.objective + best.noise
        return found if found and found.objective <= ceiling else None

    def _finished_in_time(self, point: Point) -> Point | None:
        """Where that fails, or there is no time to find the scales: by one plain step, or by restoring alone."""
        run = self.run
        with suppress(OutOfTime, NonFiniteError):
            if (found := self._finished(self._scales(self._light(point)))[0]) or self._prox:
                return found
        if not self._prox:
            return self.restored(point)
        lipschitz = run.lipschitz
        with unhurried(run):
            step = TangentDual(run, run.request(point, 1 / lipschitz)).newton()
            return self._feasible(point, finish.after_step(run, point, step, sweep=False))

    def restored(self, point: Point) -> Point | None:
        """A feasible point near this one, if one is found."""
        found = self._feasible(point, finish.restored(self.run, point.x, point.x))
        with suppress(OutOfTime):
            return found or self._feasible(point, finish.projected(self.run, point.x))
        return None

    def has_feasible(self, seen: bool) -> bool:
        """Whether a feasible point was seen, or is found by restoring the start."""
        with self._if_possible():
            return seen or self.restored(self.run.start) is not None
        return False

    def cause(self, point: Point, latest: Point) -> str | None:
        """What the end of an unconverged run shows to be wrong with the problem."""
        with self._if_possible():
            for each in (latest, point):
                if told := self.run.geometry.degeneracy(each.x, self.run.start.x):
                    return told
            return KINK if not self.lower and has_kink(self.run, point) else None
        return None
