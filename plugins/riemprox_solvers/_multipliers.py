"""The method of multipliers in the problem's own units, with Newton steps inside.

After Zhou, Bao, Ding and Zhu, "A Semismooth Newton based Augmented Lagrangian Method for Nonsmooth
Optimization on Matrix Manifolds".
"""

import math
from collections.abc import Iterator

import numpy as np

import riemprox as rp

from ._smoothed import Smoothed
from ._trust import Progress, TrustedNewton

#: The penalty parameter, relative to the cost's curvature: at first, its growth, and its limit.
_FIRST_STIFFNESS, _GROWTH, _MOST_STIFFNESS = 1.0, 5.0, 1e10
#: It grows unless an update leaves at most this share of the gap's energy.
_CONTRACTION = 0.02
#: The multiplier is updated once the inner problem has no more than this share of the gap's energy left to gain.
_INNER_ACCURACY = 0.1
#: The most Newton steps between updates, and those after which the units are found again.
_MOST_INNER, _REMEASURE = 200, 5
#: Newton steps after which the point's size is questioned. Most problems are solved by then.
_RESIZE = 40
#: So many rounds at the level of rounding end the run.
_MOST_IDLE = 4


class Multipliers:
    def __init__(self, run: rp.Run, point: rp.Point, max_cg: int, longest: float) -> None:
        self.run, self.newton = run, TrustedNewton(run, max_cg, longest)
        outer, self._inside = run.split
        here = self._inside.at(point.x)
        self.stiffness, self._steps_taken = _FIRST_STIFFNESS, 0
        dual = outer.subgradient(here.value) if not outer.constrains else np.zeros_like(here.value)
        self.units = run.units(point, dual)
        steps = run.penalty_steps(here, self.units)
        if self._inside.identity:
            pull = run.geometry.normal(point.x, run.multiplier_at(point)) - point.gradient
            dual = outer.envelope(point.x + steps * pull, steps).gradient
        else:
            dual = np.zeros_like(here.value) if run.dual is None else run.dual
        self.state = Smoothed(run, point, dual, steps / self.stiffness)

    def iterate(self) -> Iterator[rp.Iterate]:
        gap, idle = math.inf, 0
        while idle < _MOST_IDLE:
            for _ in range(_MOST_INNER):
                before, progress = self.state, self.newton.step(self.state, self.units)
                self.state, self._steps_taken = progress.state, self._steps_taken + 1
                yield self._report(progress)
                floor = progress.model.noise**2
                solved = progress.whole and (progress.fall <= max(_INNER_ACCURACY * self.state.gap, floor))
                if solved or self.state is before:
                    break
                if self._steps_taken % _REMEASURE == 0:
                    self._remeasure()
            previous, gap = gap, self.state.gap
            idle = idle + 1 if (progress.fall <= floor or self.state is before) and not floor < gap < previous else 0
            if gap > max(_CONTRACTION * previous, floor) and solved:
                self.stiffness = min(_GROWTH * self.stiffness, _MOST_STIFFNESS)
            state = self.state
            steps = self.run.penalty_steps(state.here, self.units) / self.stiffness
            self.state = Smoothed(self.run, state.point, state.envelope.gradient, steps)

    def _remeasure(self) -> None:
        # A start in the wrong units can saturate a loss so far that no local model says much. Try smaller ones.
        while self._steps_taken % _RESIZE == 0 and not self.run.geometry.bounded:
            x = self.state.point.x
            smaller = self.state.at(self.run.at(self.run.geometry.nearest(x / 10, x)))
            if not smaller.value < self.state.value - 10 * self.state.point.noise:
                break
            self.state = smaller
        self.units = self.run.units(self.state.point, self.state.envelope.gradient, self.units)

    def _report(self, progress: Progress) -> rp.Iterate:
        run, state, model = self.run, self.state, progress.model
        point, energy = state.point, 2 * progress.fall / max(progress.weakest, 1e-16) + state.gap
        estimate = min(math.sqrt(energy) / (model.size or 1e-300), 1.0)
        run.multiplier = model.multiplier
        if not self._inside.identity:
            run.dual = state.envelope.gradient
        elif estimate <= run.tol and state.gap:
            exact = run.geometry.restore(state.envelope.target, point.x)
            point = point if exact is None else run.at(exact)
        return rp.Iterate(point, estimate)
