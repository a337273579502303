"""Huang and Wei, "Riemannian Proximal Gradient Methods". Their subproblem has `g(R_x(eta))`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import riemprox as rp

from .manpg import RECOVERY, Backtracking, extrapolated, next_momentum, within_domain

#: If no step descends down to this share of 1/L, a shorter one would be lost in rounding.
_SHORTEST = 1e-12


@dataclass(frozen=True)
class _Retracting(Backtracking):
    step_kind = "retraction"
    subproblems = ("conditional_gradient", "retraction_descent")
    weights = ()


@dataclass(frozen=True)
class RPG(_Retracting):
    """The Riemannian proximal gradient method. It raises L if a step fails to descend.

    Source: Huang and Wei (2021), "Riemannian Proximal Gradient Methods", Algorithm 1.
    """

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        x = run.start
        scale = 1.0
        while scale > _SHORTEST:
            step = run.step(x, scale)
            estimate = run.estimate(x, step.residual)
            x, length = self.search(run, x, step, trials=1)
            if length:
                scale = min(RECOVERY * scale, 1.0)
                yield rp.Iterate(x, estimate)
            else:
                scale *= self.shrink


@dataclass(frozen=True)
class ARPG(_Retracting):
    """Accelerated RPG, with a safeguard that adapts L and its own interval.

    Source: Huang and Wei (2021), "Riemannian Proximal Gradient Methods", Algorithms 3 to 5.
    """

    safeguard: bool = rp.option(True, "False gives the vanilla Algorithm 3, which may diverge.")
    safeguard_every: int = rp.option(5, "The first interval between safeguards (N).", at_least=1)
    min_interval: int = rp.option(2, "The shortest interval (N_min).", at_least=1)
    max_interval: int = rp.option(10, "The longest interval (N_max).", at_least=1)
    initial_lipschitz: float = rp.option(0.8, "The first estimate of L, as a share of its bound.", above=0)
    growth: float = rp.option(1.1, "The factor that enlarges the estimate (tau).", above=1)
    trials: int = rp.option(3, "Line search trials before the estimate is enlarged (N_ls).", at_least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_interval > self.max_interval:
            raise rp.InputError("Option 'min_interval' of ARPG must not exceed 'max_interval'.")

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        # x is the iterate, y is x with momentum, and z is x as it was at the last safeguard.
        x = y = z = run.start
        t = 1.0
        interval = countdown = self.safeguard_every
        scale = 1 / self.initial_lipschitz if self.safeguard else 1.0
        while True:
            if self.safeguard and countdown == 0:
                plain, length = self.search(run, z, run.step(z, scale), self.trials)
                if length == 0:
                    scale /= self.growth
                    if scale < _SHORTEST:
                        return
                    continue
                if plain.objective < x.objective - x.noise:
                    # Past the bound on L, a restart says that the momentum overshot, not that L is low.
                    if interval != self.max_interval and (scale > 1 or x.objective > z.objective + z.noise):
                        scale /= self.growth
                    x = y = plain
                    t = 1.0
                    interval = max(interval - 1, self.min_interval)
                else:
                    interval = min(interval + 1, self.max_interval)
                z = x
                countdown = interval
            countdown -= 1

            step = run.step(y, scale)
            previous = x
            x = within_domain(run, y, step)
            yield rp.Iterate(x, run.estimate(y, step.residual))

            eta = step.direction
            back = run.geometry.inverse_retract(y.x, previous.x)
            if self.safeguard and step.energy < x.noise and run.geometry.inner(back - eta, eta) > 0:
                t = 1.0  # values have drowned in rounding, but the momentum points uphill
            previous_t = t
            t = next_momentum(t)
            y = extrapolated(run, y, ((t + previous_t - 1) * eta - (previous_t - 1) * back) / t)
            if y.cost == math.inf:
                y = x
                t = 1.0
