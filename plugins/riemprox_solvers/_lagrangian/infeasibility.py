"""What the method of multipliers does about constraints that it cannot meet: evidence, and fresh starts."""

import math
from collections.abc import Iterator

import numpy as np

import riemprox as rp

from .._points import ONLY_PROJECTS
from .augmented import Augmented

#: Draws of a fresh start, in case the problem is not finite at some.
_DRAWS = 10
#: Gradients have cancelled if their sum is this share of their size.
_CANCELLED = 1e-6
#: The system for the manifold's normal vector is singular where entries are on bounds, so it gets this ridge.
_RIDGE = 1e-14
#: Its error must be far below `_CANCELLED`.
_NORMAL_ERROR = 1e-10


def _in_opposite_pairs(run: rp.Run) -> Iterator[rp.Array]:
    """Random offsets. So few are tried that independent ones would often all lie on one side of the start."""
    while True:
        offset = run.rng.standard_normal(run.geometry.shape)
        yield offset
        yield -offset


class Constraints:
    """Those on `c(x)`, which the multipliers enforce."""

    def __init__(self, run: rp.Run) -> None:
        self._run = run
        self._outer, self._inside = run.split
        self._any = self._outer.constrains and not self._inside.identity
        self._offsets = _in_opposite_pairs(run)

    def met(self, state: Augmented) -> bool:
        """Constraints on x itself count as met, since their prox meets them."""
        return not self._any or state.point.objective < math.inf

    def _excess(self, state: Augmented) -> rp.Array:
        return state.here.value - self._outer.prox(state.here.value, ONLY_PROJECTS)

    def violation(self, state: Augmented) -> float:
        """Its square, weighted as in the augmented Lagrangian."""
        if not self._any:
            return 0.0
        excess = self._excess(state)
        return rp.inner(excess / state.steps, excess)

    def are_stuck(self, state: Augmented, scaling: rp.Steps, share: float) -> bool:
        """Whether the violation is stationary: the violated constraints' gradients cancel, as in Farkas's lemma.

        `share` multiplies the tolerance. It is small while a larger parameter could yet help.
        """
        if self.met(state):
            return False
        run = self._run
        geometry = run.geometry
        bounds = run.bounds
        x = state.point.x
        weights = self._excess(state) / state.steps
        # The violation's gradient, less what the manifold and the bounds hold back.
        net = state.here.pull(weights)
        movable = np.ones_like(x) / scaling
        if bounds:
            movable *= (x > bounds.lower) & (x < bounds.upper)
        gap = geometry.constraint(x, movable * net)
        if gap.size:
            solve = geometry.normal_solver(x, movable, _RIDGE / np.max(scaling), _NORMAL_ERROR)
            net = net - geometry.normal(x, solve(gap))
        if bounds:
            below, above = bounds.pressed(x, net)
            net = net * ~(below | above)
        uncancelled = rp.inner(run.penalty_steps(state.here, scaling, x) * weights, weights)
        return rp.inner(net / scaling, net) <= (_CANCELLED * share) ** 2 * uncancelled

    def fresh_start(self) -> rp.Point | None:
        """A random point. None for convex constraints, where no start is better."""
        run = self._run
        geometry = run.geometry
        x = run.start.x
        multiplier = geometry.constraint(x, run.rng.standard_normal(x.shape))
        is_flat = not geometry.curvature(x, multiplier, run.rng.standard_normal(x.shape)).any()
        if self._inside.linear and is_flat:
            return None
        for _ in range(_DRAWS):
            z: rp.Array | None = geometry.random_point(run.rng)
            if not (geometry.bounded or geometry.is_open):
                z = geometry.nearest(x + (np.abs(x) + 1) * next(self._offsets), x)
            if run.bounds and z is not None:
                z = run.bounds.nearest(z, x)
            if z is None:
                continue
            image = self._inside.at(z).value
            if np.isfinite(image).all():
                fresh = Augmented(run, run.at(z), np.zeros_like(image), self._outer.admissible(1.0, image.shape))
                if fresh.value < math.inf and fresh.usable:
                    return fresh.point
        return None

    def error(self, state: Augmented) -> rp.InfeasibleError:
        return rp.InfeasibleError(
            "the constraints are infeasible, at least near the points tried: their gradients cancel where one is "
            f"still violated by {np.abs(self._excess(state)).max():.3g}"
        )
