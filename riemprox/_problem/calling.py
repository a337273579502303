"""Calls users' functions of a point in the form that each expects, and packs what they return."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.autodiff import Function

from .._base.arrays import Array
from .._base.errors import InputError
from ..geometry import Geometry, ProductGeometry

USE_AUTOGRAD = "Write it with `autograd.numpy` in place of `numpy` (import autograd.numpy as anp)"


@np.errstate(all="ignore")
def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """A trial point may lie outside a function's domain, and the step is then shortened: no cause for a warning."""
    return function(*arguments)


def _required(function: Callable[..., Any]) -> int | None:
    """How many arguments a function must be given; None if it does not say."""
    for follow_wrapped in (False, True):  # a wrapper's own signature counts, unless it passes everything on
        try:
            parameters = inspect.signature(function, follow_wrapped=follow_wrapped).parameters.values()
        except ValueError:
            return None
        if not any(p.kind is p.VAR_POSITIONAL for p in parameters):
            break
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def on_packed(
    geometry: Geometry, function: Callable[..., Any], extra: int = 0, *, spread: bool = False
) -> Callable[..., Any]:
    """`function(point, ...)` for a packed point. It may take the whole point, or one argument for each array."""
    if geometry.arity > 1 and not (spread or isinstance(function, Function)) and _required(function) == 1 + extra:
        return lambda x, *others: function(geometry.unpack(x), *others)
    return lambda x, *others: function(*geometry.arguments(x), *others)


def hessian_on_packed(geometry: Geometry, function: Callable[..., Any], *, spread: bool) -> Callable[..., Any]:
    if geometry.arity > 1 and not (spread or isinstance(function, Function)) and _required(function) == 2:
        return lambda x, direction: function(geometry.unpack(x), geometry.unpack_vector(direction))
    return lambda x, direction: function(*geometry.arguments(x), *geometry.arguments(direction))


def _parts(geometry: Geometry, value: Any) -> list[Any]:
    """A gradient's arrays, one for each argument."""
    listed = isinstance(value, list | tuple)
    if geometry.arity == 1:
        return list(value) if isinstance(geometry, ProductGeometry) and listed and np.ndim(value[0]) else [value]
    if not listed:
        return [value]
    nested = len(value) != geometry.arity
    return [part for each in value for part in (each if nested and isinstance(each, list | tuple) else [each])]


def packed_gradient(geometry: Geometry, x: Array, value: Any) -> Array:
    return geometry.pack_gradient(x, _parts(geometry, value))


def check_gradient_form(geometry: Geometry, x: Array, value: Any, name: str) -> None:
    parts, expected = _parts(geometry, value), geometry.arguments(x)
    if len(parts) != len(expected):
        raise InputError(f"{name} must be a list of {len(expected)} arrays, one for each array of a point.")
    for part, like in zip(parts, expected, strict=True):
        if np.shape(part) != like.shape:
            raise InputError(f"{name} has shape {np.shape(part)}, but points of this manifold have shape {like.shape}.")
        if np.iscomplexobj(part) and not np.iscomplexobj(like):
            raise InputError(f"{name} is complex, but the point is real.")
        if not np.isfinite(np.asarray(part, dtype=complex)).all():
            raise InputError(f"{name} has NaN or infinite values at the start.")
