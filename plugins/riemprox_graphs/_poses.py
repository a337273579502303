"""The models of poses and of rotations."""

import os
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth
from riemprox.support import build

from . import _g2o
from ._arrays import pose_graph_of, rotation_graph
from ._blocks import from_packed, from_point, manifold_of, placed_at, seen_from, to_point
from ._chordal import chordal_start
from ._cost import Fixed, GraphCost
from ._graph import Graph
from ._outliers import Outliers
from ._staircase import bound_of, climb, stage

_ARRAYS = ("edges", "rotations", "translations", "rotation_weights", "translation_weights")
#: The kept edges nearly always settle after two solves. Beyond so many, they go round in a circle.
_MOST_SELECTIONS = 20


class Poses(rp.StagedProblem):
    """It is solved in the frame of its first fixed pose, since far coordinates would cost digits."""

    def __init__(self, graph: Graph, nodes: rp.Array, anchors: rp.Array, cost: Smooth | None = None) -> None:
        """The fixed poses are at the `nodes`, and `anchors` has their blocks."""
        super().__init__(manifold_of(graph, graph.dimension), cost or GraphCost(graph), start=self._chordal_start)
        self.graph = graph
        self._origin = anchors[0]
        self.fixed = Fixed(nodes, seen_from(anchors, self._origin, graph.dimension))
        if len(nodes) == 1:
            self.lower_bound = partial(bound_of, graph)

    def _chordal_start(self, rng: np.random.Generator) -> Any:
        return self.in_world(chordal_start(self.graph, self.fixed))

    def in_world(self, poses: rp.Array) -> Any:
        return to_point(self.graph, placed_at(poses, self._origin, self.graph.dimension))

    def in_own_frame(self, point: Any) -> rp.Array:
        poses = from_point(point)
        poses = seen_from(poses, poses[self.fixed.nodes[0]], self.graph.dimension)
        poses[self.fixed.nodes] = self.fixed.poses
        return poses

    def stages(self, x0: Any) -> Generator[Any, Any, Any]:
        start = chordal_start(self.graph, self.fixed) if x0 is None else self.in_own_frame(x0)
        last, bound = yield from climb(self.graph, self.fixed, start)
        return rp.LastStage(self.in_world(from_point(last.x)), bound)

    def conditions(self, x: Any) -> Sequence[tuple[rp.Problem, Any]]:
        graph = self.graph_at(x)
        return [(stage(graph, self.fixed, graph.dimension), to_point(graph, self.in_own_frame(x)))]

    def graph_at(self, x: Any) -> Graph:
        """The edges that count at this point."""
        return self.graph

    def rejected(self, x: Any) -> rp.Array:
        """The places of the others."""
        return np.zeros(0, int)

    def with_penalty(self, penalty: Any) -> rp.Problem:
        """A penalty may depend on the frame, so no pose is fixed."""
        return rp.Problem(self.manifold, self.f, penalty, start=self.start)


class _KeptCost(Smooth):
    """That of the edges which are kept at the point."""

    def __init__(self, graph: Graph, outliers: Outliers) -> None:
        self._graph = graph
        self._outliers = outliers

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        kept = self._outliers.kept(from_packed(self._graph, x))
        return GraphCost(self._graph.weighted(kept)).evaluate(x)


class RobustPoses(Poses):
    """An answer is a minimum for the edges that are kept at it."""

    def __init__(self, graph: Graph, nodes: rp.Array, anchors: rp.Array, threshold: float | None) -> None:
        self._outliers = Outliers(graph, threshold)
        super().__init__(graph, nodes, anchors, _KeptCost(graph, self._outliers))
        self.lower_bound = None
        self.metrics = lambda x: {"rejected": len(self.rejected(x))}

    def stages(self, x0: Any) -> Generator[Any, Any, Any]:
        for poses in self._outliers.fits(self.fixed):  # noqa: B007
            must_end = yield None
            if must_end:
                break
        kept = self._outliers.kept(poses)
        if x0 is not None:
            poses = self.in_own_frame(x0)
        for _ in range(_MOST_SELECTIONS):
            last, _ = yield from climb(self.graph.weighted(kept), self.fixed, poses)
            poses = from_point(last.x)
            before = kept
            kept = self._outliers.kept(poses)
            if np.array_equal(kept, before) or not last.converged:
                return rp.LastStage(self.in_world(poses))
        return self.in_world(poses)

    def graph_at(self, x: Any) -> Graph:
        return self.graph.weighted(self._outliers.kept(self.in_own_frame(x)))

    def rejected(self, x: Any) -> rp.Array:
        return np.flatnonzero(~self._outliers.kept(self.in_own_frame(x)))

    def with_penalty(self, penalty: Any) -> rp.Problem:
        raise rp.IncompatibleError("A robust graph takes no penalty. Solve it, and penalize the edges that it keeps.")


def posed(graph: Graph, robust: Any, threshold: Any, file: _g2o.G2o | None = None) -> Poses:
    if not isinstance(robust, bool | np.bool_):
        raise rp.InputError(f"robust must be true or false, not {robust!r}.")
    if threshold is not None:
        threshold = rp.checks.number("threshold", threshold, positive=True)
        if not robust:
            raise rp.InputError("A threshold is for rejecting edges, so it needs robust too.")
    graph.require_one_piece(file.ids if file else range(graph.size))
    nodes = np.zeros(1, int)
    anchors = np.eye(graph.block, graph.dimension)[None]
    if file:
        if len(file.fixed):
            nodes = file.fixed
        anchors = file.vertices[nodes]
    if robust:
        return RobustPoses(graph, nodes, anchors, threshold)
    return Poses(graph, nodes, anchors)


@rp.data_arguments(paths=["graph"])
def pose_graph(*, graph: Any, robust: bool = False, threshold: float | None = None) -> rp.Problem:
    """The poses that best fit their relative measurements, with a lower bound. A point is `[rotations, translations]`.

    `graph` is the path of a g2o file, or a dict or tuple of `edges`, `rotations`, `translations`, and optionally
    `rotation_weights` and `translation_weights`. With `robust`, loop closures that cost more than a `threshold` are
    left out, `problem.rejected(x)` says which, and there is no bound.

    Source: Rosen, Carlone, Bandeira and Leonard (2019), "SE-Sync".
    """
    if isinstance(graph, str | os.PathLike):
        file = _g2o.read(graph)
        return posed(file.graph, robust, threshold, file)
    if isinstance(graph, tuple | list) and len(graph) <= len(_ARRAYS):
        graph = dict(zip(_ARRAYS, graph, strict=False))
    if not isinstance(graph, Mapping):
        raise rp.InputError(f"graph must be the path of a g2o file, or a dict or tuple of {', '.join(_ARRAYS)}.")
    return posed(build("graph", pose_graph_of, graph), robust, threshold)


@rp.data_arguments("edges", vectors=["weights"], arrays=["rotations"])
def rotation_averaging(
    *, edges: Any, rotations: Any, weights: Any = None, robust: bool = False, threshold: float | None = None
) -> rp.Problem:
    """The rotations with the least sum of `weight |R_j - R_i R_ij|^2`, with a lower bound. The first is the identity.

    `edges` has a row `(i, j)` for each `R_ij` in `rotations`. `robust` and `threshold` are as in `pose_graph`, but
    any edge may be rejected.

    Source: Eriksson, Olsson, Kahl and Chin (2018), "Rotation Averaging and Strong Duality".
    """
    return posed(rotation_graph(edges, rotations, weights), robust, threshold)
