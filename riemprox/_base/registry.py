"""Finds components through entry points, and builds them by name."""

import dataclasses
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name
from typing import Any

import pluggy

from .. import hooks
from .errors import InputError, PluginError, unknown
from .options import build, plain, require_shallow
from .records import abridged

#: Each hook, and the kind of thing that it offers.
_HOOKS = {
    "riemprox_solvers": "solver",
    "riemprox_subproblems": "subproblem",
    "riemprox_weights": "weight",
    "riemprox_penalties": "penalty",
    "riemprox_models": "model",
    "riemprox_geometries": "geometry",
    "riemprox_geodesics": "geodesics",
    "riemprox_commands": "command",
    "riemprox_sources": "source",
}
#: What a source of data is told, and a config cannot set. It can set `seed` and `rank`.
SOURCE_CONTEXT = ("folder", "comm", "argument", "declared_as")
#: Those that `component` builds.
KINDS = ("solver", "subproblem", "weight", "penalty", "model")
_rules: dict[str, Callable[[type], str | None]] = {}


def require(kind: str, fault: Callable[[type], str | None]) -> None:
    """Declare a kind's contract: a function that says what is wrong with a class, or returns None."""
    _rules[kind] = fault


@dataclass(frozen=True)
class Entry:
    """One thing that a plugin offers."""

    #: "solver", "model", "source" and so on.
    kind: str
    #: Its name, or for a geometry its manifold class.
    name: Any
    #: A class or factory, or its address as "module:name", which is imported on first use.
    offered: Any
    #: The name of its plugin: an entry point's, a file's, or "local" after `register`.
    plugin: str
    #: Whether it comes with riemprox.
    bundled: bool = False

    @cached_property
    def qualified(self) -> str:
        """The name that tells it from another plugin's."""
        return f"{self.plugin}:{self.name}"

    @property
    def module(self) -> str:
        """The name of its module, which this does not import."""
        if isinstance(self.offered, str):
            return self.offered.partition(":")[0]
        return getattr(self.offered, "__module__", "")

    @cached_property
    def factory(self) -> Callable[..., Any]:
        """The class or the function. One that cannot load is a `PluginError`."""
        if not isinstance(self.offered, str):
            return self.offered
        try:
            found = resolve_name(self.offered)
            fault = _fault(self.kind, self.name, found)
        except (Exception, SystemExit) as error:
            fault = f"{self.offered!r} failed to load: {type(error).__name__}: {error}"
        if fault:
            raise self.unusable(fault)
        return found

    @property
    def factory_or_none(self) -> Callable[..., Any] | None:
        """For a search through all entries: one that cannot load must not hide the others."""
        try:
            return self.factory
        except PluginError:
            return None

    def unusable(self, fault: str) -> PluginError:
        """The error that names it, its plugin and its fault."""
        return PluginError(f"The {self.kind} {self.name!r} of plugin {self.plugin!r} is unusable: {fault}.")


def _fault(kind: str, name: Any, factory: Any) -> str | None:
    if kind == "geometry":
        if not isinstance(name, type):
            return f"the key {name!r} is not a manifold class"
    elif not isinstance(name, str) or not name or ":" in name:
        return f"{name!r} is not a usable name (a non-empty string with no colon)"
    if isinstance(factory, type):
        return _class_fault(kind, factory)
    if callable(factory) or (isinstance(factory, str) and re.fullmatch(r"[\w.]+:\w+", factory)):
        return None
    return f"{name!r} is {factory!r}, not a class, a factory or a 'module:name'"


def _class_fault(kind: str, cls: type) -> str | None:
    return _rules[kind](cls) if kind in _rules else None


def offers(plugin: Any, report: Callable[[str], None]) -> Iterator[tuple[str, Any, Any]]:
    """The kind, name and factory of each usable component of a plugin. Its faults go to `report`."""
    # One manager for each plugin: pluggy stops at the first failure, and skips repeated names.
    manager = pluggy.PluginManager("riemprox")
    manager.add_hookspecs(hooks)
    try:
        manager.register(plugin, "plugin")
    except (Exception, SystemExit) as error:
        return report(f"it failed to load: {type(error).__name__}: {error}")
    callers = manager.get_hookcallers(plugin) or []
    if not callers:
        report("it has no function marked @riemprox.hookimpl")
    for caller in dict.fromkeys(callers):
        if caller.name in _HOOKS:
            yield from _offers_of(caller, report)
        else:
            report(str(unknown("hook", caller.name, _HOOKS)).removesuffix("."))


def _offers_of(hook: pluggy.HookCaller, report: Callable[[str], None]) -> Iterator[tuple[str, Any, Any]]:
    kind = _HOOKS[hook.name]
    seen = set()
    for implementation in hook.get_hookimpls():  # with `specname`, a hook can have several
        try:
            offered = implementation.function()
        except (Exception, SystemExit) as error:
            report(f"{hook.name} raised {type(error).__name__}: {error}")
            continue
        if not isinstance(offered, Mapping):
            report(f"{hook.name} returned {offered!r}, not a dict of names to classes")
            continue
        for name, factory in offered.items():
            fault = f"{name!r} is offered twice" if name in seen else _fault(kind, name, factory)
            if fault:
                report(f"{hook.name}: {fault}")
            else:
                seen.add(name)
                yield kind, name, factory


