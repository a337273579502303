"""Conformance checks that a plugin's tests can call. Each raises `AssertionError` with the broken rule.

A component is given as a name, a dict with "name" and options, or an instance.
"""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import shorten
from typing import Any

import autograd.numpy as anp
import numpy as np
from pymanopt.manifolds import Euclidean, Oblique, Product, Sphere, Stiefel

from . import geodesics
from ._base.arrays import Array, inner, norm, times
from ._base.errors import IncompatibleError
from ._base.options import plain
from ._base.registry import component
from ._check.gradients import check_gradient
from ._problem.geometries import geometry_of
from ._problem.models import model
from ._problem.problem import Problem
from ._run.measure import stationarity
from ._run.method import method
from ._run.run import Run
from ._run.solve import solve
from .costs import Mean, Quadratic
from .penalties import L1, L21, Box, Cardinality, Composed, Simplex
from .penalties._coerce import as_penalty
from .toolkit import LinearSystem

__all__ = [
    "check_geodesics",
    "check_geometry",
    "check_model",
    "check_penalty",
    "check_solver",
    "check_subproblem",
    "check_weight",
    "sample_problems",
]

_NO_MINIMUM = (
    "prox(v, {}) does not minimize g(z) + |z - v|^2 / (2 step), "
    "or g is further from convex than its weak_convexity says."
)


def _require(holds: Any, rule: str) -> None:
    if not holds:
        raise AssertionError(rule)


def _require_close(found: Any, expected: Any, tol: float, rule: str) -> None:
    _require(np.linalg.norm(np.subtract(found, expected)) <= tol * max(float(np.linalg.norm(expected)), 1.0), rule)


def sample_problems() -> list[Problem]:
    """Small l1 problems on Stiefel, Sphere and Oblique, each started near its minimum."""
    rng = np.random.default_rng(0)
    factors = np.kron(np.diag([1.5, 1.0]), np.ones(4))
    data = (rng.standard_normal((30, 2)) @ np.pad(factors, ((0, 0), (0, 4))) + rng.normal(0, 0.4, (30, 12))) / 6
    pca = model("sparse_pca", data=data, n_components=2, alpha=1.0)
    cost = Quadratic(data.T @ data, covariance=True)
    axes = pca.start()
    return [
        pca,
        Problem(Sphere(12), cost, L1(1.0), lipschitz=pca.lipschitz, start=axes[:, 0]),
        Problem(Oblique(12, 2), cost, L1(1.0), start=axes),
    ]


def _every_form() -> list[Problem]:
    """The samples, and one problem for each other form. In each, a solver that ignores a term misses the answer."""
    rng = np.random.default_rng(0)
    weights = np.linspace(1.0, 2.0, 4)
    target = np.array([0.9, 0.5, -0.4, 0.05])
    tall = np.c_[target, [-0.4, 0.9, 0.3, -0.05]]
    start = np.full(4, 0.5)
    rows = rng.standard_normal((3, 4))
    draws = target + 0.1 * rng.standard_normal((40, 4))

    def distance(x: Array) -> Any:
        return anp.sum(weights * (x - target) ** 2)

    def on_sphere(penalty: Any) -> Problem:
        return Problem(Sphere(4), distance, penalty, start=start)

    return [
        *sample_problems(),
        on_sphere(None),
        on_sphere(Composed(L1(0.3), rows)),
        on_sphere(Composed(L1(0.5), lambda x: x[:2] * x[1:3] - 0.1)),
        on_sphere(L1(0.3) + Composed(L1(0.2), rows)),
        on_sphere(Box(0.0, None)),
        on_sphere(Composed(Box(None, 0.3), lambda x: x[0] * x[1])),
        Problem(Sphere(4), Mean(lambda x, z: anp.mean((z - x) ** 2 @ weights), draws), L1(0.3), start=start),
        Problem(Euclidean(4), distance, L1(0.3), start=start),
        Problem(Stiefel(4, 2), lambda x: anp.sum(weights @ (x - tall) ** 2), L21(0.5), start=np.eye(4, 2)),
        Problem(
            Product([Sphere(4), Euclidean(4)]),
            lambda x, y: distance(x) + anp.sum((y - x) ** 2),
            [None, L1(0.3)],
            start=[start, start],
        ),
        Problem(Euclidean(4), distance, Cardinality(2), start=start),
        Problem(Euclidean(4), distance, Simplex() + Box(None, 0.6), start=start / 2),
    ]


