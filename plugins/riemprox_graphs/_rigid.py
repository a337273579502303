"""A retraction for poses that keeps rigid bodies rigid."""

from typing import Any

import numpy as np

import riemprox as rp
from riemprox.geometry import Chart, ProductGeometry


class RigidGeometry(ProductGeometry):
    """That of rotations and translations, in which a pose that turns moves along an arc.

    A graph bends most easily by turning a whole part about a joint. Straight steps would stretch all of that part's
    edges, and so would have to be short.
    """

    def __init__(self, plain: Any) -> None:
        super().__init__(plain.factors, plain.manifold)
        self.differentiable = False

    def chart(self, x: rp.Array) -> Chart:
        return Chart(self, x)

    def retract(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        moved = super().retract(x, direction)
        rotations, _ = self.layout.split(x)
        _, velocities = self.layout.split(direction)
        turned, translations = self.layout.split(moved)
        # The arc's chord is along the mean of the velocities at its ends.
        at_end = np.einsum("nij,nj->ni", turned, np.einsum("nji,nj->ni", rotations, velocities))
        translations += (at_end - velocities) / 2
        return moved
