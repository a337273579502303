"""Splitting methods, which give the penalty a copy of the point. They also take `g(Bx)`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import riemprox as rp

from .._points import gradient_step
from .smooth_step import conjugate_descent
from .split import Cycling, Split, natural_parameter

#: RADMM's default `gamma rho`. It biases the answer by that share, which must be below any tolerance.
_SMOOTHING = 1e-12


def _resumed(run: rp.Run, **first: Any) -> list[Any]:
    """Each of these as the checkpoint has it, or else as it is given."""
    return [run.resumed.get(name, value) for name, value in first.items()]


@dataclass(frozen=True)
class _Splitting(rp.Solver):
    step_kind = None
    weights = ()
    needs = (rp.needs.FINITE_PENALTY, rp.needs.AFFINE_MAP)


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
        geometry = run.geometry
        split = Split(run)
        cycling = Cycling()
        # The cost has p, the manifold has x, and the penalty has q. `to_x` and `to_q` are the multipliers that tie p.
        p = run.start
        x = p.x
        q = split.forward(x)
        beta, to_q, to_x = _resumed(
            run,
            beta=self.beta or natural_parameter(run),
            to_q=np.zeros_like(q),
            to_x=geometry.project(x, p.gradient) - p.gradient,  # as at a stationary point, to keep to the start's basin
        )

        def pull(p: rp.Array) -> rp.Array:
            return split.adjoint(beta * (split.forward(p) - q) + to_q) + beta * (p - x) + to_x

        while True:
            p = conjugate_descent(run, p, pull, 2 * beta, on_manifold=False)
            image = split.forward(p.x)
            q = split.prox(image + to_q / beta, 1 / beta)
            previous = x
            x = geometry.nearest(p.x + to_x / beta, x)
            to_q = to_q + beta * (image - q)
            to_x = to_x + beta * (p.x - x)

            gap = float(np.linalg.norm(image - q)) + geometry.norm(p.x - x)
            motion = geometry.norm(x - previous)
            estimate = run.estimate(p, beta * max(gap, 2 * motion))
            point = run.at(x)
            if self.beta is None:
                beta = beta * cycling.growth(gap, motion, point)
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

    #: The default limit of rho, as a multiple of the natural parameter.
    _headroom = 1.0

    def shrinkage(self, rho: float, limit: float) -> float:
        """The penalty parameter of the prox step and the multiplier update."""
        return rho

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        split = Split(run)
        cycling = Cycling()
        v = run.start
        copy = split.forward(v.x)
        natural = natural_parameter(run)
        rho = self.rho or min(natural, self.rho_max or math.inf)
        limit = max(self.rho_max or self._headroom * natural, rho)
        rho, limit, copy, dual = _resumed(run, rho=rho, limit=limit, copy=copy, dual=0 * copy)

        def pull(x: rp.Array) -> rp.Array:
            return split.adjoint(dual + rho * (split.forward(x) - copy))

        while True:
            previous = v
            v = conjugate_descent(run, v, pull, rho, on_manifold=True)
            image = split.forward(v.x)
            gamma = self.shrinkage(rho, limit)
            copy = split.prox(image + dual / gamma, 1 / gamma)
            dual = dual + gamma * (image - copy)

            gap = float(np.linalg.norm(image - copy))
            motion = run.geometry.norm(v.x - previous.x)
            estimate = run.estimate(v, max(run.lipschitz * gap, rho * motion))
            if self.rho_max is None:
                limit = limit * cycling.growth(gap, motion, v)
            rho = min(self.growth * rho, limit)
            state = {"rho": rho, "limit": limit, "copy": copy, "dual": dual}
            yield rp.Iterate(v, estimate, state, dual=dual / split.size)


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

    def shrinkage(self, rho: float, limit: float) -> float:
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
        split = Split(run)
        cycling = Cycling()
        x = run.start
        image = split.forward(x.x)
        rho, z, u = _resumed(run, rho=self.rho or natural_parameter(run), z=image, u=0 * image)
        while True:
            eta = self.eta or 1 / (run.lipschitz + rho)
            gamma = _SMOOTHING / rho if self.gamma is None else self.gamma
            slope = run.geometry.project(x.x, x.gradient + split.adjoint(u + rho * (image - z)))
            x, eta = gradient_step(run, x, slope, eta)
            image = split.forward(x.x)
            y = split.prox(image + u / rho, (1 + rho * gamma) / rho)
            z = (y + gamma * (u + rho * image)) / (1 + gamma * rho)
            u = u + rho * (image - z)

            gap = float(np.linalg.norm(image - z))
            residual = run.geometry.norm(slope)
            if self.rho is None:
                rho = rho * cycling.growth(gap, eta * residual, x)
            estimate = run.estimate(x, max(run.lipschitz * gap, residual))
            yield rp.Iterate(x, estimate, {"rho": rho, "z": z, "u": u}, dual=u / split.size)
