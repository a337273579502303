"""Clusters of a graph's nodes. A node's label is the column in which its row is largest, or k-means of the rows."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from pymanopt.manifolds import Stiefel

import riemprox as rp
from riemprox.costs import Quadratic
from riemprox.penalties import L1, Box, Composed, Linearization, PointMap

from ._arguments import columns
from ._node_order import canonical_order, reordered
from ._subspaces import localized

#: The default alpha, as a share of the pull of the modularity on a member of a typical community. Much less
#: leaves the spectral embedding as it is; much more lets the penalty choose the communities' sizes.
_COMMUNITY_ALPHA = 0.25
#: Arrays of nodes x nodes that a solve of `spectral_clustering` holds at its peak, as measured.
_SQUARE_ARRAYS = 55


def _graph(name: str, value: Any) -> tuple[Any, rp.Array]:
    """A symmetric, nonnegative matrix of weights, and the nodes' degrees."""
    weights = rp.checks.symmetric(name, value)
    if not isinstance(weights, scipy.sparse.linalg.LinearOperator) and weights.min() < 0:
        raise rp.InputError(f"{name} must not be negative, but it is as low as {weights.min():g}.")
    degrees = weights @ np.ones(weights.shape[0])
    if not degrees.any():
        raise rp.InputError(f"{name} has no edges.")
    return weights, degrees


def _symmetric_operator(size: int, product: Any) -> "scipy.sparse.linalg.LinearOperator":
    return scipy.sparse.linalg.LinearOperator(
        (size, size), lambda v: product(v.reshape(size, 1)), matmat=product, dtype=float
    )


def _outer(rows: rp.Array) -> rp.Array:
    return rows[:, :, None] * rows[:, None, :]


class _Projector(PointMap):
    """`X X'`."""

    def at(self, x: rp.Array) -> Linearization:
        def push(direction: rp.Array) -> rp.Array:
            return np.hstack([direction, x]) @ np.hstack([x, direction]).T

        def bend(u: rp.Array) -> Any:
            both = u + u.T
            return lambda direction: both @ direction

        return Linearization(self(x), push, lambda u: u @ x + (x.T @ u).T, bend)

    def __call__(self, x: rp.Array) -> rp.Array:
        return x @ x.T.copy()  # NumPy's symmetric product spends longer on mirroring than this does in all

    def row_blocks(self, x: rp.Array, weights: rp.Steps) -> rp.Array:
        weights = np.broadcast_to(weights, (len(x), len(x)))
        outer = _outer(x).reshape(len(x), -1)
        blocks = weights @ outer + weights.T @ outer + 2 * weights.diagonal()[:, None] * outer
        return blocks.reshape(*x.shape, -1)


