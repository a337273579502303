"""Newton steps that keep within the bounds on the point, by holding the entries that reach them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import riemprox as rp

from .augmented import Augmented

#: How often a step is solved again, with the entries that it took through their bounds held there.
_MOST_BLOCKED = 6
#: A step goes this share past its first bound, so that rounding cannot leave it short.
_PAST = 1e-12


class Kept(NamedTuple):
    direction: rp.Array
    #: The model that gave it, and whether a bound changed it.
    model: rp.LocalModel
    blocked: bool


def forces(state: Augmented, units: rp.Steps, dual: rp.Array, bounds: rp.Bounds) -> rp.Array:
    """The gradient, less what the manifold absorbs by way of the entries that are on no bound."""
    run, x = state.run, state.point.x
    if not run.geometry.constraint(x, x).size:
        return state.gradient if dual is state.envelope.gradient else state.point.gradient + state.here.pull(dual)
    return rp.LocalModel(
        run, state.point, state.here, dual, units, None, (x > bounds.lower) & (x < bounds.upper)
    ).gradient


def free_entries(state: Augmented, units: rp.Steps) -> rp.Array | None:
    """Those that no bound holds."""
    if not (bounds := state.run.bounds):
        return None
    below, above = bounds.pressed(state.point.x, forces(state, units, state.envelope.gradient, bounds))
    return ~(below | above) & (bounds.lower < bounds.upper)


def kept_within(
    state: Augmented,
    first: rp.LocalModel,
    free: rp.Array | None,
    direction: rp.Array,
    solve: Callable[[rp.LocalModel, rp.Array | None], rp.NewtonStep],
) -> Kept:
    """The last direction of descent among those solved for, up to its first bound; or else a projected gradient."""
    bounds, x, model, found = state.run.bounds, state.point.x, first, None
    if free is None or not bounds or not direction.any():
        return Kept(direction, first, False)
    for attempt in range(_MOST_BLOCKED + 1):
        stopped = np.clip(x + direction, bounds.lower, bounds.upper)
        crossing = free & (stopped != x + direction)
        room = np.min((stopped - x)[crossing] / direction[crossing], initial=1.0)
        if room > 0 and rp.inner(first.gradient, direction) < 0:
            found = Kept(direction * min(room * (1 + _PAST), 1.0), model, attempt > 0 or room < 1)
        if not crossing.any() or attempt == _MOST_BLOCKED:
            break
        # Entries that cannot move at all are held first, which keeps the direction one of descent.
        free = free & ~(crossing & (stopped == x) if room == 0 else crossing)
        model, start = state.model(first.units, free), np.where(free, 0.0, stopped - x)
        direction = solve(model, start if start.any() else None).direction
    return found or Kept(np.clip(x - first.gradient / first.diagonal, bounds.lower, bounds.upper) - x, first, True)
