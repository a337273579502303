"""The Stiefel manifold with the polar retraction, and the manifolds that share its geometry.

The transports are those of Huang and Wei, "Riemannian Proximal Gradient Methods", Appendix C.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy
from scipy.linalg import lapack

from .._base.arrays import EPSILON, Array, Operator, Steps, adjoint, norm
from .._kernels import dominating_diagonal, mean_of
from .._linalg import tiles
from .._linalg.iterative import conjugate_gradient
from .._linalg.stacks import stacked_product
from ._base import ProjectedGeometry
from ._orbits import without_turns

#: Above this many columns, conjugate gradients beat a factorization of the p(p+1)/2 normal equations.
_MOST_COLUMNS_FACTORED = 64
#: The calls of one product with those equations take as long as so many multiply-adds of their factorization.
_OVERHEAD = 4e5
#: With fewer products to spend, conjugate gradients would seldom finish.
_FEWEST_PRODUCTS = 30
#: Below this, half the error of `X'X` is the distance from the manifold to six digits.
_FIRST_ORDER = 1e-6
#: A Gram matrix whose eigenvalues are within this ratio loses no more than a digit.
_WELL_CONDITIONED = 1e-2
#: Below this share of nonzeros, it pays to gather their rows.
_MOSTLY_ZERO = 0.2
#: A solve that is looser than this takes few products, which do not pay for the blocks.
_LOOSE = 1e-4
_MOST_BLOCK_PRODUCTS = 300
#: Newton and Schulz's iteration squares the error of `X'X`, so from below one half it needs no more steps than this.
_MOST_SCHULZ_STEPS = 7
#: Up to this size, LAPACK's call for each matrix of a stack takes longer than its arithmetic.
_SMALL_ROTATION = 4
#: How near a Gram matrix must be to the identity for the cube of the difference to be rounding, by a number's bytes.
_NEARLY_ORTHONORMAL = {4: 6e-3, 8: 6e-6}
_identity = cache(np.eye)


def _symmetric(a: Array) -> Array:
    return mean_of(a, adjoint(a))


def _inverse_root(gram: Array) -> Array | None:
    """Of a Gram matrix or a stack of them, in their precision. None if any is ill-conditioned."""
    if gram.ndim == 2 and gram.dtype.kind == "f":
        identity = _identity(len(gram), dtype=gram.dtype)
        error = gram - identity
        if norm(error) < _NEARLY_ORTHONORMAL.get(gram.itemsize, 0.0):
            return identity - error * 0.5 + error.dot(error) * 0.375  # Taylor's series
        values, vectors, failed = lapack.dsyevd(gram)
        is_sound = not failed and values[0] > _WELL_CONDITIONED * values[-1]
    else:
        values, vectors = np.linalg.eigh(gram)
        is_sound = (values[..., 0] > _WELL_CONDITIONED * values[..., -1]).all()
    if not is_sound:
        return None
    return (vectors / np.sqrt(values)[..., None, :] @ adjoint(vectors)).astype(gram.dtype, copy=False)


def _lyapunov(a: Array, rhs: Array) -> Array:
    """Solve `a s + s a' = rhs`, for one matrix or a stack."""
    if a.ndim > 2:
        return np.stack([_lyapunov(each, right) for each, right in zip(a, rhs, strict=True)])
    if a.dtype.kind == "c":
        return scipy.linalg.solve_continuous_lyapunov(a, rhs)
    schur, _, _, _, basis, _, _ = lapack.dgees(lambda real, imaginary: 0, a)
    solution, scale, _ = lapack.dtrsyl(schur, schur, basis.T @ rhs @ basis, tranb="T")
    return basis @ solution @ basis.T / scale


@cache
def _symmetric_basis(p: int) -> tuple[Array, Array, Array, Array, Array]:
    """Index tables for an orthonormal basis of the symmetric p x p matrices."""
    rows, columns = np.triu_indices(p)
    index = np.empty((p, p), dtype=np.intp)
    index[rows, columns] = index[columns, rows] = np.arange(rows.size)
    entry = np.where(np.eye(p, dtype=bool), 1.0, 0.5**0.5)
    cells = index[:, :, None] * rows.size + index[:, None, :]
    return index, entry, rows * p + columns, cells.ravel(), entry[:, :, None] * entry[:, None, :]


class StiefelGeometry(ProjectedGeometry):
    """Matrices with orthonormal columns, or a stack of them. Multipliers are symmetric matrices.

    The projections, retractions and transports also take complex matrices, and so serve the complex manifolds.
    """

    bounded = broadcasts = True

    def __init__(self, manifold: Any) -> None:
        n = manifold._n
        p = getattr(manifold, "_p", n)
        k = manifold._k
        super().__init__(manifold, (n, p) if k == 1 else (k, n, p))
        self.keeps_signs = p == 1

    def cross(self, a: Array, b: Array) -> Array:
        """`a' b`."""
        if a.ndim != 2 or b.ndim != 2:
            return adjoint(a) @ b
        a = a.conj()
        if a is b:  # NumPy's own product of a matrix with itself takes several times as long as with a copy
            b = b.copy("K")
        if a.size * b.shape[1] <= tiles.SMALL:
            return a.T.dot(b)
        return tiles.times(a.T, b)

    def constraint(self, x: Array, vector: Array) -> Array:
        product = self.cross(x, vector)
        return mean_of(product, adjoint(product))

    def normal(self, x: Array, multiplier: Array) -> Array:
        # Transposed so that the columns of the result stay contiguous.
        if x.ndim != 2 or multiplier.ndim != 2:
            return (multiplier.mT @ x.mT).mT
        if x.size * multiplier.shape[1] <= tiles.SMALL:
            return multiplier.T.dot(x.T).T
        return tiles.transposed_times(x.T, multiplier)

    def horizontal(self, x: Array) -> Operator | None:
        return without_turns(x) if x.shape[-1] > 1 else None

    def nearest(self, v: Array, near: Array) -> Array:
        factor = _inverse_root(self.cross(v, v))
        if factor is not None:
            return self.normal(v, factor)
        # The Gram matrix squares the condition number, so an ill-conditioned `v` takes the SVD.
        left, _, right = np.linalg.svd(v, full_matrices=False)
        return self.normal(left, right)

    def distance(self, x: Array) -> float:
        """To first order where it is small, which spares a decomposition."""
        near = norm(self.cross(x, x) - _identity(x.shape[-1])) / 2
        return near if near < _FIRST_ORDER else super().distance(x)

    def inverse_retract(self, x: Array, y: Array) -> Array:
        overlap = self.cross(x, y)
        if np.linalg.eigvalsh(_symmetric(overlap)).min() < 1e-3:
            return self.project(x, y - x)
        return self.normal(y, _lyapunov(overlap, 2 * np.broadcast_to(np.eye(x.shape[-1]), overlap.shape))) - x

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return multiplier.diagonal(axis1=-2, axis2=-1)[..., None, :]

    def curvature_bound(self, x: Array, multiplier: Array, floor: float) -> Steps:
        # The multiplier's diagonal alone is too low for correlated columns.
        return dominating_diagonal(multiplier, multiplier.diagonal(0, -2, -1)[..., None, :].copy(), floor)

    def fewest_nonzeros(self, rows: bool) -> int | None:
        return self.shape[-1] if rows else 1

    def stack_size(self) -> int:
        return math.prod(self.shape[:-2])

    def normal_diagonal(self, x: Array, scaling: Array) -> Steps:
        return self.constraint(x * x, np.multiply(scaling, 1.0))

    def _blocks(self, x: Array, scaling: Array) -> Array:
        """`x' diag(scaling[:, j]) x` for each column j."""
        if np.count_nonzero(scaling) > _MOSTLY_ZERO * scaling.size:
            return np.stack([(x.T * column).dot(x) for column in scaling.T])
        blocks = []
        for column in scaling.T:
            rows = np.flatnonzero(column)
            part = x.T.take(rows, axis=1)
            blocks.append((part * column[rows]).dot(part.T))
        return np.stack(blocks)

    def _block_solver(self, x: Array, scaling: Array, shift: float, accuracy: float) -> Operator:
        """Conjugate gradients with the p blocks, whose product costs p^3 whatever the number of rows."""
        blocks = self._blocks(x, scaling)
        diagonal = _symmetric(np.einsum("jii->ij", blocks)) + shift

        def operator(multiplier: Array) -> Array:
            return _symmetric((blocks @ multiplier[:, :, None])[:, :, 0]) + shift * multiplier

        return lambda rhs: conjugate_gradient(operator, rhs, accuracy, _MOST_BLOCK_PRODUCTS, diagonal)

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        general = partial(super().normal_solver, x, scaling, shift, accuracy)
        if callable(scaling) or x.ndim != 2:
            return general()
        if x.shape[1] <= _MOST_COLUMNS_FACTORED:
            factored = cache(lambda: self._factored_inverse(x, scaling, shift) or general())
            return self._iterative_at_first(x, scaling, shift, accuracy, factored)
        if accuracy <= _LOOSE:
            return self._block_solver(x, scaling, shift, accuracy)
        return general()

    def _iterative_at_first(
        self, x: Array, scaling: Array, shift: float, accuracy: float, factored: Callable[[], Operator]
    ) -> Operator:
        """Conjugate gradients, until they have cost as much as the factorization, whose memory grows as p^4."""
        n, p = x.shape
        products = int(p**6 / 48 / (2 * n * p**2 + _OVERHEAD))
        if products < _FEWEST_PRODUCTS:
            return factored()
        diagonal = self.normal_diagonal(x, scaling) + shift

        def operator(multiplier: Array) -> Array:
            nonlocal products
            products -= 1
            return self.constraint(x, scaling * self.normal(x, multiplier)) + shift * multiplier

        def solve(rhs: Array) -> Array:
            solution = conjugate_gradient(operator, rhs, accuracy, products, diagonal)
            return solution if products else factored()(rhs)

        return solve

    def _factored_inverse(self, x: Array, scaling: Array, shift: float) -> Operator | None:
        """By Cholesky's method, in a basis of the symmetric matrices. None if the system is not positive definite."""
        index, entry, upper, cells, cell_weights = _symmetric_basis(x.shape[1])
        size = upper.size
        matrix: Array = np.bincount(cells, (self._blocks(x, scaling) * cell_weights).ravel(), size * size)
        matrix[:: size + 1] += shift
        factor, failed = lapack.dpotrf(matrix.reshape(size, size).T, overwrite_a=True)
        if failed:
            return None
        return lambda rhs: lapack.dpotrs(factor, (rhs / entry).take(upper))[0].take(index) * entry

    def _polar(self, x: Array, direction: Array) -> tuple[Array, Array]:
        y = self.retract(x, direction)
        return y, self.constraint(y, x + direction)

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        y, stretch = self._polar(x, direction)
        inside = adjoint(y) @ vector
        return y @ _lyapunov(stretch, inside - adjoint(inside)) + (vector - y @ inside) @ np.linalg.inv(stretch)

    def inverse_transport(self, x: Array, direction: Array, vector: Array) -> Array:
        y, stretch = self._polar(x, direction)
        inside = adjoint(y) @ vector
        overlap = adjoint(x) @ y
        outside = (vector - y @ inside) @ stretch
        rhs = (inside @ stretch + stretch @ inside) @ adjoint(overlap) - 2 * self.constraint(x, outside)
        return y @ _lyapunov(overlap, rhs) + outside

    def inverse_transport_adjoint(self, x: Array, direction: Array, vector: Array) -> Array:
        y, stretch = self._polar(x, direction)
        overlap = adjoint(x) @ y
        b = _lyapunov(adjoint(overlap), adjoint(y) @ vector)
        outside = (vector - x @ (b + adjoint(b))) @ stretch
        inside = b @ overlap @ stretch + stretch @ b @ overlap
        return outside + y @ ((inside - adjoint(inside)) / 2 - adjoint(y) @ outside)


