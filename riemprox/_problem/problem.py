"""The problem: a manifold, a smooth cost and a penalty."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymanopt

from .. import checks
from .._base.arrays import Array
from .._base.display import labelled
from .._base.errors import InputError
from .._base.options import plain
from ..costs import Mean, Smooth
from ..geometry import Geometry
from ..penalties import Penalty
from ..penalties._feasibility import nearest_allowed
from .adapters import Form, by_term, penalty_on, takes_factors
from .averaged import Averaged
from .bounds import Bounds, bounds_of
from .conversion import arguments_of
from .counts import Counts, counts_of
from .functions import Functions, Zero
from .geometries import geometry_of
from .points import in_domain, on_manifold, random_start
from .team import Team

Metrics = Callable[[Any], Mapping[str, float]]
#: A printed problem shows the entries of a list up to this length.
_MOST_SHOWN = 4
#: Thin factors give the violation of constraints more local minima. Up to so many entries they save nothing either.
_SMALL_MATRIX = 2500


class Restatement(NamedTuple):
    """The same problem in other coordinates, in which it is better solved. Users see only their own."""

    #: The problem that solvers get.
    problem: Problem
    #: Maps a point to that problem's.
    forward: Callable[[Any], Any]
    #: Its inverse.
    backward: Callable[[Any], Any]
    #: Maps the restated problem's list of multipliers to the original's.
    multipliers: Callable[[list[Array]], list[Array]]
    #: The original objective is this multiple of the restated one.
    factor: float = 1.0


class Problem:
    """Minimize `cost(x) + penalty(x)` over a pymanopt manifold.

    `cost` is a function (in autograd, PyTorch or JAX), a `Mean`, a `Smooth`, or None. `gradient(x)` and
    `hessian(x, direction)` are Euclidean; autograd supplies them where they are missing. `lipschitz`
    bounds the gradient's variation; without it, solvers estimate and backtrack. `start` is the default
    starting point, or a function of a NumPy generator that returns one. `metrics` maps a point to named
    numbers, such as a recovery error, which a comparison reports. `preconditioner(x, vector)` is as in pymanopt: it
    stands for the inverse of the Riemannian Hessian, on the manifold's own tangent vectors. `lower_bound(x)` returns a
    number that is proved to be at most the global minimum, or None. A run that comes within `tol` of one has converged.
    """

    #: The processes that share this problem.
    team: Team = Team()
    #: The bounds on the packed point that solvers keep to, where the penalty has some and the manifold allows it.
    bounds: Bounds | None = None
    #: What the penalty counts, if it has a `Cardinality` or an `L0`.
    counts: Counts | None = None
    #: Maps a point to named numbers, which a study reports.
    metrics: Metrics | None = None
    #: Stands for the inverse of the Riemannian Hessian.
    preconditioner: Callable[[Any, Any], Any] | None = None
    #: Maps a point to a proved lower bound on the objective, or to None.
    lower_bound: Callable[[Any], float | None] | None = None
    #: A form of it to solve in its place, which a model may offer.
    restatement: Restatement | None = None
    #: The pymanopt manifold.
    manifold: Any
    #: Its operations, on packed points.
    geometry: Geometry
    #: The penalty as it was given.
    penalty: Any
    #: A bound on the variation of the gradient, if one was given.
    lipschitz: float | None
    #: Where the penalty allows thin factors: their geometry, and the penalty on that.
    _on_factors: tuple[Geometry, tuple[Penalty, list[Form], Bounds | None]] | None = None

    def __init__(
        self,
        manifold: Any,
        cost: Callable[..., Any] | Smooth | Mean | None,
        penalty: Any = None,
        *,
        gradient: Callable[..., Any] | None = None,
        hessian: Callable[..., Any] | None = None,
        lipschitz: float | None = None,
        start: Any = None,
        metrics: Metrics | None = None,
        preconditioner: Callable[[Any, Any], Any] | None = None,
        lower_bound: Callable[[Any], float | None] | None = None,
    ) -> None:
        self.manifold = manifold
        self.geometry = geometry_of(manifold)
        #: The cost as solvers see it: a function of the packed point.
        self.f = _as_smooth(self.geometry, cost, gradient, hessian)
        self._bind(penalty)
        self.lipschitz = None if lipschitz is None else checks.number("lipschitz", lipschitz, positive=True)
        if metrics is not None and not callable(metrics):
            raise InputError(f"metrics must be a function that returns a dict of numbers, not {metrics!r}.")
        if preconditioner is not None and not callable(preconditioner):
            raise InputError(f"preconditioner must be a function of a point and a vector, not {preconditioner!r}.")
        if lower_bound is not None and not callable(lower_bound):
            raise InputError(f"lower_bound must be a function of a point, not {lower_bound!r}.")
        self._start = start
        self.lower_bound = lower_bound
        self.metrics = metrics
        self.preconditioner = preconditioner
        #: The name and arguments of the model that built this problem, if one did.
        self.origin: dict[str, Any] | None = None

    @classmethod
    def from_pymanopt(cls, problem: pymanopt.Problem, penalty: Any = None, **options: Any) -> Problem:
        """Add a penalty to a `pymanopt.Problem`, keeping whatever derivatives and preconditioner it was given."""
        return cls(penalty=penalty, **arguments_of(problem) | options)

    def with_penalty(self, penalty: Any) -> Problem:
        """The same problem with another penalty, and so without its lower bound."""
        other = copy.copy(self)
        other._bind(penalty)
        other.restatement = None
        other.lower_bound = None
        return other

    def _bind(self, penalty: Any) -> None:
        self.penalty = penalty
        self._on_factors = None
        for stale in ("g", "_forms", "bounds", "counts"):
            vars(self).pop(stale, None)
        thin = self.geometry.factored()
        if thin is not self.geometry and takes_factors(self.geometry, penalty):
            bound = penalty_on(thin, penalty)  # the whole matrix may not fit in memory
            if not bound[0].constrains or math.prod(self.geometry.shape) > _SMALL_MATRIX:
                self._on_factors = thin, bound
        if not self._on_factors:
            self._bind_whole()

    def _bind_whole(self) -> None:
        self.g, self._forms, self.bounds = penalty_on(self.geometry, self.penalty)
        self.counts = counts_of(self.geometry, self.g)

    def uncounted(self, penalty: Penalty) -> Problem:
        """For a solver: the problem with a penalty from `counts.weighted` or `counts.held` in place of `g`."""
        other = copy.copy(self)
        other.g = other.penalty = penalty
        other.counts = None
        other.bounds = bounds_of(self.geometry, penalty) if self.bounds else None
        return other

    @cached_property
    def g(self) -> Penalty:
        """The penalty as solvers see it: one function of the packed point."""
        self._bind_whole()
        return self.g

    @cached_property
    def _forms(self) -> list[Form]:
        self._bind_whole()
        return self._forms

    def factored(self) -> Problem:
        """The same problem on thin factors, if it has matrices of a fixed rank that nothing needs whole."""
        if not self._on_factors or (self.penalty is None and not self.g.vanishes):  # a subclass may have replaced `g`
            return self
        geometry, penalty = self._on_factors
        cost = self.f.for_geometry(geometry)
        if cost is None:
            return self
        other = copy.copy(self)
        other.geometry = geometry
        other.f = cost
        other.g, other._forms, other.bounds = penalty
        other._on_factors = None
        return other

    def cost(self, x: Any) -> float:
        """`f(x)`."""
        form = self.factored()
        return form.f.value(form.geometry.pack(x))

    def gradient(self, x: Any) -> Any:
        """The Euclidean gradient of `f`."""
        return self.geometry.unpack_vector(self.f.evaluate(self.geometry.pack(x))[1]())

    def objective(self, x: Any) -> float:
        """`f(x) + g(x)`."""
        form = self.factored()
        penalty = 0.0 if form.g.vanishes else form.g.value(form.geometry.pack(x))
        return self.cost(x) + penalty

    def violation(self, x: Any) -> float:
        """The largest violation of a constraint, in that constraint's units."""
        form = self.factored()
        if not form.g.constrains:
            return 0.0
        outer, inside = form.g.split()
        image = inside(form.geometry.pack(x))
        if not np.isfinite(image).all():
            return np.inf
        return float(np.abs(image - nearest_allowed(outer, image)).max())

    @np.errstate(all="ignore")
    def fingerprint(self) -> list[float]:
        """The cost, the penalty and any violation at a fixed point, which tell this problem from another."""
        form = self.factored()
        x = form.geometry.random_point(np.random.default_rng(0))
        values = [float(form.f.fingerprint(x)), float(form.g.value(x))]
        if form.g.constrains:  # its value is then infinite, whatever the constraints are
            values.append(form.violation(form.geometry.unpack(x)))
        return values

    def start(self, seed: Any = 0) -> Any:
        """The default starting point: the problem's own, or else a random one on the scale of the cost."""
        form = self.factored()
        given = self._start
        if callable(given):
            seed = np.random.default_rng(seed)  # if it gives no point, the same generator draws one
            given = given(seed)
        if given is None:
            x = random_start(form, np.random.default_rng(seed))
        else:
            x = in_domain(form, on_manifold(form, given, "start"))
        return form.geometry.unpack(x)

    def __str__(self) -> str:
        title = f"Problem {self.origin['name']}" if self.origin else "Problem"
        penalty = "none" if self.penalty is None else _brief(plain(self.penalty))
        return labelled(title, [("manifold", str(self.manifold)), ("cost", str(self.f)), ("penalty", penalty)])

    def __repr__(self) -> str:
        return f"Problem({self.manifold}, penalty={self.penalty!r})"


