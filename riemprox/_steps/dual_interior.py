"""An interior-point method for the tangent subproblem of a penalty that is linear on each side of zero.

Where supports barely overlap, the dual is flat up to kinks at every scale, and Newton's steps find those one at a
time. Mehrotra's predictor and corrector take some thirty factorizations, however many there are.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._base.arrays import EPSILON, Array, inner
from ..geometry import Geometry
from ..penalties import Penalty
from .step import StepRequest

_MOST_STEPS = 60
#: A step goes this share of the way to the boundary.
_INSIDE = 0.995
#: The first products of a part and its slack, as a share of the largest gap times the width of the kink.
_FIRST_SHARE = 0.1


def has_one_kink(penalty: Penalty) -> bool:
    return penalty.entrywise and penalty.homogeneous and not penalty.constrains


def multipliers(geometry: Geometry, penalty: Penalty, request: StepRequest, gap: Array) -> Iterator[Array]:
    """Ever better ones, from that of the request, which leaves this gap."""
    x, steps, multiplier = request.x, request.steps + np.zeros_like(request.x), request.multiplier
    signs = np.reshape([1.0, -1.0], (2,) + (1,) * x.ndim)
    kinks = np.array([sign * steps * penalty.subgradient(sign * np.ones_like(x)) for sign in (1.0, -1.0)])

    def excess() -> Array:
        """By how much the prox's argument is beyond the kink, on each side. That is `parts - slacks` in the end."""
        return signs * (x - steps * (request.gradient - geometry.normal(x, multiplier))) - kinks

    product, beyond = _FIRST_SHARE * kinks.mean() * np.abs(gap).max() + 1e-150, excess()
    larger = (np.sqrt(beyond**2 + 4 * product) + np.abs(beyond)) / 2
    parts, slacks = (np.where(side, larger, product / larger) for side in (beyond > 0, beyond <= 0))
    for _ in range(_MOST_STEPS):
        if (product := inner(parts, slacks) / parts.size) < EPSILON**2:
            return
        shares, error = parts / (parts + slacks), excess() - parts + slacks
        inverse = geometry.normal_solver(x, steps * shares.sum(axis=0), EPSILON * steps.min(), 1e-10)

        def towards(change: Array, inverse: Callable[[Array], Array] = inverse) -> tuple[Array, Array, Array, float]:
            """Newton's step for this change of the products, and how far it can go."""
            fixed = (change + parts * error) / (parts + slacks)
            move = -inverse(geometry.constraint(x, (signs * (parts + fixed)).sum(axis=0) - x))
            pushed = signs * steps * geometry.normal(x, move)
            more = fixed + shares * pushed
            looser = more - pushed - error
            return move, more, looser, 1 / max((-more / parts).max(), (-looser / slacks).max(), _INSIDE)

        _, more, looser, room = towards(-parts * slacks)
        left = inner(parts + min(room, 1.0) * more, slacks + min(room, 1.0) * looser) / parts.size
        move, more, looser, room = towards(product * (left / product) ** 3 - parts * slacks - more * looser)
        length = _INSIDE * room
        multiplier, parts, slacks = multiplier + length * move, parts + length * more, slacks + length * looser
        yield multiplier
