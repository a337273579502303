"""The cone of positive semidefinite matrices."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, adjoint
from ._base import Penalty
from ._spectra import Eigenvalues
from ._spectral import TIED, Shrinking


@dataclass(frozen=True, eq=False)
class PositiveSemidefinite(Shrinking):
    """The constraint that a matrix, or each in a stack, is symmetric (or Hermitian) and has no negative eigenvalue."""

    constrains = couples = verified = True
    _spectrum = Eigenvalues

    @property
    def _slope(self) -> float:
        return 0.0

    def _times(self, factor: float) -> Penalty:
        return self

    def value(self, x: Array) -> float:
        self.check_shape(np.shape(x))
        sizes = np.abs(x).sum(axis=-1, keepdims=True).max(axis=-2, keepdims=True)  # they bound the eigenvalues
        if not (np.isfinite(sizes).all() and np.all(np.abs(x - adjoint(x)) <= TIED * sizes)):
            return np.inf
        try:
            np.linalg.cholesky(x / np.where(sizes > 0, sizes, 1.0) + TIED * np.eye(x.shape[-1]))
        except np.linalg.LinAlgError:
            return np.inf
        return 0.0

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)
