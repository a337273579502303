"""Backends for the proximal subproblem."""

import riemprox as rp

from ._retraction import ConditionalGradient, RetractionDescent
from ._tangent import SemismoothNewton, Uzawa

__all__ = ["ConditionalGradient", "RetractionDescent", "SemismoothNewton", "Uzawa"]


@rp.hookimpl
def riemprox_subproblems() -> dict[str, type[rp.Subproblem]]:
    return {
        "ssn": SemismoothNewton,
        "uzawa": Uzawa,
        "conditional_gradient": ConditionalGradient,
        "retraction_descent": RetractionDescent,
    }