def _accepted(problems: Sequence[Problem] | None, attempt: Callable[[Problem], Any]) -> Iterator[tuple[Problem, Any]]:
    accepted = False
    for problem in problems or sample_problems():
        try:
            outcome = attempt(problem)
        except IncompatibleError:
            continue
        accepted = True
        yield problem, outcome
    _require(accepted, "The component refuses every problem; pass `problems` that it can take.")


def _check_runs(kind: str, built: Any, problems: Sequence[Problem] | None, tol: float, **options: Any) -> None:
    frozen = dataclasses.is_dataclass(built) and built.__dataclass_params__.frozen  # type: ignore[union-attr]
    _require(frozen, f"A {kind} must be a frozen dataclass, with its per-run state in `run.state(self)`.")
    options |= {kind: built, "tol": tol}
    before = plain(built)
    for problem, result in _accepted(problems, lambda problem: solve(problem, warn=False, **options)):
        where = f"On the {problem.manifold}, with the penalty {shorten(repr(problem.penalty), 100)}"
        _require(result.converged, f"{where}, it did not converge. {result.message}")
        _require(stationarity(problem, result.x) <= 1.01 * tol, f"{where}, its answer is not stationary.")
        _require(result.objective <= result.history["objective"][0], f"{where}, it ended above its start.")
        again = solve(problem, warn=False, **options, kernels=result.config["kernels"])
        same = np.array_equal(again.history["objective"], result.history["objective"])
        _require(same, f"{where}, a second run differs. Keep state in the run, and draw from `run.rng`.")
    _require(plain(built) == before, f"The {kind} changed its own options.")


def check_solver(solver: Any, problems: Sequence[Problem] | None = None, *, tol: float = 1e-5) -> None:
    """It converges, repeatably, on every problem that it does not refuse, and after resuming from a checkpoint.

    By default those have every form: a prox, no penalty, `g(Bx)`, `g(c(x))`, a sum, constraints, a product,
    a `Mean`, a count and linear equations.
    """
    built = component("solver", solver)
    problems = problems or _every_form()
    _check_runs("solver", built, problems, tol)
    next(_accepted(problems, lambda problem: _check_resuming(problem, built, tol)))


def _check_resuming(problem: Problem, solver: Any, tol: float) -> None:
    with TemporaryDirectory() as folder:
        options = {"solver": solver, "tol": tol, "checkpoint": Path(folder) / "run"}
        first = solve(problem, warn=False, **options, callback=lambda now: now.iteration >= 2)
        saved = any(Path(folder).iterdir()) or not first.iterations
        _require(saved, "No checkpoint could be saved. An iterate's state may hold only arrays and numbers.")
        resumed = solve(problem, warn=False, **options)
        _require(resumed.converged, f"After resuming from a checkpoint, it did not converge. {resumed.message}")


def check_weight(weight: Any, problems: Sequence[Problem] | None = None, *, tol: float = 1e-5) -> None:
    """Its values are positive and fit the point, and ManPG converges with it."""
    built = component("weight", weight)
    for problem, _ in _accepted(problems, lambda problem: method(problem, "manpg", "auto", built)):
        run = _started(problem, None, built)
        values = np.asarray(built.diagonal(run, run.start))
        _require(np.isfinite(values).all() and (values > 0).all(), "A weight must be finite and positive.")
        pairs = zip(values.shape[::-1], run.start.x.shape[::-1], strict=False)
        fits = values.ndim <= run.start.x.ndim and all(a in (1, b) for a, b in pairs)
        _require(fits, f"A weight of shape {values.shape} does not broadcast to a point, {run.start.x.shape}.")
    _check_runs("weight", built, problems, tol, solver="manpg")


