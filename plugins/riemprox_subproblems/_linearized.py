"""Backends for the systems of a linearized step, `(D + J'WJ) d = r`."""

import math
from dataclasses import dataclass

import riemprox as rp
from riemprox.toolkit import LinearSystem, Operator


@dataclass(frozen=True)
class Cholesky(rp.Subproblem):
    """Factors the system's matrix: dense, within a band, or sparse, and in tangent coordinates where it can."""

    patient: bool = rp.option(
        False, "Factor only where that pays: a dear matrix once products have cost as much, and a huge one never."
    )

    step_kind = "linearized"

    def solve(self, run: rp.Run, request: LinearSystem) -> Operator | None:
        if self.patient:
            return request.factored_if_it_pays()
        if not request.has_matrix():
            raise rp.IncompatibleError(
                "cholesky needs the derivative of c as a matrix, and this one is too large and dense. Use 'cg'."
            )
        return request.factored(math.inf)


@dataclass(frozen=True)
class ConjugateGradients(rp.Subproblem):
    """Factors nothing: conjugate gradients work with the system's diagonal, which has the weight in it.

    Source: Hestenes and Stiefel (1952), "Methods of Conjugate Gradients for Solving Linear Systems".
    """

    step_kind = "linearized"

    def solve(self, run: rp.Run, request: LinearSystem) -> None:
        return None
