"""Gives a row of `c` some curvature while it is unsettled which side of a kink the row belongs on.

The envelope's Hessian is zero away from a kink, so semismooth Newton steps overshoot, and rows find their kinks one
step at a time. As in a primal-dual method, each row here has a second multiplier that follows the linear model. The
secant from that to the envelope's gradient is the row's curvature, which vanishes once the two agree.
"""

import numpy as np

import riemprox as rp

from .augmented import Augmented, Hessian

#: A step so long that the prox of a multiplier is the kink at which that is a subgradient.
_TO_THE_KINK = 1e8


class Kinks:
    """It takes secants for convex penalties that act on each entry alone. Any other is asked for its own Hessian."""

    def __init__(self) -> None:
        #: For each row, a place and its second multiplier, which is a subgradient there.
        self._graph: tuple[rp.Array, rp.Array] | None = None
        #: For a penalty that couples its rows, the second multiplier.
        self._multiplier: rp.Array | None = None

    def hessian(self, state: Augmented) -> Hessian:
        """What stands in for the envelope's Hessian in a Newton step."""
        if self._multiplier is not None:
            return state.outer.primal_dual_hessian(state.argument, state.steps, self._multiplier)
        target, gradient, hessian = state.envelope
        if not self._graph or callable(hessian):
            return hessian
        anchor, dual = self._graph
        rise = gradient - dual
        span = target - anchor + state.steps * rise
        secant = np.divide(rise, span, out=np.zeros_like(rise), where=rise * span > 0)
        return np.maximum(hessian, secant)

    def follow(self, state: Augmented, used: Hessian, moved: rp.Array) -> None:
        """Take in a whole Newton step, which had the Hessian `used` and changes `c` by `moved`."""
        target, gradient, hessian = state.envelope
        if callable(used):
            self._multiplier = gradient + used(moved)
            return
        if callable(hessian) or state.outer.weak_convexity:
            return
        envelope = state.outer.envelope
        steps = state.steps
        # The second multiplier takes the linear model's step, y + used * moved, and the prox puts it back on the graph
        # of the subdifferential. It starts from its own place in the rows whose curvature it gave.
        anchor = target
        if self._graph:
            anchor = np.where(used > hessian, self._graph[0], target)
        followed = envelope(anchor + steps * (gradient + used * moved), steps)
        # A row with no curvature that the step takes across a kink is put at that kink, halfway between its slopes.
        beyond = envelope(state.argument + moved, steps).gradient
        crossed = (used == 0) & (beyond != gradient)
        far = _TO_THE_KINK * steps
        halfway = envelope(target + far * (beyond + gradient) / 2, far)
        self._graph = (
            np.where(crossed, halfway.target, followed.target),
            np.where(crossed, halfway.gradient, followed.gradient),
        )
