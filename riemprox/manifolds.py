"""Manifolds that pymanopt lacks. They are pymanopt manifolds, so its own optimizers take them too."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import RiemannianSubmanifold

from . import checks
from ._base.arrays import Array
from ._base.errors import InputError
from ._linalg.spectrum import is_positive_definite

__all__ = ["GeneralizedStiefel"]


class GeneralizedStiefel(RiemannianSubmanifold):
    """The n x p matrices with `X'BX = I`, with the Euclidean metric.

    `B` is symmetric and positive definite: dense, scipy sparse or a `LinearOperator`.
    """

    def __init__(self, B: Any, p: int) -> None:
        self.B = checks.symmetric("B", B)
        n, p = self.B.shape[0], checks.count("p", p)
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
