"""Backends for the proximal subproblem."""

import riemprox as rp

from ._linearized import Cholesky, ConjugateGradients
from ._retraction import ConditionalGradient, RetractionDescent
from ._tangent import DualLBFGS, SemismoothNewton, Uzawa

__all__ = [
    "Cholesky",
    "ConditionalGradient",
    "ConjugateGradients",
    "DualLBFGS",
    "RetractionDescent",
    "SemismoothNewton",
    "Uzawa",
]


@rp.hookimpl
def riemprox_subproblems() -> dict[str, type[rp.Subproblem]]:
    return {
        "cholesky": Cholesky,
        "cg": ConjugateGradients,
        "ssn": SemismoothNewton,
        "dual_lbfgs": DualLBFGS,
        "uzawa": Uzawa,
        "conditional_gradient": ConditionalGradient,
        "retraction_descent": RetractionDescent,
    }
