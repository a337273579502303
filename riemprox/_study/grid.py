"""Expands what a comparison varies into its runs: each method on each instance."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, unknown
from .._base.options import plain
from .config import PARTS, STOP_KEYS, as_table

MOST_RUNS = 100_000
_SECTIONS = ("model", "penalty", "stop")
_BY_DEFAULT = {"solver": ["manpg", "manpg_ada", "amanpg", "admm", "auto"]}


class Method(NamedTuple):
    label: str
    parts: dict[str, Any]


class Grid(NamedTuple):
    methods: list[Method]
    #: For each instance, the value of every key that varies: "seed", "model.alpha" and so on.
    instances: list[dict[str, Any]]


def shown(spec: Any) -> str:
    if isinstance(spec, list | tuple):
        return ">".join(map(shown, spec))
    if not isinstance(spec, Mapping):
        return str(spec)
    options = ",".join(f"{key}={value}" for key, value in spec.items() if key != "name")
    return f"{spec.get('name')}({options})" if options else str(spec.get("name"))


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes a table of an unquoted `model.alpha`."""
    for key, value in table.items():
        if isinstance(value, Mapping) and (prefix or key in _SECTIONS):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _values(key: str, given: Any) -> Collection[Any]:
    section, _, rest = key.partition(".")
    if section == "stop" and rest not in STOP_KEYS:
        raise unknown("key of stop in [compare]:", rest, STOP_KEYS)
    if key not in (*PARTS, "method", "seed") and not (section in _SECTIONS and rest):
        raise unknown("key in [compare]:", key, (*PARTS, "method", "seed", *(f"{each}.NAME" for each in _SECTIONS)))
    if isinstance(given, np.ndarray):
        return given.tolist()
    return given if isinstance(given, list | tuple | range) else [given]


def expand(listed: Any) -> Grid:
    table = (
        {"method": listed}
        if isinstance(listed, list)
        else as_table("[compare]", _BY_DEFAULT if listed is None else listed)
    )
    axes = {key: _values(key, given) for key, given in _flat(table)}
    size = math.prod(map(len, axes.values()))
    if not size:
        raise InputError("compare lists no combination.")
    if size > MOST_RUNS:
        raise InputError(f"This grid has {size:,} runs, and the limit is {MOST_RUNS:,}. Split it into several studies.")
    entries = [as_table("a method to compare", entry, (*PARTS, "label")) for entry in axes.pop("method", [{}])]
    parts, methods = {key: axes.pop(key) for key in PARTS if key in axes}, {}
    for number, (entry, *values) in enumerate(itertools.product(entries, *parts.values()), 1):
        varied = dict(zip(parts, values, strict=True))
        own = {part: entry[part] for part in PARTS if part in entry}
        words = [str(entry["label"])] if entry.get("label") else list(map(shown, own.values()))
        label = "/".join([*words, *map(shown, varied.values())]) or "default"
        methods[f"{label} ({number})" if label in methods else label] = own | varied
    axes |= {"seed": axes.pop("seed")} if "seed" in axes else {}  # last, so that an instance's draws are together
    for key, each in axes.items():
        if len({str(plain(value)) for value in each}) < len(each):
            raise InputError(f"The values of {key} in [compare] must differ, and be told apart when printed.")
    instances = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return Grid([Method(*each) for each in methods.items()], instances)


def applied(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the config with these dotted keys set."""
    result = dict(config)
    for key, value in settings.items():
        head, _, rest = key.partition(".")
        inside = result.get(head) or {}
        inside = {"file" if head != "penalty" else "name": inside} if isinstance(inside, str) else inside
        result[head] = applied(as_table(head, inside), {rest: value}) if rest else value
    return result
