"""The nuclear norm, which favours low rank."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Operator, Steps
from .._base.errors import InputError
from ._envelope import Envelope
from ._weighted import Weighted


class OfSingularValues(Weighted):
    """A norm of a matrix's singular values, or the sum of that over a stack."""

    homogeneous = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.alpha):
            raise InputError(f"The {type(self).__name__.lower()} norm takes one alpha.")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) < 2:
            raise InputError(f"The {type(self).__name__.lower()} norm is for matrices, not arrays of shape {shape}.")


@dataclass(frozen=True, eq=False)
class Nuclear(OfSingularValues):
    """`alpha` times the sum of the singular values of a matrix, or of each in a stack."""

    verified = True

    def value(self, x: Array) -> float:
        return self.alpha * float(np.linalg.svd(x, compute_uv=False).sum())

    def prox(self, v: Array, step: float) -> Array:
        u, s, vt = np.linalg.svd(v, full_matrices=False)
        return u * np.maximum(s - self.alpha * step, 0.0)[..., None, :] @ vt

    def prox_jacobian(self, v: Array, step: float) -> Operator:
        u, s, vt = np.linalg.svd(v, full_matrices=False)
        return shrinkage_derivative(u, s, vt, np.maximum(s - self.alpha * step, 0.0))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        """From one decomposition."""
        u, s, vt = np.linalg.svd(v, full_matrices=False)
        kept = np.maximum(s - self.alpha * step, 0.0)
        shrinkage = shrinkage_derivative(u, s, vt, kept)
        target = u * kept[..., None, :] @ vt
        gradient = u * np.minimum(s / step, self.alpha)[..., None, :] @ vt
        return Envelope(target, gradient, lambda direction: (direction - shrinkage(direction)) / step)

    def subgradient(self, x: Array) -> Array:
        u, s, vt = np.linalg.svd(x, full_matrices=False)
        return self.alpha * (u * (s > 1e-12 * s[..., :1])[..., None, :] @ vt)

    def force(self, x: Array) -> Steps:
        return self.alpha / (x.shape[-2] * x.shape[-1]) ** 0.5


def shrinkage_derivative(u: Array, s: Array, vt: Array, kept: Array) -> Operator:
    """That of lowering a matrix's singular values by one amount, which leaves `kept`."""
    # Only pairs with a value that is kept have a part in it, so its work grows with their number.
    rank = int(np.count_nonzero(kept, axis=-1).max())
    a = s[..., :rank, None]
    b = s[..., None, :]
    kept_a = kept[..., :rank, None]
    kept_b = kept[..., None, :]
    # Divided differences of the shrinkage, for the symmetric and the skew part, and for what lies outside.
    both_kept = (kept_a > 0) & (kept_b > 0)
    even = np.divide(kept_a - kept_b, a - b, out=1.0 * both_kept, where=(kept_a > 0) != (kept_b > 0))
    odd = (kept_a + kept_b) / (a + b + 1e-300)
    outer = kept_a / (a + 1e-300)
    # The pairs of two such values come from both sides, so each side gives half.
    share = np.where(np.arange(s.shape[-1]) < rank, 0.5, 1.0)
    own = share * (even + odd) / 2 - outer
    mirrored = share * (even - odd) / 2
    ut = u.conj().mT
    right = vt.conj().mT

    def product(direction: Array) -> Array:
        across = ut[..., :rank, :] @ direction
        down = (direction @ right[..., :rank]).conj().mT
        rows = across @ right
        columns = down @ u
        by_rows = (own * rows + mirrored * columns) @ vt + outer * across
        by_columns = (own * columns + mirrored * rows) @ ut + outer * down
        return u[..., :rank] @ by_rows + by_columns.conj().mT @ vt[..., :rank, :]

    return product
