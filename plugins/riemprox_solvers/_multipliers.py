"""The method of multipliers in the problem's own units. It is `alm`, and what `auto` falls back on."""

import math
from collections.abc import Iterator

import numpy as np

import riemprox as rp

from ._quasi_newton import QuasiNewton
from ._smoothed import Smoothed, dot
from ._trust import TrustedNewton

#: The penalty parameter, relative to the cost's curvature: at first, its growth, and its limit.
_FIRST_STIFFNESS, _GROWTH, _MOST_STIFFNESS = 1.0, 3.0, 1e14
#: A finite `g(c(x))` starts softer. It has many shallow local minima, which a wide envelope smooths over.
_SOFT_START = 0.1
#: It grows unless an update leaves at most this share of the gap's energy. It makes the inner
#: problems harder, so a faster rate is only asked for while they take no more than a few Newton steps.
_CONTRACTION, _FAST_CONTRACTION, _FEW_STEPS = 0.25, 0.01, 2
#: The multiplier is updated once the inner problem has no more than this share of the gap's energy left to gain.
_INNER_ACCURACY = 0.1
#: Quasi-Newton steps guess at what is left, so they aim lower. They get this many steps between updates.
_GUESSED_ACCURACY, _MOST_GUESSED = 0.01, 200
#: Newton steps take over when the gap is this small relative to the point, or the parameter too large for secants.
_NEWTON_BELOW, _NEWTON_STIFFNESS = 1e-4, 1e3
#: The most Newton steps between updates, and those after which the units are found again.
_MOST_INNER, _REMEASURE = 200, 5
#: Newton steps after which the point's size is questioned. Most problems are solved by then.
_RESIZE = 40
#: So many rounds at the level of rounding end the run.
_MOST_IDLE = 4
#: The gap enters the objective to first order, so it must be this far below `tol`; that of a constraint, more.
_CLOSENESS, _FEASIBILITY = 30, 1e3
#: A violation cannot be removed if it has not halved while the parameter grew by this factor, and the
#: forces of the violated constraints cancel to within its reciprocal.
_HOPELESS = 1e6


