"""The level above which some values add up to a given total. Clipping and the simplex both cut there."""

import numpy as np

from .._base.arrays import Array, Steps


def cut(values: Array, total: Steps, weights: Steps = 1.0) -> tuple[Array, Array]:
    """Along the last axis: the level at which `weights * max(values - level, 0)` adds up to `total`, and those."""
    top = values.max(axis=-1, keepdims=True)
    depths = top - values  # from the top, so that an offset cancels before anything is summed
    if np.ndim(weights):
        order = np.argsort(depths, axis=-1)
        ordered = np.take_along_axis(depths, order, -1)
        widths = np.take_along_axis(np.broadcast_to(weights, values.shape), order, -1)
    else:
        ordered = np.sort(depths, axis=-1)
        widths = np.full(values.shape[-1], weights)
    # How far the top would fall if the first one, two, ... values were cut. The least of those is right.
    falls = (total + np.cumsum(widths * ordered, axis=-1)) / np.cumsum(widths, axis=-1)
    fall = falls.min(axis=-1, keepdims=True)
    return top - fall, weights * np.maximum(fall - depths, 0.0)
