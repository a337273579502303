"""The check for a problem with no penalty. It is the proximal one, with a cheaper certificate in front."""

import math

from .._base.arrays import Array
from .._evaluation.point import Point
from .certificate import certified, steepest_step
from .check import Answer, Candidate
from .proximal import ProximalCheck


class SmoothCheck(ProximalCheck):
    def estimate(self, start: Point) -> tuple[float, Array | None]:
        return steepest_step(self.run, start), None

    def polish(self, point: Point) -> Candidate | None:
        """With no zeros and no constraints, there is nothing to polish."""
        exact = self.exact(point)
        if point.smooth.is_faithful and abs(point.cost - exact.cost) <= exact.noise:
            return Candidate(exact, stand_in=point.smooth)
        return Candidate(exact)

    def polish_quickly(self, point: Point) -> Point | None:
        return None

    def measure(self, candidate: Candidate) -> Answer:
        error = certified(self.run, candidate.point, candidate.stand_in)
        if error.at_most <= self.run.tol:
            return Answer(candidate.point, error.at_most, flattest=error.flattest)
        if self.run.tol < error.at_least < math.inf:
            return Answer(candidate.point, error.at_least)
        return super().measure(candidate)
