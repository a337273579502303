"""What a solver asks of a subproblem backend, and what it gets back."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Steps, inner, norm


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
    #: `<eta, eta / steps>`. A line search asks for a fall in proportion to it.
    energy: float
    #: `|eta / steps|`, in the units of a gradient. It is zero at a stationary point.
    residual: float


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
        slope = direction / self.steps
        return Step(
            direction,
            target,
            self.steps,
            multiplier,
            gap,
            norm(direction),
            inner(direction, slope),
            norm(slope),
        )


@dataclass(slots=True)
class Descent:
    """The state that `newton_cg` shares with its compiled iterations. A solver of your own does not need it."""

    step: Step
    envelope: float
    #: The share of the weight's steps in use, and the factor by which it recovers after each step.
    scale: float
    recovery: float
    slack: float
    #: The longest correction, as a share of `|x|`.
    radius: float
    #: Bounds on the objective, and on the growth of a step's energy where the envelope's fall is rounding.
    ceiling: float
    runaway: float
    #: The residual at which to stop.
    until: float
    #: The shares of a correction to try in turn. None is left once all have been tried from `step`, in vain.
    shares: tuple[float, ...] = (1.0,)
