"""Chooses between the NumPy path and the compiled one, by the problem and `kernels` alone."""

import math
from typing import Any, NamedTuple

from .._base.errors import IncompatibleError, unknown
from .._problem.problem import Problem
from ..costs import Smooth
from ..geometry import Geometry, StiefelGeometry
from ..penalties import L1, L21, Penalty

#: Below this many unknowns, a whole NumPy solve is over before numba has been imported.
_SMALLEST_COMPILED = 2000
CHOICES = ("auto", "numba", "numpy")


class Backend(NamedTuple):
    name: str
    geometry: Geometry
    smooth: Smooth
    penalty: Penalty
    #: Takes a whole loose step in one kernel, where there is one for this penalty.
    loose: Any = None
    #: Takes many corrected steps in one kernel, likewise.
    bursts: Any = None


def _covered(geometry: Geometry) -> bool:
    return type(geometry) is StiefelGeometry and len(geometry.shape) == 2


def backend(problem: Problem, kernels: str) -> Backend:
    if kernels not in CHOICES:
        raise unknown("value of kernels:", kernels, CHOICES)
    geometry, penalty = problem.geometry, problem.g
    plain = Backend("numpy", geometry, problem.f, penalty)
    covered = _covered(geometry)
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
    from .._kernels.layout import varies_by_row
    from .._steps.compiled.burst import Bursts
    from .._steps.compiled.loose import LooseSteps
    from .._steps.compiled.stiefel import CompiledL1, CompiledStiefel

    loose = None
    if type(penalty) is L1:
        loose = None if varies_by_row(penalty.alpha) else LooseSteps(geometry.shape, penalty.alpha, by_rows=False)
        penalty = CompiledL1(penalty.alpha, geometry.shape)
    elif type(penalty) is L21 and isinstance(penalty.alpha, float):
        loose = LooseSteps(geometry.shape, penalty.alpha, by_rows=True)
    return Backend(
        "numba", CompiledStiefel(geometry.manifold), problem.f.compiled(), penalty, loose, loose and Bursts(loose)
    )