def _memory() -> float:
    """The machine's gigabytes, or its container's. Infinite where neither is known."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits) / 1e9


@rp.data_arguments("affinity")
def spectral_clustering(*, affinity: Any, n_clusters: int, alpha: Any, max_memory: float | None = None) -> rp.Problem:
    """`trace(X'LX) + alpha |XX'|_1` on Stiefel, with L the normalized Laplacian of `affinity`.

    `XX'` is dense, so a graph that would need more than `max_memory` gigabytes is refused. By default that is all that
    the machine has.

    Source: Lu, Yan and Lin (2016), "Convex Sparse Spectral Clustering: Single-view to Multi-view", without the
    relaxation.
    """
    nodes = (np.shape(affinity) or (0,))[0]
    max_memory = _memory() if max_memory is None else rp.checks.number("max_memory", max_memory)
    needed = _SQUARE_ARRAYS * 8e-9 * nodes**2
    if needed > max_memory:
        raise rp.InputError(
            f"spectral_clustering of {nodes} nodes would need about {needed:.3g} GB of memory, since its penalty is on "
            f"every pair, and max_memory is {max_memory:.3g}. Raise that, cluster a sample of the nodes, or use "
            "community_detection, whose memory grows with the edges."
        )
    weights, degrees = _graph("affinity", affinity)
    n = len(degrees)
    k = columns("n_clusters", n_clusters, n, "nodes")
    roots = np.divide(1.0, np.sqrt(degrees), out=np.zeros(n), where=degrees > 0)[:, None]
    if isinstance(weights, scipy.sparse.linalg.LinearOperator):
        laplacian = _symmetric_operator(n, lambda x: x - roots * (weights @ (roots * x)))
    else:
        identity = scipy.sparse.eye_array(n) if scipy.sparse.issparse(weights) else np.eye(n)
        laplacian = identity - weights * roots * roots.T
    cost = Quadratic(laplacian)
    return rp.Problem(Stiefel(n, k), cost, Composed(L1(alpha), _Projector()), start=localized(cost.minimizers(k)[0]))


class _Missed(PointMap):
    """The part of the unit vector `v` that is outside the span of X: `v - X X'v`."""

    def __init__(self, v: rp.Array) -> None:
        self.v = v

    def at(self, x: rp.Array) -> Linearization:
        v = self.v
        inside = v @ x

        def bend(u: rp.Array) -> Any:
            pair = np.array([u, v])
            return lambda direction: (-(pair[::-1] @ direction).T @ pair).T

        return Linearization(v - x @ inside, lambda d: -d @ inside - x @ (v @ d), lambda u: bend(u)(x), bend)

    def row_blocks(self, x: rp.Array, weights: rp.Steps) -> rp.Array:
        v = self.v
        weights = np.broadcast_to(weights, v.shape)
        # A row of x enters its own entry of c by X'v and by itself, and each other entry by that entry's row.
        through_rows = v[:, None] * x
        own = v @ x + through_rows
        others = (v * v)[:, None, None] * (x.T @ (weights[:, None] * x))
        return others + weights[:, None, None] * (_outer(own) - _outer(through_rows))


def _negated_modularity(weights: Any, degrees: rp.Array, x: rp.Array) -> rp.Array:
    return np.outer(degrees @ x / degrees.sum(), degrees).T - weights @ x  # the long side innermost is quicker


def _modularity(weights: Any) -> Quadratic:
    """`-trace(X'MX)`."""
    degrees = weights @ np.ones(weights.shape[0])
    return Quadratic(_symmetric_operator(len(degrees), partial(_negated_modularity, weights, degrees)))


def _leading_axes(weights: Any, count: int) -> rp.Array:
    """The ones vector, which is an eigenvector of M, and the leading ones of the rest."""
    degrees = weights @ np.ones(weights.shape[0])

    def lifted(x: rp.Array) -> rp.Array:
        return _negated_modularity(weights, degrees, x) - 2 * degrees.max() * x.mean(axis=0)

    return Quadratic(_symmetric_operator(len(degrees), lifted)).minimizers(count)[0]


@rp.data_arguments("adjacency")
def community_detection(*, adjacency: Any, n_communities: int, alpha: Any = None) -> rp.Problem:
    """`-trace(X'MX) + alpha |X|_1` on Stiefel, with the modularity matrix and the ones vector in the span of X.

    By default, alpha follows from the size of the graph and the leading eigenvalues of M.

    Source: Huang, Wei, Gallivan and Van Dooren (2022), "A Riemannian Optimization Approach to Clustering Problems".
    """
    weights, degrees = _graph("adjacency", adjacency)
    n = len(degrees)
    k = columns("n_communities", n_communities, n, "nodes")
    # There are many local minima, and the solver's probes, which follow the order of the rows, choose among them.
    order = canonical_order(weights)
    sorted_alpha = alpha
    if np.ndim(alpha) == 2 and len(alpha) > 1:
        sorted_alpha = np.asarray(alpha)[order]
    in_order = reordered(weights, order)
    cost = _modularity(in_order)
    axes = _leading_axes(in_order, k)
    if alpha is None:
        pull = 2 * abs(cost.value(axes)) / max(k - 1, 1) * (k / n) ** 0.5
        alpha = sorted_alpha = _COMMUNITY_ALPHA * pull
    ones_in_span = Composed(Box(0.0, 0.0), _Missed(np.full(n, n**-0.5)))
    start = localized(axes)
    sorted_problem = rp.Problem(Stiefel(n, k), cost, L1(sorted_alpha) + ones_in_span, start=start)
    forward = partial(np.take, indices=order, axis=0)
    backward = partial(np.take, indices=np.argsort(order), axis=0)
    problem = rp.Problem(Stiefel(n, k), _modularity(weights), L1(alpha) + ones_in_span, start=backward(start))
    problem.restatement = rp.Restatement(sorted_problem, forward, backward, partial(_each, backward))
    return problem


def _each(function: Callable[[rp.Array], rp.Array], arrays: list[rp.Array]) -> list[rp.Array]:
    return [function(array) for array in arrays]
