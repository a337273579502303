"""Finds components through entry points, and builds them by name."""

import dataclasses
import inspect
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from .. import hooks
from . import options as _options
from . import records
from .errors import InputError, PluginError, unknown

#: Each kind of thing that plugins offer, and its hook.
HOOKS = {
    "solver": "riemprox_solvers",
    "subproblem": "riemprox_subproblems",
    "weight": "riemprox_weights",
    "penalty": "riemprox_penalties",
    "model": "riemprox_models",
    "geometry": "riemprox_geometries",
    "geodesics": "riemprox_geodesics",
    "command": "riemprox_commands",
    "source": "riemprox_sources",
}
#: Those that `component` builds.
KINDS = ("solver", "subproblem", "weight", "penalty", "model")
_rules: dict[str, Callable[[type], str | None]] = {}


def require(kind: str, fault: Callable[[type], str | None]) -> None:
    """Declare a kind's contract: a function that says what is wrong with a class, or returns None."""
    _rules[kind] = fault


@dataclass(frozen=True)
class Entry:
    """One component on offer. A geometry's `name` is its manifold class."""

    kind: str
    name: Any
    #: A class or factory, or its address as "module:name", which is imported on first use.
    offered: Any
    plugin: str
    bundled: bool = False

    @property
    def qualified(self) -> str:
        return f"{self.plugin}:{self.name}"

    @property
    def module(self) -> str:
        return self.offered.partition(":")[0] if _is_address(self.offered) else getattr(self.offered, "__module__", "")

    @cached_property
    def factory(self) -> Callable[..., Any]:
        if not _is_address(self.offered):
            return self.offered
        try:
            found = getattr(import_module(self.module), self.offered.partition(":")[2])
            fault = _fault(self.kind, self.name, found)
        except (Exception, SystemExit) as error:
            fault = f"{self.offered!r} failed to load: {type(error).__name__}: {error}"
        if fault:
            raise PluginError(f"The {self.kind} {self.name!r} of plugin {self.plugin!r} is unusable: {fault}.")
        return found

    @property
    def factory_or_none(self) -> Callable[..., Any] | None:
        """For a search through all entries: one that cannot load must not hide the others."""
        try:
            return self.factory
        except PluginError:
            return None

    def offers(self, cls: type) -> bool:
        """An address is imported only if it has the class's name."""
        could_be = not _is_address(self.offered) or self.offered.endswith(f":{cls.__name__}")
        return could_be and self.factory_or_none is cls


def _is_address(offered: Any) -> bool:
    return isinstance(offered, str) and re.fullmatch(r"[\w.]+:\w+", offered) is not None


def _fault(kind: str, name: Any, factory: Any) -> str | None:
    if kind == "geometry":
        if not isinstance(name, type):
            return f"the key {name!r} is not a manifold class"
    elif not isinstance(name, str) or not name or ":" in name:
        return f"{name!r} is not a usable name (a non-empty string with no colon)"
    if not callable(factory) and not _is_address(factory):
        return f"{name!r} is {factory!r}, not a class, a factory or a 'module:name'"
    if isinstance(factory, type):
        return _class_fault(kind, factory)
    return None


def _class_fault(kind: str, cls: type) -> str | None:
    return _rules[kind](cls) if kind in _rules else None


def offers(plugin: Any, report: Callable[[str], None]) -> Iterator[tuple[str, Any, Any]]:
    """The kind, name and factory of each usable component of a plugin. Its faults go to `report`."""
    # One manager for each plugin: pluggy stops at the first failure, and skips repeated names.
    manager = pluggy.PluginManager("riemprox")
    manager.add_hookspecs(hooks)
    kinds = {hook: kind for kind, hook in HOOKS.items()}
    try:
        manager.register(plugin, "plugin")
    except (Exception, SystemExit) as error:
        return report(f"it failed to load: {type(error).__name__}: {error}")
    callers = {caller.name: caller for caller in manager.get_hookcallers(plugin) or []}
    if not callers:
        report("it has no function marked @riemprox.hookimpl")
    for hook, caller in callers.items():
        if hook not in kinds:
            report(str(unknown("hook", hook, kinds)).removesuffix("."))
            continue
        seen = set()
        for implementation in caller.get_hookimpls():  # with `specname`, a hook can have several
            try:
                offered = implementation.function()
            except (Exception, SystemExit) as error:
                report(f"{hook} raised {type(error).__name__}: {error}")
                continue
            if not isinstance(offered, Mapping):
                report(f"{hook} returned {offered!r}, not a dict of names to classes")
                continue
            for key, factory in offered.items():
                if key in seen:
                    report(f"{hook}: {key!r} is offered twice")
                elif fault := _fault(kinds[hook], key, factory):
                    report(f"{hook}: {fault}")
                else:
                    seen.add(key)
                    yield kinds[hook], key, factory


def unmarked_hooks(plugin: Any) -> Iterator[str]:
    """A complaint for each function that has a hook's name and lacks its mark."""
    for hook in HOOKS.values():
        function = getattr(plugin, "__dict__", {}).get(hook)
        if inspect.isfunction(function) and not hasattr(function, "riemprox_impl"):
            yield f"{hook} is ignored, because it is not marked @riemprox.hookimpl"


