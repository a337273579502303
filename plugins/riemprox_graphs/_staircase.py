"""The Riemannian staircase, of Rosen, Carlone, Bandeira and Leonard (2019), "SE-Sync".

    solve at the rank d; if that is proved, stop
    while the proof shows a way down: add a column along it, and solve at that rank
    round the answer to poses, solve from those, and keep the lower of the two answers at the rank d

Every rank's bound holds for the poses. If the relaxation is not tight, the best of them leaves a gap.
"""

import math
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

import riemprox as rp

from ._blocks import from_point, manifold_of, nearest_rotations, seen_from, to_point
from ._chordal import with_translations
from ._cost import AnchoredCost, Fixed, RelaxedCost
from ._graph import Graph
from ._pose_bound import bound_at
from ._rigid import RigidGeometry

#: Beyond so many added columns, the relaxation is far from tight, and a higher rank only adds digits to its bound.
_MOST_ADDED = 7
#: A rank takes some tens of iterations. One that needs more than this is all but degenerate, and is rounded as it is.
_MOST_ITERATIONS = 150


def bound_of(graph: Graph, point: Any) -> float | None:
    bound = bound_at(graph, from_point(point))
    return bound and bound.value


def stage(graph: Graph, fixed: Fixed, rank: int) -> rp.Problem:
    """With several fixed poses, the bound would be that of the free graph, and could not be reached."""
    lower_bound = partial(bound_of, graph) if len(fixed.nodes) == 1 else None
    manifold = manifold_of(graph, rank)
    if rank > graph.dimension:
        return rp.Problem(manifold, RelaxedCost(graph, fixed, rank), lower_bound=lower_bound)
    problem = rp.Problem(manifold, AnchoredCost(graph, fixed, rank), lower_bound=lower_bound)
    if graph.has_translations:
        problem.geometry = RigidGeometry(problem.geometry)
    return problem


def _raised(graph: Graph, poses: rp.Array) -> rp.Array | None:
    """Lower poses with one more column, if the proof finds a direction for it."""
    bound = bound_at(graph, poses)
    if not bound or bound.downhill is None:
        return None
    d = graph.dimension
    column = bound.downhill.reshape(graph.size, graph.block, 1)
    column /= np.abs(column[:, :d]).max()
    cost = graph.costs(poses).sum()

    def attempt(length: float) -> tuple[rp.Array, float]:
        trial = np.concatenate([poses, length * column], axis=-1)
        left, _, right = np.linalg.svd(trial[:, :d], full_matrices=False)
        trial[:, :d] = left @ right
        return trial, cost - graph.costs(trial).sum()

    # The fall is of second order, so any that is clear of rounding will do.
    found = rp.backtrack(attempt, cost * rp.toolkit.EPSILON**0.5, shrink=0.5, trials=20)
    return found[0] if found else None


def _rounded(graph: Graph, fixed: Fixed, poses: rp.Array) -> rp.Array:
    d = graph.dimension
    axes = np.linalg.svd(poses[:, :d].reshape(graph.size * d, -1), full_matrices=False)[2][:d]
    turned = poses[:, :d] @ axes.T
    if np.sign(np.linalg.det(turned)).sum() < 0:
        turned[..., 0] *= -1
    turned = nearest_rotations(turned)
    return with_translations(graph, seen_from(turned, turned[fixed.nodes[0]], d), fixed)


def climb(graph: Graph, fixed: Fixed, start: rp.Array) -> Generator[Any, rp.Result, tuple[rp.Result, float | None]]:
    """Yields the stages. Returns the last one's result, which is at the rank d, and the best bound."""
    d = graph.dimension
    problem = stage(graph, fixed, d)
    first = yield problem, to_point(graph, start)
    last = first
    bound = first.lower_bound
    poses = from_point(first.x)
    while bound is not None and last.converged and not last.is_global and poses.shape[-1] < d + _MOST_ADDED:
        raised = _raised(graph, poses)
        if raised is None:
            break
        raised = seen_from(raised, raised[fixed.nodes[0]], d)
        last = yield stage(graph, fixed, raised.shape[-1]), to_point(graph, raised), _MOST_ITERATIONS
        poses = from_point(last.x)
        bound = max(bound, last.lower_bound or 0.0)
    if last is first:
        return first, bound
    last = yield problem, to_point(graph, _rounded(graph, fixed, poses))
    if math.isnan(last.objective) or last.objective > first.objective:  # NaN if there was no time for it
        # The call's verdict is its last stage's, and this one ends at once.
        last = yield problem, first.x
    return last, max(bound or 0.0, last.lower_bound or 0.0)
