"""Dotted keys, such as "model.alpha", which name a place in a config."""

from collections.abc import Mapping
from typing import Any

from riemprox import InputError

from .config import PARTS, as_table


def is_option(key: str) -> bool:
    """Whether it is one of a method's, such as "solver.rho"."""
    part, _, name = key.partition(".")
    return part in PARTS and bool(name)


def _position(terms: list[Any] | tuple[Any, ...], word: str, key: str) -> int:
    if not word.isdecimal() or int(word) >= len(terms):
        raise InputError(f"{key} leads into a list of {len(terms)}. Say which, from zero, as in penalty.0.alpha.")
    return int(word)


def _with_value(inside: Any, path: list[str], depth: int, value: Any) -> Any:
    """A copy of what is at this depth of a dotted key, with the value at the key's end."""
    if depth == len(path):
        return value
    copy: Any
    if isinstance(inside, list | tuple):
        copy = list(inside)
        position = _position(inside, path[depth], ".".join(path))
        copy[position] = _with_value(copy[position], path, depth + 1, value)
        return copy
    if isinstance(inside, str):  # short for a table
        inside = {"name" if path[depth - 1] == "penalty" else "file": inside}
    copy = as_table(path[depth - 1], inside or {})
    copy[path[depth]] = _with_value(copy.get(path[depth]), path, depth + 1, value)
    return copy


def applied(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the config with these dotted keys set. A method's options are left to the method."""
    result = dict(config)
    for key, value in settings.items():
        if not is_option(key):
            result = _with_value(result, key.split("."), 0, value)
    return result


def value_at(config: Any, key: str) -> Any:
    """What the config has under a dotted key, for a setting that leaves it out."""
    for word in key.split("."):
        if isinstance(config, list | tuple):
            config = {str(position): term for position, term in enumerate(config)}
        if not isinstance(config, Mapping) or word not in config:
            return "default"
        config = config[word]
    return config
