"""Complex manifolds, as real ones whose points have a last axis for the real and imaginary parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from .._base.arrays import Array, Operator, Steps, as_complex, as_pairs
from .._base.errors import InputError
from .._base.seeding import seeded_point
from ._base import Geometry, ProjectedGeometry, without_turns
from ._linear import FreeGeometry
from ._spheres import SphereGeometry


def hermitian(a: Array) -> Array:
    return (a + a.conj().mT) / 2


def _without_turns(x: Array) -> Operator:
    projection = without_turns(as_complex(x))
    return lambda vector: as_pairs(projection(as_complex(vector.reshape(x.shape)))).reshape(vector.shape)


def paired_shape(manifold: Any) -> tuple[int, ...]:
    return (*np.shape(seeded_point(manifold, np.random.default_rng(0))), 2)


class ComplexPoints(Geometry):
    """Converts points. A gradient is the direction of steepest ascent, as in pymanopt: autograd's conjugate."""

    is_complex = True

    def __init__(self, manifold: Any) -> None:
        super().__init__(manifold, paired_shape(manifold))

    def pack(self, point: Any, name: str = "x") -> Array:
        x = np.stack([checks.array(name, part(point)) for part in (np.real, np.imag)], axis=-1)
        if x.shape != self.shape:
            raise InputError(f"{name} has shape {x.shape[:-1]}, but points of this manifold have {self.shape[:-1]}.")
        return x

    def unpack(self, x: Array) -> Array:
        return as_complex(x)

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        return as_pairs(parts[0])

    def rotated(self, x: Array, rng: np.random.Generator) -> Array:
        return as_pairs(as_complex(x) @ np.linalg.qr(as_complex(rng.standard_normal((x.shape[-2], x.shape[-2], 2))))[0])


class ComplexFreeGeometry(ComplexPoints, FreeGeometry):
    """All complex arrays of one shape."""


class ComplexFactorGeometry(ComplexFreeGeometry):
    quotient = True

    def horizontal(self, x: Array) -> Operator:
        return _without_turns(x)


class CircleGeometry(ComplexPoints, SphereGeometry):
    """Entries of modulus one."""

    axis = -1

    def rotated(self, x: Array, rng: np.random.Generator) -> Array:
        return super().rotated(x[..., None, :], rng)[..., 0, :]

    def horizontal(self, x: Array) -> Operator:
        return _without_turns(x[..., None, :])


class UnitaryGeometry(ComplexPoints, ProjectedGeometry):
    """Complex matrices with orthonormal columns, or a stack of them. Multipliers are Hermitian."""

    bounded, differentiable = True, False

    def constraint(self, x: Array, vector: Array) -> Array:
        return as_pairs(hermitian(as_complex(x).conj().mT @ as_complex(vector)))

    def normal(self, x: Array, multiplier: Array) -> Array:
        return as_pairs(as_complex(x) @ hermitian(as_complex(multiplier)))

    def horizontal(self, x: Array) -> Operator:
        return _without_turns(x)

    def nearest(self, v: Array, near: Array) -> Array:
        left, _, right = np.linalg.svd(as_complex(v), full_matrices=False)
        return as_pairs(left @ right)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return multiplier[..., 0].diagonal(axis1=-2, axis2=-1)[..., None, :, None]

    def _stack_size(self) -> int:
        return self.shape[0] if len(self.shape) > 3 else 1


class ComplexGrassmannGeometry(UnitaryGeometry):
    quotient = True
