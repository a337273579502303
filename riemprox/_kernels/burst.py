"""Many corrected proximal steps on Stiefel in one call, for a concave quadratic cost, all in single precision."""

from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float32, float64, from_dtype, intp, types

from .._base.arrays import Array
from .jit import helper, kernel, matrix, part
from .loops import add_cross, add_mix, fill, l1_norm, polar
from .loose import anticipate, loose_step
from .secants import correction, keep, pair

#: As in `Descent`, with the weight's floor, the relative noise of a value, and the secants' unit of steps and overstep.
RULES = np.dtype(
    [
        (name, float)
        for name in ("floor", "slack", "radius", "ceiling", "noise", "until", "recovery", "runaway", "unit", "overstep")
    ]
    + [("by_rows", bool), ("pauses", bool)],
    align=True,
)
#: What each step updates. `side` is the current one of the two, `square` the step's squared norm,
#: `cost` the trial's, and `attempt` the share of its correction that is being tried.
STATE = np.dtype(
    [(name, float) for name in ("scale", "envelope", "square", "energy", "residual", "stretch", "cost")]
    + [(name, np.intp) for name in ("newest", "pairs", "evaluations", "trials", "side", "attempt")]
    + [("waiting", bool)],
    align=True,
)


class Sides(NamedTuple):
    """The current point and the trial, with their steps. They take turns along the first axis."""

    x: Array
    target: Array
    direction: Array
    multiplier: Array
    gap: Array
    steps: Array


class Room(NamedTuple):
    """The secants, the trial's gradient, and arrays for `polar`, `loose_step` and the products to work in."""

    ring: Array
    curvatures: Array
    vector: Array
    gradient: Array
    relative_steps: Array
    polar: Array
    mixing: Array
    dual: Array
    scratch: Array
    scores: Array
    single_scores: Array
    #: Those of a correction to try in turn, as a column.
    shares: Array


_SINGLE, _DOUBLE = matrix(float32, out=True), matrix(out=True)
_SINGLES, _DOUBLES = types.Array(float32, 3, "C"), types.Array(float64, 3, "C")
_ARGUMENTS = (
    from_dtype(RULES),
    from_dtype(STATE),
    types.NamedTuple([_SINGLES] * 3 + [_DOUBLES] * 3, Sides),
    types.NamedTuple(
        [_SINGLES, _DOUBLE, _SINGLE, _SINGLE, _DOUBLE, _DOUBLE, _SINGLE, _DOUBLE, _SINGLE, _DOUBLE, _SINGLE, _DOUBLE],
        Room,
    ),
)


@helper
def _copy(out: Array, a: Array, factor: float) -> None:
    for j in range(len(out)):
        for k in range(out.shape[1]):
            out[j, k] = factor * a[j, k]


@helper
def _l21_norm(x: Array, squares: Array) -> float:
    fill(squares, 0.0)
    for j in range(len(x)):
        for k in range(x.shape[1]):
            squares[0, k] += x[j, k] * x[j, k]
    total = np.float32(0)
    for k in range(x.shape[1]):
        total += np.sqrt(squares[0, k])
    return total  # type: ignore[return-value]


@part
def _propose(rules: Any, state: Any, sides: Sides, room: Room) -> bool:
    """Make the trial point: the current step with its correction, brought back to the manifold."""
    side, size = state.side, state.square**0.5
    if size == 0:
        return False
    target, corrected, p = sides.target[side], sides.target[1 - side], sides.x.shape[1]
    _copy(room.relative_steps, sides.steps[side].T, rules.unit)
    memory = room.ring, room.curvatures, state.newest, state.pairs, room.vector
    square = correction(sides.direction[side], target, room.relative_steps, size, state.stretch, *memory, corrected)
    share = np.float32(
        room.shares[state.attempt, 0] * min(1.0, rules.radius * max(p**0.5, size) / max(square**0.5, 1e-300))
    )
    for j in range(p):
        for k in range(target.shape[1]):
            corrected[j, k] = target[j, k] + share * corrected[j, k]
    return polar(corrected, room.polar, room.mixing, sides.x[1 - side])


