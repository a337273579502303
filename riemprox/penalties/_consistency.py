"""Compares a penalty's `prox` with its `value`.

`z = prox(v, step)` must minimize `value(z) + |z - v|^2 / (2 step)`, whether or not the penalty is convex. So any point
near z that is clearly lower proves a mistake.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._base.arrays import EPSILON, Array, inner, norm
from .._linalg.equilibration import unrelated_normals
from ._base import Penalty

WRONG_PROX = (
    "The penalty's `prox` disagrees with its `value`: prox(v, step) does not minimize value(z) + |z - v|^2 / (2 step). "
    "See that it uses `step` and the same weight, and that `value` is infinite outside any constraint."
)
#: The step is chosen to move a point by about this share of its size, so that both terms matter.
_TYPICAL_MOVE = 0.3
#: A second step, this much shorter, exposes a prox that is right for one length only.
_SHORTER = 8
#: The rounding of a penalty's value, as that of a long sum.
_ROUNDING = 100 * EPSILON


@np.errstate(all="ignore")  # trial points may lie outside the penalty's domain
def is_wrong_near(penalty: Penalty, z: Array, tolerance: float, subgradient: Array | None = None) -> bool:
    """Whether the prox misses its minimum by over `tolerance` times `|z - v|^2 / step`, at points on the scale of `z`.

    Given a `subgradient` at `z`, these are the points whose prox should be `z` itself.
    """
    size = norm(z) or 1.0
    if subgradient is None:
        rise = penalty.value(z) - penalty.value(z / 2)
        slope = 2 * abs(rise) / size
    else:
        slope = norm(subgradient)
    longest = _TYPICAL_MOVE * size / slope if 0 < slope < math.inf else 1.0
    longest = float(penalty.admissible(longest, z.shape))
    for step in (longest, longest / _SHORTER):
        v = z if subgradient is None else z + step * subgradient
        if _misses(penalty, v, step, tolerance):
            return True
    return False


def _misses(penalty: Penalty, v: Array, step: float, tolerance: float) -> bool:
    def objective(z: Array) -> float:
        return penalty.value(z) + inner(z - v, z - v) / (2 * step)

    z = penalty.prox(v.copy(), step)
    least = objective(z)
    if not math.isfinite(least):  # a projection may land outside by rounding
        return False
    move = norm(v - z) or _TYPICAL_MOVE * norm(v)
    allowed = tolerance * move**2 / step + _ROUNDING * (abs(least) + norm(v) * move / step)
    # This is the length at which the slightest slope that counts gains what is allowed.
    length = math.sqrt(2 * allowed * step)
    # The check takes its subgradients from the envelope.
    if penalty.provides("envelope") and norm(v - step * penalty.envelope(v, step).gradient - z) > length:
        return True
    for direction in _directions(penalty, v, step, z):
        trial = direction * (length / (norm(direction) or math.inf))
        if any(objective(z + sign * trial) < least - allowed for sign in (1, -1)):
            return True
    return False


def _directions(penalty: Penalty, v: Array, step: float, z: Array) -> Iterator[Array]:
    """A random one would cross every kink, and rise. These keep to the kinks of `z`, or leave only the weakest."""
    yield z
    yield v - z
    yield (v - z) * (z != 0)
    pulls = np.abs(v) * (z == 0)
    yield v * (pulls > pulls.max() / 2)
    yield penalty.prox(v.copy(), step / 2) - z
    noise = unrelated_normals(v.shape) * (_TYPICAL_MOVE * norm(v - z) / v.size**0.5)
    yield penalty.prox(v + noise, step) - z
