"""Digests of the user's code behind a component, as it is loaded in this process.

Files would not do: a notebook has none, and a module's file may have been edited since it was imported. Nor
would a library's hash: joblib's knows a function by its name alone, and cloudpickle's bytes differ between processes.
Unfinished studies hold these digests, so a change in how they are computed would have their runs done again.
"""

import dis
import functools
import hashlib
import importlib.util
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from riemprox.commands import PluginFile
from riemprox.support import Entry, registry

_PLAIN = (int, float, bool, bytes, tuple, list, dict, type(None))


def _entries() -> list[Entry]:
    return [entry for entries in registry().entries.values() for entry in entries]


def own_entries() -> dict[str, list[Entry]]:
    """The components that riemprox does not bundle, by each name that can mean them. A geometry's name is empty."""
    found: dict[str, list[Entry]] = {}
    for entry in _entries():
        names = [entry.name, entry.qualified] if isinstance(entry.name, str) else [""]
        for name in names:
            if not entry.bundled:
                found.setdefault(name, []).append(entry)
    return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def _shown(module: Any) -> str:
    """A plugin file's module is named after its path, which may change."""
    return "plugin" if str(module).startswith(PluginFile.PREFIX) else str(module)


class Definitions:
    """All that a value reaches of the user's own: functions, classes, their variables and the components they name."""

    def __init__(self, root: Any) -> None:
        #: By the qualified name of each function, class and variable.
        self.digests: dict[str, str] = {}
        #: The modules that they are in.
        self.modules: set[str] = set()
        self._entries = own_entries()
        #: By id. It holds the objects too, so that no id is used again.
        self._seen: dict[int, Any] = {}
        self._waiting: list[Any] = []
        self._bundled = {"riemprox", *(_package(entry.module) for entry in _entries() if entry.bundled)}
        self._plugins = {_package(entry.module) for entry in _entries() if not entry.bundled}
        self._add(f"the component {root!r}" if isinstance(root, str) else "the problem", root)
        while self._waiting:
            found = self._waiting.pop()
            if isinstance(found, type):
                self._class(found)
            else:
                self._function(found)

    def _is_own(self, module: Any) -> bool:
        """Installed libraries are not followed, unless they are plugins."""
        package = _package(module)
        if package in self._bundled or package in sys.stdlib_module_names:
            return False
        try:
            spec = importlib.util.find_spec(package)
        except (ValueError, ImportError):  # a script, or a plugin file
            return True
        if spec is None or package in self._plugins:
            return True
        places = [spec.origin or "", *(spec.submodule_search_locations or ())]
        return not any({"site-packages", "dist-packages"} & set(Path(place).parts) for place in places)

    def _is_new(self, value: Any) -> bool:
        new = id(value) not in self._seen
        self._seen[id(value)] = value
        return new

    def _add(self, name: str, value: Any) -> None:
        digest = hashlib.sha256(self.digests.get(name, "").encode())
        pickler = _Pickler(SimpleNamespace(write=digest.update), 5)
        pickler.stand_in = self._stand_in
        pickler.fast = True  # without its memo, a pickle does not depend on which equal objects are one and the same
        with suppress(Exception):  # what cannot be pickled counts as far as it got
            pickler.dump(value)
        self.digests[name] = digest.hexdigest()[:16]

    def _stand_in(self, value: Any) -> Any:
        """What is pickled in place of code, and of values whose own pickle differs between processes."""
        if type(value) in _PLAIN:
            return None
        if isinstance(value, str):
            entries = [entry for entry in self._entries.get(value, ()) if self._is_new(entry)]
            return [entry.factory for entry in entries] or None
        if isinstance(value, FunctionType | type):
            if self._is_new(value):
                self._waiting.append(value)
            return f"{_shown(value.__module__)}.{value.__qualname__}".encode()
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, ModuleType):
            return _shown(value.__name__).encode()
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return value.shape, value.dtype.str, hashlib.sha256(np.ravel(value).view(np.uint8).data).digest()
        if isinstance(value, property | functools.cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        return [value.__wrapped__] if hasattr(value, "__wrapped__") else None

    def _class(self, cls: type) -> None:
        if self._is_own(cls.__module__):
            self.modules.add(cls.__module__)
            name = f"{_shown(cls.__module__)}.{cls.__qualname__}"
            self._add(name, cls.__bases__)
            for key, value in list(vars(cls).items()):
                if not key.startswith("__") or isinstance(value, FunctionType):
                    self._add(f"{name}.{key}", value)

    def _function(self, function: FunctionType) -> None:
        code = function.__code__
        module = function.__globals__.get("__name__")
        name = f"{_shown(module)}.{function.__qualname__}"
        used = sorted({word for each in _nested(code) for word in each.co_names})
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                self._variable(f"{name}.{key}", cell.cell_contents, used)
        if not self._is_own(module):
            return
        self.modules.add(str(module))
        self._add(name, (code, function.__defaults__, function.__kwdefaults__))
        for key in used:
            if key in function.__globals__ and not key.startswith("__"):
                self._variable(f"{_shown(module)}.{key}", function.__globals__[key], used)
        for imported in self._imports(function):
            self._variable(imported.__name__, imported, used)

    def _variable(self, name: str, value: Any, used: list[str], within: tuple[Any, ...] = ()) -> None:
        """Of a module, only the attributes that are `used` count."""
        if not isinstance(value, ModuleType):
            self._add(name, value)
        elif value not in within and self._is_own(value.__name__):
            self.modules.add(value.__name__)
            for key in used:
                if key in vars(value) and not key.startswith("__"):
                    self._variable(f"{value.__name__}.{key}", vars(value)[key], used, (*within, value))

    def _imports(self, function: FunctionType) -> Iterator[ModuleType]:
        """The user's modules that a function imports when it is called. They are imported now."""
        for code in _nested(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
                if step.opname == "IMPORT_NAME" and (level.argval or self._is_own(step.argval)):
                    with suppress(Exception):  # the run will say what is wrong
                        yield __import__(step.argval, function.__globals__, None, names.argval, level.argval)


class _Pickler(pickle.Pickler):
    stand_in: Any

    def persistent_id(self, value: Any) -> Any:
        return self.stand_in(value)
