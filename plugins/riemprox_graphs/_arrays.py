"""Checks the measurements that a user gives as arrays."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import riemprox as rp

from ._blocks import nearest_rotations
from ._graph import Graph

#: A rotation that was printed with three digits is within this of one, entry by entry.
_ROTATION_ERROR = 1e-2


def _edges(edges: Any) -> rp.Array:
    ends = rp.checks.array("edges", edges)
    if ends.ndim != 2 or ends.shape[1] != 2 or not len(ends):
        raise rp.InputError(f"edges must have a row (i, j) for each edge, but its shape is {ends.shape}.")
    if ends.min() < 0 or (ends % 1).any():
        raise rp.InputError("edges must hold whole numbers, which count the poses from zero.")
    if ends.max() > len(ends):
        raise rp.InputError(
            f"{len(ends)} edges cannot join the poses 0 to {ends.max():.0f} in one piece. Number them without gaps."
        )
    for loop in np.flatnonzero(ends[:, 0] == ends[:, 1]):
        raise rp.InputError(f"Edge {loop} joins the pose {ends[loop, 0]:.0f} to itself.")
    return ends.astype(int)


def _rotations(rotations: Any, count: int) -> rp.Array:
    if isinstance(rotations, Rotation):
        rotations = rotations.as_matrix()
    given = rp.checks.array("rotations", rotations)
    if given.ndim != 3 or given.shape != (count, given.shape[2], given.shape[2]) or given.shape[2] < 2:
        raise rp.InputError(f"rotations must be a d x d matrix for each of {count} edges, not {given.shape}.")
    for edge in np.flatnonzero(np.abs(nearest_rotations(given) - given).max(axis=(1, 2)) > _ROTATION_ERROR):
        raise rp.InputError(f"rotations[{edge}] is no rotation: it must be orthogonal, with a determinant of one.")
    return given.copy()


def _weights(name: str, weights: Any, count: int) -> rp.Array:
    given = rp.checks.array(name, 1.0 if weights is None else weights)
    if given.shape not in ((), (count,)):
        raise rp.InputError(f"{name} must be one number, or one for each of {count} edges; its shape is {given.shape}.")
    if given.min() <= 0:
        raise rp.InputError(f"{name} must be positive, but is as low as {given.min():g}. Leave such edges out.")
    return np.full(count, given)


def rotation_graph(edges: Any, rotations: Any, weights: Any, name: str = "weights") -> Graph:
    ends = _edges(edges)
    return Graph(int(ends.max()) + 1, ends, _rotations(rotations, len(ends)), _weights(name, weights, len(ends)))


def pose_graph_of(
    edges: Any, rotations: Any, translations: Any, rotation_weights: Any = None, translation_weights: Any = None
) -> Graph:
    graph = rotation_graph(edges, rotations, rotation_weights, "rotation_weights")
    shifts = rp.checks.array("translations", translations).copy()
    if shifts.shape != graph.rotations.shape[:2]:
        raise rp.InputError(f"translations must have the shape {graph.rotations.shape[:2]}, not {shifts.shape}.")
    tau = _weights("translation_weights", translation_weights, len(shifts))
    return Graph(graph.size, graph.edges, graph.rotations, graph.kappa, shifts, tau)
