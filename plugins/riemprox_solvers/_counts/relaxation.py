"""The convex stand-in for the counts: a weighted sum of the norms of the groups that are to be zero."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

import riemprox as rp
from riemprox.toolkit import denoised

from .._lagrangian.alm import ALM
from .._newton_cg.solver import NewtonCG
from .hessian import WindowHessian
from .support import minimum_on, on_support

#: A weight of this many times the largest force holds a group at zero.
_HOLDING = 100.0
#: Entries whose units are within this factor can share one length of step.
_EVEN = 10.0
#: Iterations for the minimum on one support, which end a search along an unbounded ray.
_MOST_STEPS = 1000
#: So many count as one of Newton's steps.
_PER_NEWTON = 10


@dataclass(frozen=True, eq=False)
class _Diagonal(rp.Weight):
    curvatures: rp.Array

    def diagonal(self, run: rp.Run, point: rp.Point) -> rp.Array:
        return self.curvatures


class Relaxation:
    """Solves the problem with that stand-in, by the default methods."""

    def __init__(self, run: rp.Run) -> None:
        assert run.problem.counts
        self.run = run
        self.counts = run.problem.counts
        self.counting = self.counts.counting
        #: The problem without its counts.
        self.plain = run.problem.uncounted(self.counts.weighted(np.zeros_like(self.counting.prices)))
        #: The root of a curvature for each entry, and for each group. Times those, sizes have no units.
        self.entry_scales = np.ones_like(run.start.x)
        self.scales = np.ones_like(self.counting.prices)
        #: The subgradient at the last answer, if the problem has other terms.
        self.dual: rp.Array | None = None
        self.hessian = WindowHessian(run)

    def rescale(self, point: rp.Point) -> None:
        run = self.run.nested(self.plain, point.x)
        if run.geometry.bounded and run.geometry.projects:  # the manifold then gives all entries one unit
            curvatures = np.full_like(point.x, run.lipschitz)
        else:
            outer, inside = run.split
            curvatures = denoised(run.units(run.start, outer.subgradient(inside(point.x))))
        self.entry_scales = np.sqrt(curvatures)
        self.scales = self.counting.sizes(self.entry_scales) / self.counting.sizes(np.ones_like(point.x))

    def sizes(self, point: rp.Point) -> rp.Array:
        """Those of the groups. Half the square of one is about what the cost would lose without it."""
        return self.scales * self.counting.sizes(point.x)

    def slopes(self, point: rp.Point) -> rp.Array:
        """The cost's, in the same units."""
        return self.counting.sizes(self.run.geometry.project(point.x, point.gradient)) / self.scales

    def force(self, point: rp.Point) -> float:
        """A weight that would about take every group to zero."""
        return float(np.max(self.sizes(point) + self.slopes(point))) or 1.0

    def minimum(self, x: rp.Array, kept: rp.Array, weight: float, tol: float, steps: int) -> rp.Point | None:
        """With that weight on the groups that are not `kept`. None if the other terms' constraints are not met."""
        problem = self.run.problem.uncounted(self.counts.weighted(weight * self.scales * ~kept))
        solver = ALM() if self.counts.has_others else NewtonCG()
        subproblem = rp.component("subproblem", solver.subproblems[0])
        metric = rp.component("weight", solver.weights[0])
        if not self.counts.has_others and self.entry_scales.max() > _EVEN * self.entry_scales.min():
            metric = _Diagonal(self.entry_scales**2)
        run = self.run.nested(problem, x, subproblem, metric)
        run.tol = tol
        if run.start.cost == math.inf:
            return None
        point = run.start
        for item in islice(solver.iterate(run), steps):
            assert isinstance(item, rp.Iterate)
            self.run.counts["inner_iterations"] += 1
            run.remember(item.multiplier, item.dual)
            point = item.point
            if (item.estimate or 0.0) <= tol or self.run.late():
                break
        polished = run.polished(point)
        self.dual = run.dual if self.counts.has_others else None
        return self.run.at(polished.x) if polished else None

    def refit(
        self, point: rp.Point, kept: rp.Array, tol: float, z: rp.Array | None = None, steps: int = _MOST_STEPS
    ) -> rp.Point | None:
        """The minimum on a support, from `point` or from an array `z` near it. None if no feasible one is found."""
        geometry = self.run.geometry
        z = point.x if z is None else z
        free = self.counting.entries(kept)
        x = None if self.counts.has_others else on_support(geometry, z, point.x, free)
        if x is None:  # an exact penalty needs no start that is feasible
            found = self.minimum(geometry.nearest(z, point.x), kept, _HOLDING * self.force(point), tol, steps)
        else:
            x = minimum_on(self.run.nested(self.plain, x), free, self.entry_scales**2, tol, steps // _PER_NEWTON)
            found = None if x is None else self.run.at(x)
        return found if found and found.objective < math.inf else None
