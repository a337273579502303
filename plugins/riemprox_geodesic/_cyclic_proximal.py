"""The cyclic proximal point method, for sums of geodesic distances and their squares."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

import riemprox as rp

from ._sweeps import Sweep


def _terms(problem: rp.Problem) -> list[Any]:
    """The cost, if there is one, and each term of the penalty."""
    terms = [] if problem.f.vanishes else [problem.f]
    if problem.penalty is not None:
        terms += getattr(problem.penalty, "terms", [problem.penalty])
    return terms


def _base(manifold: Any) -> Any:
    if isinstance(manifold, rp.manifolds.Power):
        return manifold.base
    return manifold


def _can_sweep(problem: rp.Problem) -> bool:
    """A subclass of a manifold may have another metric, so the classes must be the same."""
    kind = type(_base(problem.manifold))
    found: list[Any] = [getattr(term, "pairs", None) for term in _terms(problem)]
    fits = [isinstance(pairs, rp.geodesics.Pairs) and pairs.geodesics.manifold_class is kind for pairs in found]
    return bool(fits) and all(fits)


_SWEEPS = rp.needs.Need(
    "a cost and penalties that are sums of geodesic distances on the problem's own manifold: SquaredDistance, "
    "Distance and TotalVariation",
    _can_sweep,
)


@dataclass(frozen=True)
class CyclicProximal(rp.Solver):
    """Takes the geodesic proximal map of each term in turn, with steps that shrink as one over the cycle's number.

    Source: Bacak (2014), "Computing Medians and Means in Hadamard Spaces"; Weinmann, Demaret and Storath (2014), "Total
    Variation Regularization for Manifold-Valued Data".
    """

    step: float | None = rp.option(
        None, "The first step length. By default pi / 2; with no cost, that times the scale of the distances.", above=0
    )

    step_kind = None
    weights = ()  # it takes no weight operator
    audited = False  # measuring stationarity on the way would cost far more than the cycles do
    needs = (_SWEEPS,)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        sweeps = [Sweep(term.pairs, squared=term is run.problem.f) for term in _terms(run.problem)]
        x = run.start.x
        geodesics = rp.geodesics.of(_base(run.problem.manifold))
        points = np.array(geodesics.compact(x.reshape(-1, *geodesics.example.shape[1:])), order="F")
        first = float(run.resumed.get("first", self.step or math.pi / 2 * _scale(run)))
        for cycle in count(int(run.resumed.get("cycle", 0)) + 1):
            for sweep in sweeps:
                sweep.apply(points, first / cycle)
            x = np.array(geodesics.expanded(points), order="C").reshape(x.shape)
            # The error of a cycle is about its step, as a share of the first.
            yield rp.Iterate(run.at(x), 1 / cycle, {"cycle": cycle, "first": first})


def _scale(run: rp.Run) -> float:
    """Squared distances have a curvature of one. With no cost, it is a typical distance over a point's weight."""
    if not run.problem.f.vanishes:
        return 1.0
    outer, inside = run.split
    displacements = inside(run.start.x)
    slopes = outer.subgradient(displacements)
    # The sum of the weights, up to the norms' constants. The step lets the first cycle cross a typical distance.
    weight = float(np.abs(slopes).sum()) or 1.0
    typical_distance = rp.inner(slopes, displacements) / weight
    weight_per_entry = weight / run.start.x.size
    return typical_distance / weight_per_entry
