"""What a solver asks of a subproblem backend, and what it gets back."""

from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array, Steps, inner, norm
from .._kernels import scaled


@dataclass(slots=True)
class Step:
    """The answer to a proximal subproblem: the tangent vector `eta`, where it ends, and how large it is."""

    #: The tangent vector `eta`.
    direction: Array
    #: Where the penalty was evaluated, with exact zeros: `x + eta`, or `R_x(eta)` for that kind of step.
    target: Array
    #: The step lengths that it was solved with.
    steps: Steps
    #: That of the constraint that `eta` be tangent.
    multiplier: Array
    #: By how much `direction` violates that constraint.
    gap: Array
    #: `|eta|`.
    norm: float
    _slope: Array | None = field(default=None, init=False, repr=False)

    @property
    def slope(self) -> Array:
        """`eta / steps`, in the units of a gradient. It is zero at a stationary point."""
        if self._slope is None:
            self._slope = scaled(self.direction, 1 / self.steps)
        return self._slope

    @property
    def energy(self) -> float:
        """`<eta, eta / steps>`. A line search asks for a fall in proportion to it."""
        return inner(self.direction, self.slope)

    @property
    def residual(self) -> float:
        """`|eta / steps|`."""
        return norm(self.slope)


@dataclass(slots=True)
class StepRequest:
    """Minimize `<gradient, eta> + <eta, eta / steps> / 2 + g(x + eta)` over `eta` tangent at `x`."""

    #: The packed point.
    x: Array
    #: The cost's Euclidean gradient there.
    gradient: Array
    #: One step length, or an array of them that the penalty's prox accepts.
    steps: Steps
    #: A guess at the multiplier of the tangent constraint: the last one found.
    multiplier: Array
    #: The violation of that constraint that the solver can bear, as a share of `|eta|`.
    slack: float = 0.0

    def answer(
        self,
        target: Array,
        multiplier: Array | None = None,
        *,
        direction: Array | None = None,
        gap: Array | None = None,
    ) -> Step:
        """The `Step` that ends at `target`. `direction` defaults to `target - x`."""
        direction = target - self.x if direction is None else direction
        multiplier = self.multiplier if multiplier is None else multiplier
        gap = np.zeros_like(multiplier) if gap is None else gap
        return Step(direction, target, self.steps, multiplier, gap, norm(direction))
