"""The problem: a manifold, a smooth cost and a penalty."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymanopt

from .. import checks
from .._base import options as _options
from .._base.arrays import Array, norm
from .._base.display import labelled
from .._base.errors import InputError, PluginError, explaining_memory
from .._base.registry import registry
from ..costs import Mean, Smooth
from ..geometry import Geometry
from ..penalties import Penalty
from ..penalties._feasibility import nearest_allowed
from . import starts
from .adapters import by_term, penalty_on
from .averaged import Averaged
from .batches import thinned
from .bounds import Bounds
from .calling import decorated_for
from .functions import Functions, Zero
from .geometries import geometry_of, in_factors
from .origin import Recorder, declared_by, heights
from .result import Result
from .team import Team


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
    stands for the inverse of the Riemannian Hessian, on the manifold's own tangent vectors.
    """

    #: The processes that share this problem.
    team: Team = Team()
    #: The bounds on the packed point that solvers keep to, where the penalty has some and the manifold allows it.
    bounds: Bounds | None = None
    #: Maps a point to named numbers, which a study reports.
    metrics: Callable[[Any], Mapping[str, float]] | None = None
    #: Stands for the inverse of the Riemannian Hessian.
    preconditioner: Callable[[Any, Any], Any] | None = None
    #: A form of it to solve in its place, which a model may offer.
    restatement: Restatement | None = None
    #: The pymanopt manifold.
    manifold: Any
    #: Its operations, on packed points.
    geometry: Geometry
    #: The penalty as it was given.
    penalty: Any
    #: The penalty as solvers see it: one function of the packed point.
    g: Penalty
    #: A bound on the variation of the gradient, if one was given.
    lipschitz: float | None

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
        metrics: Callable[[Any], Mapping[str, float]] | None = None,
        preconditioner: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        self.manifold = manifold
        self.geometry = geometry_of(manifold)
        if cost is None and (gradient or hessian):
            raise InputError("With no cost there is no gradient or hessian.")
        cost = Zero() if cost is None else cost
        if isinstance(cost, Smooth) and (gradient or hessian):
            raise InputError("A Smooth cost has its own derivatives; pass no gradient or hessian with it.")
        if isinstance(cost, Mean):
            if gradient or hessian:
                raise InputError("The gradient of a Mean is that of its loss: pass it as Mean(..., gradient=).")
            cost = Averaged(self.geometry, cost)
        #: The cost as solvers see it: a function of the packed point.
        self.f = cost if isinstance(cost, Smooth) else Functions(self.geometry, cost, gradient, hessian)
        self._bind(penalty)
        self.lipschitz = None if lipschitz is None else checks.number("lipschitz", lipschitz, positive=True)
        if metrics is not None and not callable(metrics):
            raise InputError(f"metrics must be a function that returns a dict of numbers, not {metrics!r}.")
        if preconditioner is not None and not callable(preconditioner):
            raise InputError(f"preconditioner must be a function of a point and a vector, not {preconditioner!r}.")
        self._start, self.metrics, self.preconditioner = start, metrics, preconditioner
        #: The name and arguments of the model that built this problem, if one did.
        self.origin: dict[str, Any] | None = None

    @classmethod
    def from_pymanopt(cls, problem: pymanopt.Problem, penalty: Any = None, **options: Any) -> Problem:
        """Add a penalty to a `pymanopt.Problem`, keeping whatever derivatives and preconditioner it was given."""
        if not isinstance(problem, pymanopt.Problem):
            raise InputError(f"from_pymanopt takes a pymanopt.Problem, not {problem!r}.")
        manifold = problem.manifold
        if getattr(problem.preconditioner, "__module__", None) != pymanopt.Problem.__module__:  # its default
            options.setdefault("preconditioner", problem.preconditioner)
        # pymanopt's public properties would build derivatives that a NumPy cost cannot give.
        gradient, hessian = problem._euclidean_gradient, problem._euclidean_hessian
        riemannian = problem._riemannian_gradient
        if gradient is None and riemannian is None:
            return cls(manifold, problem._original_cost, penalty, **options)

        factors = getattr(manifold, "manifolds", [manifold])
        if gradient is None and any(each.is_open or each.arity > 1 for each in map(geometry_of, factors)):
            raise InputError(f"On the {manifold}, riemprox needs the Euclidean gradient, not the Riemannian one.")

        def euclidean(x: Any) -> Any:
            if gradient is not None:
                return gradient(x)
            if isinstance(manifold, pymanopt.manifolds.Product):
                return [m.embedding(*pair) for m, *pair in zip(manifold.manifolds, x, riemannian(x), strict=True)]
            return manifold.embedding(x, riemannian(x))

        # pymanopt feeds a Hessian its own tangent vectors, which on a group are not ambient ones.
        if hessian is not None and not any(
            isinstance(m, pymanopt.manifolds.SpecialOrthogonalGroup | pymanopt.manifolds.UnitaryGroup) for m in factors
        ):
            options.setdefault("hessian", lambda x, direction: hessian(x, direction))
        cost = problem._original_cost if decorated_for(problem._original_cost) else lambda x: problem.cost(x)
        return cls(manifold, cost, penalty, gradient=euclidean, **options)

    def with_penalty(self, penalty: Any) -> Problem:
        """The same problem with another penalty."""
        other = copy.copy(self)
        other._bind(penalty)
        other.restatement = None
        return other

    def _bind(self, penalty: Any) -> None:
        self.penalty = penalty
        self.g, self._forms, self.bounds = penalty_on(self.geometry, penalty)

    def cost(self, x: Any) -> float:
        """`f(x)`."""
        form = factored(self)
        return form.f.value(form.geometry.pack(x))

    def gradient(self, x: Any) -> Any:
        """The Euclidean gradient of `f`."""
        return self.geometry.unpack_vector(self.f.evaluate(self.geometry.pack(x))[1]())

    def objective(self, x: Any) -> float:
        """`f(x) + g(x)`."""
        return self.cost(x) + (0.0 if self.g.vanishes else self.g.value(self.geometry.pack(x)))

    def violation(self, x: Any) -> float:
        """The largest violation of a constraint, in that constraint's units."""
        if not self.g.constrains:
            return 0.0
        outer, inside = self.g.split()
        image = inside(self.geometry.pack(x))
        return float(np.abs(image - nearest_allowed(outer, image)).max()) if np.isfinite(image).all() else np.inf

    @np.errstate(all="ignore")
    def fingerprint(self) -> list[float]:
        """The cost, the penalty and any violation at a fixed point, which tell this problem from another."""
        form = factored(self)
        x = form.geometry.random_point(np.random.default_rng(0))
        values = [float(form.f.fingerprint(x)), float(form.g.value(x))]
        if form.g.constrains:  # its value is then infinite, whatever the constraints are
            values.append(form.violation(form.geometry.unpack(x)))
        return values

    def start(self, seed: Any = 0) -> Any:
        """The default starting point: the problem's own, or else a random one on the scale of the cost."""
        given, form = self._start, factored(self)
        if given is None or callable(given):
            rng = np.random.default_rng(seed)
            given = given and given(rng)
        x = random_start(form, rng) if given is None else in_domain(form, on_manifold(form, given, "start"))
        return form.geometry.unpack(x)

    def __str__(self) -> str:
        given = {"Functions": "a function", "Zero": "none", "Averaged": f"a mean over {self.f.samples} rows"}
        rows = [("manifold", str(self.manifold)), ("cost", given.get(kind := type(self.f).__name__, kind))]
        rows.append(("penalty", "none" if self.penalty is None else _brief(_options.plain(self.penalty))))
        return labelled(f"Problem {self.origin['name']}" if self.origin else "Problem", rows)

    def __repr__(self) -> str:
        return f"Problem({self.manifold}, penalty={self.penalty!r})"


