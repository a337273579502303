"""Nonsmooth optimization on manifolds: minimize `f(x) + g(x)` with a method composed by name."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._base.deferred import run_imports as _run_imports

_run_imports(lambda: _import_module("._run.solve", __name__))

from . import checks, costs, geodesics, geometry, manifolds, needs, passes, penalties
from ._base.arrays import Array, Steps, inner
from ._base.errors import (
    ConvergenceWarning,
    IncompatibleError,
    InfeasibleError,
    InputError,
    NonFiniteError,
    PluginError,
    RiemproxError,
)
from ._base.options import option
from ._base.registry import available, component, hookimpl, register
from ._base.version import __version__ as __version__
from ._check.gradients import GradientCheck, check_gradient
from ._linalg.lbfgs import InverseHessian
from ._linalg.line_search import backtrack
from ._problem.bounds import Bounds
from ._problem.problem import Problem, Restatement, StagedProblem, data_arguments, model
from ._problem.result import Result, Status, load
from ._problem.team import Team
from ._run.contracts import Solver, Subproblem, Weight
from ._run.limits import Progress
from ._run.measure import stationarity
from ._run.run import Iterate, Run
from ._run.solve import solve
from ._steps.dual import TangentDual
from ._steps.model import LocalModel, NewtonStep
from ._steps.point import Point
from ._steps.step import Step, StepRequest
from .penalties import Penalty

if TYPE_CHECKING:
    from ._cca.estimator import SparseCCA
    from ._pca.estimator import SparsePCA
    from ._study.compare import compare
    from ._study.comparison import Comparison
    from ._study.config import run

__all__ = [
    "Array",
    "Bounds",
    "Comparison",
    "ConvergenceWarning",
    "GradientCheck",
    "IncompatibleError",
    "InfeasibleError",
    "InputError",
    "InverseHessian",
    "Iterate",
    "LocalModel",
    "NewtonStep",
    "NonFiniteError",
    "Penalty",
    "PluginError",
    "Point",
    "Problem",
    "Progress",
    "Restatement",
    "Result",
    "RiemproxError",
    "Run",
    "Solver",
    "SparseCCA",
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
    "backtrack",
    "check_gradient",
    "checks",
    "compare",
    "component",
    "costs",
    "data_arguments",
    "geodesics",
    "geometry",
    "hookimpl",
    "inner",
    "load",
    "manifolds",
    "model",
    "needs",
    "option",
    "passes",
    "penalties",
    "register",
    "run",
    "solve",
    "stationarity",
]

# The front ends load on first use, since they bring in pandas or scikit-learn.
_FRONT_ENDS = {
    "run": "._study.config",
    "compare": "._study.compare",
    "Comparison": "._study.comparison",
    "SparseCCA": "._cca.estimator",
    "SparsePCA": "._pca.estimator",
}


def __getattr__(name: str) -> Any:
    if name in _FRONT_ENDS:
        module = _run_imports(lambda: _import_module(_FRONT_ENDS[name], __name__))
        return globals().setdefault(name, getattr(module, name))
    if name in ("io", "testing"):
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
