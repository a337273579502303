"""Poses as X holds them: an array of poses x rows x rank, in which each pose's first d rows are orthonormal.

At the rank d they are rotations. At a higher one they belong to the relaxation, where only their products count.
"""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from pymanopt.manifolds import Euclidean, Product, SpecialOrthogonalGroup, Stiefel

import riemprox as rp
from riemprox.manifolds import Power

from ._graph import Graph


def manifold_of(graph: Graph, rank: int) -> Any:
    d = graph.dimension
    rotations = Power(SpecialOrthogonalGroup(d) if rank == d else Stiefel(rank, d), graph.size)
    if not graph.has_translations:
        return rotations
    return Product([rotations, Euclidean(graph.size, rank)])


def from_point(point: Any) -> rp.Array:
    """From the user's form: rotations, or a list of rotations and translations."""
    if isinstance(point, np.ndarray):
        return np.ascontiguousarray(point.mT)
    rotations, translations = point
    return np.concatenate([rotations.mT, translations[:, None]], axis=1)


def to_point(graph: Graph, poses: rp.Array) -> Any:
    rotations = poses[:, : graph.dimension].mT
    if not graph.has_translations:
        return rotations
    return [rotations, poses[:, -1]]


def from_packed(graph: Graph, x: rp.Array) -> rp.Array:
    if not graph.has_translations:
        return from_point(x)
    rank = x.size // (graph.size * graph.block)
    rotations, translations = np.split(x, [graph.size * rank * graph.dimension])
    return from_point([rotations.reshape(graph.size, rank, -1), translations.reshape(graph.size, rank)])


def to_packed(graph: Graph, poses: rp.Array) -> rp.Array:
    point = to_point(graph, poses)
    return np.concatenate(point, axis=None) if graph.has_translations else point


@cache
def _rotations_geometry(d: int) -> Any:
    """It takes a stack of any length."""
    return rp.Problem(Power(SpecialOrthogonalGroup(d), 1), None).geometry


def nearest_rotations(matrices: rp.Array) -> rp.Array:
    """Each is first scaled to a rotation's size, from where the projection is quickest."""
    d = matrices.shape[-1]
    sizes = np.sqrt(np.einsum("nij,nij->n", matrices, matrices) / d)
    scaled = matrices / np.where(sizes > 0, sizes, 1.0)[:, None, None]
    return _rotations_geometry(d).nearest(scaled, scaled)


def frames_of(poses: rp.Array) -> rp.Array:
    """At the rank d, an orthonormal basis of each pose's tangent space: poses x rows x d x dimensions."""
    count, block, d = poses.shape
    turns = list(combinations(range(d), 2))
    frames = np.zeros((count, block, d, len(turns) + d * (block - d)))
    for k, (a, b) in enumerate(turns):
        frames[:, a, :, k] = poses[:, b] / 2**0.5
        frames[:, b, :, k] = -poses[:, a] / 2**0.5
    if block > d:
        frames[:, d, :, len(turns) :] = np.eye(d)
    return frames


def seen_from(poses: rp.Array, origin: rp.Array, d: int) -> rp.Array:
    """All poses in the frame of one, which becomes the identity."""
    poses = poses.copy()
    poses[:, d:] -= origin[d:]
    others = np.linalg.qr(origin[:d].T, mode="complete")[0][:, d:]
    return poses @ np.hstack([origin[:d].T, others])


def placed_at(poses: rp.Array, origin: rp.Array, d: int) -> rp.Array:
    """The inverse of `seen_from`, at the rank d."""
    poses = poses @ origin[:d]
    poses[:, d:] += origin[d:]
    return poses