def _brief(value: Any) -> str:
    """A penalty's plain form as it would be written, without the entries of long arrays."""
    if isinstance(value, dict) and "terms" in value:
        return " + ".join(map(_brief, value["terms"]))
    if isinstance(value, dict) and value.keys() == {"name", "wrapped", "factor"}:
        return f"{value['factor']:g} * {_brief(value['wrapped'])}"
    if isinstance(value, dict):
        options = (f"{key}={_brief(each)}" for key, each in value.items() if key != "name" and each is not None)
        return f"{value.get('name', '')}({', '.join(options)})"
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value))}]" if len(value) <= 4 else f"<{len(value)} values>"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


class StagedProblem(Problem):
    """A problem that is solved as a sequence of other problems, each by the user's chosen method."""

    def stages(self, x0: Any) -> Generator[tuple[Problem, Any], Result, Any]:
        """Yield `(problem, start)` pairs, receive each one's result, and return the final point."""
        raise NotImplementedError

    def conditions(self, x: Any) -> Sequence[tuple[Problem, Any]]:
        """The `(problem, point)` pairs that must all be stationary for `x` to be a solution."""
        raise NotImplementedError


def multipliers_of(problem: Problem, x: Array, dual: Array | None) -> list[Array]:
    """A subgradient of the outer penalty, as one array for each term. With none, any at the packed point `x`."""
    size = sum(form.span for form in problem._forms)
    if not isinstance(dual, np.ndarray) or dual.size != size:
        outer, inside = problem.g.split()
        dual = outer.subgradient(inside(x))
    return by_term(problem._forms, dual) if dual.size == size else [dual]  # a subclass may have replaced `g`


