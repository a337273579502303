"""What the method of multipliers does about constraints that it cannot meet: evidence, and fresh starts."""

import math
from collections.abc import Iterator

import numpy as np

import riemprox as rp

from .augmented import Augmented

#: Draws of a fresh start, in case the problem is not finite at some.
_DRAWS = 10


def _in_opposite_pairs(run: rp.Run) -> Iterator[rp.Array]:
    """Random offsets. So few are tried that independent ones would often all lie on one side of the start."""
    while True:
        yield (offset := run.rng.standard_normal(run.geometry.shape))
        yield -offset


class Constraints:
    def __init__(self, run: rp.Run) -> None:
        self.run, (self._outer, self._inside) = run, run.split
        self._any = self._outer.constrains and not self._inside.identity
        #: The lowest feasible point so far.
        self._feasible: rp.Point | None = None
        self._offsets = _in_opposite_pairs(run)

    def note(self, point: rp.Point) -> None:
        if self._any and point.objective < (self._feasible.objective if self._feasible else math.inf):
            self._feasible = point

    def met(self, state: Augmented) -> bool:
        return not self._any or state.point.objective < math.inf

    def _excess(self, state: Augmented) -> rp.Array:
        return state.here.value - self._outer.prox(state.here.value, 1e-100)

    def energy(self, state: Augmented) -> float:
        """That of the violation, in the springs that pull `c(x)` back."""
        return rp.inner((excess := self._excess(state)) / state.steps, excess) if self._any else 0.0

    def opposed(self, state: Augmented, units: rp.Steps, share: float) -> bool:
        """Whether the violation is stationary: its forces cancel to this share. This is Farkas's certificate."""
        if self.met(state):
            return False
        run, x, forces = self.run, state.point.x, self._excess(state) / state.steps
        geometry, net = run.geometry, state.here.pull(forces)
        inside = ((x > run.bounds.lower) & (x < run.bounds.upper) if run.bounds else np.ones_like(x)) / units
        if (gap := geometry.constraint(x, inside * net)).size:
            net = net - geometry.normal(x, geometry.normal_solver(x, inside, 1e-14 / np.max(units), 1e-10)(gap))
        if run.bounds:
            net = net * ~np.logical_or(*run.bounds.pressed(x, net))
        steps = run.penalty_steps(state.here, units, x)
        return rp.inner(net / units, net) <= share**2 * rp.inner(steps * forces, forces)

    def fresh_start(self) -> rp.Point | None:
        """The best feasible point, or else a random one. None for convex constraints, where no start is better."""
        run, geometry, x = self.run, self.run.geometry, self.run.start.x
        if self._feasible:
            return self._feasible
        multiplier = geometry.constraint(x, run.rng.standard_normal(x.shape))
        if self._inside.linear and not geometry.curvature(x, multiplier, run.rng.standard_normal(x.shape)).any():
            return None
        for _ in range(_DRAWS):
            z: rp.Array | None = geometry.random_point(run.rng)
            if not (geometry.bounded or geometry.is_open):
                z = geometry.nearest(x + (np.abs(x) + 1) * next(self._offsets), x)
            z = run.bounds.nearest(z, x) if run.bounds and z is not None else z
            if z is not None and np.isfinite((here := self._inside.at(z)).value).all():
                fresh = Augmented(
                    run, run.at(z), np.zeros_like(here.value), self._outer.admissible(1.0, here.value.shape)
                )
                if fresh.value < math.inf and fresh.usable:
                    return fresh.point
        return None

    def error(self, state: Augmented) -> rp.InfeasibleError:
        return rp.InfeasibleError(
            "the constraints are infeasible, at least near the points tried: their forces cancel where one is "
            f"still violated by {np.abs(self._excess(state)).max():.3g}"
        )
