"""What the splitting methods share: the penalty as `g(Bx)`, and the rules for a default penalty parameter."""

import math

import numpy as np

import riemprox as rp

#: For `g(Bx)`, the default penalty parameter is this many times the curvature that g adds on the manifold. The coupling
#: is weakest along the smallest singular values of B, so that bound needs a wide margin.
_MARGIN = 15
#: A default parameter grows by this factor when the run cycles.
_GROWTH = 1.5
#: That is judged on the means over so many iterations, since the iterates oscillate.
_WINDOW = 50
#: The copies stay apart if their gap keeps this share of its size,
_KEPT = 0.8
#: is more than this share of the point's motion,
_BESIDE_MOTION = 0.3
#: and is more than rounding.
_ROUNDING = 1e-13


class Split:
    """The penalty as `outer(B x + b)`, with `B` scaled to norm one so that one parameter suits any `B`."""

    def __init__(self, run: rp.Run) -> None:
        self._outer, inside = run.penalty.split()
        self._map = inside.at(run.start.x)
        self._offset = inside(np.zeros_like(run.start.x))
        self.size = math.sqrt(inside.squared_norm(run.start.x))

    def forward(self, x: rp.Array) -> rp.Array:
        return self._map.push(x) / self.size

    def adjoint(self, u: rp.Array) -> rp.Array:
        return self._map.pull(u) / self.size

    def prox(self, v: rp.Array, step: float) -> rp.Array:
        steps = self._outer.admissible(self.size**2 * step, v.shape)
        return (self._outer.prox(self.size * v + self._offset, steps) - self._offset) / self.size


def natural_parameter(run: rp.Run) -> float:
    """L, or more if that is needed to outweigh g's concavity, or how `g(Bx)` bends the manifold's problem.

    A multiple of the concavity keeps the problem of the prox step strongly convex.
    """
    penalty = run.penalty
    concavity = penalty.weak_convexity
    if penalty.provides("prox"):
        return max(run.lipschitz, 2 * concavity)
    x = run.start.x
    curvature = np.linalg.norm(run.geometry.constraint(x, penalty.subgradient(x))) / (run.geometry.norm(x) or 1.0)
    if concavity:
        concavity *= penalty.split().inner.squared_norm(x)
    return max(run.lipschitz, _MARGIN * float(curvature), 4 * concavity)


class Cycling:
    """Watches for a run that cycles: its copies stay apart, and its objective does not fall as on a slow descent."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, float, float]] = []
        self._gap = self._objective = math.inf

    def growth(self, gap: float, motion: float, point: rp.Point) -> float:
        """The factor for the penalty parameter after this iteration."""
        self._rows.append((gap, motion, point.objective))
        if len(self._rows) < _WINDOW:
            return 1.0
        gap, motion, objective = np.mean(self._rows, axis=0)
        apart = gap > max(_KEPT * self._gap, _BESIDE_MOTION * motion, _ROUNDING)
        falling = objective < self._objective
        self._rows = []
        self._gap = gap
        self._objective = objective
        return _GROWTH if apart and not falling else 1.0
