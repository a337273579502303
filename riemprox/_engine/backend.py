"""Chooses between the NumPy path and the compiled one."""

import math
from typing import NamedTuple

from .._base.errors import IncompatibleError, unknown
from .._problem.problem import Problem
from ..costs import Smooth
from ..geometry import Geometry, StiefelGeometry
from ..penalties import L1, Penalty

#: Below this many unknowns, a whole NumPy solve is over before numba has been imported.
_SMALLEST_COMPILED = 2000
CHOICES = ("auto", "numba", "numpy")


class Backend(NamedTuple):
    name: str
    geometry: Geometry
    smooth: Smooth
    penalty: Penalty


def backend(problem: Problem, kernels: str) -> Backend:
    if kernels not in CHOICES:
        raise unknown("value of kernels:", kernels, CHOICES)
    geometry, penalty = problem.geometry, problem.g
    plain = Backend("numpy", geometry, problem.f, penalty)
    covered = type(geometry) is StiefelGeometry and len(geometry.shape) == 2
    if kernels == "numba" and not covered:
        raise IncompatibleError("The numba kernels cover one Stiefel manifold only; use kernels='auto'.")
    small = math.prod(geometry.shape) < _SMALLEST_COMPILED
    if kernels == "numpy" or not covered or (kernels == "auto" and small):
        return plain
    try:
        import numba

        if numba.config.DISABLE_JIT:
            raise ImportError("NUMBA_DISABLE_JIT is set")
    except ImportError as error:
        if kernels == "numba":
            raise IncompatibleError(f"The numba kernels are unavailable: {error}") from error
        return plain
    from .compiled.stiefel import CompiledL1, CompiledStiefel

    if type(penalty) is L1:
        penalty = CompiledL1(penalty.alpha, geometry.shape)
    return Backend("numba", CompiledStiefel(geometry.manifold), problem.f.compiled(), penalty)
