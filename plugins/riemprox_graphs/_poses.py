"""The models of poses and of rotations."""

import os
from collections.abc import Generator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth
from riemprox.support import build

from . import _g2o
from ._arrays import pose_graph_of, rotation_graph
from ._blocks import from_point, manifold_of, placed_at, seen_from, to_point
from ._chordal import chordal_start
from ._cost import Fixed, GraphCost
from ._graph import Graph
from ._staircase import bound_of, climb, stage

_ARRAYS = ("edges", "rotations", "translations", "rotation_weights", "translation_weights")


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
        graph = self.graph
        return [(stage(graph, self.fixed, graph.dimension), to_point(graph, self.in_own_frame(x)))]

    def rejected(self, x: Any) -> rp.Array:
        """The places of the edges that do not count at this point."""
        return np.zeros(0, int)


def posed(graph: Graph, robust: Any, threshold: Any, file: _g2o.G2o | None = None) -> Poses:
    nodes = np.zeros(1, int)
    anchors = np.eye(graph.block, graph.dimension)[None]
    if file:
        nodes = file.fixed if len(file.fixed) else nodes
        anchors = file.vertices[nodes]
    graph.require_one_piece(file.ids if file else range(graph.size))
    return Poses(graph, nodes, anchors)


@rp.data_arguments(paths=["graph"])
def pose_graph(*, graph: Any, robust: bool = False, threshold: float | None = None) -> rp.Problem:
    if isinstance(graph, str | os.PathLike):
        file = _g2o.read(graph)
        return posed(file.graph, robust, threshold, file)
    if isinstance(graph, tuple | list) and len(graph) <= len(_ARRAYS):
        graph = dict(zip(_ARRAYS, graph, strict=False))
    if not isinstance(graph, Mapping):
        raise rp.InputError(f"graph must be the path of a g2o file, or a dict or tuple of {', '.join(_ARRAYS)}.")
    return posed(build("graph", pose_graph_of, graph), robust, threshold)
