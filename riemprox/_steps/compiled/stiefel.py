"""The Stiefel geometry on the kernels."""

from ..._base.arrays import Array, Operator, Steps
from ..._kernels import native
from ...geometry import StiefelGeometry
from .secants import CompiledSecants
from .tables import as_table

#: What a kernel raises for anything but matrices of matching shapes. NumPy may still broadcast it.
_NO_MATRIX = (TypeError, ValueError)


class CompiledStiefel(StiefelGeometry):
    def inner(self, a: Array, b: Array) -> float:
        try:
            return native.inner(a, b)
        except _NO_MATRIX:
            return super().inner(a, b)

    def add_multiple(self, total: Array, factor: float, vector: Array) -> None:
        try:
            native.add_multiple(total, factor, vector)
        except _NO_MATRIX:
            super().add_multiple(total, factor, vector)

    def cross(self, a: Array, b: Array) -> Array:
        try:
            return native.cross(a, b)
        except _NO_MATRIX:
            return super().cross(a, b)

    def constraint(self, x: Array, vector: Array) -> Array:
        try:
            return native.symmetric_cross(x, vector)
        except _NO_MATRIX:
            return super().constraint(x, vector)

    def normal(self, x: Array, multiplier: Array) -> Array:
        try:
            return native.combine(x, multiplier)
        except _NO_MATRIX:
            return super().normal(x, multiplier)

    def nearest(self, v: Array, near: Array) -> Array:
        found = native.polar(v) if v.ndim == 2 else None
        return super().nearest(v, near) if found is None else found

    def curvature_bound(self, x: Array, multiplier: Array, floor: float) -> Steps:
        return native.curvature_bound(multiplier, floor)

    def secants(self, memory: int) -> CompiledSecants:
        return CompiledSecants(memory, self.shape)

    def _factored_inverse(self, x: Array, scaling: Array, shift: float) -> Operator | None:
        return native.NewtonSystem.factor(x, as_table(scaling, *x.shape), shift)
