"""What the check would find after a Newton step: the error of the point, and that of the multiplier offered with it."""

import math

import riemprox as rp

from .augmented import Augmented
from .trust_region import Progress

#: The smoothed objective must be within `tol / _OBJECTIVE_MARGIN` of the true one.
_OBJECTIVE_MARGIN = 1e3


def point_error(step: Progress) -> float:
    """A relative one, from what is left to gain in the inner problem and by the multiplier."""
    state, promised, weakest, model, *_ = step
    point = state.point
    errors = [model.relative(2 * promised, weakest), model.relative(state.gap)]
    if not state.run.split.inner.identity and point.objective < math.inf:
        # Polishing cannot put `c(x)` on a kink, and a miss there changes the objective to first order.
        smoothing = max(abs(point.objective - state.value) - point.noise, 0.0)
        errors.append(_OBJECTIVE_MARGIN * model.relative(smoothing) ** 2)  # `relative` takes a square root
    return max(errors)


def imbalance(state: Augmented, scaling: rp.Steps) -> float:
    """The square of the Lagrangian's gradient, under the scaling.

    Where the envelope is stiff, a step that removes it gains next to nothing, so `point_error` does not see it.
    """
    run = state.run
    if run.split.inner.identity:  # the check finds its own multiplier, by the prox
        return 0.0
    if run.bounds or run.geometry.is_open:  # those can balance a gradient too
        return 0.0
    return rp.inner(state.tangent_gradient / scaling, state.tangent_gradient)
