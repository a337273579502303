"""An interior-point method for the tangent subproblem of a penalty that is linear on each side of zero.

Where supports barely overlap, the dual is flat up to kinks at every scale, and Newton's steps find those one at a
time. Mehrotra's predictor and corrector take some thirty factorizations, however many there are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, inner
from .._evaluation.step import StepRequest
from ..geometry import Geometry
from ..penalties import Penalty

_MOST_STEPS = 60
#: A step goes this share of the way to the boundary.
_INSIDE = 0.995
#: The first products of a part and its slack, as a share of the largest gap times the width of the kink.
_FIRST_SHARE = 0.1


def has_one_kink(penalty: Penalty) -> bool:
    return penalty.entrywise and penalty.homogeneous and not penalty.constrains


class _Move(NamedTuple):
    multiplier: Array
    parts: Array
    slacks: Array
    #: The longest share that keeps those positive, or a little more than one.
    room: float


class Interior:
    """On each side of zero, an entry has a `part` and a `slack`. Their product goes to zero."""

    def __init__(self, geometry: Geometry, penalty: Penalty, request: StepRequest, gap: Array) -> None:
        """`gap` is what the request's own multiplier leaves."""
        x = request.x
        self._geometry = geometry
        self._request = request
        self.multiplier = request.multiplier
        self._signs = np.reshape([1.0, -1.0], (2,) + (1,) * x.ndim)
        self._kinks = np.array([sign * request.steps * penalty.subgradient(np.full_like(x, sign)) for sign in (1, -1)])
        product = _FIRST_SHARE * self._kinks.mean() * np.abs(gap).max() + 1e-150
        beyond = self._excess()
        larger = (np.sqrt(beyond**2 + 4 * product) + np.abs(beyond)) / 2
        self._parts = np.where(beyond > 0, larger, product / larger)
        self._slacks = np.where(beyond <= 0, larger, product / larger)

    def _excess(self) -> Array:
        """By how much the prox's argument is beyond the kink, on each side. That is `part - slack` in the end."""
        request = self._request
        force = request.gradient - self._geometry.normal(request.x, self.multiplier)
        return self._signs * (request.x - request.steps * force) - self._kinks

    def _towards(self, change: Array, error: Array, inverse: Operator) -> _Move:
        """Newton's step for this change of the products."""
        x = self._request.x
        parts = self._parts
        slacks = self._slacks
        fixed = (change + parts * error) / (parts + slacks)
        move = -inverse(self._geometry.constraint(x, (self._signs * (parts + fixed)).sum(axis=0) - x))
        pushed = self._signs * self._request.steps * self._geometry.normal(x, move)
        more = fixed + parts / (parts + slacks) * pushed
        looser = more - pushed - error
        return _Move(move, more, looser, 1 / max((-more / parts).max(), (-looser / slacks).max(), _INSIDE))

    def __iter__(self) -> Iterator[Array]:
        """Ever better multipliers."""
        for _ in range(_MOST_STEPS):
            parts = self._parts
            slacks = self._slacks
            steps = self._request.steps
            product = inner(parts, slacks) / parts.size
            if not product > EPSILON**2:
                return
            scaling = steps * (parts / (parts + slacks)).sum(axis=0)
            error = self._excess() - parts + slacks
            inverse = self._geometry.normal_solver(self._request.x, scaling, EPSILON * float(np.min(steps)), 1e-10)
            # The predictor aims at products of zero. How near it gets sets the corrector's aim.
            _, more, looser, room = self._towards(-parts * slacks, error, inverse)
            left = inner(parts + min(room, 1.0) * more, slacks + min(room, 1.0) * looser) / parts.size
            move = self._towards(product * (left / product) ** 3 - parts * slacks - more * looser, error, inverse)
            length = _INSIDE * move.room
            self._parts = parts + length * move.parts
            self._slacks = slacks + length * move.slacks
            self.multiplier = self.multiplier + length * move.multiplier
            yield self.multiplier
