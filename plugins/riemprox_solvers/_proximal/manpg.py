"""The manifold proximal gradient method and its accelerations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import riemprox as rp

from .._default.hand_over import with_hand_over
from .._points import first_finite

#: Steps that were shortened recover by this factor in each iteration: slowly, so that few searches backtrack.
RECOVERY = 1.02
#: A step grows no further than this multiple of 1/L, beyond which its subproblem is mostly rounding.
LONGEST = 1e6
#: A shorter length counts as this one, so that a single hard search does not slow all later steps.
_LEAST_LENGTH = 0.1
#: Two steps swing if the cosine between them is below this,
_SWING = -0.9
#: and later ones are then shortened by this factor.
_CALMING = 0.8


def next_momentum(t: float) -> float:
    return (1 + math.sqrt(1 + 4 * t * t)) / 2


def within_domain(run: rp.Run, point: rp.Point, step: rp.Step) -> rp.Point:
    """The whole step, or the longest of its halvings at which the cost is finite."""
    return first_finite(partial(run.move, point, step))[0]


def extrapolated(run: rp.Run, point: rp.Point, direction: rp.Array) -> rp.Point:
    """Momentum stops at the bounds, beyond which the cost may have no meaning."""
    z = run.geometry.retract(point.x, direction)
    if not run.bounds or run.bounds.hold(z):
        return run.at(z)
    inside = run.bounds.nearest(z, point.x)
    return point if inside is None else run.at(inside)


def rescaled(scale: float, length: float) -> float:
    """Shorten later steps after a line search that backtracked, and let them recover after one that did not."""
    if length == 1:
        return min(RECOVERY * scale, 1.0)
    return scale * max(length, _LEAST_LENGTH) ** 0.5


def _overshoots(run: rp.Run, last: rp.Step, step: rp.Step) -> bool:
    """Whether the steps swing and grow. Momentum does that at lengths that a line search still accepts."""
    return step.norm > last.norm and run.geometry.inner(step.direction, last.direction) < _SWING * step.norm * last.norm


@dataclass(frozen=True)
class Backtracking(rp.Solver):
    """A solver with Armijo's line search."""

    decrease: float = rp.option(1e-4, "The line search's sufficient decrease (sigma).", above=0, below=1)
    shrink: float = rp.option(0.5, "The line search's shrinking factor (nu).", above=0, below=1)

    needs = (rp.needs.PROX,)

    def search(self, run: rp.Run, point: rp.Point, step: rp.Step, trials: int = 40) -> tuple[rp.Point, float]:
        return run.line_search(point, step, decrease=self.decrease, shrink=self.shrink, trials=trials)


@dataclass(frozen=True)
class ManPG(Backtracking):
    """Proximal gradient steps in the tangent space, with a line search.

    Source: Chen, Ma, So and Zhang (2020), "Proximal Gradient Method for Nonsmooth Optimization over the Stiefel
    Manifold".
    """

    def adapt(self, scale: float, length: float) -> float:
        return rescaled(scale, length)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        x = run.start
        scale = float(run.resumed.get("scale", 1.0))
        while True:
            step = run.step(x, scale)
            estimate = run.estimate(x, step.residual)
            x, length = self.search(run, x, step)
            if length == 0:
                return
            scale = self.adapt(scale, length)
            yield rp.Iterate(x, estimate, {"scale": scale})


@dataclass(frozen=True)
class ManPGAda(ManPG):
    """ManPG whose step grows while the line search accepts it, and shrinks when it does not.

    Source: Chen, Ma, So and Zhang (2020), "Proximal Gradient Method for Nonsmooth Optimization over the Stiefel
    Manifold".
    """

    growth: float = rp.option(1.01, "The factor by which the step changes.", at_least=1)

    def adapt(self, scale: float, length: float) -> float:
        if length == 1:
            return min(scale * self.growth, LONGEST)
        if scale > 1:
            return max(scale / self.growth, 1.0)
        return rescaled(scale, length)


@dataclass(frozen=True)
class AManPG(Backtracking):
    """ManPG with Nesterov's momentum and a restarting safeguard.

    Source: Huang and Wei (2021), "An Extension of Fast Iterative Shrinkage-thresholding to Riemannian Optimization for
    Sparse Principal Component Analysis", Algorithms 1 and 2.
    """

    safeguard: bool = rp.option(True, "Restart when the momentum does worse than a plain step.")
    safeguard_every: int = rp.option(5, "Iterations between safeguards (N).", at_least=1)
    rescue: bool = rp.option(False, "Go beyond the paper: leave saddles, and hand badly scaled problems over to alm.")

    @property
    def leaves_saddles(self) -> bool:  # type: ignore[override]
        return self.rescue

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        if self.rescue:
            return with_hand_over(run, partial(self._accelerate, run))
        return self._accelerate(run, run.start)

    def _accelerate(self, run: rp.Run, start: rp.Point) -> Iterator[rp.Iterate]:
        # x is the iterate, y is x with momentum, and z is x as it was at the last safeguard.
        x = y = z = start
        t = scale = 1.0
        last = None
        # The paper's step is safe only with a true Lipschitz constant and no bolder weight.
        trusted = run.problem.lipschitz is not None and not (run.weight and run.weight.bold)
        for k in count():
            if self.safeguard and k % self.safeguard_every == 0:
                plain, length = self.search(run, z, run.step(z, scale))
                scale = rescaled(scale, length)
                if length == 0 and not x.objective < z.objective:
                    return
                if plain.objective < x.objective - x.noise:
                    x = y = plain
                    t = 1.0
                z = x

            step = run.step(y, scale)
            if self.safeguard and last and _overshoots(run, last, step):
                scale *= _CALMING
            last = step
            previous = x
            if trusted or y.objective == math.inf:
                x = within_domain(run, y, step)
            else:
                x, length = self.search(run, y, step)
                scale = rescaled(scale, length)
            yield rp.Iterate(x, run.estimate(y, step.residual))

            back = run.geometry.inverse_retract(x.x, previous.x)
            # Once values drown in rounding, the safeguard is blind; an uphill momentum still shows.
            if self.safeguard and step.energy < x.noise and run.geometry.inner(back, step.direction) > 0:
                t = 1.0
            previous_t = t
            t = next_momentum(t)
            y = extrapolated(run, x, (1 - previous_t) / t * back)
            if y.cost == math.inf:
                y = x
                t = 1.0