def _started(problem: Problem, subproblem: Any, weight: Any) -> Run:
    run = Run(problem, subproblem, weight)
    run.start = run.at(problem.geometry.pack(problem.start()))
    return run


def check_subproblem(subproblem: Any, problems: Sequence[Problem] | None = None, *, tol: float = 1e-5) -> None:
    """Its step is tangent and optimal, it leaves the request alone, and a solver converges with it.

    A linearized one must give a symmetric, positive operator.
    """
    built = component("subproblem", subproblem)
    if built.step_kind == "linearized":
        problems = problems or _every_form()[4:7]
        _check_inverses(built, problems)
        _check_runs("subproblem", built, problems, tol, solver="gauss_newton")
        return
    solver = "manpg" if built.step_kind == "tangent" else "rpg"
    for problem, _ in _accepted(problems, lambda problem: method(problem, solver, built, "auto")):
        run = _started(problem, built, None)
        request = run.request(run.start, 1 / run.lipschitz)
        original = copy.deepcopy(request)
        step = built.solve(run, request)
        x = original.x
        untouched = np.array_equal(request.x, x) and np.array_equal(request.gradient, original.gradient)
        _require(untouched, "A subproblem must not change the arrays of its request.")
        _require(
            norm(run.geometry.constraint(x, step.direction)) <= 0.02 * step.norm + 1e-12, "The step is not tangent."
        )
        if built.step_kind == "tangent":
            pull = original.gradient - run.geometry.normal(x, step.multiplier)
            exact = run.penalty.prox(x - original.steps * pull, original.steps)
            optimal = norm(exact - x - step.direction) <= 0.02 * step.norm + 1e-12
            _require(optimal, "The step and its multiplier do not meet the subproblem's optimality condition.")
    _check_runs("subproblem", built, problems, tol, solver=solver)


def _check_inverses(built: Any, problems: Sequence[Problem]) -> None:
    rng = np.random.default_rng(0)
    for problem, _ in _accepted(problems, lambda problem: method(problem, "gauss_newton", built, "auto")):
        run = _started(problem, built, None)
        jacobian = run.jacobian(run.start.x)
        inverse = built.solve(run, LinearSystem(run, jacobian, 0.1, rng.uniform(1, 2, jacobian.shape)))
        if inverse is None:
            continue
        _require(callable(inverse), "A linearized subproblem must return a function, or None.")
        u, v = (run.geometry.project(jacobian.x, each) for each in rng.standard_normal((2, *jacobian.x.shape)))
        _require(np.shape(inverse(u)) == u.shape, "The inverse must keep the shape of the point.")
        _require_close(inner(inverse(u), v), inner(u, inverse(v)), 1e-8, "The inverse must be symmetric.")
        _require(inner(inverse(u), u) > 0, "The inverse must be positive.")