class GrassmannGeometry(StiefelGeometry):
    """Subspaces, worked on through orthonormal bases. The objective must not depend on the basis."""

    quotient = True


def _nearest_rotation(v: Array) -> Array:
    left, _, right = np.linalg.svd(v)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


class RotationGeometry(StiefelGeometry):
    """Rotations, with tangent vectors in the ambient space and not in the Lie algebra.

    LAPACK and BLAS take one small matrix at a time, so on a stack of those its methods do without them.
    """

    broadcasts = True
    distance = ProjectedGeometry.distance  # a reflection is orthonormal too

    @property
    def _is_stack(self) -> bool:
        return self.is_power or (len(self.shape) > 2 and self.shape[-1] <= _SMALL_ROTATION)

    def cross(self, a: Array, b: Array) -> Array:
        if self._is_stack:
            return stacked_product(a.mT, b)
        return super().cross(a, b)

    def normal(self, x: Array, multiplier: Array) -> Array:
        if self._is_stack:
            return stacked_product(x, multiplier)
        return super().normal(x, multiplier)

    def nearest(self, v: Array, near: Array) -> Array:
        if not self._is_stack:
            return _nearest_rotation(v)
        identity = np.eye(v.shape[-1])
        error = self.cross(v, v) - identity
        far = ~((np.abs(error).sum(axis=-1).max(axis=-1) < 0.5) & (np.linalg.det(v) > 0))
        if far.any():
            v = v.copy("K")
            v[far] = _nearest_rotation(v[far])
            error = self.cross(v, v) - identity
        for _ in range(_MOST_SCHULZ_STEPS):
            v = v - stacked_product(v, error) / 2
            if np.abs(error).max() < EPSILON**0.5 / 2:
                break
            error = self.cross(v, v) - identity
        return v

    def frames(self, x: Array) -> Array | None:
        if not self._is_stack:
            return None
        size = x.shape[-1]
        skew = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(np.eye(size), 2)]
        basis = np.stack(skew, axis=-1).reshape(size, -1) / 2**0.5
        return (x.reshape(-1, size) @ basis).reshape(-1, size**2, len(skew))
