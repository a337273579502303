"""A tabu search for supports on which a model has a lower minimum.

A move adds a group, drops one, or swaps two. The best move is made even if it leads up. The groups that it moved then
stay put for a few moves, unless moving them gives the best support so far.
"""

import math
from collections.abc import Iterator

import numpy as np

import riemprox as rp

from .window import BOTTOMLESS, Fit, Model, Window

#: The most moves for which a group stays put. Each stay is drawn anew, which breaks cycles.
_LONGEST_STAY = 7
#: The supports to propose, in case the model is wrong about the first ones.
_MOST_PROPOSALS = 4
#: Each is nearer to the present support than the one before, by this factor.
_NEARER = 3
#: A model misjudges long moves. So these many groups are also tried, each in place of so many others.
_NEWCOMERS = 3
_PLACES = 2
#: The multiply-adds that a search may spend beyond its last success. A large one tries fewer moves than `patience`.
MOST_WORK = 2e8


def proposals(model: Model, patience: int, run: rp.Run) -> Iterator[tuple[rp.Array, rp.Array]]:
    """Supports that may be better, the likeliest first: whether each group is inside, and an array to start from."""
    window = model.window
    first = model.fit(window.inside)
    if not first:
        return
    patience = min(patience, math.ceil(MOST_WORK / (model.work + 1)))
    for fit in _shortlist(window, _lower_fits(model, first, patience, run)):
        yield fit.inside, model.moved(fit.z, fit.inside)
    for move in _doubtful_moves(window, first):
        inside = _after(first.inside, move)
        yield inside, model.moved(first.z, inside)


def _lower_fits(model: Model, first: Fit, patience: int, run: rp.Run) -> list[Fit]:
    """Those that the search meets below the first."""
    free_from = np.zeros(len(first.changes))
    found: dict[bytes, Fit] = {}
    now: Fit | None = first
    least = first.value - model.noise
    moves = idle = 0
    while now and idle < patience and not run.late():
        is_free = free_from <= moves
        is_worth = np.outer(is_free, is_free) | (now.value + now.changes < least)
        is_open = _allowed(model.window, now.inside) & is_worth & (now.changes > -BOTTOMLESS)
        changes = np.where(is_open, now.changes, np.inf)
        moves += 1
        idle += 1
        if changes.min() == np.inf:
            continue
        move = divmod(int(changes.argmin()), len(changes))
        free_from[list(move)] = moves + run.rng.integers(1, _LONGEST_STAY + 1, 2)
        free_from[-1] = 0  # the last place stands for no group
        now = model.fit(_after(now.inside, move))
        if not (now and now.is_feasible):
            continue
        if now.value < first.value - model.noise:
            found.setdefault(now.inside.tobytes(), now._replace(changes=np.zeros(0)))
        if now.value < least:
            least = now.value - model.noise
            idle = 0
    return list(found.values())


def _allowed(window: Window, inside: rp.Array) -> rp.Array:
    """Whether each move keeps to the counts. Where a count has no price, dropping alone can never gain."""
    added = np.bincount(window.pools, 1.0 * inside - window.inside, len(window.room))
    has_room = np.append((window.room > added)[window.pools], False)
    pools = np.append(window.pools, -1)
    allowed = has_room | (pools[:, None] == pools)
    allowed[:, -1] = np.append(window.prices > 0, False)
    return allowed


def _after(inside: rp.Array, move: tuple[int, int]) -> rp.Array:
    inside = inside.copy()
    inside[[each for each in move if each < len(inside)]] ^= True
    return inside


def _doubtful_moves(window: Window, fit: Fit) -> Iterator[tuple[int, int]]:
    """Those that bring in the groups that would gain most, in place of the ones that they best replace."""
    losses = fit.changes[:, -1].copy()
    losses[-1] = 0.0
    changes = np.where(_allowed(window, fit.inside), fit.changes, np.inf)
    for added in np.argsort(fit.changes[-1])[:_NEWCOMERS]:
        column = changes[:, added]
        order = np.lexsort((losses, np.maximum(column, -BOTTOMLESS)))[:_PLACES]
        yield from ((dropped, added) for dropped in order if column[dropped] < np.inf)


def _shortlist(window: Window, fits: list[Fit]) -> Iterator[Fit]:
    """The best, and then the best of those that are ever nearer to the present support, where the model is truer."""
    reach = math.inf
    for _ in range(min(_MOST_PROPOSALS, len(fits))):
        distances = np.array([np.count_nonzero(fit.inside != window.inside) for fit in fits])
        near = np.flatnonzero(distances <= max(reach, distances.min()))
        best = min(near, key=lambda index: fits[index].value)
        reach = distances[best] / _NEARER
        yield fits.pop(best)
