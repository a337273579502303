"""Expands what a comparison varies into its runs: each method on each instance."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from riemprox import InputError
from riemprox.support import describe, named, plain, unknown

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


def _holds_keys(key: str, value: Mapping[str, Any]) -> bool:
    return key in _SECTIONS or (key in PARTS and "name" not in value)


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes a table of an unquoted `model.alpha`."""
    for key, value in table.items():
        if isinstance(value, Mapping) and (prefix.startswith(_SECTIONS) or (not prefix and _holds_keys(key, value))):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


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
    entries = [as_table("a method to compare", entry, (*PARTS, "label", "latex")) for entry in axes.pop("method", [{}])]
    parts, methods = {key: axes.pop(key) for key in PARTS if key in axes}, {}
    for number, (entry, *values) in enumerate(itertools.product(entries, *parts.values()), 1):
        varied = dict(zip(parts, values, strict=True))
        own = {part: entry[part] for part in PARTS if part in entry}
        words = [str(entry["label"])] if entry.get("label") else list(map(shown, own.values()))
        label = "/".join([*words, *map(shown, varied.values())]) or "default"
        label = f"{label} ({number})" if label in methods else label
        latex = "/".join([str(entry["latex"]), *(text(shown(each)) for each in values)]) if "latex" in entry else ""
        methods[label] = Method(label, own | varied, latex)
    axes |= {"seed": axes.pop("seed")} if "seed" in axes else {}  # last, so that an instance's draws are together
    for key, each in axes.items():
        if len({str(plain(value)) for value in each}) < len(each):
            raise InputError(f"The values of {key} in [compare] must differ, and be told apart when printed.")
    options = {key: axes.pop(key) for key in list(axes) if key.partition(".")[0] in PARTS}
    return Grid(list(methods.values()), list(_combinations(axes)), options)


def _combinations(axes: Mapping[str, Collection[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _options_of(part: str, spec: Any) -> set[str]:
    if isinstance(spec, list | tuple):
        return {name for stage in spec for name in _options_of(part, stage)}
    built = named(part, spec["name"] if isinstance(spec, Mapping) and "name" in spec else spec)[1] if spec else None
    return set(describe(type(built))) if is_dataclass(built) else set()


def _with_option(part: str, spec: Any, name: str, value: Any) -> Any:
    """In a chain, each stage that has the option gets it."""
    if name not in _options_of(part, spec):
        return spec
    if isinstance(spec, list | tuple):
        return [_with_option(part, stage, name, value) for stage in spec]
    if isinstance(spec, str | Mapping):
        return ({"name": spec} if isinstance(spec, str) else dict(spec)) | {name: value}
    return replace(spec, **{name: value})


def with_options(grid: Grid, spec_of: Callable[[Method, str], Any]) -> list[Method]:
    """Each method with every combination of the varied options that it has. `spec_of` gives a method's part."""
    methods, offered = [], set[str]()
    for method in grid.methods:
        specs = {part: spec_of(method, part) for part in {key.partition(".")[0] for key in grid.options}}
        offered |= (own := {f"{part}.{name}" for part, spec in specs.items() for name in _options_of(part, spec)})
        for values in _combinations({key: each for key, each in grid.options.items() if key in own}):
            parts = dict[str, Any]()
            for key, value in values.items():
                part, _, name = key.partition(".")
                parts[part] = _with_option(part, parts.get(part, specs[part]), name, value)
            words = ",".join(f"{key.removeprefix('solver.')}={plain(value)}" for key, value in values.items())
            suffix = f"({words})" if words else ""
            label = shown(specs["solver"]) if method.label == "default" and "solver" in parts else method.label
            methods.append(
                Method(label + suffix, method.parts | parts, method.latex and method.latex + text(suffix), values)
            )
    for key in grid.options.keys() - offered:
        raise unknown("option of the methods in [compare]:", key, offered)
    return methods


def applied(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the config with these dotted keys set."""
    result = dict(config)
    for key, value in settings.items():
        head, _, rest = key.partition(".")
        inside = result.get(head) or {}
        inside = {"file" if head != "penalty" else "name": inside} if isinstance(inside, str) else inside
        result[head] = applied(as_table(head, inside), {rest: value}) if rest else value
    return result
