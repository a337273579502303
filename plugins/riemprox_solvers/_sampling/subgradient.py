"""The Riemannian subgradient method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import riemprox as rp

from .._points import gradient_step

#: Steps this far below the stationarity can no longer change it.
_SPENT = 1e-3
#: They start again while that brings it down to this share.
_WORTHWHILE = 0.95
#: The step to start again with, as a multiple of the stationarity. Its window then spans one whole step of 1/L.
_RESTART = 10
#: A window must gain this share of what a smooth descent over the same distance would, or the step shrinks.
_DECREASE = 0.3


@dataclass(frozen=True)
class Subgradient(rp.Solver):
    """Projected subgradient steps that shrink whenever the objective stops falling.

    Source: Wang, Liu and Zhang (2023), "A Communication-Efficient and Privacy-Aware Distributed Algorithm for Sparse
    PCA", Section 5.2.
    """

    step: float = rp.option(1.0, "The first step length, as a share of 1/L.", above=0)
    decay: float = rp.option(0.7, "The factor that shrinks the step.", above=0, below=1)
    patience: int = rp.option(20, "Iterations over which progress is judged.", at_least=2)

    step_kind = None
    weights = ()
    needs = (rp.needs.FINITE_PENALTY,)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        geometry = run.geometry
        x = run.start
        scale = float(run.resumed.get("scale", self.step))
        estimate = run.stationarity(x)
        reached = math.inf
        patience = self.patience
        while True:
            # A window of steps. Subgradients never vanish, but their average over a window does.
            anchor = x
            travelled = 0.0
            for steps_left in reversed(range(patience)):
                direction = geometry.project(x.x, x.gradient + run.penalty.subgradient(x.x))
                x, length = gradient_step(run, x, direction, scale / run.lipschitz)
                travelled += length
                if steps_left:  # the last is reported once the window has been judged
                    yield rp.Iterate(x, estimate, {"scale": scale})
            drift = geometry.norm(x.x - anchor.x) / travelled
            estimate = run.estimate(x, max(drift, scale * geometry.norm(direction)))
            if not x.objective < anchor.objective - _DECREASE * travelled * drift**2:
                scale *= self.decay
            if scale < _SPENT * min(reached, _SPENT):
                # Chatter around the zeros hides slow progress, so the step can shrink too soon.
                previous = reached
                reached = run.stationarity(x)
                if not reached < _WORTHWHILE * previous:
                    return
                scale = min(_RESTART * reached, self.step)
                patience = max(patience, round(1 / scale))
            yield rp.Iterate(x, estimate, {"scale": scale})
