"""Proximal steps find the support; quasi-Newton and then Newton corrections move within it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import riemprox as rp

from .._default.hand_over import HAND_OVER, with_hand_over
from .cheaper_costs import CheaperCosts
from .corrections import Corrections
from .envelope import EnvelopeDescent
from .relaxed import DualWork, relaxed_steps


@dataclass(frozen=True)
class NewtonCG(rp.Solver):
    """Proximal steps with L-BFGS corrections, and truncated Newton-CG if those prove slow.

    A correction must lower the forward-backward envelope, which ignores a retraction's fill-in of the zeros.
    Where none does, a ManPG step with a line search takes its place.

    Source: Our own, related to Huang and Si (2024), "A Riemannian Proximal Newton-CG Method", with the envelope of
    Themelis, Stella and Patrinos (2018), "Forward-Backward Envelope for the Sum of Two Nonconvex Functions: Further
    Properties and Nonmonotone Linesearch Algorithms".
    """

    memory: int = rp.option(4, "Secant pairs kept.", at_least=0)
    radius: float = rp.option(
        0.1, "The longest correction, as a share of |x|. It keeps the run near its start.", above=0
    )
    newton_below: float = rp.option(0.0, "A stationarity below which Newton steps begin early.", at_least=0)
    max_cg: int = rp.option(500, "Most Hessian products in one Newton step.", at_least=1)
    single_precision: bool = rp.option(True, "Begin on the cost's cheaper copy, such as one in float32.")
    screening: bool = rp.option(True, "Skip rows that are zero in every column, if the cost can.")
    hand_over: bool = rp.option(True, HAND_OVER)

    subproblems = ("dual_lbfgs",)
    weights = ("multiplier",)
    needs = (rp.needs.PROX, rp.needs.PENALTY_CURVATURE)
    leaves_saddles = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        return with_hand_over(run, partial(self._descend, run)) if self.hand_over else self._descend(run, run.start)

    def _descend(self, run: rp.Run, start: rp.Point) -> Iterator[rp.Iterate]:
        costs = CheaperCosts(run, single=self.single_precision, screening=self.screening)
        corrections = Corrections(run, self.memory, self.radius, self.newton_below, self.max_cg)
        search = EnvelopeDescent(run, start, costs, corrections)
        dual = DualWork(run)
        while True:
            if corrections.newton_is_due(search.estimate) and costs.leave_single_precision():
                search.evaluate_again()
            if not (search.corrected_step() or search.safe_step()):
                return
            estimate = search.estimate
            costs.note_progress(search.now)
            # A point that seems done is reported in the precision that it has, since the check may accept it as it is.
            # Only the rows that were left out must be looked at first.
            seems_done = estimate <= run.tol
            review_rows = costs.count_down_to_review() or (seems_done and costs.current is not costs.all_rows)
            switched = not seems_done and costs.switch_to_full_precision(estimate)
            if switched or review_rows:
                search.evaluate_again()
            if review_rows:
                costs.screen(search.now.point, search.now.step)
            yield search.report()
            if seems_done and costs.switch_to_full_precision(estimate):  # the check did not accept it
                search.evaluate_again()
            if self.hand_over and dual.calls_for_relaxing():
                point = yield from relaxed_steps(run, run.at(search.now.point.x))
                costs.current = costs.all_rows
                corrections.secants.forget()
                search = EnvelopeDescent(run, point, costs, corrections)
