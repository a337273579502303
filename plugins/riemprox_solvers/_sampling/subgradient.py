"""The Riemannian subgradient method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import riemprox as rp

#: Steps this far below the stationarity can no longer change it. They start again while that gains this much.
_SPENT, _WORTHWHILE = 1e-3, 0.95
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
        geometry, x = run.geometry, run.start
        scale, anchor = float(run.resumed.get("scale", self.step)), x
        estimate, travelled = run.stationarity(x), 0.0
        reached, patience, k = math.inf, self.patience, 0
        while True:
            k += 1
            direction = geometry.project(x.x, x.gradient + run.penalty.subgradient(x.x))
            length = scale / run.lipschitz
            while (moved := run.at(geometry.retract(x.x, -length * direction))).cost == math.inf:
                length /= 2
            x = moved
            travelled += length
            if k >= patience:
                # Subgradients never vanish, but their average over a window does.
                drift = geometry.norm(x.x - anchor.x) / travelled
                estimate = run.estimate(x, max(drift, scale * geometry.norm(direction)))
                if not x.objective < anchor.objective - _DECREASE * travelled * drift**2:
                    scale *= self.decay
                if scale < _SPENT * min(reached, _SPENT):
                    # Chatter around the zeros hides slow progress, so the step can shrink too soon.
                    previous, reached = reached, run.stationarity(x)
                    if not reached < _WORTHWHILE * previous:
                        return
                    scale = min(_RESTART * reached, self.step)
                    patience = max(patience, round(1 / scale))
                anchor, travelled, k = x, 0.0, 0
            yield rp.Iterate(x, estimate, {"scale": scale})
