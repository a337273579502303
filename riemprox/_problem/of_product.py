"""A function of a matrix of fixed rank that uses only the product of its factors, as `(u * s)[i] @ vt[:, j]` does.

Its derivatives then need not go through an SVD, so its Jacobian is as sparse as it is for two plain factors.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import AnyFunction, Array
from .._base.errors import InputError
from ..geometry import Geometry
from ..penalties import Linearization
from .function_map import FunctionMap

#: Two values are the same if they differ by no more than this share, which allows for the rounding of an SVD.
_SAME = 1e-9
#: The function is tried on factors of these sizes.
_SIZES = (1e-4, 1.0, 1e4)


class OfFactors(FunctionMap):
    """The values are always those of the function on a true SVD."""

    def __init__(self, geometry: Geometry, function: AnyFunction, pullback: AnyFunction | None) -> None:
        super().__init__(geometry, function, pullback)
        self._loose = None
        x = geometry.random_point(np.random.default_rng(0))
        x = geometry.nearest(x * np.random.default_rng(1).uniform(0.5, 1.5, x.shape), x)  # so that it is not balanced
        with suppress(InputError, np.linalg.LinAlgError):
            loose = FunctionMap(geometry.loosened(), function, pullback)
            if all(_are_same(self(size * x), loose(size * x)) for size in _SIZES):
                self._loose = loose

    def at(self, x: Array) -> Linearization:
        if self._loose:
            value = self(x)
            here = self._loose.at(x)
            if _are_same(value, here.value):
                return here._replace(value=value)
        return super().at(x)

    def traced_jacobian(self, x: Array) -> Any:
        if self._loose and _are_same(self(x), self._loose(x)):
            return self._loose.traced_jacobian(x)
        return None


def _are_same(a: Array, b: Array) -> bool:
    """Where both overflow, or are outside the function's domain, they do not differ."""
    is_finite = np.isfinite(a)
    if not np.array_equal(is_finite, np.isfinite(b)):
        return False
    if not is_finite.all():
        a = a[is_finite]
        b = b[is_finite]
    return bool(np.abs(a - b).max(initial=0.0) <= _SAME * np.abs(a).max(initial=0.0))
