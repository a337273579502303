"""Options: declared as dataclass fields or function arguments, then validated and listed from there."""

import dataclasses
import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError, unknown

_NESTING = (list, tuple, dict)
#: No config or argument needs more levels.
_DEEPEST = 20
_BOUNDS: dict[str, Callable[[float, float], bool]] = {
    "above": lambda value, bound: value > bound,
    "at_least": lambda value, bound: value >= bound,
    "below": lambda value, bound: value < bound,
}


def option(
    default: Any,
    doc: str = "",
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
) -> Any:
    """A dataclass field with a description and bounds, for a component's option."""
    bounds = {"above": above, "at_least": at_least, "below": below}
    metadata = {"doc": doc} | {key: bound for key, bound in bounds.items() if bound is not None}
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
    return isinstance(value, hint) if hint in (str, type(None)) else True


#: The fields, as a class and a name, whose default has passed the check.
_valid_defaults: set[tuple[type, str]] = set()


def validate(component: Any) -> None:
    """Check each field against its annotation and its bounds."""
    cls = component.__class__
    for field in _fields(cls):
        value = getattr(component, field.name)
        if value is not field.default or (cls, field.name) not in _valid_defaults:
            _check(cls, field, value)
        if value is field.default:
            _valid_defaults.add((cls, field.name))


def _check(cls: type, field: dataclasses.Field[Any], value: Any) -> None:
    hint, where = _hints(cls).get(field.name), f"Option {field.name!r} of {cls.__name__}"
    if not _matches(value, hint):
        expected = inspect.formatannotation(hint).replace("float", "finite float")
        raise InputError(f"{where} must be {expected}, not {value!r}.")
    for key, holds in _BOUNDS.items():
        if key in field.metadata and value is not None and not holds(value, field.metadata[key]):
            raise InputError(f"{where} must be {key.replace('_', ' ')} {field.metadata[key]}, not {value!r}.")


@cache
def _parameters(factory: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(factory).parameters


@cache
def _expected(factory: Callable[..., Any]) -> tuple[list[str], bool]:
    """The options that must be given, and whether any others may be."""
    parameters = _parameters(factory).values()
    named = [each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    required = [each.name for each in named if each.default is each.empty]
    return required, any(each.kind is each.VAR_KEYWORD for each in parameters)


def build(what: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Call `factory` once its options are known to be the ones it takes."""
    parameters, (required, takes_any) = _parameters(factory), _expected(factory)
    for key in () if takes_any else options:
        if key not in parameters:
            raise unknown(f"option of {what}:", key, parameters)
    for name in required:
        if name not in options:
            raise InputError(f"The {what} needs a value for {name!r}.")
    return factory(**options)


def takes(factory: Callable[..., Any], name: str) -> bool:
    return name in _parameters(factory)


def require_shallow(what: str, value: Any, depth: int = 0) -> None:
    """Refuse lists and dicts that are nested so deeply that walking or printing them would exhaust the stack."""
    if not isinstance(value, _NESTING):
        return
    if depth > _DEEPEST:
        raise InputError(f"{what} is nested too deeply: it has more than {_DEEPEST} levels of lists or tables.")
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, _NESTING):
            require_shallow(what, item, depth + 1)


def describe(factory: Callable[..., Any]) -> dict[str, dict[str, Any]]:
    """Each option's default (absent where it is required) and description."""
    fields = dataclasses.fields(factory) if dataclasses.is_dataclass(factory) else ()
    docs = {field.name: field.metadata.get("doc", "") for field in fields}
    return {
        name: {"doc": docs.get(name, "")} | ({} if p.default is p.empty else {"default": plain(p.default)})
        for name, p in _parameters(factory).items()
    }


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
    return f"<{type(value).__name__}{f' of shape {shape}' if shape else ''}>"
