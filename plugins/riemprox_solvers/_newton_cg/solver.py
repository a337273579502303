"""Proximal steps find the support; quasi-Newton and then Newton corrections move within it.

At a point x, with step lengths t = scale / weight:

    eta(x) = argmin <grad f(x), eta> + <eta, eta / t> / 2 + g(x + eta), over tangent eta      (the subproblem)
    phi(x) = f(x) + that minimum, or its dual value where the solve is inexact                (the envelope)
    d      = H (eta / t) - eta, on the nonzeros of x + eta                                   (the correction)
    x+     = the nearest point of the manifold to x + eta + share * d                        (the candidate)

H is the L-BFGS inverse Hessian for the gradient -eta / t. It starts from a multiple of t, or on an open set from the
manifold's own metric if that fits the last move better. Once H has proved slow, d is Newton's correction:
conjugate gradients solve (W + g'') d = eta / t - W eta, where W is the Hessian of the Lagrangian's smooth part.
After a Newton correction that was not taken whole, L-BFGS returns for a while.

d is shortened to `radius` max(|x|, |eta|). Under an l1 norm or a bound, an entry that it would carry across zero stops
there. The shares 1, 1/4 and 0 are tried in turn. A Newton correction that fails whole is first solved for again, with
the entries that crossed held at zero; and it is quartered until it is as short as eta. The first candidate with
phi(x+) <= phi(x) up to rounding is taken, unless its objective is above the start's, and `scale` recovers towards 1.
If there is none, x+ comes from Armijo's search along eta, as in ManPG, and `scale` shrinks by the length that this
found.

That is for a penalty with a `curvature`. With any other prox, d is always L-BFGS's and moves all entries, as in PANOC,
and a candidate that it takes out of a constraint is projected back. Where x + eta leaves an open set such as
`Positive`, the candidate stops short of the boundary.

With `hand_over`, two other methods may interrupt: `relaxed.py` where the subproblems prove too hard, after which all
this starts afresh, and `alm` where `_default/hand_over.py` finds it faster.

The solver holds the current `Trial`: x, eta and phi. Each part keeps its own state, and knows nothing of the others':
`Envelope` has the scale, `Corrections` has H, and `CheaperCosts` says which stand-in for f is evaluated.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import riemprox as rp

from .._default.hand_over import HAND_OVER, with_hand_over
from .cheaper_costs import CheaperCosts
from .corrections import Corrections
from .envelope import Envelope, Trial
from .relaxed import DualWork, relaxed_steps

#: The gradient's norm changes slowly, so what turns a residual into an estimate is renewed only this often.
_UNIT_EVERY = 4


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
    needs = (rp.needs.PROX,)
    leaves_saddles = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        return with_hand_over(run, partial(self._descend, run)) if self.hand_over else self._descend(run, run.start)

    def _descend(self, run: rp.Run, start: rp.Point) -> Iterator[rp.Iterate]:
        costs = CheaperCosts(run, single=self.single_precision, screening=self.screening)
        corrections = Corrections(run, self.memory, self.radius, self.newton_below, self.max_cg)
        dual_work = DualWork(run) if self.hand_over else None
        while reached := (yield from _corrected_steps(run, start, costs, corrections, dual_work)):
            start = yield from relaxed_steps(run, run.at(reached.x))
            costs.use_all_rows()
            corrections.forget()


def _corrected_steps(
    run: rp.Run, start: rp.Point, costs: CheaperCosts, corrections: Corrections, dual_work: DualWork | None
) -> Generator[rp.Iterate, None, rp.Point | None]:
    """If the subproblems prove too hard, it returns the point that it has reached. It returns None if it is stuck."""
    envelope = Envelope(run, start)
    now = envelope.trial(costs.known(start))
    unit = run.estimate(start, 1.0)
    for iteration in count():
        if corrections.newton_is_due(unit * now.residual) and costs.leave_single_precision():
            now = envelope.under(costs.all_rows, now)
        estimate = unit * now.residual
        found = _corrected(now, estimate, envelope, corrections, costs) or _safe(now, envelope, corrections, costs)
        if not found:
            break
        now = found

        estimate = unit * now.residual
        costs.note_progress(now)
        # A point that seems done is reported in the precision that it has, since the check may accept it as it is.
        # Only the rows that were left out must be looked at first.
        seems_done = estimate <= run.tol
        rows_are_due = costs.count_down_to_review() or (seems_done and costs.current is not costs.all_rows)
        has_switched = not seems_done and costs.switch_to_full_precision(estimate)
        if has_switched or rows_are_due:
            now = envelope.under(costs.all_rows, now)
        if rows_are_due:
            costs.screen(now.point, now.step)
        if iteration % _UNIT_EVERY == 0 and now.point.smooth is costs.all_rows:
            unit = run.estimate(now.point, 1.0)
        yield rp.Iterate(now.point, unit * now.residual)

        if seems_done and costs.switch_to_full_precision(estimate):  # the check did not accept it
            now = envelope.under(costs.all_rows, now)
        if dual_work and dual_work.calls_for_relaxing():
            return now.point
    return None


def _corrected(
    now: Trial, estimate: float, envelope: Envelope, corrections: Corrections, costs: CheaperCosts
) -> Trial | None:
    """The first candidate that lowers the envelope."""
    for correction, longest, share in corrections.propose(now, estimate, costs.for_hessian):
        candidate = costs.at(envelope.candidate(now, correction, share * longest))
        move = envelope.accepted(now, candidate, corrected=share > 0)
        if move:
            corrections.learn(move, share)
            return move.after
    corrections.learn(None, 0)
    return None


def _safe(now: Trial, envelope: Envelope, corrections: Corrections, costs: CheaperCosts) -> Trial | None:
    """A ManPG step on all rows. If it is negligible, the cost goes over to full precision; None if it had that."""
    point, is_negligible = envelope.line_search(now.point.x, costs.all_rows)
    if is_negligible and not costs.switch_to_full_precision(0.0):
        return None
    corrections.forget()
    costs.use_all_rows()
    return envelope.trial(point, costs.all_rows)
