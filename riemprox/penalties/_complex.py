"""Penalties of complex arrays, on the real arrays that solvers work with."""

import numpy as np

from .._base.arrays import Array, Operator, Steps, as_complex, as_pairs, times
from .._base.errors import IncompatibleError
from ._base import Penalty
from ._envelope import Envelope


class _Paired(Penalty):
    """A penalty that is given complex arrays."""

    def __init__(self, wrapped: Penalty) -> None:
        self.wrapped = wrapped
        for flag in ("homogeneous", "constrains", "couples", "weak_convexity", "verified"):
            vars(self)[flag] = getattr(wrapped, flag)

    def value(self, x: Array) -> float:
        return self.wrapped.value(as_complex(x))

    def prox(self, v: Array, step: Steps) -> Array:
        return as_pairs(self.wrapped.prox(as_complex(v), step))


class OnComplexMatrices(_Paired):
    """One whose derivatives take complex arrays too."""

    def subgradient(self, x: Array) -> Array:
        return as_pairs(self.wrapped.subgradient(as_complex(x)))

    def prox_jacobian(self, v: Array, step: Steps) -> Operator:
        return _on_pairs(self.wrapped.prox_jacobian(as_complex(v), step))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        target, gradient, hessian = self.wrapped.envelope(as_complex(v), step)
        return Envelope(as_pairs(target), as_pairs(gradient), _on_pairs(hessian))


def _on_pairs(matrix: Array | Operator) -> Operator:
    return lambda direction: as_pairs(times(matrix, as_complex(direction)))


class OnModuli(_Paired):
    """A penalty of the moduli. Its prox keeps the phases."""

    def value(self, x: Array) -> float:
        return self.wrapped.value(np.abs(as_complex(x)))

    def prox(self, v: Array, step: Steps) -> Array:
        sizes = np.abs(as_complex(v))
        shrunk = self.wrapped.prox(sizes, np.broadcast_to(step, v.shape)[..., 0])
        return v * (shrunk / np.where(sizes > 0, sizes, 1.0))[..., None] + 0.0

    def subgradient(self, x: Array) -> Array:
        z = as_complex(x)
        return as_pairs(np.sign(z) * self.wrapped.subgradient(np.abs(z)))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        """Along each entry it is that of the moduli. Across, it bends as a circle does."""
        z = as_complex(v)
        sizes = np.abs(z)
        unit = as_pairs(np.sign(z))
        steps = np.broadcast_to(step, v.shape)[..., 0]
        target, slope, bend = self.wrapped.envelope(sizes, steps)
        across = np.divide(slope, sizes, out=1 / steps, where=sizes > 0)[..., None]

        def hessian(direction: Array) -> Array:
            along = (unit * direction).sum(axis=-1)
            return unit * times(bend, along)[..., None] + across * (direction - unit * along[..., None])

        return Envelope(unit * target[..., None] + 0.0, unit * slope[..., None], hessian)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        steps = self.wrapped.admissible(steps, shape)
        if np.ndim(steps):
            return np.min(steps, axis=-1, keepdims=True)
        return steps

    def force(self, x: Array) -> Steps:
        return np.broadcast_to(self.wrapped.force(np.abs(as_complex(x))), x.shape[:-1])[..., None] / 2**0.5


def on_complex(penalty: Penalty, shape: tuple[int, ...]) -> Penalty:
    own = penalty.on_complex(shape)
    if own is not None:
        return own
    if penalty.entrywise and penalty.constrains:
        raise IncompatibleError(
            f"{type(penalty).__name__} has no meaning for complex numbers, which have no order. "
            "Use Composed with a real function of them."
        )
    if penalty.entrywise:
        return OnModuli(penalty)
    return _Paired(penalty)
