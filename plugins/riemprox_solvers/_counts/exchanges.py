"""A tabu search for supports on which a quadratic model has a lower minimum.

A move adds a group, drops one, or swaps two. With the inverse K of the Hessian on the support and the minimizer z,
dropping i costs z_i' K_ii^-1 z_i / 2. Adding j gains r_j' C_j^-1 r_j / 2, for its slope r_j and the Schur complement
C_j of its curvature. Both change in closed form when i is dropped, so all swaps are compared exactly, at once.

The best move is made even if it leads up. The groups that it moved then stay put for a few moves, unless moving them
gives the best support so far.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import riemprox as rp

from .model import SupportModel

#: The most moves for which a group stays put. Each stay is drawn anew, which breaks cycles.
_LONGEST_STAY = 7
#: The supports to propose, in case the model is wrong about the first ones.
_MOST_PROPOSALS = 4
#: Beyond any fall of a model that has a minimum.
_BOTTOMLESS = 1e200
#: The model misjudges long moves. So these many groups are also tried, each in place of so many others.
_NEWCOMERS = 3
_PLACES = 2
#: The multiply-adds that a search may spend beyond its last success. A large one tries fewer moves than `patience`.
_MOST_WORK = 2e8


class _Fit(NamedTuple):
    """The model's minimum on one support."""

    value: float
    inside: rp.Array
    z: rp.Array
    #: The change for dropping the group of each row and adding that of each column. The last of both stands for none.
    #: It is below `-_BOTTOMLESS` where the model then has no minimum, the more so for a more negative curvature.
    changes: rp.Array


def _solved(blocks: rp.Array, right: rp.Array) -> rp.Array:
    return right / blocks if blocks.shape[-1] == 1 else np.linalg.solve(blocks, right)


def _falls(curvatures: rp.Array, slopes: rp.Array) -> rp.Array:
    """How far each small quadratic falls to its minimum: `r' C^-1 r / 2`, or beyond `_BOTTOMLESS` if it has none."""
    if curvatures.shape[-1] == 1:
        values = curvatures[..., 0]
        parts = slopes[..., 0]
    else:
        values, vectors = np.linalg.eigh(curvatures)
        parts = (vectors.mT @ slopes)[..., 0]
    return np.divide(parts**2, 2 * values, out=_BOTTOMLESS * (2 - values), where=values > 0).sum(axis=-1)


