"""The spectral norm, for the worst case over directions."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import EPSILON, Array, Steps
from ._envelope import Envelope
from ._largest import Clipping
from ._nuclear import OfSingularValues, shrinkage_derivative

#: Singular values within this share of the largest differ from it only by the decomposition's rounding.
_TIED = 30 * EPSILON


@dataclass(frozen=True, eq=False)
class Spectral(OfSingularValues, Clipping):
    """`alpha` times the largest singular value of a matrix; or the sum of that over a stack."""

    def value(self, x: Array) -> float:
        self.check_shape(np.shape(x))
        return self.alpha * float(np.linalg.svd(x, compute_uv=False)[..., 0].sum())

    def _clip(self, v: Array, step: Steps) -> Envelope:
        """The prox clips the singular values at the level where what it takes off adds up to `alpha * step`."""
        u, s, vt = np.linalg.svd(v, full_matrices=False)
        below_top = s[..., :1] - s  # from the top, so that a small excess is not lost in a large value
        # How far the top would fall if the first one, two, ... values were clipped. The least of those is right.
        falls = (self.alpha * step + below_top.cumsum(axis=-1)) / np.arange(1, s.shape[-1] + 1)
        fall = np.minimum(falls.min(axis=-1, keepdims=True), s[..., :1])
        excess = np.maximum(fall - below_top, 0.0)
        level = s[..., :1] - fall
        shrinkage = shrinkage_derivative(u, s, vt, excess)
        clipped = excess > 0
        tied = u * (clipped / np.sqrt(np.maximum(clipped.sum(axis=-1, keepdims=True), 1)))[..., None, :] @ vt

        def hessian(direction: Array) -> Array:
            # The level follows the mean of the clipped values. Once it is zero, the prox takes everything off.
            change = shrinkage(direction) - tied * (tied.conj() * direction).real.sum(axis=(-2, -1), keepdims=True)
            return np.where(level[..., None] > 0, change, direction if self.alpha else 0.0) / step

        target = u * np.minimum(s, level)[..., None, :] @ vt
        gradient = u * (excess / step)[..., None, :] @ vt
        return Envelope(target, gradient, hessian)

    def subgradient(self, x: Array) -> Array:
        u, s, vt = np.linalg.svd(x, full_matrices=False)
        largest = (s >= (1 - _TIED) * s[..., :1]) & (s > 0)
        return u * (self.alpha * largest / np.maximum(largest.sum(axis=-1, keepdims=True), 1))[..., None, :] @ vt
