"""The form in which solvers get a problem: as it is, restated, or on thin factors. Users see only their own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import norm
from .._base.errors import InputError
from .._problem.points import on_manifold
from .._problem.problem import Problem
from .._problem.result import Result, Status
from .diagnosis import AT_ROUNDING
from .limits import Progress
from .method import chain


class Posed:
    """`given` is the user's problem, and `problem` the one that is solved in its place."""

    def __init__(self, given: Any, problem: Problem | None = None) -> None:
        if not isinstance(given, Problem):
            raise InputError(
                f"Expected a riemprox.Problem, not {type(given).__module__}.{type(given).__name__}. "
                "Build one with rp.Problem, rp.model or rp.Problem.from_pymanopt."
            )
        self.given = given
        self._restatement = given.restatement
        self.problem = problem or (given.restatement.problem if given.restatement else given)

    def for_method(self, solver: Any, subproblem: Any, weight: Any) -> "Posed":
        """On thin factors, if the problem has that form and every solver takes it."""
        form = self.problem.factored()
        if form is self.problem:
            return self
        if all(method.solver.takes_factors for method in chain(form, solver, subproblem, weight)):
            return Posed(self.given, form)
        return self

    def point(self, x: Any, name: str) -> Any:
        """A user's point, checked, as one of `problem`."""
        if self._restatement:
            x = self._restatement.forward(self.given.geometry.unpack(on_manifold(self.given, x, name)))
        return self.problem.geometry.unpack(on_manifold(self.problem, x, name))

    def callback(self, callback: Callable[[Progress], Any]) -> Callable[[Progress], Any]:
        restatement = self._restatement
        if not restatement:
            return callback
        return lambda now: callback(
            replace(now, x=restatement.backward(now.x), objective=restatement.factor * now.objective)
        )

    @np.errstate(over="ignore")  # in extreme units, a sum of squares may be infinite
    def result(self, result: Result, tol: float) -> Result:
        """That of `given`, from that of `problem`."""
        restatement = self._restatement
        if not restatement:
            return result
        x = restatement.backward(result.x)
        pack = restatement.problem.factored().geometry.pack
        found = pack(result.x)
        if result.converged and norm(pack(restatement.forward(x)) - found) > tol * norm(found):
            message = f"Stopped at a minimum that its own coordinates round too coarsely: {AT_ROUNDING}."
            result = replace(result, status=Status.STALLED, message=message)
        return replace(
            result,
            x=x,
            objective=restatement.factor * result.objective,
            history=result.history | {"objective": restatement.factor * result.history["objective"]},
            multipliers=restatement.multipliers(result.multipliers or []),
        )
