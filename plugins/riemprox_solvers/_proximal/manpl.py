"""The manifold proximal linear method, for `g(c(x))` with any smooth `c`."""

from collections.abc import Iterator
from dataclasses import dataclass

import riemprox as rp

from .manpg import LONGEST, Backtracking


@dataclass(frozen=True)
class ManPL(Backtracking):
    """Proximal steps in the tangent space with `c` linearized, and a line search.

    Source: Wang, Liu, Chen, Ma, Xue and Zhao (2022), "A Manifold Proximal Linear Method for Sparse Spectral Clustering
    with Application to Single-Cell RNA Sequencing Data Analysis".
    """

    step: float | None = rp.option(None, "A fixed step length (t). By default it starts at 1/L and adapts.", above=0)
    growth: float = rp.option(1.2, "The factor by which the default step grows while it is accepted.", at_least=1)
    accuracy: float = rp.option(0.2, "The subproblem's duality gap, as a share of its fall.", above=0)

    step_kind = "linearized"
    subproblems = ({"name": "cholesky", "patient": True},)
    needs = (rp.needs.FINITE_PENALTY, rp.needs.CONVEX_PENALTY)  # type: ignore[assignment]

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        x = run.start
        t = float(run.resumed.get("t", self.step or 1 / run.lipschitz))
        while True:
            step = run.linearized_step(x, t, self.accuracy)
            estimate = run.estimate(x, step.residual)
            x, length = self.search(run, x, step)
            if length == 0 or step.norm == 0:
                return
            if self.step is None:
                if length == 1:
                    t = min(t * self.growth, LONGEST / run.lipschitz)
                else:
                    t *= length
            yield rp.Iterate(x, estimate, {"t": t})
