"""Options: declared as dataclass fields or function arguments, then validated and listed from there."""

import dataclasses
import inspect
import math
import operator
import types
import typing
from collections.abc import Callable, Mapping
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError, unknown

_NESTING = (list, tuple, dict)
_VARIADIC = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
#: No config or argument needs more levels.
_DEEPEST = 20
_BOUNDS = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt}


def option(
    default: Any,
    doc: str = "",
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
) -> Any:
    """A dataclass field with a description and bounds, for a component's option."""
    metadata = {"doc": doc, "above": above, "at_least": at_least, "below": below}
    return dataclasses.field(default=default, metadata=metadata)


_fields = cache(dataclasses.fields)


@cache
def _hints(cls: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(cls)
    except NameError:  # annotations that only a type checker can resolve
        return {}


def _matches(value: Any, hint: Any) -> bool:
    origin = typing.get_origin(hint)
    if origin in (typing.Union, types.UnionType):
        return any(_matches(value, member) for member in typing.get_args(hint))
    if origin is typing.Literal:
        return value in typing.get_args(hint)
    if hint is bool:
        return isinstance(value, bool | np.bool_)
    if hint is int:
        return isinstance(value, Integral) and not isinstance(value, bool)
    if hint is float:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    return hint not in (str, types.NoneType) or isinstance(value, hint)


def validate(component: Any) -> None:
    """Check each field against its annotation and its bounds."""
    cls = component.__class__
    for field in _fields(cls):
        value = getattr(component, field.name)
        if value is field.default:
            _check_default(cls, field)
        else:
            _check(cls, field, value)


@cache
def _check_default(cls: type, field: dataclasses.Field[Any]) -> None:
    _check(cls, field, field.default)


def _check(cls: type, field: dataclasses.Field[Any], value: Any) -> None:
    hint = _hints(cls).get(field.name)
    where = f"Option {field.name!r} of {cls.__name__}"
    if not _matches(value, hint):
        expected = inspect.formatannotation(hint).replace("float", "finite float")
        raise InputError(f"{where} must be {expected}, not {value!r}.")
    for key, holds in _BOUNDS.items():
        bound = field.metadata.get(key)
        if bound is not None and value is not None and not holds(value, bound):
            raise InputError(f"{where} must be {key.replace('_', ' ')} {bound}, not {value!r}.")


_signature = cache(inspect.signature)


def build(what: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Call `factory` once its options are known to be the ones it takes. `what` names it in the errors."""
    parameters = _signature(factory).parameters
    for key in options:
        if key not in parameters and not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            raise unknown(f"option of {what}:", key, parameters)
    for name, each in parameters.items():
        if each.default is each.empty and name not in options and each.kind not in _VARIADIC:
            raise InputError(f"The {what} needs a value for {name!r}.")
    return factory(**options)


def require_shallow(what: str, value: Any, depth: int = 0) -> None:
    """Refuse lists and dicts that are nested so deeply that walking or printing them would exhaust the stack."""
    if not isinstance(value, _NESTING):
        return
    if depth > _DEEPEST:
        raise InputError(f"{what} is nested too deeply: it has more than {_DEEPEST} levels of lists or tables.")
    items = value.values() if isinstance(value, dict) else value
    for item in items:
        if isinstance(item, _NESTING):
            require_shallow(what, item, depth + 1)


def describe(factory: Callable[..., Any]) -> dict[str, dict[str, Any]]:
    """Each option's default (absent where it is required) and description."""
    fields = getattr(factory, "__dataclass_fields__", {})
    described = {}
    for name, parameter in _signature(factory).parameters.items():
        described[name] = {"doc": fields[name].metadata.get("doc", "") if name in fields else ""}
        if parameter.default is not parameter.empty:
            described[name]["default"] = plain(parameter.default)
    return described


def plain(value: Any) -> Any:
    """`value` as JSON can hold it, vectors included. Journals name runs by it, so its form must not change."""
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    if isinstance(value, complex):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim < 2):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: plain(getattr(value, field.name)) for field in _fields(type(value))}
        return {"name": type(value).__name__} | fields
    shape = getattr(value, "shape", None)
    size = f" of shape {shape}" if shape else ""
    return f"<{type(value).__name__}{size}>"