class Multipliers:
    def __init__(self, run: rp.Run, point: rp.Point, max_cg: int, longest: float, memory: int = 0) -> None:
        self.run, self.newton = run, TrustedNewton(run, max_cg, longest)
        self.secants = QuasiNewton(run, memory, longest) if memory and not run.geometry.is_open else None
        self._outer, self._inside = outer, inside = run.split
        here = inside.at(point.x)
        first = _FIRST_STIFFNESS if inside.identity or outer.constrains or outer.weak_convexity else _SOFT_START
        self.stiffness, self._steps_taken = float(run.resumed.get("stiffness", first)), 0
        dual = outer.subgradient(here.value) if not outer.constrains else np.zeros_like(here.value)
        self.units = run.units(point, dual)
        steps = run.penalty_steps(here, self.units)
        if inside.identity:
            pull = run.geometry.normal(point.x, run.multiplier_at(point)) - point.gradient
            dual = outer.envelope(point.x + steps * pull, steps).gradient
        else:
            dual = np.zeros_like(here.value) if run.dual is None or point.objective == math.inf else run.dual
        self._unit_steps = steps
        self.state = Smoothed(run, point, run.resumed.get("multiplier", dual), steps / self.stiffness)
        #: Of the last inner problem: whether it was solved, whether it was at rounding, and that level of energy.
        self._solved, self._rounded, self._floor = False, False, 0.0
        self._least_violation = (math.inf, self.stiffness)

    def iterate(self) -> Iterator[rp.Iterate]:
        gap, idle = math.inf, 0
        while idle < _MOST_IDLE:
            taken = self._steps_taken
            if self.secants:
                yield from self._quasi_newton_steps(self.secants)
            if not self.secants:
                yield from self._newton_steps()
            previous, gap, state = gap, self.state.gap, self.state
            idle = idle + 1 if self._rounded and not self._floor < gap < previous / 2 else 0
            easy = 0 < self._steps_taken - taken <= _FEW_STEPS
            if gap > max((_FAST_CONTRACTION if easy else _CONTRACTION) * previous, self._floor) and self._solved:
                idle *= self.stiffness == _MOST_STIFFNESS
                self.stiffness = min(_GROWTH * self.stiffness, _MOST_STIFFNESS)
            self._check_feasible()
            steps = self._unit_steps / self.stiffness
            self.state = Smoothed(self.run, state.point, state.envelope.gradient, steps)

    def _quasi_newton_steps(self, secants: QuasiNewton) -> Iterator[rp.Iterate]:
        self._solved = False
        for _ in range(_MOST_GUESSED):
            before, (self.state, fall) = self.state, secants.step(self.state, self.units)
            x, gap = self.state.point.x, self.state.gap
            size = math.sqrt(dot(self.units * x, x))
            if self.state is before:
                break
            yield self._report(2 * fall + gap, size)
            if fall <= _GUESSED_ACCURACY * gap:
                self._solved = gap / self.stiffness > (_NEWTON_BELOW * size) ** 2 and self.stiffness < _NEWTON_STIFFNESS
                break
        if not self._solved:
            self.secants = None
            self._remeasure()

    def _newton_steps(self) -> Iterator[rp.Iterate]:
        for _ in range(_MOST_INNER):
            before, (self.state, fall, weakest, whole, model) = self.state, self.newton.step(self.state, self.units)
            self._steps_taken, self.run.multiplier = self._steps_taken + 1, model.multiplier
            yield self._report(2 * fall / max(weakest, 1e-16) + self.state.gap, model.size)
            self._floor = model.noise**2
            self._solved = whole and fall <= max(_INNER_ACCURACY * self.state.gap, self._floor)
            self._rounded = fall <= self._floor or self.state is before
            if self._steps_taken % _REMEASURE == 0:
                self._remeasure()
            if self._solved or self._rounded:
                return

    def _remeasure(self) -> None:
        run, state = self.run, self.state
        # A start in the wrong units can saturate a loss so far that no local model says much. Try smaller ones.
        while self._steps_taken % _RESIZE == 0 and self._steps_taken and not run.geometry.bounded:
            smaller = state.at(run.at(run.geometry.nearest(state.point.x / 10, state.point.x)))
            if not smaller.value < state.value - 10 * state.point.noise:
                break
            self.state = state = smaller
        # A multiplier that is still far from its limit would feed back into the parameter, through the units.
        if state.point.objective < math.inf or self._inside.identity:
            self.units = run.units(state.point, state.envelope.gradient, self.units)
        self._unit_steps = run.penalty_steps(state.here, self.units)

    def _check_feasible(self) -> None:
        state = self.state
        if not self._outer.constrains or self._inside.identity or state.point.objective < math.inf:
            return
        excess = np.abs(state.here.value - self._outer.prox(state.here.value, 1e-100))
        violation, (least, since) = (
            math.sqrt(dot(excess / (state.steps * self.stiffness), excess)),
            self._least_violation,
        )
        if violation < least / 2:
            self._least_violation = violation, self.stiffness
        elif violation**2 > _HOPELESS * self._floor and self._opposed(since):
            raise rp.InfeasibleError(
                f"the constraints are infeasible, at least near this point: one is violated by {excess.max():.3g}"
            )

    def _opposed(self, since: float) -> bool:
        state, geometry = self.state, self.run.geometry
        if self.stiffness < _HOPELESS * since or self.stiffness == _MOST_STIFFNESS:
            return self.stiffness == _MOST_STIFFNESS
        change = state.envelope.gradient - state.dual
        apart = geometry.norm(state.here.pull(change * np.random.default_rng(0).standard_normal(change.shape)))
        return _HOPELESS * geometry.norm(geometry.project(state.point.x, state.here.pull(change))) <= apart

    def _report(self, energy: float, size: float) -> rp.Iterate:
        run, state = self.run, self.state
        point, factor = state.point, _FEASIBILITY if self._outer.constrains else _CLOSENESS
        energy += (not self._inside.identity) * factor**2 * state.gap / self.stiffness
        estimate = min(math.sqrt(energy) / (size or 1e-300), 1.0)
        if not self._inside.identity:
            run.dual = state.envelope.gradient
        elif (estimate <= run.tol and state.gap) or point.objective == math.inf:
            exact = run.geometry.restore(state.envelope.target, point.x)
            point = point if exact is None or run.at(exact).cost == math.inf else run.at(exact)
        return rp.Iterate(point, estimate, {"multiplier": state.dual, "stiffness": self.stiffness})
