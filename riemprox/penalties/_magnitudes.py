"""A penalty as a sum of losses of magnitudes, which is what a method needs to reweight it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, Steps

Loss = Callable[[Array], tuple[Array, Steps, Steps]]


def _as_it_is(values: Array) -> Array:
    return values


class Magnitudes(NamedTuple):
    """`g(v)` as `<tilt, v>` plus the sum of `loss(|v_k|)`, over disjoint groups `v_k` of its entries."""

    #: For an array of magnitudes, each one's loss, and its first and second derivative.
    loss: Loss
    #: The inner product of two arrays within each group. By default each entry is a group.
    dots: Callable[[Array, Array], Array] = np.multiply
    #: From a number for each group, an array that broadcasts to the entries.
    spread: Operator = _as_it_is
    #: The slope of a linear part.
    tilt: Steps = 0.0


def linear(slope: Steps) -> Loss:
    """The loss of a norm."""
    return lambda sizes: (slope * sizes, slope, 0.0)


def row_dots(a: Array, b: Array) -> Array:
    """Along the last axis, which is kept. Each entry of a vector is a row."""
    if a.ndim < 2:
        return a * b
    return np.einsum("...i,...i", a, b)[..., None]
