"""The solver, and when it hands its run over to `alm`, whose model has all of the curvature."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import riemprox as rp

from .._default.hand_over import HAND_OVER, by_alm
from .descent import Descent

#: After so many iterations in which the estimate has not fallen tenfold, it is held up by the curvature of c, or by
#: kinks that it crosses one at a time.
_PATIENCE = 20


@dataclass(frozen=True)
class GaussNewton(rp.Solver):
    """Damped and reweighted Gauss-Newton steps, for sums of magnitudes, norms and robust losses of any smooth `c`.

    Source: Adachi, Okuno and Takeda (2022), "Riemannian Levenberg-Marquardt Method with Global and Local Convergence
    Properties".
    """

    max_cg: int = rp.option(200, "Most products in one system.", at_least=1)
    hand_over: bool = rp.option(True, HAND_OVER)

    step_kind = "linearized"
    subproblems = ({"name": "cholesky", "patient": True},)
    weights = ("jacobian",)
    needs = (rp.needs.MAGNITUDES, rp.needs.FINITE_PENALTY)
    leaves_saddles = True
    takes_factors = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        if self.hand_over:
            point, error = yield from self._while_it_helps(run)
            yield from by_alm(run, point, error)
        else:
            yield from Descent(run, self.max_cg).iterates(until_concave=False)

    def _while_it_helps(self, run: rp.Run) -> Generator[rp.Iterate, None, tuple[rp.Point, float]]:
        """Returns the last point, and the estimate when that had last gained a digit."""
        point = run.start
        least_estimate = least_objective = math.inf
        idle = 0
        for iterate in Descent(run, self.max_cg).iterates(until_concave=True):
            yield iterate
            point = iterate.point
            idle += 1
            if iterate.estimate is not None and iterate.estimate < least_estimate / 10:
                least_estimate = iterate.estimate
                idle = 0
            if 0 < point.objective < least_objective / 10:  # near a minimum of zero, the estimate has a floor
                least_objective = point.objective
                idle = 0
            if idle == _PATIENCE:
                break
        return point, min(least_estimate, 1.0)