@part
def _judge(rules: Any, state: Any, sides: Sides, room: Room, alpha: Array) -> float:
    """Given the trial's cost and gradient, go there if it lowers the envelope. Returns its objective, or else NaN."""
    old, new, cost = state.side, 1 - state.side, state.cost
    x, steps = sides.x[new], sides.steps[new]
    penalty = alpha[0, 0] * _l21_norm(x, room.scratch[:1]) if rules.by_rows else l1_norm(x, alpha)
    noise = rules.noise * (abs(cost) + penalty)
    if not cost + penalty <= rules.ceiling + noise:
        return np.nan
    anticipate(sides.multiplier[old], sides.gap[old], room.dual, sides.multiplier[new])
    given = x, room.gradient, alpha, rules.by_rows, rules.floor, 0.0, state.scale, rules.slack
    made = sides.multiplier[new], steps, sides.target[new], sides.direction[new], sides.gap[new]
    square, energy, residual, value, evaluations = loose_step(*given, *made, room.dual, room.scratch, room.mixing)
    fall = state.envelope - cost - value
    if evaluations < 0 or not fall >= -noise or not (fall > noise or energy <= rules.runaway * state.energy):
        return np.nan
    _copy(room.relative_steps, steps.T, rules.unit)
    moves, slot = (
        (sides.x[old], x, sides.direction[old], sides.direction[new]),
        (state.newest + 1) % room.curvatures.shape[1],
    )
    curvature, spread, downhill = pair(*moves, room.relative_steps, state.square**-0.5, room.ring, slot)
    if fall <= noise and downhill < 0 < room.shares[state.attempt, 0]:
        return np.nan
    state.newest, state.pairs, state.stretch = keep(
        curvature, spread / rules.overstep, room.curvatures, state.newest, state.pairs, state.stretch
    )
    state.scale, state.envelope, state.side = min(rules.recovery * state.scale, 1.0), cost + value, new
    state.square, state.energy, state.residual = square, energy, residual**0.5
    state.evaluations += int(evaluations)
    return cost + penalty


@part
def _evaluate(x: Array, data: Array, is_gram: bool, room: Room) -> float:
    """Write the gradient, and return the cost."""
    n, cost = x.shape[1], 0.0
    if is_gram:
        _copy(room.scores, x, 1.0)
    else:
        fill(room.scores, 0.0)
        add_cross(x, data, room.scores, 0, n)
    _copy(room.single_scores, room.scores, -2.0)
    fill(room.gradient, 0.0)
    add_mix(room.single_scores, data, room.gradient, 0, n)
    for j in range(len(x)):
        for k in range(len(data)):
            cost += room.scores[j, k] * (room.gradient[j, k] / 2 if is_gram else -room.scores[j, k])
    return cost


@kernel(intp(*_ARGUMENTS, matrix(), matrix(float32), boolean, _DOUBLE))
def burst(
    rules: Any, state: Any, sides: Sides, room: Room, alpha: Array, data: Array, is_gram: bool, history: Array
) -> int:
    """Step until the residual meets its goal, or no share of a correction will do. Returns the steps taken.

    With `rules.pauses`, it also returns at each trial with `state.waiting` set, for the caller to evaluate that.
    """
    taken = 0
    while taken < len(history) and state.attempt < len(room.shares) and state.residual > rules.until:
        if not state.waiting:
            if not _propose(rules, state, sides, room):
                break
            if rules.pauses:
                state.waiting = True
                break
            state.cost = _evaluate(sides.x[1 - state.side], data, is_gram, room)
        objective = _judge(rules, state, sides, room, alpha)
        state.waiting, state.trials, state.attempt = False, state.trials + 1, state.attempt + 1
        if not np.isnan(objective):
            history[taken, 0], history[taken, 1], state.attempt = objective, state.residual, 0
            taken += 1
    return taken
