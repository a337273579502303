"""Backends for the subproblem with `g(x + eta)`. All work on its dual."""

from dataclasses import dataclass

import riemprox as rp

_TOL = "The tangent constraint may be off by this share of min(|eta|, |eta|^2)."


@dataclass(frozen=True)
class SemismoothNewton(rp.Subproblem):
    """Semismooth Newton on the multiplier: one or two iterations a call.

    Source: Huang and Wei (2021), "An Extension of Fast Iterative Shrinkage-thresholding to Riemannian Optimization for
    Sparse Principal Component Analysis", Section 3.2.
    """

    max_iter: int = rp.option(50, "Most Newton iterations in one call.", at_least=1)
    tol: float = rp.option(0.01, _TOL, at_least=0)

    needs = (rp.needs.PROX, rp.needs.PROX_JACOBIAN)

    def solve(self, run: rp.Run, request: rp.StepRequest) -> rp.Step:
        return rp.TangentDual(run, request, self.tol).newton(self.max_iter)


@dataclass(frozen=True)
class DualLBFGS(rp.Subproblem):
    """L-BFGS on the multiplier, which factors nothing. It is the quickest where a solver allows an inexact step.

    Source: Nocedal (1980), "Updating Quasi-Newton Matrices with Limited Storage".
    """

    max_iter: int = rp.option(16, "Most L-BFGS steps in one call. Semismooth Newton ends a harder dual.", at_least=1)
    tol: float = rp.option(0.01, _TOL, at_least=0)

    needs = (rp.needs.PROX,)

    def solve(self, run: rp.Run, request: rp.StepRequest) -> rp.Step:
        return rp.TangentDual(run, request, self.tol).lbfgs(self.max_iter)


@dataclass(frozen=True)
class Uzawa(rp.Subproblem):
    """Dual ascent on the multiplier, which needs only the penalty's prox.

    Source: Wang, Liu and Zhang (2023), "A Communication-Efficient and Privacy-Aware Distributed Algorithm for Sparse
    PCA", Algorithm 1.
    """

    max_iter: int = rp.option(500, "Most ascent steps in one call.", at_least=1)
    tol: float = rp.option(0.01, _TOL, at_least=0)
    momentum: bool = rp.option(True, "Accelerate the ascent; false gives the paper's plain steps.")

    needs = (rp.needs.PROX,)

    def solve(self, run: rp.Run, request: rp.StepRequest) -> rp.Step:
        return rp.TangentDual(run, request, self.tol).ascent(self.max_iter, momentum=self.momentum)
