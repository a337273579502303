"""Manifolds that pymanopt lacks. They are pymanopt manifolds, so its own optimizers take them too."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold, RiemannianSubmanifold

from . import checks
from ._base.arrays import Array, adjoint, row_norms
from ._base.errors import InputError
from ._base.seeding import seeded_point
from ._linalg.spectrum import is_positive_definite

__all__ = ["ComplexStiefel", "GeneralizedStiefel", "Hyperboloid", "Power"]


class _Orthonormal(RiemannianSubmanifold):
    """Real or complex matrices with `X'BX = I`, with the Euclidean metric."""

    #: That of a point.
    shape: tuple[int, int]

    def _image(self, v: Array) -> Array:
        """`B v`."""
        return v

    def _random_matrix(self) -> Array:
        return np.random.standard_normal(self.shape)

    def orthonormalized(self, v: Array) -> Array:
        """`v (v'Bv)^(-1/2)`: the nearest point in the metric of B."""
        for _ in range(3):  # a second pass removes what squaring an ill-conditioned `v` loses
            values, vectors = np.linalg.eigh(adjoint(v) @ self._image(v))
            v = v @ (vectors / np.sqrt(np.maximum(values, 1e-30 * values[-1] + 1e-300)) @ adjoint(vectors))
            if values[0] > 0.1 * values[-1]:
                break
        return v

    def _multiplier(self, point: Array, vector: Array) -> tuple[Array, Array]:
        """`BX`, and the Hermitian S for which `BXS` is the normal part of `vector`."""
        image = self._image(point)
        values, basis = np.linalg.eigh(adjoint(image) @ image)
        cross = adjoint(basis) @ (adjoint(image) @ vector) @ basis
        return image, basis @ ((cross + adjoint(cross)) / (values + values[:, None])) @ adjoint(basis)

    def inner_product(self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array) -> float:
        return float(np.vdot(tangent_vector_a, tangent_vector_b).real)

    def norm(self, point: Array, tangent_vector: Array) -> float:
        return float(np.linalg.norm(tangent_vector))

    @property
    def typical_dist(self) -> float:
        return float(np.linalg.norm(self.orthonormalized(np.eye(*self.shape))))

    def projection(self, point: Array, vector: Array) -> Array:
        image, multiplier = self._multiplier(point, vector)
        return vector - image @ multiplier

    to_tangent_space = projection

    def weingarten(self, point: Array, tangent_vector: Array, normal_vector: Array) -> Array:
        return self.projection(point, -self._image(tangent_vector) @ self._multiplier(point, normal_vector)[1])

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        return self.orthonormalized(point + tangent_vector)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return self.projection(point_b, tangent_vector_a)

    def random_point(self) -> Array:
        return self.orthonormalized(self._random_matrix())

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, self._random_matrix())
        return vector / np.linalg.norm(vector)

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(self.shape, np.result_type(point, float))


class GeneralizedStiefel(_Orthonormal):
    """The n x p matrices with `X'BX = I`, with the Euclidean metric.

    `B` is symmetric and positive definite: dense, scipy sparse or a `LinearOperator`.
    """

    def __init__(self, B: Any, p: int) -> None:
        self.B = checks.symmetric("B", B)
        n = self.B.shape[0]
        p = checks.count("p", p)
        if p > n:
            raise InputError(f"p is {p}, but B has only {n} rows.")
        if not is_positive_definite(self.B):
            raise InputError("B must be positive definite, but it is indefinite or singular.")
        self.shape = n, p
        super().__init__(f"Generalized Stiefel manifold St_B({n},{p})", n * p - p * (p + 1) // 2)

    def _image(self, v: Array) -> Array:
        return self.B @ v


class ComplexStiefel(_Orthonormal):
    """The complex n x p matrices with orthonormal columns, with the Euclidean metric."""

    def __init__(self, n: int, p: int) -> None:
        n = checks.count("n", n)
        p = checks.count("p", p)
        if p > n:
            raise InputError(f"p is {p}, but columns of length {n} can only be orthonormal if there are at most {n}.")
        self.shape = n, p
        super().__init__(f"Complex Stiefel manifold St({n},{p})", 2 * n * p - p * p)

    def _random_matrix(self) -> Array:
        return super()._random_matrix() + 1j * super()._random_matrix()


def _minkowski(a: Array, b: Array) -> float:
    return float(a[1:] @ b[1:] - a[0] * b[0])


class Hyperboloid(Manifold):
    """Hyperbolic space of dimension n, as the vectors with `x[0] = sqrt(1 + |x[1:]|^2)`, with Minkowski's metric."""

    def __init__(self, n: int) -> None:
        n = checks.count("n", n)
        super().__init__(f"Hyperboloid H({n})", n)

    @staticmethod
    def lifted(v: Array) -> Array:
        """The points that have all but the first entries of these vectors, which lie along the last axis."""
        x = np.array(v, dtype=float)
        x[..., 0] = np.hypot(1.0, row_norms(x[..., 1:]))
        return x

    @property
    def typical_dist(self) -> float:
        return self.dim**0.5

    def inner_product(self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array) -> float:
        return _minkowski(tangent_vector_a, tangent_vector_b)

    def norm(self, point: Array, tangent_vector: Array) -> float:
        return max(_minkowski(tangent_vector, tangent_vector), 0.0) ** 0.5

    def dist(self, point_a: Array, point_b: Array) -> float:
        """From the chord in the Poincare ball. Minkowski's product would cancel between points that are near."""
        scale_a = 1 + point_a[0]
        scale_b = 1 + point_b[0]
        chord = np.linalg.norm(point_a[1:] / scale_a - point_b[1:] / scale_b)
        return float(2 * np.arcsinh(chord * np.sqrt(scale_a * scale_b) / 2))

    def projection(self, point: Array, vector: Array) -> Array:
        return vector + _minkowski(point, vector) * point

    to_tangent_space = projection

    def euclidean_to_riemannian_gradient(self, point: Array, euclidean_gradient: Array) -> Array:
        return self.projection(point, np.r_[-euclidean_gradient[0], euclidean_gradient[1:]])

    def euclidean_to_riemannian_hessian(
        self, point: Array, euclidean_gradient: Array, euclidean_hessian: Array, tangent_vector: Array
    ) -> Array:
        bend = (point @ euclidean_gradient) * tangent_vector
        return self.euclidean_to_riemannian_gradient(point, euclidean_hessian) + bend

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        length = self.norm(point, tangent_vector)
        return self.lifted(np.cosh(length) * point + np.sinh(length) / (length or 1.0) * tangent_vector)

    retraction = exp

    def log(self, point_a: Array, point_b: Array) -> Array:
        length = self.dist(point_a, point_b)
        direction = point_b - point_a - 2 * np.sinh(length / 2) ** 2 * point_a
        return length / (np.sinh(length) or 1.0) * direction

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        """Parallel transport."""
        share = _minkowski(point_b, tangent_vector_a) / (1 - _minkowski(point_a, point_b))
        return tangent_vector_a + share * (point_a + point_b)

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        return self.exp(point_a, self.log(point_a, point_b) / 2)

    def random_point(self) -> Array:
        return self.lifted(np.random.standard_normal(self.dim + 1) / self.dim**0.5)

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, np.random.standard_normal(self.dim + 1))
        return vector / self.norm(point, vector)

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(self.dim + 1)


