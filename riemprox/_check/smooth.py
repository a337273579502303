"""The check for a problem with no penalty. It is the proximal one, with a cheaper certificate in front."""

import math
from contextlib import suppress

from .._base.arrays import Array, norm
from .._base.errors import NonFiniteError
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from ..costs import Smooth
from .certificate import certified, steepest_step
from .check import Answer, Candidate
from .proximal import ProximalCheck

#: A move by this share of the point changes the gradient by twelve digits more than its rounding,
_NUDGE = 1e-4
#: and a copy of the cost must get that change right to this share: less than any curvature that is certified.
_ALIKE = 1e-9


class SmoothCheck(ProximalCheck):
    def estimate(self, start: Point) -> tuple[float, Array | None]:
        return steepest_step(self.run, start), None

    def polish(self, point: Point) -> Candidate | None:
        """With no zeros and no constraints, the point stays. The solver's recording of the cost may lend curvature."""
        exact = self.exact(point)
        if point.smooth.is_faithful and self._curves_alike(exact, point.smooth):
            return Candidate(exact, stand_in=point.smooth)
        return Candidate(exact)

    def _curves_alike(self, exact: Point, copy: Smooth) -> bool:
        """Whether their gradients change alike along a random direction. A copy may have missed a branch."""
        run = self.run
        probe = unrelated_normals(exact.x.shape)
        x = run.geometry.nearest(exact.x + _NUDGE * (norm(exact.x) or 1.0) / norm(probe) * probe, exact.x)
        with suppress(NonFiniteError):
            near = run.at(x)
            return norm(run.at(x, copy).gradient - near.gradient) <= _ALIKE * norm(near.gradient - exact.gradient)
        return False

    def polish_quickly(self, point: Point) -> Point | None:
        return None

    def measure(self, candidate: Candidate) -> Answer:
        """The certificate's bounds accept the point or refuse it. Where they cannot, the full check decides."""
        error = certified(self.run, candidate.point, candidate.stand_in)
        if error.at_most <= self.run.tol:
            return Answer(candidate.point, error.at_most, flattest=error.flattest)
        if self.run.tol < error.at_least < math.inf:
            return Answer(candidate.point, error.at_least)
        return super().measure(candidate)
