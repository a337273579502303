"""Penalties of a matrix's singular values or eigenvalues. On a stack, each is the sum over its matrices.

          the prox keeps what is above a level      it takes that off
singular  Nuclear                                   Spectral
eigen     PositiveSemidefinite                      LargestEigenvalue
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps
from .._base.errors import InputError
from ._base import Penalty
from ._complex import OnComplexMatrices
from ._envelope import Envelope
from ._largest import Clipping
from ._levels import cut
from ._spectra import Eigenvalues, SingularValues, Spectrum

#: Values that differ by this share of the largest do so only by the decomposition's rounding.
TIED = 30 * EPSILON


class _OfSpectrum(Penalty):
    homogeneous = True
    _spectrum: ClassVar[type[Spectrum]]

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(getattr(self, "alpha", 0.0)):
            raise InputError(f"{type(self).__name__} takes one alpha.")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) < 2:
            raise InputError(f"{type(self).__name__} is for matrices, not arrays of shape {shape}.")
        if self._spectrum.is_square and shape[-1] != shape[-2]:
            raise InputError(f"{type(self).__name__} is for square matrices, not arrays of shape {shape}.")

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        return OnComplexMatrices(self)


class Shrinking(_OfSpectrum):
    """Its prox keeps what lies above the level `slope * step`."""

    @property
    def _slope(self) -> float:
        raise NotImplementedError

    def _shrunk(self, v: Array, step: Steps) -> tuple[Spectrum, Array]:
        spectrum = self._spectrum.of(v)
        return spectrum, np.maximum(spectrum.values - self._slope * step, 0.0)

    def prox(self, v: Array, step: float) -> Array:
        spectrum, kept = self._shrunk(v, step)
        return spectrum.with_values(kept)

    def prox_jacobian(self, v: Array, step: float) -> Operator:
        spectrum, kept = self._shrunk(v, step)
        return spectrum.derivative(kept)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        """From one decomposition."""
        spectrum, kept = self._shrunk(v, step)
        shrinkage = spectrum.derivative(kept)
        target = spectrum.with_values(kept)
        if self.constrains:
            gradient = (v - target) / step
        else:  # this form does not cancel
            gradient = spectrum.with_values(np.minimum(spectrum.values / step, self._slope))
        return Envelope(target, gradient, lambda d: (d - shrinkage(d)) / step)


class _LargestValue(_OfSpectrum, Clipping):
    """Its prox clips the values at the level where what it takes off adds up to `alpha * step`."""

    def value(self, x: Array) -> float:
        self.check_shape(np.shape(x))
        return self.alpha * float(self._spectrum.values_of(x)[..., 0].sum())

    def _clip(self, v: Array, step: Steps) -> Envelope:
        spectrum = self._spectrum.of(v)
        level, excess = cut(spectrum.values, self.alpha * step)
        # Once the level is down to the floor, the prox takes everything off.
        is_above = level > spectrum.floor
        excess = np.where(is_above, excess, spectrum.values)
        shrinkage = spectrum.derivative(excess)
        tied = spectrum.with_values(_evenly(excess > 0) ** 0.5)

        def hessian(direction: Array) -> Array:
            # The level follows the mean of the clipped values.
            change = shrinkage(direction) - tied * (tied.conj() * direction).real.sum(axis=(-2, -1), keepdims=True)
            return np.where(is_above[..., None], change, direction if self.alpha else 0.0) / step

        gradient = spectrum.with_values(excess / step)
        return Envelope(np.where(is_above[..., None], v - step * gradient, 0.0), gradient, hessian)

    def subgradient(self, x: Array) -> Array:
        spectrum = self._spectrum.of(x)
        values = spectrum.values
        is_largest = values >= values[..., :1] - TIED * np.abs(values).max(axis=-1, keepdims=True)
        return spectrum.with_values(self.alpha * _evenly(is_largest & (values > spectrum.floor)))


def _evenly(chosen: Array) -> Array:
    """Equal shares of one, along the last axis."""
    return chosen / np.maximum(chosen.sum(axis=-1, keepdims=True), 1)


@dataclass(frozen=True, eq=False)
class Spectral(_LargestValue):
    """`alpha` times the largest singular value of a matrix; or the sum of that over a stack."""

    _spectrum = SingularValues


@dataclass(frozen=True, eq=False)
class LargestEigenvalue(_LargestValue):
    """`alpha` times the largest eigenvalue of a matrix's symmetric (or Hermitian) part; or the sum over a stack."""

    couples = True
    _spectrum = Eigenvalues
