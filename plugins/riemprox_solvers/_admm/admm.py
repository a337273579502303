"""Splitting methods, which give the penalty a copy of the point. They also take `g(Bx)`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import riemprox as rp

from .smooth_step import conjugate_descent

#: RADMM's default `gamma rho`. It biases the answer by that share, which must be below any tolerance.
_SMOOTHING = 1e-12
#: For `g(Bx)`, the default penalty parameter is this many times the curvature that g adds on the manifold.
_MARGIN = 15
#: A default parameter grows by this factor when the run cycles.
_GROWTH = 1.5


class _Split:
    """The penalty as `outer(B x)`, with `B` scaled to norm one so that one parameter suits any `B`."""

    def __init__(self, run: rp.Run) -> None:
        self.outer, inside = run.penalty.split()
        self._map, self.size = inside.at(run.start.x), math.sqrt(inside.squared_norm(run.start.x))

    def forward(self, x: rp.Array) -> rp.Array:
        return self._map.push(x) / self.size

    def adjoint(self, u: rp.Array) -> rp.Array:
        return self._map.pull(u) / self.size

    def prox(self, v: rp.Array, step: float) -> rp.Array:
        return self.outer.prox(self.size * v, self.outer.admissible(self.size**2 * step, v.shape)) / self.size


def _natural_parameter(run: rp.Run) -> float:
    """The default penalty parameter: L, or for `g(Bx)` enough to outweigh how g bends the manifold's problem.

    The coupling is weakest along the smallest singular values of B, so that bound needs a wide margin.
    """
    if run.penalty.provides("prox"):
        return max(run.lipschitz, 2 * run.penalty.weak_convexity)
    x = run.start.x
    curvature = np.linalg.norm(run.geometry.constraint(x, run.penalty.subgradient(x))) / (run.geometry.norm(x) or 1.0)
    concavity = run.penalty.weak_convexity and run.penalty.weak_convexity * run.penalty.split().inner.squared_norm(x)
    return max(run.lipschitz, _MARGIN * float(curvature), 4 * concavity)


class _Stiffening:
    """Says when the run cycles, so that the penalty parameter must grow.

    The copies stay apart on a slow descent too, so the objective must also have stopped falling.
    """

    _WINDOW = 50

    def __init__(self) -> None:
        self._rows: list[tuple[float, float, float]] = []
        self._gap = self._objective = math.inf

    def __call__(self, gap: float, motion: float, point: rp.Point) -> bool:
        self._rows.append((gap, motion, point.objective))
        if len(self._rows) < self._WINDOW:
            return False
        gap, motion, objective = np.mean(self._rows, axis=0)
        apart, falling = gap > max(0.8 * self._gap, 0.3 * motion, 1e-13), objective < self._objective
        self._rows, self._gap, self._objective = [], gap, objective
        return apart and not falling


@dataclass(frozen=True)
class _Splitting(rp.Solver):
    step_kind = None
    weights = ()
    needs = (rp.needs.FINITE_PENALTY, rp.needs.LINEAR_MAP)


@dataclass(frozen=True)
class SOC(_Splitting):
    """Three-block ADMM: the cost, the penalty and the manifold each get a copy of the point.

    Source: Lai and Osher (2014), "A Splitting Method for Orthogonality Constrained Problems", as in Huang and Wei
    (2021), "An Extension of Fast Iterative Shrinkage-thresholding to Riemannian Optimization for Sparse Principal
    Component Analysis", equations 4.2 and 4.3.
    """

    beta: float | None = rp.option(None, "A fixed penalty parameter. By default it starts at L and adapts.", above=0)

    needs = (*_Splitting.needs, rp.needs.NEAREST_POINT)  # type: ignore[assignment]

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        geometry, split, stuck = run.geometry, _Split(run), _Stiffening()
        p = run.start
        x, q = p.x, split.forward(p.x)
        # Starting this multiplier at its value for a stationary point keeps the run in the start's basin.
        state = {
            "beta": self.beta or _natural_parameter(run),
            "to_q": np.zeros_like(q),
            "to_x": geometry.project(x, p.gradient) - p.gradient,
        }
        beta, to_q, to_x = (run.resumed.get(name, value) for name, value in state.items())

        def pull(p: rp.Array) -> rp.Array:
            return split.adjoint(beta * (split.forward(p) - q) + to_q) + beta * (p - x) + to_x

        while True:
            p = conjugate_descent(run, p, pull, 2 * beta, on_manifold=False)
            image, previous = split.forward(p.x), x
            q = split.prox(image + to_q / beta, 1 / beta)
            x = geometry.nearest(p.x + to_x / beta, x)
            to_q, to_x = to_q + beta * (image - q), to_x + beta * (p.x - x)
            gap, motion = (
                float(np.linalg.norm(image - q)) + geometry.norm(p.x - x),
                geometry.norm(x - previous),
            )
            estimate = run.estimate(p, beta * max(gap, 2 * motion))
            point = run.at(x)
            if self.beta is None and stuck(gap, motion, point):
                beta = _GROWTH * beta
            yield rp.Iterate(point, estimate, {"beta": beta, "to_q": to_q, "to_x": to_x})


@dataclass(frozen=True)
class ADMM(_Splitting):
    """Two-block ADMM, with conjugate gradients for the step on the manifold.

    Source: Tan, Hu, Yan, Cao, Gong and Wu (2021), "Learning Sparse PCA with Stabilized ADMM Method on Stiefel
    Manifold", Algorithms 1 and 3.
    """

    rho: float | None = rp.option(None, "The first penalty parameter. By default, L.", above=0)
    rho_max: float | None = rp.option(
        None, "Its limit. By default L (for sadmm 2 L), raised if the run cycles.", above=0
    )
    growth: float = rp.option(1.1, "The factor that rho grows by in each iteration.", at_least=1)

    _headroom = 1.0

    def shrinkage(self, run: rp.Run, rho: float, limit: float) -> float:
        """The penalty parameter of the prox step and the multiplier update."""
        return rho

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        split, stuck, v = _Split(run), _Stiffening(), run.start
        copy, natural = split.forward(v.x), _natural_parameter(run)
        first = self.rho or min(natural, self.rho_max or math.inf)
        state = {
            "rho": first,
            "limit": max(self.rho_max or self._headroom * natural, first),
            "copy": copy,
            "dual": 0 * copy,
        }
        rho, limit, copy, dual = (run.resumed.get(name, value) for name, value in state.items())

        def pull(x: rp.Array) -> rp.Array:
            return split.adjoint(dual + rho * (split.forward(x) - copy))

        while True:
            previous, v = v, conjugate_descent(run, v, pull, rho, on_manifold=True)
            gamma, image = self.shrinkage(run, rho, limit), split.forward(v.x)
            copy = split.prox(image + dual / gamma, 1 / gamma)
            dual = dual + gamma * (image - copy)
            gap, motion = float(np.linalg.norm(image - copy)), run.geometry.norm(v.x - previous.x)
            estimate = run.estimate(v, max(run.lipschitz * gap, rho * motion))
            if self.rho_max is None and stuck(gap, motion, v):
                limit = _GROWTH * limit
            rho, run.dual = min(self.growth * rho, limit), dual / split.size
            yield rp.Iterate(v, estimate, {"rho": rho, "limit": limit, "copy": copy, "dual": dual})


@dataclass(frozen=True)
class SADMM(ADMM):
    """Stabilized ADMM: the shrinkage keeps one threshold while rho grows.

    Source: Tan, Hu, Yan, Cao, Gong and Wu (2021), "Learning Sparse PCA with Stabilized ADMM Method on Stiefel
    Manifold", Algorithm 2.
    """

    gamma: float | None = rp.option(
        None, "The parameter of the proximal step. By default, half the limit of rho.", above=0
    )

    # A gamma below L shrinks so hard that the run leaves the basin of its start.
    _headroom = 2.0

    def shrinkage(self, run: rp.Run, rho: float, limit: float) -> float:
        return self.gamma or limit / 2


@dataclass(frozen=True)
class RADMM(_Splitting):
    """Riemannian ADMM: one gradient step on the manifold, and a penalty smoothed by its Moreau envelope.

    Source: Li, Ma and Srivastava (2022), "A Riemannian ADMM".
    """

    rho: float | None = rp.option(None, "A fixed penalty parameter. By default it starts at L and adapts.", above=0)
    eta: float | None = rp.option(None, "A fixed step length. By default 1 / (L + rho), or less if need be.", above=0)
    gamma: float | None = rp.option(None, "The envelope's parameter. By default 1e-12 / rho.", at_least=0)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        geometry, split, stuck, x = run.geometry, _Split(run), _Stiffening(), run.start
        image = split.forward(x.x)
        state = {"rho": self.rho or _natural_parameter(run), "z": image, "u": 0 * image}
        rho, z, u = (run.resumed.get(name, value) for name, value in state.items())
        while True:
            eta = self.eta or 1 / (run.lipschitz + rho)
            gamma = _SMOOTHING / rho if self.gamma is None else self.gamma
            slope = geometry.project(x.x, x.gradient + split.adjoint(u + rho * (image - z)))
            while (moved := run.at(geometry.retract(x.x, -eta * slope))).cost == math.inf:
                eta /= 2
            x, image = moved, split.forward(moved.x)
            y = split.prox(image + u / rho, (1 + rho * gamma) / rho)
            z = (y + gamma * (u + rho * image)) / (1 + gamma * rho)
            u = u + rho * (image - z)
            gap, residual = float(np.linalg.norm(image - z)), geometry.norm(slope)
            if self.rho is None and stuck(gap, eta * residual, x):
                rho = _GROWTH * rho
            run.dual = u / split.size
            yield rp.Iterate(x, run.estimate(x, max(run.lipschitz * gap, residual)), {"rho": rho, "z": z, "u": u})