def unmarked_hooks(plugin: Any) -> Iterator[str]:
    """A complaint for each function that has a hook's name and lacks its mark."""
    for hook in _HOOKS:
        function = getattr(plugin, "__dict__", {}).get(hook)
        if callable(function) and not hasattr(function, "riemprox_impl"):
            yield f"{hook} is ignored, because it is not marked @riemprox.hookimpl"


class Registry:
    """Everything on offer, and every plugin's faults."""

    def __init__(self) -> None:
        #: By kind.
        self.entries: dict[str, list[Entry]] = {kind: [] for kind in _HOOKS.values()}
        #: Each with its "plugin", "distribution" and "cause".
        self.faults: list[dict[str, str]] = []

    def load_installed(self) -> None:
        """Load every plugin that has an entry point, the bundled ones first."""
        points = entry_points(group="riemprox")
        # Asking a distribution for its name parses all of its metadata.
        names = {dist: dist.name for dist in {point.dist for point in points} if dist}
        owners = {point: names[point.dist] if point.dist else point.module for point in points}
        taken = set()
        for point in sorted(points, key=lambda point: (owners[point] != "riemprox", point.name)):
            name = f"{owners[point]}.{point.name}" if point.name in taken else point.name
            taken.add(name)
            self._load(point, name, owners[point])

    def _load(self, point: EntryPoint, name: str, distribution: str) -> None:
        """Whatever goes wrong is recorded, and affects no other plugin."""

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

    def claims(self, kind: str, name: Any) -> list[Entry]:
        """The entries that a name, short or qualified, can mean."""
        return [entry for entry in self.entries[kind] if name in (entry.name, entry.qualified)]

    def label(self, entry: Entry) -> str:
        """The shortest name that means `entry` alone."""
        return entry.name if len(self.claims(entry.kind, entry.name)) == 1 else entry.qualified

    def names(self, kind: str) -> list[str]:
        """The labels of all of one kind."""
        return sorted(map(self.label, self.entries[kind]))

    def find(self, kind: str, name: str, *, prefer_bundled: bool = False) -> Entry:
        """The one entry that a name means. If there are none or several, the error lists the choices."""
        found = self.claims(kind, name)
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
            try:
                _registry.load_installed()
            except KeyboardInterrupt:
                _registry = None
                raise
        return _registry


def available() -> dict[str, list[str]]:
    """The names on offer, for each kind of component."""
    return {kind: registry().names(kind) for kind in KINDS}


def register(kind: str, name: Any, factory: Callable[..., Any], *, replace: bool = False) -> None:
    """Add a component, a model or a source of data from a script or notebook.

    For a geometry, `name` is the manifold class. A name that is taken is an error, unless `replace` is true.
    """
    if kind not in _HOOKS.values():
        raise unknown("kind of component", kind, _HOOKS.values())
    if fault := _fault(kind, name, factory):
        raise InputError(f"Cannot register this {kind}: {fault}.")
    taken = registry().claims(kind, name)
    if taken and not replace:
        raise InputError(
            f"The {kind} {name!r} is already offered by {taken[0].plugin!r}. Pass replace=True to replace it."
        )
    registry().put(Entry(kind, name, factory, "local"))


def named(kind: str, spec: Any, *, prefer_bundled: bool = False) -> tuple[str, Any]:
    """A component and its name, from a name, a dict with "name" and options, or an instance."""
    require_shallow(f"The {kind}", spec)
    if isinstance(spec, str):
        spec = {"name": spec}
    if not isinstance(spec, Mapping):
        return _name_of_instance(kind, spec), spec
    options = dict(spec)
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise InputError(f"The {kind} needs a 'name', one of: {', '.join(registry().names(kind))}.")
    entry = registry().find(kind, name, prefer_bundled=prefer_bundled)
    built = build(f"{kind} {name!r}", entry.factory, options)
    if fault := _class_fault(kind, type(built)):
        raise entry.unusable(fault)
    return registry().label(entry), built


def _name_of_instance(kind: str, instance: Any) -> str:
    cls = type(instance)
    if isinstance(instance, type) or _class_fault(kind, cls):
        raise InputError(f"A {kind} is a name, a dict with 'name' and options, or an instance; not {instance!r}.")
    for entry in registry().entries[kind]:
        # An address is imported only if it has the class's name.
        could_be = not isinstance(entry.offered, str) or entry.offered.endswith(f":{cls.__name__}")
        if could_be and entry.factory_or_none is cls:
            return registry().label(entry)
    return cls.__name__


def component(kind: str, spec: Any) -> Any:
    """Build a solver, subproblem, weight or penalty by name, or pass an instance through."""
    if kind not in KINDS:
        raise unknown("kind of component", kind, KINDS)
    return named(kind, spec)[1]


def settings(name: str, built: Any) -> dict[str, Any]:
    """The dict that would build this component again, unless an option holds data."""
    if not dataclasses.is_dataclass(built):
        return {"name": name}
    return abridged(plain(built)) | {"name": name}