def check_penalty(penalty: Any, shape: tuple[int, ...] = (6, 3), *, seed: int = 0) -> None:
    """Its prox minimizes what it should, its optional methods agree with it, and the default solver can use it."""
    g = as_penalty(penalty)
    rng = np.random.default_rng(seed)
    for step in (float(g.admissible(step, shape)) for step in (0.1, 1.0, 3.0)):
        v, direction = rng.standard_normal((2, *shape))
        original = v.copy()
        z = g.prox(v, step)
        _require(np.array_equal(v, original), "prox must not change its argument.")
        _require(np.shape(z) == shape and np.isfinite(g.value(z)), "prox must return a point where g is finite.")
        # z is the prox exactly where (v - z) / step is a subgradient at z, up to the declared concavity.
        concavity = min(g.weak_convexity, 1 / step)
        for other in (z + size * rng.standard_normal(shape) for size in np.logspace(-4, 0.5, 60)):
            for y in (other, np.where(z != 0, other, 0.0), g.prox(other, 1e-9)):
                slack = g.value(y) - g.value(z) - inner(v - z, y - z) / step + concavity * norm(y - z) ** 2 / 2
                _require(slack >= -1e-9, _NO_MINIMUM.format(step))
        _check_optional(g, v, step, direction)
    target = rng.standard_normal(shape)
    step = float(g.admissible(1.0, shape))
    problem = Problem(
        Euclidean(*shape), lambda x: ((x - target) ** 2).sum() / (2 * step), g, gradient=lambda x: (x - target) / step
    )
    _require_close(
        solve(problem, warn=False, tol=1e-8).x, g.prox(target, step), 1e-5, "The default solver fails with it."
    )


def _check_optional(g: Any, v: Array, step: float, direction: Array) -> None:
    z = g.prox(v, step)
    h = 1e-7
    change = (g.prox(v + h * direction, step) - z) / h
    if g.provides("prox_jacobian"):
        product = times(g.prox_jacobian(v, step), direction)
        _require_close(product, change, 1e-4, "prox_jacobian differs from finite differences of prox.")
    if g.provides("curvature"):
        bend = g.curvature(z, change)
        balance = change - direction
        if bend is not None:
            balance = balance + step * bend
        _require(norm(balance * (z != 0)) <= 1e-4 * norm(direction), "curvature is inconsistent with prox.")
    if not g.constrains:
        slope = (g.value(v + h * direction) - g.value(v - h * direction)) / (2 * h)
        _require_close(inner(g.subgradient(v), direction), slope, 1e-4, "subgradient differs from value's slope.")
    if g.entrywise:
        steps = np.where(direction > 0, step, step / 2)
        mixed = np.where(direction > 0, z, g.prox(v, step / 2))
        _require_close(g.prox(v, steps), mixed, 1e-12, "An entrywise prox must take a step for each entry.")
    if g.provides("magnitudes"):
        loss, dots, spread, tilt = g.magnitudes(v.shape)
        sizes = np.sqrt(dots(v, v))
        losses, slopes, _ = loss(sizes)
        _require_close(losses.sum() + np.sum(tilt * v), g.value(v), 1e-10, "magnitudes do not add up to value.")
        _require_close(spread(slopes / sizes) * v + tilt, g.subgradient(v), 1e-4, "magnitudes have the wrong slopes.")
    if g.homogeneous:
        _require_close(g.value(2 * z), 2 * g.value(z), 1e-12, "It is marked homogeneous, but g(2x) is not 2 g(x).")


def check_model(name: str, *, tol: float = 1e-5, **arguments: Any) -> None:
    """Its gradient is right, it leaves its arguments alone, and the default solver converges from its start."""
    originals = {key: value.copy() for key, value in arguments.items() if isinstance(value, np.ndarray)}
    problem = model(name, **arguments)
    verdict = check_gradient(problem)
    _require(verdict, str(verdict))
    result = solve(problem, warn=False, tol=tol)
    _require(result.converged, f"The default solver did not converge. {result.message}")
    for key, original in originals.items():
        _require(np.array_equal(arguments[key], original), f"The model changed its argument {key!r}.")


