"""Bounds on a Newton step from a few conjugate gradients, where the Hessian is well conditioned.

1. Conjugate gradients run from a random vector until its residual is small. With step lengths a_k and squared residuals
   r_k, the Hessian's least eigenvalue is then at least 1 / sum_k (a_k r_k sum_{j <= k} 1 / r_j), which also rules out a
   saddle.
2. The Newton step is solved for until its residual over that eigenvalue bounds what is left of it well enough.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, inner, norm
from .._linalg.iterative import Conjugate, conjugate_directions

#: A probe has a standard normal part in each eigenvector. Once its residual is this small, only an eigenvector
#: with a smaller part can have gone unnoticed, which has about this chance.
CLEARED = 1e-3
_MOST_PRODUCTS = 500
#: Before the probe, the Newton step is solved to this share of its squared residual. Most points that fail do so there.
GLIMPSE = 1e-3


class Spectrum(NamedTuple):
    #: A lower bound on the preconditioned Hessian's eigenvalues, but for the chance that `CLEARED` leaves.
    floor: float
    #: The probe's first squared residual, which estimates the preconditioner's trace.
    trace: float
    #: The least curvature that was met, and that along the probe.
    weakest: float
    typical: float
    #: The inverse Hessian times the probe, which leans towards the least curvature; and the curvature along it.
    solution: Array
    along_solution: float


class Partial(NamedTuple):
    """A Newton step so far: its length, twice its fall, and the squared residual."""

    length: float
    gain: float
    left: float

    def at_most(self, floor: float, reach: float) -> "Partial":
        """Bounds on the whole step. `reach` is one on the preconditioner's eigenvalues."""
        more_gain = self.left / floor
        return Partial(self.length + math.sqrt(more_gain * reach / floor), self.gain + more_gain, 0.0)


@dataclass
class _Left:
    """What conjugate gradients have last left."""

    #: Its square in the preconditioner's metric,
    squared: float = math.inf
    #: and its norm in the metric in which a probe is standard normal.
    uncleared: float = math.inf


class NewtonSystem:
    """A subclass gives the Hessian and its preconditioner."""

    #: Beyond this condition number, there are no bounds.
    worst_condition: float

    def _hessian(self, direction: Array) -> Array:
        raise NotImplementedError

    def _precondition(self, residual: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def _squared_length(self, direction: Array) -> float:
        """What a curvature is relative to."""
        return inner(direction, direction)

    def _uncleared(self, residual: Array, preconditioned_square: float) -> float:
        return norm(residual)

    def _directions(self, residual: Array, goal: float, last: _Left) -> Iterator[Conjugate]:
        def precondition(left: Array) -> tuple[Array, Array]:
            left, scaled = self._precondition(left)
            last.squared = abs(inner(left, scaled))
            last.uncleared = self._uncleared(left, last.squared)
            return left, np.zeros_like(left) if last.uncleared <= goal else scaled

        return conjugate_directions(self._hessian, precondition, residual, _MOST_PRODUCTS, orthogonal=False)

    def spectrum(self, probe: Array) -> Spectrum | None:
        """None unless conjugate gradients clear this random vector, and the Hessian is well conditioned.

        With step lengths a_k and squared residuals r_k, `total` is the sum of a_k r_k (1 / r_0 + ... + 1 / r_k). The
        iteration leaves at least 1 - lambda * total of the probe's part with the eigenvalue lambda. So once the
        probe is cleared, lambda >= 1 / total.
        """
        total = weight = largest = typical = first = along_solution = 0.0
        weakest = previous = math.inf
        solution = np.zeros(probe.shape, order="F")
        last = _Left()
        for direction, slope, curvature in self._directions(probe, CLEARED, last):
            if not curvature > 0:
                return None
            weight = 1 + weight * slope / previous
            previous = slope
            total += weight * slope / curvature
            largest = max(largest, curvature / slope)
            along = curvature / self._squared_length(direction)
            weakest = min(weakest, along)
            solution += slope / curvature * direction
            along_solution += slope / curvature * slope
            if not typical:
                first = slope
                typical = along
            if total * largest > self.worst_condition:
                return None
        if not (typical and last.uncleared <= CLEARED):
            return None
        return Spectrum(1 / total, first, weakest, typical, solution, along_solution)

    def partial_steps(self, gradient: Array) -> Iterator[Partial]:
        """Ever better Newton steps. They end early where the curvature is too weak to go by."""
        step = np.zeros_like(gradient)
        gain = strongest = 0.0
        last = _Left()
        for direction, slope, curvature in self._directions(-gradient, 0.0, last):
            yield Partial(norm(step), gain, slope)
            strongest = max(strongest, curvature / slope)
            if not curvature / slope > strongest / self.worst_condition:
                return
            step = step + slope / curvature * direction
            gain += slope / curvature * slope
        yield Partial(norm(step), gain, last.squared)