class Registry:
    """Every component on offer, and every plugin's faults."""

    def __init__(self) -> None:
        self.entries: dict[str, list[Entry]] = {kind: [] for kind in HOOKS}
        self.faults: list[dict[str, str]] = []
        self._plugins: set[str] = set()

    def load(self, point: EntryPoint, distribution: str) -> None:
        """Load one plugin. Whatever goes wrong is recorded and affects no other plugin."""
        name = point.name if point.name not in self._plugins else f"{distribution}.{point.name}"
        self._plugins.add(name)

        def report(cause: str) -> None:
            self.faults.append({"plugin": name, "distribution": distribution, "cause": cause})

        try:
            plugin = point.load()
        except (Exception, SystemExit) as error:
            return report(f"it failed to load: {type(error).__name__}: {error}")
        for kind, key, factory in offers(plugin, report):
            self.entries[kind].append(Entry(kind, key, factory, name, distribution == "riemprox"))
        for complaint in unmarked_hooks(plugin):
            report(complaint)

    def put(self, entry: Entry) -> None:
        """Add an entry, in place of any of its kind and name."""
        others = [each for each in self.entries[entry.kind] if each.name != entry.name]
        self.entries[entry.kind] = [*others, entry]

    def label(self, kind: str, entry: Entry) -> str:
        """The shortest name that means `entry` alone."""
        claims = [other.name for other in self.entries[kind]].count(entry.name)
        return entry.name if claims == 1 else entry.qualified

    def names(self, kind: str) -> list[str]:
        return sorted(self.label(kind, entry) for entry in self.entries[kind])

    def find(self, kind: str, name: str, *, prefer_bundled: bool = False) -> Entry:
        entries = self.entries[kind]
        if ":" in name:
            found = [entry for entry in entries if entry.qualified == name]
        else:
            found = [entry for entry in entries if entry.name == name]
        if prefer_bundled or name == "auto":
            found = [entry for entry in found if entry.bundled] or found
        if len(found) > 1:
            choices = " or ".join(repr(entry.qualified) for entry in found)
            raise InputError(f"Several plugins offer a {kind} named {name!r}. Choose {choices}.")
        if not found:
            broken = sorted({fault["plugin"] for fault in self.faults})
            hint = f" These plugins have faults (see `riemprox plugins`): {', '.join(broken)}." if broken else ""
            raise InputError(f"{unknown(kind, name, self.names(kind))}{hint}")
        return found[0]


_lock = threading.RLock()
_registry: Registry | None = None


def registry() -> Registry:
    """The process's registry, loaded on first use."""
    global _registry
    with _lock:
        if _registry is None:
            # Set first, so that a plugin that calls riemprox while it is imported does not recurse.
            _registry = Registry()
            points = entry_points(group="riemprox")
            try:
                # Asking a distribution for its name parses all of its metadata.
                names = {dist: dist.name for dist in {point.dist for point in points} if dist}
                owned = [(point, names[point.dist] if point.dist else point.module) for point in points]
                for point, owner in sorted(owned, key=lambda each: (each[1] != "riemprox", each[0].name)):
                    _registry.load(point, owner)
            except KeyboardInterrupt:
                _registry = None
                raise
        return _registry


def available() -> dict[str, list[str]]:
    """The names on offer, for each kind of component."""
    return {kind: registry().names(kind) for kind in KINDS}


def register(kind: str, name: Any, factory: Callable[..., Any], *, replace: bool = False) -> None:
    """Add a component from a script or notebook. For a geometry, `name` is the manifold class.

    A name that is taken is an error, unless `replace` is true.
    """
    if kind not in HOOKS:
        raise unknown("kind of component", kind, HOOKS)
    if fault := _fault(kind, name, factory):
        raise InputError(f"Cannot register this {kind}: {fault}.")
    taken = [entry for entry in registry().entries[kind] if entry.name == name]
    if taken and not replace:
        raise InputError(
            f"The {kind} {name!r} is already offered by {taken[0].plugin!r}. Pass replace=True to replace it."
        )
    registry().put(Entry(kind, name, factory, "local"))


def named(kind: str, spec: Any, *, prefer_bundled: bool = False) -> tuple[str, Any]:
    """A component and its name, from a name, a dict with "name" and options, or an instance."""
    _options.require_shallow(f"The {kind}", spec)
    if isinstance(spec, str):
        spec = {"name": spec}
    if isinstance(spec, Mapping):
        options = dict(spec)
        name = options.pop("name", None)
        if not isinstance(name, str):
            raise InputError(f"The {kind} needs a 'name', one of: {', '.join(registry().names(kind))}.")
        entry = registry().find(kind, name, prefer_bundled=prefer_bundled)
        built = _options.build(f"{kind} {name!r}", entry.factory, options)
        if fault := _class_fault(kind, type(built)):
            raise PluginError(f"The {kind} {name!r} of plugin {entry.plugin!r} is unusable: {fault}.")
        return registry().label(kind, entry), built
    if isinstance(spec, type) or _class_fault(kind, type(spec)):
        raise InputError(f"A {kind} is a name, a dict with 'name' and options, or an instance; not {spec!r}.")
    entries = [entry for entry in registry().entries[kind] if entry.offers(type(spec))]
    return (registry().label(kind, entries[0]) if entries else type(spec).__name__), spec


def component(kind: str, spec: Any) -> Any:
    """Build a solver, subproblem, weight or penalty by name, or pass an instance through."""
    if kind not in KINDS:
        raise unknown("kind of component", kind, KINDS)
    return named(kind, spec)[1]


def settings(name: str, built: Any) -> dict[str, Any]:
    """The dict that would build this component again, unless an option holds data."""
    if not dataclasses.is_dataclass(built):
        return {"name": name}
    return records.abridged(_options.plain(built)) | {"name": name}