def _pointwise(name: str) -> Callable[..., Array]:
    """The method of a `Power` that applies its base's to each point."""

    def method(power: "Power", *arrays: Array, **named: Array) -> Array:
        arrays = signature(getattr(Manifold, name)).bind(power, *arrays, **named).args[1:]
        return power._for_each(getattr(power.base, name), *arrays).reshape(power.point_shape)

    return method


class Power(Manifold):
    """Arrays of points of `base`, such as a signal or an image. A point has the shape `(*shape, *base's)`.

    With `squeeze`, a base whose points have one entry adds no axis.
    """

    def __init__(self, base: Any, shape: Any, *, squeeze: bool = False) -> None:
        point = seeded_point(base, np.random.default_rng(0)) if isinstance(base, Manifold) else None
        if not isinstance(point, np.ndarray):
            raise InputError(f"base must be a pymanopt manifold whose points are single arrays, not {base!r:.60}.")
        #: The manifold of each point.
        self.base = base
        #: How the points are arranged.
        self.shape = tuple(checks.count("Each size in shape", size) for size in np.atleast_1d(shape).tolist())
        self._each = point.shape
        #: The shape of the whole array.
        self.point_shape = self.shape if squeeze and point.size == 1 else self.shape + point.shape
        super().__init__(f"{' x '.join(map(str, self.shape))} points of the {base}", int(np.prod(shape)) * base.dim)

    def _for_each(self, method: Callable[..., Any], *arrays: Array) -> Array:
        stacks = [array.reshape(-1, *self._each) for array in arrays]
        return np.array([method(*each) for each in zip(*stacks, strict=True)])

    @property
    def typical_dist(self) -> float:
        return self.base.typical_dist * float(np.prod(self.shape)) ** 0.5

    def inner_product(self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array) -> float:
        return float(self._for_each(self.base.inner_product, point, tangent_vector_a, tangent_vector_b).sum())

    def norm(self, point: Array, tangent_vector: Array) -> float:
        return float(np.linalg.norm(self._for_each(self.base.norm, point, tangent_vector)))

    def dist(self, point_a: Array, point_b: Array) -> float:
        return float(np.linalg.norm(self._for_each(self.base.dist, point_a, point_b)))

    projection = _pointwise("projection")
    to_tangent_space = _pointwise("to_tangent_space")
    embedding = _pointwise("embedding")
    euclidean_to_riemannian_gradient = _pointwise("euclidean_to_riemannian_gradient")
    euclidean_to_riemannian_hessian = _pointwise("euclidean_to_riemannian_hessian")
    retraction = _pointwise("retraction")
    exp = _pointwise("exp")
    log = _pointwise("log")
    transport = _pointwise("transport")
    zero_vector = _pointwise("zero_vector")

    def random_point(self) -> Array:
        return np.reshape([self.base.random_point() for _ in np.ndindex(self.shape)], self.point_shape)

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self._for_each(self.base.random_tangent_vector, point).reshape(self.point_shape)
        return vector / self.norm(point, vector)
