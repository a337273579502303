"""Checks users' arrays of points, and says where one is at fault."""

from typing import Any

import numpy as np

from .._base.arrays import Array, as_complex, as_pairs, row_norms
from .._base.errors import InputError
from ._base import Geodesics

#: A point this near to the manifold, relative to its size, is moved on to it. That allows for float32 and six digits.
_ROUNDING = 1e-5
#: A point that rounding may move by this geodesic distance has no digits worth using.
_MOST_BLUR = 0.01
#: Keeps a point of zeros from a division by zero.
_LEAST_NORMAL = np.finfo(float).tiny


def _place(index: Any, shape: tuple[int, ...]) -> str:
    """A flat index as the user would write it."""
    if shape:
        return f"[{', '.join(map(str, np.unravel_index(index, shape)))}]"
    return ""


def as_numbers(name: str, value: Any) -> Array:
    """A float or complex array, with NaN for what is masked."""
    try:
        values = np.ma.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not values of type {values.dtype}.")
    return np.ma.filled(values.astype(np.result_type(values, float)), np.nan)


def checked(geodesics: Geodesics, name: str, values: Array, used: Array) -> Array:
    """The points that are `used`, packed, one for each row and exactly on the manifold."""
    manifold = geodesics.manifold
    where = np.flatnonzero(used)
    if np.iscomplexobj(values) and not geodesics.is_complex:
        raise InputError(f"{name} is complex, but the points of the {manifold} are real.")
    points = values.reshape(-1, *geodesics.shape)[where]
    if geodesics.is_complex:
        points = as_pairs(points)

    def refuse(faulty: Any, fault: str, advice: str = "") -> None:
        if faulty.any():
            others = f", and {faulty.sum() - 1} more too" if faulty.sum() > 1 else ""
            raise InputError(f"{name}{_place(where[faulty.argmax()], used.shape)} is {fault}{others}.{advice}")

    def rows(array: Array) -> Array:
        return array.reshape(len(points), -1)

    for_gaps = " Mark a missing point as not observed, or give it no weight."
    refuse(~np.isfinite(rows(points)).all(axis=1), "NaN or infinite", for_gaps)
    with np.errstate(all="ignore"):
        nearest = geodesics.nearest(points)
        sizes = np.abs(rows(points)).max(axis=1, keepdims=True) + _LEAST_NORMAL
        errors = row_norms(rows(nearest - points) / sizes) / (row_norms(rows(points) / sizes) + _LEAST_NORMAL)
    is_off = ~(errors <= _ROUNDING)
    first = errors[is_off.argmax()]
    advice = ""
    if geodesics.is_complex and not np.iscomplexobj(values):
        advice = " For angles, give np.exp(1j * angles)."
    elif np.isfinite(first):
        advice = f" It is off by {first:.1g} of its size, where {_ROUNDING:g} is allowed."
    refuse(is_off, f"not on the {manifold}", advice)
    refuse(
        geodesics.rounding(nearest) > _MOST_BLUR,
        f"so near the boundary of the {manifold} that its distances are lost in rounding",
        " For covariances that lack a rank, drop that direction or add a larger ridge.",
    )
    return nearest


def points(name: str, value: Any, geodesics: Geodesics, used: Any = True) -> Array:
    """A checked copy of an array whose last axes hold points. Those that are not `used` may be anything.

    One that is off the manifold or not finite raises `InputError`, with its place. Rounding errors are removed.
    """
    values = as_numbers(name, value)
    shape = geodesics.shape
    axes = values.ndim - len(shape)
    if axes < 0 or values.shape[axes:] != shape or not values.size:
        raise InputError(f"{name} has shape {values.shape}, but points of the {geodesics.manifold} have shape {shape}.")
    used = np.broadcast_to(used, values.shape[:axes])
    exact = checked(geodesics, name, values, used)
    if geodesics.is_complex:
        exact = as_complex(exact)
    values = values.astype(complex if geodesics.is_complex else float)
    values[used] = exact
    return values
