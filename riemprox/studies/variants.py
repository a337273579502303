"""Gives the options that vary, such as "solver.rho", to the methods that have them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import is_dataclass, replace
from typing import Any

from riemprox import component
from riemprox.support import describe, plain, unknown

from .dotted import is_option
from .grid import Grid, Method, Task, combinations, shown
from .latex import text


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


def _parts_with(specs: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The parts that have one of these options, with its value."""
    parts: dict[str, Any] = {}
    for key, value in options.items():
        part, _, name = key.partition(".")
        if name in _options_of(part, specs[part]):
            parts[part] = _with_option(part, parts.get(part, specs[part]), name, value)
    return parts


def _variant(method: Method, specs: Mapping[str, Any], options: dict[str, Any]) -> Method:
    """The method with these values of its parts' options."""
    if not options:
        return method
    parts = _parts_with(specs, options)
    words = ",".join(f"{key.removeprefix('solver.')}={plain(value)}" for key, value in options.items())
    label = shown(specs["solver"]) if method.label == "default" and "solver" in parts else method.label
    latex = method.latex and method.latex + text(f"({words})")
    return method._replace(label=f"{label}({words})", parts=method.parts | parts, latex=latex, options=options)


def _specs(method: Method, keys: Collection[str], spec_of: Callable[[Method, str], Any]) -> dict[str, Any]:
    return {part: spec_of(method, part) for part in {key.partition(".")[0] for key in keys}}


def tasks_of(grid: Grid, methods: list[Method], spec_of: Callable[[Method, str], Any]) -> list[Task]:
    """Each method on each instance, with those options that the instance's setting gives it."""
    specs = [_specs(method, list(filter(is_option, grid.keys)), spec_of) for method in methods]
    tasks = []
    for settings in grid.instances:
        options = {key: value for key, value in settings.items() if is_option(key)}
        for method, own in zip(methods, specs, strict=True):
            tasks.append((settings, method._replace(parts=method.parts | _parts_with(own, options))))
    return tasks


def with_options(grid: Grid, spec_of: Callable[[Method, str], Any]) -> list[Method]:
    """Each method with every combination of the varied options that it has. `spec_of` gives a method's part."""
    methods = []
    offered = set()
    wanted = {*grid.options, *filter(is_option, grid.keys)}
    for method in grid.methods:
        specs = _specs(method, wanted, spec_of)
        own = {f"{part}.{name}" for part, spec in specs.items() for name in _options_of(part, spec)}
        offered |= own
        for options in combinations({key: each for key, each in grid.options.items() if key in own}):
            methods.append(_variant(method, specs, options))
    for key in wanted - offered:
        raise unknown("option of the methods in [compare]:", key, offered)
    return methods
