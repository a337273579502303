"""Calls users' functions of a point in the form that each expects, and packs what they return."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymanopt.autodiff import Function

from .._base.arrays import AnyFunction, Array
from .._base.errors import InputError
from ..geometry import Geometry, ProductGeometry
from .frameworks import FRAMEWORKS, Framework, Torch, as_numpy, framework_of, in_use, numpy_errors
from .tracing import traced

USE_AUTOGRAD = "Write it with `autograd.numpy` in place of `numpy` (import autograd.numpy as anp)"


def _required(function: AnyFunction) -> int | None:
    """How many arguments a function must be given; None if it does not say."""
    for follow_wrapped in (False, True):  # a wrapper's own signature counts, unless it passes everything on
        try:
            parameters = inspect.signature(function, follow_wrapped=follow_wrapped).parameters.values()
        except ValueError:
            return None
        if not any(p.kind is p.VAR_POSITIONAL for p in parameters):
            break
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def _takes_whole(geometry: Geometry, function: AnyFunction, extra: int) -> bool:
    return geometry.arity > 1 and not isinstance(function, Function) and _required(function) == 1 + extra


def _regrouped(like: Any, arrays: Iterator[Any]) -> Any:
    """The next arrays, nested as the point `like` is."""
    if isinstance(like, np.ndarray):
        return next(arrays)
    parts = [_regrouped(each, arrays) for each in like]
    if isinstance(like, list):
        return parts
    return type(like)(*parts)


class OnPacked:
    """`function(point, ...)` for a packed point, with NumPy's arrays in and out whatever it is written in.

    It may take the whole point, or one argument for each array. `extra` more arguments follow.
    """

    def __init__(
        self,
        geometry: Geometry,
        function: AnyFunction,
        extra: int = 0,
        *,
        spread: bool = False,
        differentiated: bool = False,
    ) -> None:
        self.geometry = geometry
        self._function = function
        self._whole = not spread and _takes_whole(geometry, function, extra)
        self._differentiated = differentiated
        kind = decorated_for(function)
        self._framework = kind(function._original_function, geometry.arity) if kind else None  # type: ignore[attr-defined]
        self._framework_is_known = bool(kind)

    def as_given(self, x: Array, *others: Any) -> Any:
        """With no conversions, so that autograd can trace it."""
        if self._whole:
            return self._function(self.geometry.unpack(x), *others)
        return self._function(*self.geometry.arguments(x), *others)

    def __call__(self, x: Array, *others: Any) -> Any:
        framework = self.framework(x, *others)
        if framework:
            return as_numpy(framework.raw([*self.geometry.arguments(x), *others]))
        try:
            return as_numpy(self.as_given(x, *others))
        except RuntimeError:
            with numpy_errors():  # only now, since entering it costs as much as a small function
                raise

    def framework(self, x: Array, *others: Any) -> Framework | None:
        """The one whose arrays it takes. An undecorated function is tried at the first point, if any is loaded."""
        if not self._framework_is_known and in_use():
            self._framework = self._tried(x, others)
        self._framework_is_known = True
        return self._framework

    def _works_in_numpy(self, x: Array, others: tuple[Any, ...], *, traced_too: bool) -> bool:
        """Outside its domain that is unknown, and the error says so."""
        try:
            with numpy_errors():
                if traced_too:
                    value, pull = traced(lambda z: self.as_given(z, *others), x)
                    return not framework_of(value) and pull(np.ones_like(value)) is not None
                self.as_given(x, *others)
        except np.linalg.LinAlgError:
            raise
        except Exception:
            return False
        return True

    def _tried(self, x: Array, others: tuple[Any, ...]) -> Framework | None:
        if self._works_in_numpy(x, others, traced_too=self._differentiated):
            return None
        like = self.geometry.unpack(x)
        count = self.geometry.arity

        def spread(*arrays: Any) -> Any:
            if self._whole:
                return self._function(_regrouped(like, iter(arrays)), *arrays[count:])
            return self._function(*arrays)

        arrays = [*self.geometry.arguments(x), *others]
        meant_for = None
        for kind in in_use():
            framework = kind(spread, count)
            try:
                value = framework.raw(arrays)
                if framework_of(value) == kind.name:
                    meant_for = framework
                    if self._differentiated:
                        _differentiate(framework, arrays, as_numpy(value))
                    return framework
            except np.linalg.LinAlgError:
                raise
            except Exception as error:
                if kind is Torch and "dtype" in str(error):
                    meant_for = framework
        if self._works_in_numpy(x, others, traced_too=False):
            return None
        return meant_for  # its error there says more than any other


def _differentiate(framework: Framework, arrays: list[Any], value: Any) -> None:
    """Fail if that cannot be done. `value` tells which of the two ways is the one worth compiling."""
    if np.size(value) == 1 and not np.iscomplexobj(value):
        framework.with_gradient(arrays)[1]()
    else:
        image, pull = framework.linearized(arrays)
        pull(np.ones(image.shape))


def decorated_for(function: Any) -> type[Framework] | None:
    """The framework of a function that was decorated for pymanopt."""
    if isinstance(function, Function):
        for package, kind in FRAMEWORKS.items():
            if package in str(function).lower():
                return kind
    return None


def hessian_on_packed(geometry: Geometry, function: AnyFunction, *, spread: bool) -> AnyFunction:
    if not spread and _takes_whole(geometry, function, 1):
        return lambda x, direction: as_numpy(function(geometry.unpack(x), geometry.unpack_vector(direction)))
    product = OnPacked(geometry, function, spread=True)
    return lambda x, direction: product(x, *geometry.arguments(direction))


def _parts(geometry: Geometry, value: Any) -> list[Any]:
    """A gradient's arrays, one for each argument."""
    if not isinstance(value, list | tuple):
        return [value]
    if geometry.arity == 1 and not (isinstance(geometry, ProductGeometry) and np.ndim(value[0])):
        return [value]  # one array, written as a list
    if geometry.arity in (1, len(value)):
        return list(value)
    return [part for each in value for part in (each if isinstance(each, list | tuple) else [each])]


def packed_gradient(geometry: Geometry, x: Array, value: Any) -> Array:
    return geometry.pack_gradient(x, _parts(geometry, value))


def check_gradient_form(geometry: Geometry, x: Array, value: Any, name: str) -> None:
    parts = _parts(geometry, value)
    expected = geometry.arguments(x)
    if len(parts) != len(expected):
        raise InputError(f"{name} must be a list of {len(expected)} arrays, one for each array of a point.")
    for part, like in zip(parts, expected, strict=True):
        if np.shape(part) != like.shape:
            raise InputError(f"{name} has shape {np.shape(part)}, but points of this manifold have shape {like.shape}.")
        if np.iscomplexobj(part) and not np.iscomplexobj(like):
            raise InputError(f"{name} is complex, but the point is real.")
        if not np.isfinite(np.asarray(part, dtype=complex)).all():
            raise InputError(f"{name} has NaN or infinite values at the start.")
