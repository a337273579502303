"""Newton steps that keep within the bounds on the point, by an active set of the entries that reach them."""

from collections.abc import Callable

import numpy as np

import riemprox as rp

from .augmented import Augmented, Hessian

#: How often a step is solved again, with the entries that it took through their bounds fixed there.
_MOST_BLOCKED = 6
#: A step goes this share past its first bound, so that rounding cannot leave it short.
_PAST = 1e-12


def reduced_gradient(state: Augmented, scaling: rp.Steps, bounds: rp.Bounds) -> rp.Array:
    """The gradient, less the normal vector of the manifold that fits it best in the entries that are on no bound."""
    x = state.point.x
    if not state.run.geometry.constraint(x, x).size:  # the manifold has no normal vectors
        return state.gradient
    return state.model(scaling, None, (x > bounds.lower) & (x < bounds.upper)).gradient


def free_entries(state: Augmented, scaling: rp.Steps) -> rp.Array | None:
    """Those whose bounds are not active."""
    bounds = state.run.bounds
    if not bounds:
        return None
    below, above = bounds.pressed(state.point.x, reduced_gradient(state, scaling, bounds))
    return ~(below | above) & (bounds.lower < bounds.upper)


def kept_within(
    state: Augmented,
    hessian: Hessian,
    first: rp.LocalModel,
    free: rp.Array | None,
    direction: rp.Array,
    solve: Callable[[rp.LocalModel, rp.Array | None], rp.NewtonStep],
) -> tuple[rp.Array, rp.LocalModel]:
    """A direction within the bounds, and its model.

    It is the last direction of descent among those solved for, up to its first bound; or else a projected gradient.
    """
    bounds = state.run.bounds
    if free is None or not bounds or not direction.any():
        return direction, first
    x = state.point.x
    model = first
    found = None
    for attempt in range(_MOST_BLOCKED + 1):
        end = x + direction
        stopped = np.clip(end, bounds.lower, bounds.upper)
        crossing = free & (stopped != end)
        room = np.min((stopped - x)[crossing] / direction[crossing], initial=1.0)
        if room > 0 and rp.inner(first.gradient, direction) < 0:
            found = direction * min(room * (1 + _PAST), 1.0), model
        if not crossing.any() or attempt == _MOST_BLOCKED:
            break
        if room == 0:  # entries that cannot move at all are fixed first, which keeps the direction one of descent
            crossing &= stopped == x
        free = free & ~crossing
        model = state.model(first.units, hessian, free)
        start = np.where(free, 0.0, stopped - x)
        direction = solve(model, start if start.any() else None).direction
    return found or (np.clip(x - first.gradient / first.diagonal, bounds.lower, bounds.upper) - x, first)