def _fit(model: SupportModel, inside: rp.Array) -> _Fit | None:
    """None if rounding leaves the Hessian on this support indefinite."""
    width = model.width
    count = len(model.groups)
    within = np.repeat(inside, width)
    held = np.flatnonzero(inside[:count])
    out = np.flatnonzero(~inside)
    rows = model.hessian[within]
    try:
        root = np.linalg.inv(np.linalg.cholesky(rows[:, within]))
    except np.linalg.LinAlgError:
        return None
    z = np.zeros_like(model.pull)
    z[within] = root.T @ (root @ model.pull[within])
    # K = root' root, so half' half is what the Schur complement takes from the other groups' Hessian.
    half = root @ rows[:, ~within]

    def diagonal_blocks(factor: rp.Array) -> rp.Array:
        """Those of `factor' factor`."""
        split = factor.reshape(len(factor), factor.shape[1] // width, width)
        return np.einsum("kia,kib->iab", split, split)

    members = len(inside)
    curvatures = model.hessian.reshape(members, width, members, width)[out, :, out] - diagonal_blocks(half)
    slopes = (model.pull - model.hessian @ z).reshape(members, width, 1)[out]
    own = root[:, : len(held) * width]
    inverses = diagonal_blocks(own)
    values = z.reshape(members, width, 1)[held]
    # With t = K H between i and j, dropping i adds t' K_ii^-1 t to C_j, and t' K_ii^-1 z_i to r_j.
    ties = (own.T @ half).reshape(len(held), width, len(out), width).swapaxes(1, 2)
    freed = _solved(inverses[:, None], ties).mT
    losses = (values * _solved(inverses, values)).sum(axis=(1, 2)) / 2 - model.prices[held]

    gains = _falls(curvatures + freed @ ties, slopes + freed @ values[:, None])
    changes = np.full((count + 1, count + 1), np.inf)
    changes[np.ix_(held, out)] = losses[:, None] + model.prices[out] - gains
    changes[held, -1] = losses
    changes[-1, out] = model.prices[out] - _falls(curvatures, slopes)
    return _Fit(model.prices[held].sum() - rp.inner(model.pull, z) / 2, inside, z, changes)


def _allowed(model: SupportModel, inside: rp.Array) -> rp.Array:
    """Whether each move keeps to the counts. Where a count has no price, dropping alone can never gain."""
    count = len(model.groups)
    added = np.bincount(model.pools, 1.0 * inside[:count] - model.inside[:count], len(model.room))
    has_room = np.append((model.room > added)[model.pools], False)
    pools = np.append(model.pools, -1)
    allowed = has_room | (pools[:, None] == pools)
    allowed[:, -1] = np.append(model.prices > 0, False)
    return allowed


def _after(inside: rp.Array, move: tuple[int, int], count: int) -> rp.Array:
    inside = inside.copy()
    inside[[each for each in move if each < count]] ^= True
    return inside


def proposals(model: SupportModel, patience: int, run: rp.Run) -> Iterator[tuple[rp.Array, rp.Array]]:
    """Supports that may be better, the likeliest first: whether each group is inside, and the entries' values."""
    count = len(model.groups)
    first = now = _fit(model, model.inside)
    if not first:
        return
    patience = min(patience, math.ceil(_MOST_WORK / (model.inside.sum() * model.width * model.hessian.size + 1)))
    free_from = np.zeros(count + 1)
    found: dict[bytes, _Fit] = {}
    least = first.value - model.noise
    moves = idle = 0
    while now and idle < patience and not run.late():
        is_free = free_from <= moves
        is_worth = np.outer(is_free, is_free) | (now.value + now.changes < least)
        changes = np.where(_allowed(model, now.inside) & is_worth, now.changes, np.inf)
        changes[changes < -_BOTTOMLESS] = np.inf
        moves += 1
        idle += 1
        if changes.min() == np.inf:
            continue
        move = divmod(int(changes.argmin()), count + 1)
        free_from[list(move)] = moves + run.rng.integers(1, _LONGEST_STAY + 1, 2)
        free_from[-1] = 0
        now = _fit(model, _after(now.inside, move, count))
        if now and now.value < first.value - model.noise:
            found.setdefault(now.inside.tobytes(), now._replace(changes=np.zeros(0)))
        if now and now.value < least:
            least = now.value - model.noise
            idle = 0
    yield from ((fit.inside[:count], fit.z) for fit in _shortlist(model, list(found.values())))
    for move in _doubtful_moves(model, first):
        inside = _after(first.inside, move, count)
        if inside.tobytes() not in found:
            yield inside[:count], first.z * np.repeat(inside, model.width)


def _doubtful_moves(model: SupportModel, fit: _Fit) -> Iterator[tuple[int, int]]:
    """Those that bring in the groups that would gain most, in place of the ones that they best replace."""
    losses = fit.changes[:, -1].copy()
    losses[-1] = 0.0
    changes = np.where(_allowed(model, fit.inside), fit.changes, np.inf)
    for added in np.argsort(fit.changes[-1])[:_NEWCOMERS]:
        column = changes[:, added]
        order = np.lexsort((losses, np.maximum(column, -_BOTTOMLESS)))[:_PLACES]
        yield from ((dropped, added) for dropped in order if column[dropped] < np.inf)


def _shortlist(model: SupportModel, fits: list[_Fit]) -> Iterator[_Fit]:
    """The best, and then the best of those that are ever nearer to the present support, where the model is truer."""
    reach = math.inf
    for _ in range(_MOST_PROPOSALS):
        if not fits:
            return
        distances = np.array([np.count_nonzero(fit.inside != model.inside) for fit in fits])
        near = np.flatnonzero(distances <= max(reach, distances.min()))
        best = min(near, key=lambda index: fits[index].value)
        reach = distances[best] / 3
        yield fits.pop(best)
