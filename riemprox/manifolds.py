"""Manifolds that pymanopt lacks. They are pymanopt manifolds, so its own optimizers take them too."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold, RiemannianSubmanifold

from . import checks
from ._base.arrays import Array
from ._base.errors import InputError
from ._base.seeding import seeded_point
from ._linalg.spectrum import is_positive_definite

__all__ = ["GeneralizedStiefel", "Power"]


class GeneralizedStiefel(RiemannianSubmanifold):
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

    def orthonormalized(self, v: Array) -> Array:
        """`v (v'Bv)^(-1/2)`: the nearest point in the metric of B."""
        for _ in range(3):  # a second pass removes what squaring an ill-conditioned `v` loses
            values, vectors = np.linalg.eigh(v.T @ (self.B @ v))
            v = v @ (vectors / np.sqrt(np.maximum(values, 1e-30 * values[-1] + 1e-300)) @ vectors.T)
            if values[0] > 0.1 * values[-1]:
                break
        return v

    def _multiplier(self, point: Array, vector: Array) -> tuple[Array, Array]:
        """`BX`, and the symmetric S for which `BXS` is the normal part of `vector`."""
        image = self.B @ point
        values, basis = np.linalg.eigh(image.T @ image)
        cross = basis.T @ (image.T @ vector) @ basis
        return image, basis @ ((cross + cross.T) / (values + values[:, None])) @ basis.T

    def inner_product(self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array) -> float:
        return float(np.vdot(tangent_vector_a, tangent_vector_b))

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
        return self.projection(point, -(self.B @ tangent_vector) @ self._multiplier(point, normal_vector)[1])

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        return self.orthonormalized(point + tangent_vector)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return self.projection(point_b, tangent_vector_a)

    def random_point(self) -> Array:
        return self.orthonormalized(np.random.standard_normal(self.shape))

    def random_tangent_vector(self, point: Array) -> Array:
        vector = self.projection(point, np.random.standard_normal(self.shape))
        return vector / np.linalg.norm(vector)

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(self.shape)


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
