"""Keeps a row of `c` stiff while it is unsettled which side of a kink it belongs on.

Semismooth Newton sees a row's kink only from inside, so rows come back to theirs one step at a time. As in a
primal-dual method, each row has a multiplier of its own that follows the linear model, and the secant of the
envelope's gradient from there serves as its stiffness. It vanishes once the two multipliers agree.
"""

from collections.abc import Callable

import numpy as np

import riemprox as rp

from .augmented import Augmented

#: A step so long that the prox of a multiplier is the kink at which that is a subgradient.
_TO_THE_KINK = 1e8


class Kinks:
    def __init__(self) -> None:
        #: Each row's own multiplier, and the place where it is a subgradient.
        self._graph: tuple[rp.Array, rp.Array] | None = None
        self._before: Augmented | None = None

    def stiffen(self, state: Augmented) -> None:
        target, gradient, hessian = state.envelope
        if callable(hessian):
            self._stiffen_turned(state, hessian)
        elif self._graph:
            anchor, dual = self._graph
            rise, span = gradient - dual, target - anchor + state.steps * (gradient - dual)
            state.hessian = np.maximum(hessian, np.divide(rise, span, out=np.zeros_like(rise), where=rise * span > 0))

    def _stiffen_turned(self, state: Augmented, hessian: Callable[[rp.Array], rp.Array]) -> None:
        """Where rows share a kink, as in a group: those whose force the last step turned round get its secant."""
        before, self._before = self._before, state
        if before is None or before.steps is not state.steps:
            return
        now, then = state.envelope.gradient, before.envelope.gradient
        rise, span = now - then, state.argument - before.argument
        if (turned := (now * then < 0) & (rise * span > 0)).any():
            secant = np.minimum(np.divide(rise, span, out=np.zeros_like(rise), where=turned), 1 / state.steps)
            state.hessian = lambda moved: hessian(moved) + secant * moved

    def follow(self, state: Augmented, moved: rp.Array) -> None:
        """Take in a whole Newton step, which changes `c` by `moved`."""
        (target, gradient, hessian), envelope, steps = state.envelope, state.outer.envelope, state.steps
        if callable(hessian) or state.outer.weak_convexity:
            return
        anchor = np.where(state.hessian > hessian, self._graph[0], target) if self._graph else target
        followed = envelope(anchor + steps * (gradient + state.stiffness(moved)), steps)
        # A row that the step takes across a kink unawares gets the multiplier halfway.
        beyond, far = envelope(state.argument + moved, steps).gradient, _TO_THE_KINK * steps
        crossed, halfway = (
            (state.hessian == 0) & (beyond != gradient),
            envelope(target + far * (beyond + gradient) / 2, far),
        )
        self._graph = (
            np.where(crossed, halfway.target, followed.target),
            np.where(crossed, halfway.gradient, followed.gradient),
        )
