"""The default solver, which stands for the best one that can take the problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import riemprox as rp

#: Secant pairs for a cost with a curvature of its own,
_CURVED_MEMORY = 6
#: and for a concave one, where the weight already has most of it.
_CONCAVE_MEMORY = 4
#: With many columns, their rotations are slow directions, and pairs cost little beside the subproblem. So there is a
#: pair for every so many columns,
_COLUMNS_PER_PAIR = 3
#: up to this many. More would raise the peak of memory.
_MOST_MEMORY = 10


@dataclass(frozen=True)
class Auto(rp.Solver):
    """The best method that suits the problem and the other parts.

    That is the first of lbfgs, newton_cg, arpg, dual_newton, douglas_rachford, gauss_newton, ladmm, alm and admm.
    With a count of nonzeros, it is dca, and for a smooth cost with a preconditioner of its own, truncated_newton. On a
    model that is split over sites, it is a solver that masks their messages.
    """

    def candidates(self, problem: rp.Problem) -> Sequence[Any]:
        if problem.team.masking_solvers:
            return problem.team.masking_solvers
        if problem.counts:
            return ["dca"]
        memory = _CONCAVE_MEMORY if problem.f.concave else _CURVED_MEMORY
        if isinstance(problem.geometry, rp.geometry.StiefelGeometry):
            memory = max(problem.geometry.shape[-1] // _COLUMNS_PER_PAIR, memory)
        newton = {"name": "newton_cg", "memory": min(memory, _MOST_MEMORY)}
        others = (newton, "arpg", *_without_a_prox(problem), "alm", "admm")
        if problem.g.vanishes and problem.f.preconditioned:
            return "truncated_newton", "lbfgs", *others
        if problem.g.vanishes:
            return "lbfgs", *others
        return others


def _without_a_prox(problem: rp.Problem) -> Iterator[str]:
    """Those that beat alm, if they can take the problem."""
    if problem.g.provides("prox") or not problem.f.second_order:
        return
    outer = problem.g.split().outer
    if outer.couples:
        yield "dual_newton"
    if any(term.couples and not term.entrywise for term in getattr(outer, "factors", [outer])):
        yield "douglas_rachford"
    if problem.g.constrains:
        return
    from .._admm.linearized import has_only_proxes  # most solves never get here

    flat = rp.needs.FLAT_SPACE.holds(problem)
    # A cost's gradient bends the model by the manifold's curvature, and the subproblem's inverse knows that only as a
    # diagonal. In an array of small points, that is all there is to it.
    if flat or problem.geometry.is_power or (problem.f.vanishes and not problem.geometry.is_open):
        yield "gauss_newton"
    if flat and has_only_proxes(problem):
        yield "ladmm"
