"""A step along the central path, by the predictor and corrector of Mehrotra (1992), "On the Implementation of a
Primal-Dual Interior Point Method". The two share one matrix.

    predictor   aims at no smoothing at all. The further it could go within the cones, the deeper the cut
    corrector   aims at the smoothing after that cut, and makes up for the predictor's second-order error

Where solves are quick, a corrector's own error is made up for in turn, as in Carpenter, Lustig, Mulvey and Shanno
(1993), "Higher-Order Predictor-Corrector Interior Point Methods with Application to Quadratic Objectives".
"""

from collections.abc import Callable
from typing import NamedTuple

from .reweighting import Reweighted
from .system import Solution, System
from .terms import Guess

#: A step goes this share of the way to the nearest boundary of a cone.
_INSIDE = 0.99
#: A step that is shorter than this is corrected again,
_LONG = 0.9
#: up to so many times in all. Together they cost less than a factorization.
_MOST_CORRECTORS = 3


class PathStep(NamedTuple):
    step: Solution
    length: float
    #: Those at its end.
    guesses: list[Guess]


def path_step(
    system: System, penalty: Reweighted, smoothing: float, last_fall: Callable[[float], float]
) -> PathStep | None:
    """None if the model has no minimum.

    `last_fall` takes the gap after a step, and gives the fall below which `System.solve` solves in full.
    """
    predictor = system.solve(penalty.aim_along(0.0))
    if predictor.is_concave:
        return None
    changes = penalty.changes(predictor.moved)
    rest = 1 - min(penalty.reach(changes), _INSIDE)
    step = predictor
    best = None
    for _ in range(_MOST_CORRECTORS):
        dual = penalty.aim_along(rest**3 * smoothing, changes)
        step = system.solve(dual, last_fall(rest * penalty.gap) + penalty.gap, step)
        if step.is_concave:
            break
        changes = penalty.changes(step.moved)
        length = min(_INSIDE * penalty.reach(changes), 1.0)
        if best and not length > best.length:
            break
        best = PathStep(step, length, penalty.after(changes, length))
        if length > _LONG or not system.is_quick:
            break
    return best