def _as_smooth(geometry: Geometry, cost: Any, gradient: Any, hessian: Any) -> Smooth:
    if cost is None:
        cost = Zero()
        refusal = "With no cost there is no gradient or hessian."
    elif isinstance(cost, Smooth):
        refusal = "A Smooth cost has its own derivatives; pass no gradient or hessian with it."
    elif isinstance(cost, Mean):
        cost = Averaged(geometry, cost)
        refusal = "The gradient of a Mean is that of its loss: pass it as Mean(..., gradient=)."
    else:
        return Functions(geometry, cost, gradient, hessian)
    if gradient or hessian:
        raise InputError(refusal)
    return cost


def _brief(value: Any) -> str:
    """A penalty's plain form as it would be written, without the entries of long arrays."""
    match value:
        case {"terms": terms}:
            return " + ".join(map(_brief, terms))
        case {"name": _, "wrapped": wrapped, "factor": factor} if len(value) == 3:
            return f"{factor:g} * {_brief(wrapped)}"
        case dict():
            options = (f"{key}={_brief(each)}" for key, each in value.items() if key != "name" and each is not None)
            return f"{value.get('name', '')}({', '.join(options)})"
        case list() if len(value) > _MOST_SHOWN:
            return f"<{len(value)} values>"
        case list():
            return f"[{', '.join(map(_brief, value))}]"
        case float():
            return f"{value:.6g}"
    return str(value)


def multipliers_of(problem: Problem, x: Array, dual: Array | None) -> list[Array]:
    """A subgradient of the outer penalty, as one array for each term. With none, any at the packed point `x`."""
    size = sum(form.span for form in problem._forms)
    if not isinstance(dual, np.ndarray) or dual.size != size:
        outer, inside = problem.g.split()
        dual = outer.subgradient(inside(x))
    if dual.size != size:  # a subclass may have replaced `g`
        return [dual]
    return by_term(problem._forms, dual)


def fixed_start(problem: Problem) -> Any:
    """The problem's own start, if that is one point. None if it is drawn with the seed."""
    if problem._start is None or callable(problem._start):
        return None
    return problem.start()
