"""Input checks for models and penalties. Each raises `InputError` with the argument's name."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy

from ._base.arrays import Array, inner
from ._base.errors import InputError

__all__ = ["array", "count", "matrix", "number", "symmetric", "weights"]


def count(name: str, value: Any, minimum: int = 1) -> int:
    """A whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    valid = isinstance(value, float | Real) and not isinstance(value, bool) and math.isfinite(value)
    if not valid or value < 0 or (positive and value == 0):
        kind = "positive" if positive else "nonnegative"
        raise InputError(f"{name} must be a finite, {kind} number, not {value!r}.")
    return float(value)


def array(name: str, value: Any) -> Array:
    """A real, finite float64 array. It is the caller's own array where that already is one."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise InputError(f"{name} has masked (missing) values.")
    try:
        values = np.asarray(value)
        if values.dtype.kind in "biufO":
            values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from error
    if values.dtype.kind == "c":
        raise InputError(f"{name} is complex; only real numbers are supported.")
    if values.dtype.kind != "f":
        raise InputError(f"{name} must hold real numbers, not values of type {values.dtype}.")
    # A finite sum proves that every entry is finite, with no temporary the size of the data.
    contiguous = values.flags.c_contiguous or values.flags.f_contiguous
    total = inner(values, values) if contiguous else np.einsum(values, range(values.ndim), ())
    if not math.isfinite(total) and not np.isfinite(values).all():
        bad = np.argwhere(~np.isfinite(np.atleast_1d(values)))
        raise InputError(
            f"{name} has {len(bad)} NaN or infinite value(s), the first at index {tuple(bad[0].tolist())}."
        )
    return values


def weights(name: str, value: Any) -> float | Array:
    """A nonnegative number, or a read-only copy of an array of them."""
    if type(value) is float and 0 <= value < math.inf:
        return value
    values = np.array(array(name, value))
    if (values < 0).any():
        raise InputError(f"{name} must be nonnegative, but it is as low as {values.min():g}.")
    values.flags.writeable = False
    return values if values.ndim else float(values)


def matrix(name: str, value: Any, *, complex_too: bool = False) -> Any:
    """A real, finite, non-empty matrix: dense, scipy sparse (as CSR) or a `LinearOperator`."""
    if complex_too and np.iscomplexobj(value):
        if isinstance(value, scipy.sparse.linalg.LinearOperator):
            return value
        value = value if scipy.sparse.issparse(value) else np.asarray(value)
        return matrix(name, value.real) + 1j * matrix(name, value.imag)
    if isinstance(value, np.ndarray):  # asked first, so that dense data never loads scipy.sparse
        value = array(name, value)
    elif isinstance(value, scipy.sparse.linalg.LinearOperator):
        array(f"{name} (applied to a vector of ones)", value @ np.ones(value.shape[1]))
    elif scipy.sparse.issparse(value):
        value = scipy.sparse.csr_array(value)
        array(f"{name} (its stored entries)", value.data)
        _require_valid_indices(name, value)
        value = value.astype(float, copy=False)
        if not value.has_canonical_format:
            value = value.copy()
            value.sum_duplicates()
    else:
        value = array(name, value)
    if len(value.shape) != 2 or 0 in value.shape:
        raise InputError(f"{name} must be a non-empty 2-D matrix, but its shape is {value.shape}.")
    return value


def _require_valid_indices(name: str, value: Any) -> None:
    """SciPy builds a CSR matrix from any indices, and its products then read outside their arrays."""
    columns = value.indices
    if (np.diff(value.indptr) < 0).any() or (columns.size and not 0 <= columns.min() <= columns.max() < value.shape[1]):
        raise InputError(f"{name} is a sparse matrix with indices out of range.")


def symmetric(name: str, value: Any) -> Any:
    """A `matrix` that is square and symmetric."""
    value = matrix(name, value)
    if value.shape[0] != value.shape[1]:
        raise InputError(f"{name} must be square, but its shape is {value.shape}.")
    probes = np.random.default_rng(0).standard_normal((value.shape[0], 3))
    images = value @ probes
    form = probes.T @ images
    if np.abs(form - form.T).max() > 1e-6 * np.linalg.norm(images):
        raise InputError(f"{name} must be symmetric.")
    return value
