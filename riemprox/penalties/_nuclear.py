"""The nuclear norm, which favours low rank."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Operator, Steps
from .._base.errors import InputError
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

    def subgradient(self, x: Array) -> Array:
        u, s, vt = np.linalg.svd(x, full_matrices=False)
        return self.alpha * (u * (s > 1e-12 * s[..., :1])[..., None, :] @ vt)

    def force(self, x: Array) -> Steps:
        return self.alpha / (x.shape[-2] * x.shape[-1]) ** 0.5


def shrinkage_derivative(u: Array, s: Array, vt: Array, kept: Array) -> Operator:
    """That of lowering a matrix's singular values by one amount, which leaves `kept`."""
    a = s[..., :, None]
    b = s[..., None, :]
    kept_a = kept[..., :, None]
    kept_b = kept[..., None, :]
    # Divided differences of the shrinkage, for the symmetric and the skew part, and for what lies outside.
    both_kept = (kept_a > 0) & (kept_b > 0)
    even = np.divide(kept_a - kept_b, a - b, out=1.0 * both_kept, where=(kept_a > 0) != (kept_b > 0))
    odd = (kept_a + kept_b) / (a + b + 1e-300)
    outer = kept / (s + 1e-300)
    ut = u.conj().mT
    right = vt.conj().mT

    def product(direction: Array) -> Array:
        across = ut @ direction
        down = direction @ right
        inside = across @ right
        core = (even * (inside + inside.conj().mT) + odd * (inside - inside.conj().mT)) / 2
        beside = outer[..., :, None] * (across - inside @ vt)
        return u @ (core @ vt + beside) + (down - u @ inside) * outer[..., None, :] @ vt

    return product
