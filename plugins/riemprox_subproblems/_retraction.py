"""Backends for the subproblem with `g(R_x(eta))`.

Both are from Huang and Wei, "Riemannian Proximal Gradient Methods".
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymanopt.manifolds import Oblique, Sphere

import riemprox as rp
from riemprox.geometry import SphereGeometry

#: `(t cos - 1) / sin^2` is 0/0 at y = x, so an angle below this takes the limit, -1/3.
_SMALL_ANGLE = 1e-3
#: A move this short on a unit sphere is rounding,
_POINT_ROUNDING = 1e-15
#: and so is a rise of the model by this share of its value.
_VALUE_ROUNDING = 1e-14
#: So many halvings leave a billionth of a correction.
_MOST_TRIALS = 30


def _is_on_spheres(problem: rp.Problem) -> bool:
    return isinstance(problem.manifold, Sphere | Oblique) and isinstance(problem.geometry, SphereGeometry)


def _splits_over_spheres(problem: rp.Problem) -> bool:
    return problem.g.homogeneous and (problem.g.entrywise or isinstance(problem.manifold, Sphere))


@dataclass(frozen=True)
class ConditionalGradient(rp.Subproblem):
    """Closed-form steps on every sphere at once, with the exponential map.

    Source: Huang and Wei (2021), "Riemannian Proximal Gradient Methods", Algorithm 6.
    """

    max_iter: int = rp.option(20, "Most iterations in one call.", at_least=1)
    tol: float = rp.option(1e-6, "Stop once an iteration moves this share of the step.", above=0)

    step_kind = "retraction"
    needs = (
        rp.needs.Need("a Sphere or Oblique manifold", _is_on_spheres),
        rp.needs.Need("a homogeneous penalty that does not couple the spheres, such as l1", _splits_over_spheres),
    )

    def solve(self, run: rp.Run, request: rp.StepRequest) -> rp.Step:
        geometry = run.geometry
        x = request.x
        assert isinstance(geometry, SphereGeometry)
        xi = request.steps * geometry.project(x, request.gradient)
        y = x
        for _ in range(self.max_iter):
            run.counts["inner_iterations"] += 1
            tangent = geometry.project(x, y)
            angle = np.arctan2(np.sqrt(geometry.dots(tangent, tangent)), geometry.dots(x, y))
            t = 1 / np.sinc(angle / np.pi)
            small = angle < _SMALL_ANGLE
            bend = np.where(small, -1 / 3, (t * np.cos(angle) - 1) / np.where(small, 1.0, np.sin(angle) ** 2))
            s = bend * geometry.dots(xi, tangent) - t
            previous = y
            y = self._minimizer(run, geometry, -(s * x + t * xi), request.steps)
            if geometry.norm(y - previous) <= max(self.tol * geometry.norm(y - x), _POINT_ROUNDING):
                break
        multiplier = geometry.constraint(y, request.gradient + run.penalty.subgradient(y))
        return request.answer(y, multiplier, direction=geometry.inverse_retract(x, y))

    @staticmethod
    def _minimizer(run: rp.Run, geometry: SphereGeometry, v: rp.Array, step: rp.Steps) -> rp.Array:
        """The unit vectors that minimize `step * g(y) - <v, y>` (Lemma D.1)."""
        z = run.penalty.prox(v, step)
        emptied = geometry.dots(z, z) == 0
        if emptied.any():
            # The answer is then the coordinate vector that costs least.
            signs = np.ones_like(v) if run.penalty.constrains else np.where(v < 0, -1.0, 1.0)
            gain = signs * (v - step * run.penalty.subgradient(signs))
            corner = np.zeros_like(v)
            if geometry.axis is None:
                corner.flat[gain.argmax()] = 1.0
            else:
                corner[gain.argmax(axis=0), np.arange(v.shape[1])] = 1.0
            z = np.where(emptied, signs * corner, z)
        return geometry.nearest(z, z)


@dataclass(frozen=True)
class RetractionDescent(rp.Subproblem):
    """Repeated tangent subproblems, pulled back through the retraction.

    Source: Huang and Wei (2021), "Riemannian Proximal Gradient Methods", Algorithm 2 and Appendix C.
    """

    backend: Any = rp.option("auto", "What solves the tangent subproblem: a name, or a table with options.")
    max_iter: int = rp.option(50, "Most tangent subproblems in one call.", at_least=1)
    tol: float = rp.option(0.03, "Stop once a correction is this share of the step.", above=0)

    step_kind = "retraction"
    needs = (rp.needs.PROX, rp.needs.DIFFERENTIATED_RETRACTION)

    def _tangent(self, problem: rp.Problem) -> rp.Subproblem:
        backend = self.backend
        if backend == "auto":
            backend = "ssn" if rp.needs.PROX_JACOBIAN.holds(problem) else "uzawa"
        return rp.component("subproblem", backend)

    def refusal(self, problem: rp.Problem) -> str | None:
        tangent = self._tangent(problem)
        if tangent.step_kind != "tangent":
            return "its backend must solve the tangent subproblem, as ssn and uzawa do"
        return super().refusal(problem) or tangent.refusal(problem)

    def solve(self, run: rp.Run, request: rp.StepRequest) -> rp.Step:
        geometry = run.geometry
        x = request.x
        state = run.state(self)
        if not state:
            state["tangent"] = self._tangent(run.problem)
        gradient = geometry.project(x, request.gradient)
        # The inner steps see the Riemannian gradient, so their multiplier lacks its normal part.
        offset = geometry.constraint(x, request.gradient)

        def model(eta: rp.Array, y: rp.Array) -> float:
            return geometry.inner(gradient + eta / (2 * request.steps), eta) + run.penalty.value(y)

        def attempt(length: float) -> tuple[tuple[rp.Array, rp.Array, float], float]:
            trial = eta + length * correction
            if length == 1 and run.penalty.constrains:  # through the target, which has the zeros that it needs
                moved = geometry.nearest(inner.target, y)
                trial = geometry.inverse_retract(x, moved)
            else:
                moved = geometry.retract(x, trial)
            lower = model(trial, moved)
            return (trial, moved, lower), value - lower + _VALUE_ROUNDING * abs(value)

        eta = np.zeros_like(x)
        y = x
        multiplier = request.multiplier - offset
        value = model(eta, y)
        pulled = gradient
        for _ in range(self.max_iter):
            inner = state["tangent"].solve(run, replace(request, x=y, gradient=pulled, multiplier=multiplier))
            multiplier = inner.multiplier
            correction = geometry.inverse_transport(x, eta, inner.direction)
            found = rp.backtrack(attempt, inner.energy, shrink=0.5, trials=_MOST_TRIALS)
            if not found:
                break
            (eta, y, value), length = found
            # What remains is of the order of this correction times the step.
            size = geometry.norm(eta)
            if length * inner.norm * min(size, 1.0) <= self.tol**2 * size:
                break
            pulled = geometry.inverse_transport_adjoint(x, eta, gradient + eta / request.steps)
        return request.answer(y, multiplier + offset, direction=eta)
