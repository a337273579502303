"""Expands what a comparison varies into its runs: each method on each instance."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from riemprox import InputError
from riemprox.support import plain, unknown

from .config import PARTS, STOP_KEYS, as_table
from .dotted import is_option
from .latex import text

MOST_RUNS = 100_000
_SECTIONS = ("model", "penalty", "stop")
#: The keys of [compare] that have no dot.
_WHOLE = (*PARTS, "method", "setting", "seed")
_BY_DEFAULT = {"solver": ["manpg", "manpg_ada", "amanpg", "admm", "auto"]}


class Method(NamedTuple):
    label: str
    parts: dict[str, Any]
    #: The label as LaTeX, where the user gave one.
    latex: str = ""
    #: The values that it has of the options that vary: "solver.rho" and so on.
    options: Mapping[str, Any] = {}
    #: Its own stopping rules, which go before the config's.
    stop: Mapping[str, Any] = {}
    #: The label of the entry that it was made from, before any part or option was varied.
    listed_as: str = ""
    #: Once they have run, the highest objective of the methods that its target names.
    led_to: float | None = None


#: A run: the settings of an instance, and a method.
Task = tuple[dict[str, Any], Method]


class Grid(NamedTuple):
    methods: list[Method]
    #: For each instance, the value of every key that varies: "seed", "model.alpha" and so on.
    instances: list[dict[str, Any]]
    #: The values of each option of a part that varies.
    options: dict[str, Collection[Any]]
    #: The keys that vary between instances. A row of `setting` need not have them all.
    keys: list[str]


def shown(spec: Any) -> str:
    if isinstance(spec, list | tuple):
        return ">".join(map(shown, spec))
    if not isinstance(spec, Mapping):
        return str(spec)
    options = ",".join(f"{key}={value}" for key, value in spec.items() if key != "name")
    return f"{spec.get('name')}({options})" if options else str(spec.get("name"))


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes a table of an unquoted `model.alpha`. A part's table that has a name is a value."""
    for key, value in table.items():
        key = f"{prefix}{key}"
        in_section = key in _SECTIONS or prefix.startswith(_SECTIONS)
        if isinstance(value, Mapping) and (in_section or (key in PARTS and "name" not in value)):
            yield from _flat(value, f"{key}.")
        else:
            yield key, value


def _require_key(key: str, where: str, whole: Collection[str]) -> None:
    section, _, rest = key.partition(".")
    if section == "stop" and rest not in STOP_KEYS:
        raise unknown(f"key of stop in {where}:", rest, STOP_KEYS)
    if key not in whole and not (section in (*_SECTIONS, *PARTS) and rest):
        dotted = (f"{each}.NAME" for each in (*_SECTIONS, *PARTS))
        raise unknown(f"key in {where}:", key, (*whole, *dotted))


def _values(key: str, given: Any) -> Collection[Any]:
    _require_key(key, "[compare]", _WHOLE)
    if isinstance(given, np.ndarray):
        return given.tolist()
    return given if isinstance(given, list | tuple | range) else [given]


def _axes(listed: Any, keywords: Mapping[str, Any]) -> dict[str, Collection[Any]]:
    """The values of each dotted key, from a config's `compare` and from the keywords of a call."""
    if isinstance(listed, list):
        listed = {"method": listed}
    if listed is None:
        listed = {} if keywords else _BY_DEFAULT
    table = as_table("[compare]", listed)
    for key, given in keywords.items():
        if key in STOP_KEYS:
            key = f"stop.{key}"
        elif "." not in key and key not in (*_WHOLE, *_SECTIONS):
            key = f"model.{key}"
        table[key] = given
    return {key: _values(key, given) for key, given in _flat(table)}


def _methods(entries: Collection[Any], parts: Mapping[str, Collection[Any]]) -> list[Method]:
    """Each whole method that is listed, with each combination of the parts that vary."""
    methods = {}
    for number, (entry, varied) in enumerate(itertools.product(entries, combinations(parts)), 1):
        entry = as_table("a method to compare", entry, (*PARTS, "stop", "label", "latex"))
        own = {part: entry[part] for part in PARTS if part in entry}
        words = list(map(shown, varied.values()))
        first = [entry["label"]] if entry.get("label") else own.values()
        listed_as = "/".join(map(shown, first))
        label = "/".join([*map(shown, first), *words]) or "default"
        if label in methods:
            label += f" ({number})"
        latex = "/".join([str(entry["latex"]), *map(text, words)]) if "latex" in entry else ""
        stop = as_table(f"the stop of {label}", entry.get("stop", {}), STOP_KEYS)
        methods[label] = Method(label, own | varied, latex, stop=stop, listed_as=listed_as or label)
    return list(methods.values())


def _rows(entries: Collection[Any], axes: Collection[str]) -> list[dict[str, Any]]:
    """The values that go together. `axes` are the keys that vary by themselves."""
    rows = [dict(_flat(as_table("A setting", entry))) for entry in entries]
    for key in itertools.chain(*rows):
        _require_key(key, "a setting", ["seed"])
        if key in axes:
            raise InputError(f"{key} is both in a setting and by itself in [compare]. Give it in one place.")
    return rows


def expand(listed: Any, keywords: Mapping[str, Any]) -> Grid:
    axes = _axes(listed, keywords)
    size = math.prod(map(len, axes.values()))
    if not size:
        raise InputError("compare lists no combination.")
    if size > MOST_RUNS:
        raise InputError(f"This grid has {size:,} runs, and the limit is {MOST_RUNS:,}. Split it into several studies.")
    methods = _methods(axes.pop("method", [{}]), {part: axes.pop(part) for part in PARTS if part in axes})
    rows = _rows(axes.pop("setting", [{}]), axes)
    if "seed" in axes:
        axes["seed"] = axes.pop("seed")  # last, so that an instance's draws are together
    for key, each in axes.items():
        if len({str(plain(value)) for value in each}) < len(each):
            raise InputError(f"The values of {key} in [compare] must differ, and be told apart when printed.")
    options = {key: axes.pop(key) for key in list(axes) if is_option(key)}
    instances = [row | others for row in rows for others in combinations(axes)]
    return Grid(methods, instances, options, list(dict.fromkeys(itertools.chain(*rows, axes))))


def combinations(axes: Mapping[str, Collection[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
