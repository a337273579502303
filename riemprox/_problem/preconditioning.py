"""Applies a preconditioner in pymanopt's sense to packed tangent vectors."""

from collections.abc import Callable
from typing import Any

from .._base.arrays import Array, Operator
from .._base.errors import InputError
from ..geometry import Geometry


def packed_preconditioner(geometry: Geometry, function: Callable[[Any, Any], Any], x: Array) -> Operator:
    point = geometry.unpack(x)

    def product(vector: Array) -> Array:
        found = function(point, geometry.unpack_tangent(x, point, vector))
        try:
            return geometry.pack_tangent(x, point, found)
        except (InputError, TypeError, ValueError) as error:
            raise InputError(
                f"The preconditioner must return a finite tangent vector like its argument: {error}"
            ) from error

    return product
