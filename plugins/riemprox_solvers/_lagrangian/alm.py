"""The augmented Lagrangian method, which takes any penalty: sums, `g(c(x))` and constraints."""

from collections.abc import Iterator
from dataclasses import dataclass

import riemprox as rp

from .multipliers import LONGEST_STEP, MOST_PRODUCTS, Multipliers


@dataclass(frozen=True)
class ALM(rp.Solver):
    """A Riemannian augmented Lagrangian, with quasi-Newton and then semismooth Newton inner steps.

    Source: Zhou, Bao, Ding and Zhu (2023), "A Semismooth Newton based Augmented Lagrangian Method for Nonsmooth
    Optimization on Matrix Manifolds".
    """

    memory: int = rp.option(
        10, "Secant pairs of the quasi-Newton steps. 0 takes Newton steps from the start.", at_least=0
    )
    max_cg: int = rp.option(MOST_PRODUCTS, "Most Hessian products in one Newton step.", at_least=1)
    radius: float = rp.option(LONGEST_STEP, "The longest step on a bounded manifold, as a share of |x|.", above=0)
    growth: float | None = rp.option(
        None, "The factor by which the penalty parameter grows when progress is slow. By default it adapts.", above=1
    )

    step_kind = None
    weights = ()
    leaves_saddles = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        return Multipliers(run, run.start, self.max_cg, self.radius, self.memory, self.growth).iterate()
