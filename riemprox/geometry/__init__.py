"""Geometries: what the methods need from a manifold and pymanopt does not supply."""

from ._base import Geometry
from ._linear import LinearGeometry
from ._product import ProductGeometry
from ._spheres import ObliqueGeometry, SphereGeometry, SubsphereGeometry
from ._stiefel import GrassmannGeometry, RotationGeometry, StiefelGeometry

__all__ = [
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
