"""Geometries: what the methods need from a manifold and pymanopt does not supply."""

from ._base import Geometry
from ._chart import Chart
from ._linear import LinearGeometry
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
    "RotationGeometry",
    "SphereGeometry",
    "StiefelGeometry",
    "SubsphereGeometry",
]
