"""Nonsmooth optimization on manifolds: minimize `f(x) + g(x)` with a method composed by name."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from . import checks, costs, geometry, needs, penalties
from ._arrays import Array, Steps
from ._components import Solver, Subproblem, Weight
from ._diagnostics import GradientCheck, check_gradient
from ._dual import TangentDual
from ._errors import (
    ConvergenceWarning,
    IncompatibleError,
    InputError,
    NonFiniteError,
    PluginError,
    RiemproxError,
)
from ._loop import Progress
from ._options import option
from ._problem import Problem, StagedProblem, model
from ._registry import available, component, hookimpl, register
from ._result import Result, Status, load
from ._run import Iterate, Point, Run
from ._solve import solve, stationarity
from ._step import Step, StepRequest
from ._team import Team
from .penalties import Penalty

if TYPE_CHECKING:
    from ._config import compare, run
    from ._estimator import SparsePCA

__version__ = "0.1.0"

__all__ = [
    "Array",
    "ConvergenceWarning",
    "GradientCheck",
    "IncompatibleError",
    "InputError",
    "Iterate",
    "NonFiniteError",
    "Penalty",
    "PluginError",
    "Point",
    "Problem",
    "Progress",
    "Result",
    "RiemproxError",
    "Run",
    "Solver",
    "SparsePCA",
    "StagedProblem",
    "Status",
    "Step",
    "StepRequest",
    "Steps",
    "Subproblem",
    "TangentDual",
    "Team",
    "Weight",
    "available",
    "check_gradient",
    "checks",
    "compare",
    "component",
    "costs",
    "geometry",
    "hookimpl",
    "load",
    "model",
    "needs",
    "option",
    "penalties",
    "register",
    "run",
    "solve",
    "stationarity",
]

# The front ends load on first use, since they bring in pandas or scikit-learn.
_FRONT_ENDS = {"run": "._config", "compare": "._config", "SparsePCA": "._estimator"}


def __getattr__(name: str) -> Any:
    if name in _FRONT_ENDS:
        return getattr(_import_module(_FRONT_ENDS[name], __name__), name)
    if name in ("io", "testing"):
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
