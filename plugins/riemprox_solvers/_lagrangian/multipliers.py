"""The method of multipliers in the problem's own units. It is `alm`, and what `auto` falls back on."""

import math
from collections.abc import Generator, Iterator
from enum import Enum, auto

import numpy as np

import riemprox as rp

from .augmented import Augmented
from .bounds import forces
from .infeasibility import Constraints
from .quasi_newton import QuasiNewton
from .trust_region import TrustedNewton

#: The first penalty parameter, relative to the units. A finite `g(c(x))` starts soft: it has many shallow local
#: minima, which a wide envelope smooths over. Constraints off a bounded manifold start stiff, to hold the point.
_SOFT_START, _PLAIN_START, _STIFF_START = 0.1, 3.0, 100.0
_LARGEST_PARAMETER = 1e14
#: It grows unless an update leaves at most this share of the gap's energy. That makes the inner problems harder,
#: so it grows fast, and for a faster rate, only while they take no more than a few Newton steps.
_GROWTH, _CONTRACTION = 3.0, 0.25
_FAST_GROWTH, _FAST_CONTRACTION, _FEW_STEPS = 10.0, 0.01, 2
#: On a bounded manifold, constraints can leave many isolated feasible points, as k-means has one for each partition.
#: The quasi-Newton rounds choose among those, and a parameter that jumps or starts large would freeze the choice
#: too early.
_GENTLE_START, _GENTLE_GROWTH = 1.0, 1.3
#: An inner problem whose violation grows by this factor, and beyond the point's size, may have no minimum.
_RUNAWAY = 10.0
#: Nor has one whose point grows by this factor while it stays infeasible.
_FAR = 1e20
#: The multiplier is updated once the inner problem has no more than this share of the gap's energy left to gain.
_INNER_ACCURACY = 0.1
#: Quasi-Newton steps guess at what is left, so they aim lower. They get this many steps between updates.
_GUESSED_ACCURACY, _MOST_GUESSED = 0.01, 200
#: Newton steps take over when the gap is this small relative to the point, or the parameter too large for secants.
_NEWTON_BELOW, _NEWTON_PARAMETER = 1e-4, 1e3
#: The most Newton steps between updates, and those after which the units are found again.
_MOST_INNER, _REMEASURE = 100, 5
#: An inner problem is posed again if the units change by this factor, as they do on the way from a far start.
_STALE = 1e3
#: Newton steps after which the point's size is questioned. Most problems are solved by then.
_RESIZE = 40
#: So many rounds at the level of rounding end the run.
_MOST_IDLE = 4
#: The gap enters the objective to first order, so it must be this far below `tol`.
_CLOSENESS = 1e3
#: A finite penalty's effect on the objective is seen directly. Its gap and residual only need this much room.
_ROOM = 30.0
#: The forces of violated constraints must cancel to this share at the greatest stiffness, and further below it.
_CANCELLED = 1e-6
#: Fresh starts before nonconvex constraints are called infeasible, each this much stiffer than the last.
_RESTARTS, _STIFFER = 4, 30.0
#: Defaults: the Hessian products in one Newton step, and the longest step on a bounded manifold as a share of `|x|`.
MOST_PRODUCTS, LONGEST_STEP = 1000, 0.3


class _End(Enum):
    """Of an inner problem."""

    SOLVED = auto()
    ROUNDED = auto()
    UNFINISHED = auto()
    RAN_AWAY = auto()
    RESCALED = auto()


