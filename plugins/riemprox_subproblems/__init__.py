"""Backends for the proximal subproblem."""

import riemprox as rp

from ._retraction import ConditionalGradient, RetractionDescent
from ._tangent import DualLBFGS, SemismoothNewton, Uzawa

__all__ = ["ConditionalGradient", "DualLBFGS", "RetractionDescent", "SemismoothNewton", "Uzawa"]


@rp.hookimpl
def riemprox_subproblems() -> dict[str, type[rp.Subproblem]]:
    return {
        "ssn": SemismoothNewton,
        "dual_lbfgs": DualLBFGS,
        "uzawa": Uzawa,
        "conditional_gradient": ConditionalGradient,
        "retraction_descent": RetractionDescent,
    }
