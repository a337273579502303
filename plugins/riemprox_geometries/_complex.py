"""Complex manifolds, as real ones whose points have a last axis for the real and imaginary parts."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import Stiefel

from riemprox import Array, InputError, Steps, checks
from riemprox.geometry import Geometry, ProjectedGeometry, SphereGeometry, StiefelGeometry, without_turns
from riemprox.toolkit import Operator, as_complex, as_pairs, row_norms, seeded_point

from ._factors import FactorGeometry, FreeGeometry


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


class ComplexFactorGeometry(ComplexFreeGeometry, FactorGeometry):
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


def _as_on_stiefel(name: str) -> Callable[..., Array]:
    """The real Stiefel manifold's method of this name, between packed complex matrices."""

    def method(self: "ComplexStiefelGeometry", *arrays: Array, **named: Array) -> Array:
        unpacked = {key: as_complex(each) for key, each in named.items()}
        return as_pairs(getattr(self._stiefel, name)(*map(as_complex, arrays), **unpacked))

    return method


class ComplexStiefelGeometry(ComplexPoints, ProjectedGeometry):
    """Complex matrices with orthonormal columns, or a stack of them. Multipliers are Hermitian."""

    bounded = broadcasts = True

    def __init__(self, manifold: Any) -> None:
        super().__init__(manifold)
        self._stiefel = StiefelGeometry(Stiefel(*self.shape[-3:-1]))
        self.keeps_signs = self._stiefel.keeps_signs

    constraint = _as_on_stiefel("constraint")
    nearest = _as_on_stiefel("nearest")
    inverse_retract = _as_on_stiefel("inverse_retract")
    transport = _as_on_stiefel("transport")
    inverse_transport = _as_on_stiefel("inverse_transport")
    inverse_transport_adjoint = _as_on_stiefel("inverse_transport_adjoint")

    def normal(self, x: Array, multiplier: Array) -> Array:
        return as_pairs(self._stiefel.normal(as_complex(x), hermitian(as_complex(multiplier))))

    def horizontal(self, x: Array) -> Operator:
        return _without_turns(x)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return np.asarray(self._stiefel.curvature_diagonal(x, multiplier[..., 0]))[..., None]

    def curvature_bound(self, x: Array, multiplier: Array, floor: float) -> Steps:
        """Beside the diagonal, only the sizes of the multiplier's entries matter."""
        is_diagonal = np.eye(x.shape[-2], dtype=bool)
        sizes = np.where(is_diagonal, multiplier[..., 0], row_norms(multiplier))
        return np.asarray(self._stiefel.curvature_bound(x, sizes, floor))[..., None]

    def fewest_nonzeros(self, rows: bool) -> int | None:
        return self._stiefel.fewest_nonzeros(rows)

    def stack_size(self) -> int:
        return math.prod(self.shape[:-3])


class ComplexGrassmannGeometry(ComplexStiefelGeometry):
    quotient = True
