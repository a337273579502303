"""Brings a point back to the manifold without filling in its zeros, by Gauss-Newton steps within its support."""

from typing import Any

import numpy as np

from .._base.arrays import Array, norm

_MOST_STEPS = 40
#: Even on a singular support a step cuts the gap to a quarter. One that leaves more than this is stuck.
_STUCK = 0.3
#: A gap below this is left, if the support is nearly singular.
_NEAR_ENOUGH = 2e-11
#: It is so if closing a gap takes a step this many times as long.
_SINGULAR = 1e3
#: The share of the zeros to give up each time.
_ADMITTED = 0.03
#: An entry that the constraints force to zero can be this large when their gap has sunk to rounding.
_FORCED_ZERO = 1e-13
#: It has shrunk by this factor on the way, unlike one that is small because of its units.
_VANISHING = 1e-2


def restored(geometry: Any, given: Array, near: Array, free: Array | None) -> Array | None:
    z = given
    best = None
    smallest = 1e-12 * max(norm(z), 1.0)
    previous = np.inf
    for _ in range(_MOST_STEPS):
        if not np.isfinite(geometry.norm(z)):
            break
        near = geometry.nearest(z, near)
        size = geometry.norm(z - near)
        if size <= 2e-15 * z.shape[-1] ** 0.5 * geometry.norm(near):
            return z
        if size < smallest:
            best = z
            smallest = size
        elif best is not None:
            break
        gap = geometry.constraint(near, z - near)
        support = z != 0 if free is None else free & (z != 0)
        # Levenberg's damping, by the squared gap, keeps a nearly singular support from long steps.
        change = geometry.normal(near, geometry.normal_solver(near, support, 1e-14 + size**2, 1e-6)(gap))
        if size > _STUCK * previous and best is None and free is None and not support.all():
            pull = np.where(support, 0.0, np.abs(change))
            support |= pull >= max(np.quantile(pull[~support], 1 - _ADMITTED), 1e-300)
            change = geometry.normal(near, geometry.normal_solver(near, support, 1e-14, 1e-6)(gap))
            size = np.inf
        change *= support
        if size < _NEAR_ENOUGH and geometry.norm(change) > _SINGULAR * size:
            return z
        previous = size
        z = np.subtract(z, change, out=change)
        sizes = np.abs(z)
        largest = sizes.max()
        z *= sizes >= np.minimum(np.maximum(_VANISHING * np.abs(given), 1e-15 * largest), _FORCED_ZERO * largest)
        z += 0.0  # no negative zeros
    return best
