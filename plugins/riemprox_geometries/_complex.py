"""Complex manifolds, as real ones whose points have a last axis for the real and imaginary parts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from riemprox import Array, InputError, Steps, checks
from riemprox.geometry import Geometry, ProjectedGeometry, SphereGeometry, without_turns
from riemprox.toolkit import Operator, as_complex, as_pairs, seeded_point

from ._factors import FreeGeometry


def hermitian(a: Array) -> Array:
    return (a + a.conj().mT) / 2


def _without_turns(x: Array) -> Operator:
    projection = without_turns(as_complex(x))
    return lambda vector: as_pairs(projection(as_complex(vector.reshape(x.shape)))).reshape(vector.shape)


class ComplexPoints(Geometry):
    """Converts points. A gradient is the direction of steepest ascent, as in pymanopt: autograd's conjugate."""

    is_complex = True

    def __init__(self, manifold: Any) -> None:
        point = seeded_point(manifold, np.random.default_rng(0))
        super().__init__(manifold, (*np.shape(point), 2))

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
        size = x.shape[-2]
        unitary = np.linalg.qr(as_complex(rng.standard_normal((size, size, 2)))).Q
        return as_pairs(as_complex(x) @ unitary)


class ComplexFreeGeometry(ComplexPoints, FreeGeometry):
    """All complex arrays of one shape."""


class ComplexFactorGeometry(ComplexFreeGeometry):
    quotient = True

    def horizontal(self, x: Array) -> Operator:
        return _without_turns(x)


class CircleGeometry(ComplexPoints, SphereGeometry):
    """Entries of modulus one."""

    axis = -1
    broadcasts = True

    def frames(self, x: Array) -> Array | None:
        if self.is_power:
            return (x[..., ::-1] * [-1.0, 1.0]).reshape(-1, 2, 1)
        return None

    def rotated(self, x: Array, rng: np.random.Generator) -> Array:
        return super().rotated(x[..., None, :], rng)[..., 0, :]

    def horizontal(self, x: Array) -> Operator:
        return _without_turns(x[..., None, :])


class UnitaryGeometry(ComplexPoints, ProjectedGeometry):
    """Complex matrices with orthonormal columns, or a stack of them. Multipliers are Hermitian."""

    bounded = True
    differentiable = False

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

    def stack_size(self) -> int:
        return math.prod(self.shape[:-3])


class ComplexGrassmannGeometry(UnitaryGeometry):
    quotient = True
