"""The nuclear norm, which favours low rank."""

from dataclasses import dataclass

from .._base.arrays import Array, Steps
from ._spectra import SingularValues
from ._spectral import Shrinking
from ._weighted import Weighted


@dataclass(frozen=True, eq=False)
class Nuclear(Shrinking, Weighted):
    """`alpha` times the sum of the singular values of a matrix, or of each in a stack."""

    verified = True
    _spectrum = SingularValues

    @property
    def _slope(self) -> float:
        return self.alpha

    def value(self, x: Array) -> float:
        return self.alpha * float(SingularValues.values_of(x).sum())

    def subgradient(self, x: Array) -> Array:
        spectrum = SingularValues.of(x)
        return spectrum.with_values(self.alpha * (spectrum.values > 1e-12 * spectrum.values[..., :1]))

    def force(self, x: Array) -> Steps:
        return self.alpha / (x.shape[-2] * x.shape[-1]) ** 0.5
