"""Expands what a comparison varies into its runs: each method on each instance."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from riemprox import InputError, component
from riemprox.support import describe, plain, unknown

from .config import PARTS, STOP_KEYS, as_table
from .latex import text

MOST_RUNS = 100_000
_SECTIONS = ("model", "penalty", "stop")
_BY_DEFAULT = {"solver": ["manpg", "manpg_ada", "amanpg", "admm", "auto"]}


class Method(NamedTuple):
    label: str
    parts: dict[str, Any]
    #: The label as LaTeX, where the user gave one.
    latex: str = ""
    #: The values that it has of the options that vary: "solver.rho" and so on.
    options: Mapping[str, Any] = {}


class Grid(NamedTuple):
    methods: list[Method]
    #: For each instance, the value of every key that varies: "seed", "model.alpha" and so on.
    instances: list[dict[str, Any]]
    #: The values of each option of a part that varies.
    options: dict[str, Collection[Any]]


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


def _values(key: str, given: Any) -> Collection[Any]:
    section, _, rest = key.partition(".")
    if section == "stop" and rest not in STOP_KEYS:
        raise unknown("key of stop in [compare]:", rest, STOP_KEYS)
    if key not in (*PARTS, "method", "seed") and not (section in (*_SECTIONS, *PARTS) and rest):
        dotted = (f"{each}.NAME" for each in (*_SECTIONS, *PARTS))
        raise unknown("key in [compare]:", key, (*PARTS, "method", "seed", *dotted))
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
        elif "." not in key and key not in (*PARTS, *_SECTIONS, "method", "seed"):
            key = f"model.{key}"
        table[key] = given
    return {key: _values(key, given) for key, given in _flat(table)}


def _methods(entries: Collection[Any], parts: Mapping[str, Collection[Any]]) -> list[Method]:
    """Each whole method that is listed, with each combination of the parts that vary."""
    methods = {}
    for number, (entry, varied) in enumerate(itertools.product(entries, _combinations(parts)), 1):
        entry = as_table("a method to compare", entry, (*PARTS, "label", "latex"))
        own = {part: entry[part] for part in PARTS if part in entry}
        words = list(map(shown, varied.values()))
        first = [entry["label"]] if entry.get("label") else own.values()
        label = "/".join([*map(shown, first), *words]) or "default"
        if label in methods:
            label += f" ({number})"
        latex = "/".join([str(entry["latex"]), *map(text, words)]) if "latex" in entry else ""
        methods[label] = Method(label, own | varied, latex)
    return list(methods.values())


def expand(listed: Any, keywords: Mapping[str, Any]) -> Grid:
    axes = _axes(listed, keywords)
    size = math.prod(map(len, axes.values()))
    if not size:
        raise InputError("compare lists no combination.")
    if size > MOST_RUNS:
        raise InputError(f"This grid has {size:,} runs, and the limit is {MOST_RUNS:,}. Split it into several studies.")
    methods = _methods(axes.pop("method", [{}]), {part: axes.pop(part) for part in PARTS if part in axes})
    if "seed" in axes:
        axes["seed"] = axes.pop("seed")  # last, so that an instance's draws are together
    for key, each in axes.items():
        if len({str(plain(value)) for value in each}) < len(each):
            raise InputError(f"The values of {key} in [compare] must differ, and be told apart when printed.")
    options = {key: axes.pop(key) for key in list(axes) if key.partition(".")[0] in PARTS}
    return Grid(methods, list(_combinations(axes)), options)


def _combinations(axes: Mapping[str, Collection[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _options_of(part: str, spec: Any) -> set[str]:
    if isinstance(spec, list | tuple):
        return {name for stage in spec for name in _options_of(part, stage)}
    if isinstance(spec, Mapping):
        spec = spec.get("name", spec)  # its own options may be among those that are wrong
    built = spec and component(part, spec)
    return set(describe(type(built))) if is_dataclass(built) else set()


def _with_option(part: str, spec: Any, name: str, value: Any) -> Any:
    """In a chain, each stage that has the option gets it."""
    if name not in _options_of(part, spec):
        return spec
    if isinstance(spec, list | tuple):
        return [_with_option(part, stage, name, value) for stage in spec]
    if isinstance(spec, str):
        spec = {"name": spec}
    if isinstance(spec, Mapping):
        return {**spec, name: value}
    return replace(spec, **{name: value})


def _variant(method: Method, specs: Mapping[str, Any], options: dict[str, Any]) -> Method:
    """The method with these values of its parts' options."""
    if not options:
        return method
    parts: dict[str, Any] = {}
    for key, value in options.items():
        part, _, name = key.partition(".")
        parts[part] = _with_option(part, parts.get(part, specs[part]), name, value)
    words = ",".join(f"{key.removeprefix('solver.')}={plain(value)}" for key, value in options.items())
    label = shown(specs["solver"]) if method.label == "default" and "solver" in parts else method.label
    latex = method.latex and method.latex + text(f"({words})")
    return Method(f"{label}({words})", method.parts | parts, latex, options)


def with_options(grid: Grid, spec_of: Callable[[Method, str], Any]) -> list[Method]:
    """Each method with every combination of the varied options that it has. `spec_of` gives a method's part."""
    methods = []
    offered = set()
    for method in grid.methods:
        specs = {part: spec_of(method, part) for part in {key.partition(".")[0] for key in grid.options}}
        own = {f"{part}.{name}" for part, spec in specs.items() for name in _options_of(part, spec)}
        offered |= own
        for options in _combinations({key: each for key, each in grid.options.items() if key in own}):
            methods.append(_variant(method, specs, options))
    for key in grid.options.keys() - offered:
        raise unknown("option of the methods in [compare]:", key, offered)
    return methods


def applied(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the config with these dotted keys set."""
    result = dict(config)
    for key, value in settings.items():
        head, _, rest = key.partition(".")
        if rest:
            inside = result.get(head) or {}
            if isinstance(inside, str):  # short for a table
                inside = {"name" if head == "penalty" else "file": inside}
            value = applied(as_table(head, inside), {rest: value})
        result[head] = value
    return result
