"""Many corrected proximal steps on Stiefel in one call, for a concave quadratic cost in single precision."""

from numba import boolean, float32, float64, intp, types

from .._base.arrays import Array
from .jit import helper, kernel, matrix
from .loops import add_cross, add_mix, dot, l1_norm, polar
from .loose import loose_step
from .secants import correction, pair

_IN, _OUT, _SINGLE_OUT = matrix(), matrix(out=True), matrix(float32, out=True)
_STACK, _RING = types.Array(float64, 3, "C"), types.Array(float32, 3, "C")
#: The places in `numbers`: what stays fixed, and what each step updates.
FLOOR, SLACK, RADIUS, CEILING, NOISE, UNTIL, RECOVERY, RUNAWAY, UNIT = range(9)
SCALE, ENVELOPE, SQUARE, ENERGY, RESIDUAL, STRETCH, NEWEST, PAIRS, EVALUATIONS, SIDE = range(9, 19)


@helper
def _copy(out: Array, a: Array, factor: float) -> None:
    for j in range(len(out)):
        for k in range(out.shape[1]):
            out[j, k] = factor * a[j, k]


@kernel(
    intp(
        matrix(float32),
        boolean,
        _IN,
        _STACK,
        _STACK,
        _STACK,
        _RING,
        _OUT,
        _SINGLE_OUT,
        _OUT,
        _OUT,
        _SINGLE_OUT,
        _OUT,
        _OUT,
        _OUT,
    )
)
def burst(
    data: Array,
    is_gram: bool,
    alpha: Array,
    large: Array,
    small: Array,
    steps: Array,
    ring: Array,
    curvatures: Array,
    single: Array,
    scores: Array,
    polar_work: Array,
    single_scores: Array,
    dual_work: Array,
    numbers: Array,
    history: Array,
) -> int:
    """Step while the first length is accepted and the residual is above its goal. Returns the steps taken.

    Two sides take turns as the current point and the trial. `large` holds x, target and direction for each,
    the gradient, and then room for `loose_step`; `small` holds each side's multiplier and gap.
    """
    at, (_, p, n), slots = numbers[0], large.shape, curvatures.shape[1]
    gradient, scratch, relative = large[6], large[7:].reshape(-1, n), steps[2].reshape(1, p)
    for taken in range(len(history)):
        side = int(at[SIDE])
        x, z, eta, new = large[3 * side], large[3 * side + 1], large[3 * side + 2], large[3 - 3 * side]
        new_z, new_eta, multiplier = large[4 - 3 * side], large[5 - 3 * side], small[2 - 2 * side]
        size, newest = at[SQUARE] ** 0.5, int(at[NEWEST])
        if at[PAIRS] == 0 or size == 0:
            return taken
        _copy(steps[2], steps[side], at[UNIT])
        correction(eta, z, relative, size, at[STRETCH], ring, curvatures, newest, int(at[PAIRS]), single, new_z)
        share = min(1.0, at[RADIUS] * max(p**0.5, size) / max(dot(new_z, new_z) ** 0.5, 1e-300))
        for j in range(p):
            for k in range(n):
                new_z[j, k], new[j, k] = z[j, k] + share * new_z[j, k], 0.0
        polar_work.fill(0.0)
        if not polar(new_z, polar_work, new):
            return taken
        _copy(single if not is_gram else single_scores, new, 1.0)
        if not is_gram:
            scores.fill(0.0)
            add_cross(single, data, scores, 0, n)
            _copy(single_scores, scores, 1.0)
        single.fill(0.0)
        add_mix(single_scores, data, single, 0, n)
        _copy(gradient, single, -2.0)
        cost = dot(new, gradient) / 2 if is_gram else -dot(scores, scores)
        penalty = l1_norm(new, alpha)
        noise = at[NOISE] * (abs(cost) + penalty)
        if not cost + penalty <= at[CEILING] + noise:
            return taken
        _copy(multiplier, small[2 * side], 1.0)
        square, energy, residual, value, evaluations = loose_step(
            new,
            gradient,
            alpha,
            False,
            at[FLOOR],
            0.0,
            at[SCALE],
            at[SLACK],
            multiplier,
            steps[1 - side],
            new_z,
            new_eta,
            small[3 - 2 * side],
            dual_work,
            scratch,
        )
        fall = at[ENVELOPE] - cost - value
        if evaluations < 0 or not fall >= -noise or not (fall > noise or energy <= at[RUNAWAY] * at[ENERGY]):
            return taken
        slot = (newest + 1) % slots
        _copy(steps[2], steps[1 - side], at[UNIT])
        curvature, spread = pair(x, new, eta, new_eta, relative, 1 / size, ring, slot)
        if curvature > 0 and spread > 0:
            at[NEWEST], at[PAIRS], at[STRETCH] = slot, min(at[PAIRS] + 1, slots - 1), max(curvature / spread, 1.0)
            curvatures[0, slot] = curvature
        else:
            at[PAIRS] -= 1
        at[SCALE], at[ENVELOPE], at[SIDE] = min(at[RECOVERY] * at[SCALE], 1.0), cost + value, 1 - side
        at[SQUARE], at[ENERGY], at[RESIDUAL], at[EVALUATIONS] = square, energy, residual, at[EVALUATIONS] + evaluations
        history[taken, 0], history[taken, 1] = cost + penalty, residual**0.5
        if residual**0.5 <= at[UNTIL]:
            return taken + 1
    return len(history)