def check_geometry(manifold: Any, *, seed: int = 0) -> None:
    """The geometry that riemprox uses for this manifold meets its adjoint and finite-difference identities."""
    geometry = geometry_of(manifold)
    rng = np.random.default_rng(seed)
    h = 1e-6
    x = geometry.random_point(rng)
    u, v, w = rng.standard_normal((3, *x.shape))
    eta = geometry.project(x, u)
    xi = geometry.project(x, v)
    multiplier = geometry.constraint(x, w)
    eta *= 0.3 / (norm(eta) or 1.0)
    adjoint = inner(geometry.constraint(x, v), multiplier), inner(v, geometry.normal(x, multiplier))
    _require_close(*adjoint, 1e-10, "normal is not the adjoint of constraint.")
    _require(norm(geometry.constraint(x, xi)) <= 1e-10 * norm(v), "project does not give a tangent vector.")
    while not geometry.contains(geometry.retract(x, eta)):
        eta /= 2
    y = geometry.retract(x, eta)
    _require(geometry.distance(y) <= 1e-10, "retract leaves the manifold.")
    ahead = geometry.retract(x, h * xi)
    behind = geometry.retract(x, -h * xi)
    _require_close((ahead - behind) / (2 * h), xi, 1e-6, "retract does not set out along its direction.")
    turn = (geometry.normal(ahead, multiplier) - geometry.normal(behind, multiplier)) / (2 * h)
    bend = geometry.curvature(x, multiplier, xi)
    _require_close(
        geometry.project(x, bend), geometry.project(x, turn), 1e-4, "curvature is not the derivative of normal."
    )
    if not geometry.differentiable:
        return
    _require_close(geometry.inverse_retract(x, y), eta, 1e-9, "inverse_retract does not undo retract.")
    moved = geometry.transport(x, eta, xi)
    derivative = (geometry.retract(x, eta + h * xi) - geometry.retract(x, eta - h * xi)) / (2 * h)
    _require_close(moved, derivative, 1e-6, "transport is not the derivative of retract.")
    _require_close(geometry.inverse_transport(x, eta, moved), xi, 1e-9, "inverse_transport does not undo transport.")
    zeta = geometry.project(y, w)
    back = geometry.inverse_transport(x, eta, zeta)
    pair = inner(back, xi), inner(zeta, geometry.inverse_transport_adjoint(x, eta, xi))
    _require_close(*pair, 1e-9, "inverse_transport_adjoint is not the adjoint of inverse_transport.")


def check_geodesics(manifold: Any, *, seed: int = 0) -> None:
    """The geodesics that riemprox uses for this manifold agree with its `dist`, and their pullback with differences."""
    found = geodesics.of(manifold)
    geometry = geometry_of(manifold)
    rng = np.random.default_rng(seed)
    h = 1e-6
    x, y = np.array([[geometry.random_point(rng) for _ in range(4)] for _ in range(2)])
    y[0] = x[0]  # the displacement must be smooth there too

    def distances(a: Array, b: Array) -> Array:
        return np.linalg.norm(found.displacement(a, b), axis=1)

    expected = np.array([0, *(manifold.dist(*map(geometry.unpack, pair)) for pair in zip(x[1:], y[1:], strict=True))])
    _require_close(distances(x, y), expected, 1e-7, "The norm of displacement is not the manifold's dist.")
    _require_close(found.nearest(x), x, 1e-12, "nearest moves points that are on the manifold.")
    path = found.geodesic(found.compact(x), found.compact(y))
    shares = rng.random(len(x))
    _require_close(path.lengths, expected, 1e-7, "A geodesic's length is not the manifold's dist.")
    between = found.expanded(path.at(shares))
    splits = distances(x, between), distances(between, y)
    _require_close(splits, [shares * expected, (1 - shares) * expected], 1e-7, "geodesic is not a shortest path.")
    value, pull = found.linearized(x, y)
    _require_close(value, found.displacement(x, y), 1e-12, "linearized gives another displacement.")
    u = rng.standard_normal(value.shape)
    ends = np.concatenate([x, y])
    moves = np.array([geometry.project(point, rng.standard_normal(point.shape)) for point in ends])
    ahead, behind = (found.displacement(*np.split(found.nearest(ends + step * moves), 2)) for step in (h, -h))
    slope = inner(np.concatenate(pull(u)), moves)
    _require_close(slope, inner(u, ahead - behind) / (2 * h), 1e-5, "The pullback differs from differences.")
