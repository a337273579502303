"""The difference-of-convex algorithm for counts, and then exchanges.

A point has at most k nonzeros just where its l1 norm equals the sum of its k largest magnitudes. The difference, times
a large enough weight, is an exact penalty. Linearizing that sum leaves an l1 norm of the other entries.

    repeat:    keep the k largest; minimize f + weight * |the others|_1 roughly; double the weight
    until the others are zero
    repeat:    minimize f on the support; move to a support on which that is lower
    until none is found

exchanges.py searches a model (trace.py, quadratic.py) for such supports, and seeds.py grows new columns.

For L0, the entries that are kept are those that are large enough to be worth their price.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON

from .exchanges import proposals
from .model import quadratic_model
from .relaxation import Relaxation
from .seeds import Seeds
from .trace import trace_model
from .window import Model

#: The first weight, as a share of one that would take every entry to zero. Under it, the cost still sorts the entries.
_FIRST_WEIGHT = 0.005
#: Beyond this share, the entries that are left are needed by the manifold or by a constraint.
_LAST_WEIGHT = 1e3
#: The accuracy and the iterations for each weight. Only the order of the entries matters there.
_ROUGHLY = 1e-3
_ROUGH_STEPS = 30
#: The iterations in which a proposed support must prove lower.
_TRIAL_STEPS = 100
#: Each time that the check refuses the minimum on the last support, that is found to this share of its tolerance.
_FINER = 0.1


@dataclass(frozen=True)
class DCA(rp.Solver):
    """For a count of nonzeros: weighted l1 problems with a growing weight, and then exchanges of entries.

    Source: Gotoh, Takeda and Tono (2018), "DC Formulations and Algorithms for Sparse Optimization Problems", on
    manifolds as in Jiang, Xu, Cai and Liu (2025), "An Inexact Proximal Framework for Nonsmooth Riemannian
    Difference-of-Convex Optimization", with the tabu search of Glover (1989), "Tabu Search: Part I".
    """

    growth: float = rp.option(2.0, "The factor by which the weight grows.", above=1)
    patience: int = rp.option(
        100, "Exchanges that a search may try without finding a better support. 0 makes none.", at_least=0
    )
    window: int = rp.option(300, "The most entries that one search moves.", at_least=2)
    seeds: int = rp.option(1000, "Entries from which a new column is grown, where the cost curves down.", at_least=0)

    step_kind = None
    weights = ()
    needs = (rp.needs.COUNTS,)
    takes_counts = leaves_saddles = True
    audited = False  # the check would accept the minimum on any support, before the search is done

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        relaxation = Relaxation(run)
        tol = max(run.tol, EPSILON)
        ends = [run.start]
        if not run.resumed.get("has_support"):
            ends.append((yield from self._path(relaxation, float(run.resumed.get("share", _FIRST_WEIGHT)))))
        relaxation.rescale(ends[-1])
        # A feasible start competes with the path's end, so that the answer is no worse than it.
        fits = [_local_minimum(relaxation, end, tol) for end in ends if end is ends[-1] or end.objective < math.inf]
        point = min(filter(None, fits), key=lambda fit: fit.objective, default=None)
        if not point:
            raise rp.InfeasibleError("no point was found that has so few nonzeros and meets the other constraints")
        seeds = Seeds(relaxation, self.seeds)
        while True:
            yield _report(relaxation, point, estimate=1.0)  # too large for the check to be asked
            better = self._better(relaxation, seeds, point, tol)
            if not better:
                break
            point = better
        while tol >= EPSILON:  # the run ends as soon as the check accepts one of these
            point = _local_minimum(relaxation, point, tol) or point
            yield _report(relaxation, point, estimate=0.0)
            tol *= _FINER

    def _path(self, relaxation: Relaxation, share: float) -> Generator[rp.Iterate, None, rp.Point]:
        """Returns the last point, which meets the counts unless that is hard or impossible."""
        counting = relaxation.counting
        point = relaxation.run.start
        while share < _LAST_WEIGHT:
            relaxation.rescale(point)
            sizes = relaxation.sizes(point)
            # Zeros get scores from -1 to 0 that rise with their slopes, so that they rank after all nonzeros.
            scores = np.where(sizes > 0, sizes, -1 / (1 + relaxation.slopes(point) / relaxation.force(point)))
            kept = counting.highest(scores) & (sizes**2 >= 2 * counting.prices)
            point = relaxation.minimum(point.x, kept, share * relaxation.force(point), _ROUGHLY, _ROUGH_STEPS) or point
            share *= self.growth
            yield rp.Iterate(point, 1.0, {"share": share})
            if not (counting.used(point.x) & ~kept).any():
                break
        return point

    def _models(self, relaxation: Relaxation, point: rp.Point) -> Iterator[Model]:
        for build in (trace_model, quadratic_model):
            if self.patience and (model := build(relaxation, point, self.window)):
                yield model

    def _proposals(self, relaxation: Relaxation, seeds: Seeds, point: rp.Point) -> Iterator[tuple[rp.Array, rp.Array]]:
        """Other supports, each with an array to start from."""
        used = relaxation.counting.used
        for model in self._models(relaxation, point):
            for inside, z in proposals(model, self.patience, relaxation.run):
                kept = used(point.x)
                kept[model.window.groups] = inside
                yield kept, z
        yield from ((used(z), z) for z in seeds.proposals(point))

    def _better(self, relaxation: Relaxation, seeds: Seeds, point: rp.Point, tol: float) -> rp.Point | None:
        """The minimum on the first proposed support that is lower."""
        for kept, z in self._proposals(relaxation, seeds, point):
            relaxation.run.counts["exchanges"] += 1
            found = relaxation.refit(point, kept, _ROUGHLY, z, _TRIAL_STEPS)
            if found and _is_progress(relaxation, point, found):
                return _local_minimum(relaxation, found, tol)
        return None


def _local_minimum(relaxation: Relaxation, point: rp.Point, tol: float) -> rp.Point | None:
    """Meets the counts, and then fits the support, which grows while they have room. None if no fit is feasible."""
    best = _within_counts(relaxation, point)
    while best:
        found = _fit_with_newcomers(relaxation, best, tol)
        if not found or found.objective > best.objective + best.noise:
            break
        if not _is_progress(relaxation, best, found):
            return found
        best = found
    return best if best and best.objective < math.inf else None


def _within_counts(relaxation: Relaxation, point: rp.Point) -> rp.Point | None:
    x = relaxation.counts.nearby(point.x)
    if x is None:
        return None
    near = relaxation.run.at(x)
    return near if near.cost < math.inf else None


def _fit_with_newcomers(relaxation: Relaxation, point: rp.Point, tol: float) -> rp.Point | None:
    """With all groups that may enter. If that breaks a count, with only the steepest for which there is room."""
    counting = relaxation.counting
    free = relaxation.counts.free(point.x, point.gradient)
    scores = np.where(counting.used(point.x), np.inf, relaxation.slopes(point) * free)
    steepest = counting.highest(scores) & free
    if (steepest != free).any() and (found := relaxation.refit(point, free, tol)):
        return found
    return relaxation.refit(point, steepest, tol)


def _is_progress(relaxation: Relaxation, before: rp.Point, after: rp.Point) -> bool:
    """Whether it has another support, and is lower beyond rounding."""
    used = relaxation.counting.used
    return not np.array_equal(used(after.x), used(before.x)) and after.objective + after.noise < before.objective


def _report(relaxation: Relaxation, point: rp.Point, estimate: float) -> rp.Iterate:
    return rp.Iterate(point, estimate, {"has_support": 1}, dual=relaxation.dual)
