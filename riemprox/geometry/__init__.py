"""Geometries: what the methods need from a manifold and pymanopt does not supply.

Those of the other pymanopt manifolds are in the plugin `riemprox_geometries`.
"""

from ._base import Geometry, ProjectedGeometry
from ._chart import Chart
from ._linear import LinearGeometry
from ._orbits import without_turns
from ._product import ProductGeometry
from ._spheres import ObliqueGeometry, SphereGeometry, SubsphereGeometry
from ._stiefel import GrassmannGeometry, RotationGeometry, StiefelGeometry

__all__ = [
    "Chart",
    "Geometry",
    "GrassmannGeometry",
    "LinearGeometry",
    "ObliqueGeometry",
    "ProductGeometry",
    "ProjectedGeometry",
    "RotationGeometry",
    "SphereGeometry",
    "StiefelGeometry",
    "SubsphereGeometry",
    "without_turns",
]
