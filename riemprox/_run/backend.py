"""Chooses between the NumPy path and the compiled one, by the problem and `kernels` alone."""

import math
import warnings
from functools import cache
from typing import NamedTuple

from .. import _kernels
from .._base.errors import IncompatibleError, unknown
from .._problem.problem import Problem
from .._steps.compiled.penalty import CompiledL1, kernel_penalty
from .._steps.compiled.steps import KernelSteps
from .._steps.compiled.stiefel import CompiledStiefel
from .._steps.compiled.tables import varies_by_row
from ..costs import Smooth
from ..geometry import Geometry, StiefelGeometry
from ..penalties import L1, L21, Penalty

CHOICES = ("auto", "compiled", "numpy")
#: With fewer unknowns, a solve on the NumPy path is over too soon for anyone to miss the kernels.
_NOTICEABLE = 1000


class Backend(NamedTuple):
    name: str
    geometry: Geometry
    smooth: Smooth
    penalty: Penalty
    #: Takes whole steps in one kernel, where there is one for this penalty.
    steps: KernelSteps | None = None


def backend(problem: Problem, kernels: str) -> Backend:
    kernels = "compiled" if kernels == "numba" else kernels  # its name in earlier releases
    if kernels not in CHOICES:
        raise unknown("value of kernels:", kernels, CHOICES)
    geometry = problem.geometry
    covered = type(geometry) is StiefelGeometry and len(geometry.shape) == 2
    if kernels == "compiled" and not covered:
        raise IncompatibleError("The compiled kernels cover one Stiefel manifold only; use kernels='auto'.")
    if kernels == "compiled" and _kernels.unavailable:
        raise IncompatibleError(f"The compiled kernels are unavailable: {_kernels.unavailable}. Use kernels='auto'.")
    if covered and kernels != "numpy":
        if not _kernels.unavailable:
            return _compiled(problem)
        if math.prod(geometry.shape) >= _NOTICEABLE:
            _warn_once()
    return Backend("numpy", geometry, problem.f, problem.g)


def _compiled(problem: Problem) -> Backend:
    penalty, shape, steps = problem.g, problem.geometry.shape, None
    if type(penalty) is L1:
        penalty = compiled = CompiledL1(penalty.alpha, shape)
        steps = None if varies_by_row(compiled.alpha) else KernelSteps(compiled.kernel)
    elif type(penalty) is L21 and isinstance(penalty.alpha, float):
        steps = KernelSteps(kernel_penalty(penalty.alpha, shape, by_rows=True))
    return Backend("compiled", CompiledStiefel(problem.geometry.manifold), problem.f.compiled(), penalty, steps)


@cache
def _warn_once() -> None:
    warnings.warn(
        f"This problem would be solved several times as fast with riemprox's compiled kernels, but "
        f"{_kernels.unavailable}. To go without them and without this warning, pass kernels='numpy'.",
        stacklevel=2,
    )
