"""The tangent proximal step for `g(c(x))`, with `c` replaced by its linearization."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from .._base.arrays import EPSILON, Array, inner, norm
from .._linalg.iterative import conjugate_directions, operator_norm
from .model import ROUNDING, LocalModel
from .point import Evaluator, Point
from .residual import MISSED, Residual
from .units import penalty_steps, rounded_sizes

#: Ascent steps are cheap, and enough near a solver's own multiplier. They are judged every so often.
_MOST_ASCENT, _JUDGED_EVERY = 300, 10
#: After them come rounds of an augmented Lagrangian, which does not mind an ill-conditioned dual.
_STIFFNESSES, _MOST_NEWTON, _MOST_PRODUCTS = np.geomspace(1e2, 1e12, 11), 15, 300
#: This far above `tol`, the order of magnitude is all that a run needs.
_FAR = 1e3


class _Subproblem:
    def __init__(self, run: Evaluator, point: Point, units: Array) -> None:
        self.run, self.point, (self.outer, inside) = run, point, run.split
        self.here = here = inside.at(point.x)
        self.dual = self.outer.subgradient(here.value) if run.dual is None else run.dual
        if self.outer.weak_convexity:  # the subproblem must be convex
            units = units + 4 * self.outer.weak_convexity * inside.squared_norm(point.x)
        self.units, self.tangent = units, LocalModel(run, point, here, self.dual, units).precondition
        self.steps = penalty_steps(run, here, units)

    def _direction(self, dual: Array) -> Array:
        return -self.tangent(self.point.gradient + self.here.pull(dual))[1]

    def ascent(self) -> Iterator[tuple[Array, Array]]:
        """Accelerated ascent on the dual. Yields a subgradient of the outer penalty, and where it is one."""
        here, root, ahead, streak = self.here, np.sqrt(self.steps), self.dual, 0
        rate = operator_norm(lambda u: here.push(self.tangent(here.pull(u / root))[1]) / root, ahead.shape)
        steps = (1.1 * rate or 1.0) * self.steps
        for iteration in range(_MOST_ASCENT):
            image = here.value + here.push(self._direction(ahead))
            previous, (anchor, self.dual, _) = self.dual, self.outer.envelope(image + steps * ahead, steps)
            streak = streak + 1 if inner(steps * (self.dual - ahead), self.dual - previous) > 0 else 0
            ahead = self.dual + streak / (streak + 3) * (self.dual - previous)
            if iteration % _JUDGED_EVERY == 0:
                yield self.dual, anchor

    def multipliers(self) -> Iterator[tuple[Array, Array]]:
        direction = np.zeros_like(self.point.x)
        for stiffness in _STIFFNESSES:
            steps = self.steps / stiffness
            for _ in range(_MOST_NEWTON):
                move, whole = self._newton(direction, steps)
                direction = direction + move
                if whole or self.run.late():
                    break
            image = self.here.value + self.here.push(direction)
            anchor, self.dual, _ = self.outer.envelope(image + steps * self.dual, steps)
            yield self.dual, anchor

    def _newton(self, direction: Array, steps: Array | float) -> tuple[Array, bool]:
        """A step towards the least augmented Lagrangian, and whether it got there."""
        here, units = self.here, self.units
        argument = here.value + here.push(direction) + steps * self.dual
        _, slope, bend = self.outer.envelope(argument, steps)

        def hessian(d: Array) -> Array:
            return units * d + here.pull(bend(here.push(d)) if callable(bend) else bend * here.push(d))

        residual = self.tangent(-self.point.gradient - units * direction - here.pull(slope))[0]
        move, first = np.zeros_like(direction), 0.0
        for along, size, curvature in conjugate_directions(hessian, self.tangent, residual, _MOST_PRODUCTS):
            if size < 1e-20 * (first := first or size) or curvature <= 0:
                break
            move += size / curvature * along
        moved, fall, own = here.push(move), inner(residual, move), inner(units * move, move)
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(50):  # bisection on the slope, which the kinks make piecewise linear
            turn = inner(self.outer.envelope(argument + length * moved, steps).gradient - slope, moved)
            if abs(left := length * own + turn - fall) <= 0.01 * fall or (left < 0 and length == 1):
                break
            low, high = (length, high) if left < 0 else (low, length)
            length = (low + high) / 2
        return length * move, length == 1 and abs(left) <= 1e-6 * fall


def linearized(run: Evaluator, point: Point, units: Array, size_of: Callable[[Array], float]) -> Residual:
    """The best residual that the dual solves find. `size_of` judges one."""
    problem, found = _Subproblem(run, point, units), []
    here, steps, size = problem.here, problem.steps, norm(np.sqrt(units) * rounded_sizes(run, point.x)) or 1.0
    for dual, anchor in chain(problem.ascent(), problem.multipliers()):
        vector, direction = problem.tangent(-point.gradient - here.pull(dual))
        error = here.value + here.push(direction) - anchor
        apart, left = norm(error / np.sqrt(steps)) / size, size_of(vector)
        missed = apart + size_of(here.pull(error / steps))
        found.append((left + missed, Residual(vector, point.x + direction, dual, anchor, missed)))
        found = [min(found, key=lambda each: each[0])]
        # On an ill-conditioned dual a small miss can hide a better multiplier. A run has its solver's to start from.
        enough = run.tol > 0 and missed <= (left if left > _FAR * run.tol else MISSED * max(left, run.tol))
        if enough or apart <= ROUNDING * EPSILON or run.late():
            break
    run.dual = found[0][1].dual
    return found[0][1]
