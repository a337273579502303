"""Calls users' functions of a point in the form that each expects, and packs what they return."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymanopt.autodiff import Function

from .._base.arrays import Array
from .._base.errors import InputError
from ..geometry import Geometry, ProductGeometry
from .frameworks import FRAMEWORKS, Framework, as_numpy, framework_of, in_use, numpy_errors
from .tracing import traced

USE_AUTOGRAD = "Write it with `autograd.numpy` in place of `numpy` (import autograd.numpy as anp)"


@np.errstate(all="ignore")
def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """A trial point may lie outside a function's domain, and the step is then shortened: no cause for a warning."""
    return function(*arguments)


def underflows(function: Callable[..., Any], *arguments: Any) -> bool:
    try:
        with np.errstate(all="ignore", under="raise"):
            function(*arguments)
    except FloatingPointError:
        return True
    return False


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


def _takes_whole(geometry: Geometry, function: Callable[..., Any], extra: int) -> bool:
    return geometry.arity > 1 and not isinstance(function, Function) and _required(function) == 1 + extra


def _regrouped(like: Any, arrays: Iterator[Any]) -> Any:
    """The next arrays, nested as the point `like` is."""
    if isinstance(like, np.ndarray):
        return next(arrays)
    parts = [_regrouped(each, arrays) for each in like]
    return parts if isinstance(like, list) else type(like)(*parts)


class OnPacked:
    """`function(point, ...)` for a packed point, with NumPy's arrays in and out whatever it is written in.

    It may take the whole point, or one argument for each array. `extra` more arguments follow.
    """

    def __init__(
        self,
        geometry: Geometry,
        function: Callable[..., Any],
        extra: int = 0,
        *,
        spread: bool = False,
        differentiated: bool = False,
    ) -> None:
        self.geometry, self._function = geometry, function
        self._whole = not spread and _takes_whole(geometry, function, extra)
        self._framework: Framework | None = None
        self._known, self._differentiated = False, differentiated
        if name := decorated_for(function):
            self._framework, self._known = FRAMEWORKS[name](function._original_function, geometry.arity), True  # type: ignore[attr-defined]

    def as_given(self, x: Array, *others: Any) -> Any:
        """With no conversions, so that autograd can trace it."""
        if self._whole:
            return self._function(self.geometry.unpack(x), *others)
        return self._function(*self.geometry.arguments(x), *others)

    def __call__(self, x: Array, *others: Any) -> Any:
        if framework := self.framework(x, *others):
            return as_numpy(framework.raw([*self.geometry.arguments(x), *others]))
        try:
            return as_numpy(self.as_given(x, *others))
        except RuntimeError:
            with numpy_errors():  # only now, since entering it costs as much as a small function
                raise

    def framework(self, x: Array, *others: Any) -> Framework | None:
        """The one whose arrays it takes. An undecorated function is tried at the first point, if any is loaded."""
        if not self._known:
            self._framework, self._known = self._tried(x, others) if in_use() else None, True
        return self._framework

    def _works(self, x: Array, others: tuple[Any, ...], *, traced_too: bool) -> bool:
        """On NumPy's arrays. Outside its domain that is unknown, and the error says so."""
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
        if self._works(x, others, traced_too=self._differentiated):
            return None
        function, whole, like, count = self._function, self._whole, self.geometry.unpack(x), self.geometry.arity

        def spread(*arrays: Any) -> Any:
            return function(_regrouped(like, iter(arrays)), *arrays[count:]) if whole else function(*arrays)

        arrays, meant = [*self.geometry.arguments(x), *others], None
        for name in in_use():
            framework = FRAMEWORKS[name](spread, count)
            try:
                if framework_of(value := framework.raw(arrays)) == name:
                    meant = framework
                    if self._differentiated:
                        framework.differentiate(arrays, as_numpy(value))
                    return framework
            except np.linalg.LinAlgError:
                raise
            except Exception as error:
                meant = framework if name == "torch" and "dtype" in str(error) else meant
        # Its error in the framework that it was meant for says more than any other.
        return None if self._works(x, others, traced_too=False) else meant


def decorated_for(function: Any) -> str | None:
    """The framework of a function that was decorated for pymanopt."""
    backend = str(function).lower() if isinstance(function, Function) else ""
    return next((name for name in FRAMEWORKS if name in backend), None)


def hessian_on_packed(geometry: Geometry, function: Callable[..., Any], *, spread: bool) -> Callable[..., Any]:
    if not spread and _takes_whole(geometry, function, 1):
        return lambda x, direction: as_numpy(function(geometry.unpack(x), geometry.unpack_vector(direction)))
    product = OnPacked(geometry, function, spread=True)
    return lambda x, direction: product(x, *geometry.arguments(direction))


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
