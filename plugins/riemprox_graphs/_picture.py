"""The trajectory before and after, as a picture."""

import io
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import csgraph

import riemprox as rp

from ._g2o import G2o
from ._graph import Graph


def _dead_reckoning(graph: Graph) -> rp.Array:
    """Each pose from the first, along odometry where there is some. Returns their blocks of X."""
    d = graph.dimension
    lengths = np.where(graph.is_odometry, 1.0, len(graph.edges))
    tree = csgraph.minimum_spanning_tree(graph.adjacency(lengths))
    order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    steps = np.tile(np.eye(d + 1), (len(graph.edges), 1, 1))
    steps[:, :d, :d] = graph.rotations.mT
    steps[:, d, :d] = graph.translations
    known = dict(zip(map(tuple, graph.edges[:, ::-1].tolist()), np.linalg.inv(steps), strict=True))
    known |= zip(map(tuple, graph.edges.tolist()), steps, strict=True)
    poses = np.tile(np.eye(d + 1, d), (graph.size, 1, 1))
    for node in order[1:].tolist():
        parent = int(parents[node])
        poses[node] = known[parent, node] @ poses[parent]
    return poses


def _segments(places: rp.Array, edges: rp.Array) -> rp.Array:
    """As one line with gaps, which draws far quicker than many."""
    gaps = np.full((len(edges), 1, places.shape[1]), np.nan)
    return np.concatenate([places[edges], gaps], axis=1).reshape(-1, places.shape[1]).T


def trajectories(file: G2o, after: rp.Array, rejected: rp.Array) -> bytes:
    """A PNG file. `after` has the optimized translations."""
    graph = file.graph
    panels = {"Before: the file's vertices": file.vertices[:, -1]}
    if not file.has_vertex.all():
        panels = {"Before: odometry alone": _dead_reckoning(graph)[:, -1]}
    panels["After"] = after
    kinds: dict[str, Any] = {
        "rejected": (rejected, {"color": "tab:red", "linewidth": 0.3, "alpha": 0.5}),
        "loop closures": (~graph.is_odometry & ~rejected, {"color": "tab:orange", "linewidth": 0.4}),
        "odometry": (graph.is_odometry, {"color": "tab:blue", "linewidth": 0.7}),
    }
    stream = io.BytesIO()
    with matplotlib.style.context(["default", {"agg.path.chunksize": 10_000}]):
        figure = Figure((11, 5.5), layout="constrained")
        for place, (title, places) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(1, 2, place, projection="3d" if graph.dimension == 3 else None, title=title)
            for label, (chosen, style) in kinds.items():
                if chosen.any():
                    axes.plot(*_segments(places, graph.edges[chosen]), label=label, **style)
            axes.set_aspect("equal", adjustable="datalim")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
        figure.savefig(stream, format="png", dpi=130)
    return stream.getvalue()