def on_manifold(problem: Problem, point: Any, name: str) -> Array:
    """A user's point, packed. Rounding errors are projected away, and anything larger is refused."""
    geometry = problem.geometry
    x = geometry.pack(point.x if isinstance(point, Result) else point, name)
    distance = geometry.distance(x)
    if not geometry.contains(x):
        raise InputError(f"{name} is not on the {problem.manifold}: it lies outside, or on the boundary.")
    if not distance <= 1e-6 * (size := max(norm(x), 1.0)):
        raise InputError(f"{name} is not on the {problem.manifold}: it is {distance:.3g} away from it.")
    return x if distance <= 1e-13 * size else geometry.retract(x, np.zeros_like(x))


def fixed_start(problem: Problem) -> Any:
    """The problem's own start, if that is one point. None if it is drawn with the seed."""
    if problem._start is None or callable(problem._start):
        return None
    return problem.start()


def in_domain(problem: Problem, x: Array) -> Array:
    return starts.in_domain(problem.geometry, problem.g, problem.bounds, x)


def random_start(problem: Problem, rng: np.random.Generator) -> Array:
    geometry, penalty, x = problem.geometry, problem.g, problem.geometry.random_point(rng)
    if geometry.bounded or penalty.constrains:
        return in_domain(problem, x)
    cost = thinned(problem.f)
    return starts.to_scale(geometry, lambda z: cost.evaluate(z)[0] + penalty.value(z), x)


def factored(problem: Problem) -> Problem:
    """The same problem on thin factors, if it has matrices of a fixed rank that nothing needs whole."""
    plain = type(problem) is Problem and problem.penalty is None and isinstance(problem.f, Functions | Averaged)
    if not plain or (geometry := in_factors(problem.geometry)) is problem.geometry:
        return problem
    other = copy.copy(problem)
    other.geometry, other.f = geometry, problem.f.on(geometry)  # type: ignore[attr-defined]
    other._bind(None)
    return other


class DataModel:
    """A model that has declared which of its arguments are data."""

    def __init__(
        self,
        factory: Callable[..., Problem],
        matrices: Sequence[str],
        vectors: Sequence[str],
        arrays: Sequence[str],
        paired: bool,
    ) -> None:
        functools.update_wrapper(self, factory)
        self._factory, self.matrices, self.vectors = factory, tuple(matrices), tuple(vectors)
        self.arrays, self.paired = tuple(arrays), paired

    def __call__(self, *positional: Any, **arguments: Any) -> Problem:
        return self._factory(*positional, **arguments)


def data_arguments(
    *matrices: str, vectors: Sequence[str] = (), arrays: Sequence[str] = (), paired: bool = False
) -> Callable[[Callable[..., Problem]], DataModel]:
    """Decorates a model, to say which arguments are matrices and vectors. In a config, a string for one is a file.

    `arrays` may have any shape and type, and come as they are from `.npy` and `.npz` files. With `paired`, the rows of
    the matrices and vectors are the same samples, which a config then matches by name.
    """
    vectors, arrays = ([names] if isinstance(names, str) else names for names in (vectors, arrays))
    return lambda factory: DataModel(factory, matrices, vectors, arrays, paired)


def model(name: str, /, **arguments: Any) -> Problem:
    """Build a ready-made problem by name."""
    entry = registry().find("model", str(name))
    for key, value in arguments.items():
        _options.require_shallow(key, value)
    with explaining_memory():
        problem = _options.build(f"model {name!r}", entry.factory, arguments)
    if not isinstance(problem, Problem):
        raise PluginError(f"The model {name!r} of plugin {entry.plugin!r} returned {problem!r}, not a Problem.")
    declared = declared_by(entry.factory)
    recorder = Recorder(declared, samples=heights(arguments, declared))
    problem.origin = {"name": name} | {key: recorder.argument(key, value) for key, value in arguments.items()}
    return problem