class Multipliers:
    def __init__(
        self, run: rp.Run, point: rp.Point, max_cg: int, longest: float, memory: int = 0, growth: float | None = None
    ) -> None:
        self._given_growth = growth
        self.run, self.newton, self.constraints = run, TrustedNewton(run, max_cg, longest), Constraints(run)
        self._outer, self._inside = outer, inside = run.split
        loose = outer.constrains and not run.geometry.bounded
        straight = not (run.geometry.is_open or run.bounds or loose)
        self.secants = QuasiNewton(run, memory, longest) if memory and straight else None
        soft = not (inside.identity or outer.constrains or outer.weak_convexity)
        first = _SOFT_START if soft else _STIFF_START if loose else _PLAIN_START
        first, self._steps_taken = _GENTLE_START if self._is_gentle else first, 0
        self._begin(point, float(run.resumed.get("stiffness", first)), run.resumed.get("multiplier"))

    def _begin(self, point: rp.Point, parameter: float, dual: rp.Array | None = None) -> None:
        run, outer, here = self.run, self._outer, self._inside.at(point.x)
        self.parameter, self._floor = parameter, 0.0
        self.newton.forget()
        self.units = run.units(point, outer.subgradient(here.value))
        self._unit_steps = steps = run.penalty_steps(here, self.units, point.x)
        if dual is None and self._inside.identity and not run.bounds:
            pull = run.geometry.normal(point.x, run.multiplier_at(point)) - point.gradient
            dual = outer.envelope(point.x + steps * pull, steps).gradient
        self.state = Augmented(run, point, np.zeros_like(here.value) if dual is None else dual, steps / parameter)
        self.dual = self.state.envelope.gradient
        self.constraints.note(point)

    def iterate(self) -> Iterator[rp.Iterate]:
        for restart in range(1, _RESTARTS + 2):
            opposed = yield from self._rounds()
            yield self._report(0.0)  # the loop may finish it
            if self.constraints.met(self.state):
                return
            if restart > _RESTARTS or not (start := self.constraints.fresh_start()):
                break
            self._begin(start, _STIFF_START * _STIFFER**restart)
        if opposed:
            raise self.constraints.error(self.state)

    def _rounds(self) -> Generator[rp.Iterate, None, bool]:
        """Minimize, update the multiplier, and repeat. Returns whether the constraints turned out to oppose."""
        gap, idle = math.inf, 0
        while idle < _MOST_IDLE:
            taken, origin, units = self._steps_taken, self.state, self.units
            end = (yield from self._quasi_newton_steps(self.secants)) if self.secants else _End.UNFINISHED
            if end is _End.UNFINISHED:
                end = yield from self._newton_steps()
            if end is _End.RAN_AWAY:
                idle += self.parameter == _LARGEST_PARAMETER
                self.parameter = min(_RUNAWAY * self.parameter, _LARGEST_PARAMETER)
                self.newton.forget()
                self.state, self.units = Augmented(self.run, origin.point, origin.dual, origin.steps / _RUNAWAY), units
                continue
            if end is _End.RESCALED:
                self.state = Augmented(self.run, self.state.point, origin.dual, self._unit_steps / self.parameter)
                continue
            previous, gap, easy = gap, self.state.gap, 0 < self._steps_taken - taken <= _FEW_STEPS
            closing = gap / self.parameter > self._floor
            slow = closing and gap > (_FAST_CONTRACTION if easy else _CONTRACTION) * previous
            if slow and self.constraints.opposed(
                self.state, self.units, _CANCELLED * self.parameter / _LARGEST_PARAMETER
            ):
                return True
            spent = self.parameter == _LARGEST_PARAMETER and not gap < previous / 2
            idle = idle + 1 if spent or (end is _End.ROUNDED and not closing) else 0
            if slow and end is not _End.UNFINISHED:
                self.parameter = min(self._growth(easy) * self.parameter, _LARGEST_PARAMETER)
            self.state = Augmented(self.run, self.state.point, self.dual, self._unit_steps / self.parameter)
        return False

    @property
    def _is_gentle(self) -> bool:
        return bool(self.secants and self._outer.constrains)

    def _growth(self, easy: bool) -> float:
        if self._given_growth:
            return self._given_growth
        if self._is_gentle:
            return _GENTLE_GROWTH
        return _FAST_GROWTH if easy else _GROWTH

    def _quasi_newton_steps(self, secants: QuasiNewton) -> Generator[rp.Iterate, None, _End]:
        for _ in range(_MOST_GUESSED):
            before, (self.state, fall) = self.state, secants.step(self.state, self.units)
            x, gap, self.dual = self.state.point.x, self.state.gap, self.state.envelope.gradient
            size = math.sqrt(rp.inner(self.units * x, x))
            if self.state is before:
                break
            yield self._report(estimate := math.sqrt(2 * fall + self._gap_energy()) / (size or 1e-300))
            if estimate <= self.run.tol:  # but the loop goes on
                break
            if fall <= _GUESSED_ACCURACY * gap:
                if gap / self.parameter > (_NEWTON_BELOW * size) ** 2 and self.parameter < _NEWTON_PARAMETER:
                    return _End.SOLVED
                break
        self.secants = None
        self._remeasure()
        return _End.UNFINISHED

    def _newton_steps(self) -> Generator[rp.Iterate, None, _End]:
        x, gradient = self.state.point.x, self.state.point.gradient
        size = rp.inner(self.units * x, x) + rp.inner(gradient / self.units, gradient)
        limit = max(_RUNAWAY**2 * self.constraints.energy(self.state), self.parameter * size)
        self.newton.renew()
        for _ in range(_MOST_INNER):
            if self._steps_taken % _RESIZE == 0 and (self._steps_taken or self.run.geometry.is_open):
                self._resize()
            before, (self.state, fall, weakest, whole, model, predicted) = (
                self.state,
                self.newton.step(self.state, self.units, math.sqrt(self.state.gap * self.parameter)),
            )
            self._steps_taken, self.run.multiplier, self._floor = (
                self._steps_taken + 1,
                model.multiplier,
                model.noise**2,
            )
            if self.constraints.energy(self.state) > limit or self._escaped():
                return _End.RAN_AWAY
            # The envelope's gradient magnifies the rounding of c. Where the model missed only that, it is better.
            self.dual = self.state.envelope.gradient
            error = self.dual - predicted
            if rp.inner(self.state.steps * error, error) <= self.parameter * self._floor:
                self.dual = predicted
            yield self._report(max(model.relative(2 * fall, weakest), self._apart(model)))
            if self._steps_taken % _REMEASURE == 0:
                self._remeasure()
                if not 1 / _STALE < np.median(self.state.steps * self.parameter / self._unit_steps) < _STALE:
                    return _End.RESCALED
            if fall <= self._floor or model.length(self.state.point.x - before.point.x) <= model.noise / 100:
                return _End.ROUNDED
            if whole and fall <= _INNER_ACCURACY * self.state.gap:
                return _End.SOLVED
        return _End.UNFINISHED

    def _escaped(self) -> bool:
        """Whether the cost is leading off to infinity along points whose violation no step can lessen."""
        norm = self.run.geometry.norm
        far = norm(self.state.point.x) > _FAR * max(norm(self.run.start.x), 1.0)
        return far and self.constraints.opposed(self.state, self.units, _CANCELLED)

    def _resize(self) -> None:
        """A start in the wrong units can saturate a cost so far that no local model says much. Try smaller ones."""
        run, first = self.run, self.state
        while not (run.geometry.bounded or self._outer.constrains):
            x = self.state.point.x
            smaller = self.state.at(run.at(run.geometry.nearest(x / 10, x)))
            if not smaller.value < self.state.value - 10 * self.state.point.noise:
                break
            self.state = smaller
        if self.state is not first:
            self._remeasure()
            self.newton.forget()

    def _remeasure(self) -> None:
        run, state = self.run, self.state
        # A constraint's multiplier would feed back into the parameter, through the units.
        dual = self._outer.subgradient(state.here.value) if self._outer.constrains else state.envelope.gradient
        self.units = run.units(state.point, dual, self.units)
        self._unit_steps = run.penalty_steps(state.here, self.units, state.point.x)

    def _apart(self, model: rp.LocalModel) -> float:
        """How far `c(x)` is from its copy, and the objective from the smoothed one, on the scale of `tol`."""
        point, unit = self.state.point, model.relative(1.0)
        rise = abs(point.objective - self.state.value) - point.noise if point.objective < math.inf else 0.0
        return max(unit * math.sqrt(self._gap_energy()), (not self._inside.identity) * _CLOSENESS * rise * unit * unit)

    def _gap_energy(self) -> float:
        closeness = 0.0 if self._inside.identity else _CLOSENESS if self._outer.constrains else _ROOM
        return self.state.gap * (1 + closeness**2 / self.parameter)

    def _report(self, estimate: float) -> rp.Iterate:
        run, state, point = self.run, self.state, self.state.point
        self.constraints.note(point)
        if not self._inside.identity:
            run.dual = self.dual
            if run.bounds:
                run.dual = run.bounds.completed(self.dual, point.x, forces(state, self.units, self.dual, run.bounds))
        elif (estimate <= run.tol and state.gap) or point.objective == math.inf:
            exact = run.geometry.restore(state.envelope.target, point.x)
            point = point if exact is None or run.at(exact).cost == math.inf else run.at(exact)
        return rp.Iterate(point, min(estimate, 1.0), {"multiplier": state.dual, "stiffness": self.parameter})
