"""Applies a preconditioner in pymanopt's sense to packed tangent vectors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup, UnitaryGroup

from .._base.arrays import Array, Operator
from .._base.errors import InputError
from ..geometry import Geometry, ProductGeometry
from ..geometry._factored import FactoredGeometry
from ..geometry._fixed_rank import FixedRankGeometry


def packed_preconditioner(geometry: Geometry, function: Callable[[Any, Any], Any], x: Array) -> Operator:
    point = geometry.unpack(x)

    def product(vector: Array) -> Array:
        found = function(point, _tangent(geometry, x, point, vector))
        try:
            return _packed(geometry, x, point, found)
        except (InputError, TypeError, ValueError) as error:
            raise InputError(
                f"The preconditioner must return a finite tangent vector like its argument: {error}"
            ) from error

    return product


def _tangent(geometry: Geometry, x: Array, point: Any, vector: Array) -> Any:
    """A packed tangent vector in the manifold's own form."""
    manifold = geometry.manifold
    if isinstance(geometry, ProductGeometry):
        parts = zip(geometry.factors, geometry.layout.split(x), point, geometry.layout.split(vector), strict=True)
        return type(manifold.zero_vector(point))([_tangent(*each) for each in parts])
    if isinstance(geometry, FactoredGeometry):
        (u, _, vt), (left, right), (up, down) = point, *(np.split(each, [geometry.rows]) for each in (x, vector))
        by_v, by_u = up @ (vt @ right).T + left @ (vt @ down).T, right @ (up.T @ u) + down @ (left.T @ u)
        core = u.T @ by_v
        return type(manifold.zero_vector(point))(by_v - u @ core, core, by_u - vt.T @ core.T)
    ambient = geometry.unpack_vector(vector)
    if isinstance(manifold, SpecialOrthogonalGroup | UnitaryGroup):  # in the Lie algebra
        return point.conj().mT @ ambient
    return manifold.projection(point, ambient) if isinstance(geometry, FixedRankGeometry) else ambient


def _packed(geometry: Geometry, x: Array, point: Any, tangent: Any) -> Array:
    if isinstance(geometry, ProductGeometry):
        parts = zip(geometry.factors, geometry.layout.split(x), point, tangent, strict=True)
        return geometry.join([_packed(*each) for each in parts])
    if not isinstance(geometry, FactoredGeometry | FixedRankGeometry):
        return geometry.pack(geometry.manifold.embedding(point, tangent), "its result")
    (u, _, vt), (up, core, down) = point, tangent
    if isinstance(geometry, FixedRankGeometry):
        return (up + u @ core) @ vt + u @ down.T
    left, right = np.split(x, [geometry.rows])
    return np.vstack([np.linalg.solve(vt @ right, (up + u @ core).T).T, np.linalg.solve(u.T @ left, down.T).T])
