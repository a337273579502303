"""Plugins that are one Python file, and need no packaging. Only the command line names them."""

import hashlib
import sys
import types
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from .._base.errors import InputError
from .._base.registry import Entry, offers, registry, unmarked_hooks

MODULE_PREFIX = "riemprox_file_"


class PluginFile(NamedTuple):
    """Its text travels with it, so that a worker runs what the study was started with."""

    path: Path
    source: bytes

    @property
    def module(self) -> str:
        return MODULE_PREFIX + hashlib.sha256(bytes(self.path) + self.source).hexdigest()[:12]

    @classmethod
    def read(cls, path: Path) -> "PluginFile":
        try:
            return cls(path.absolute(), path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read the plugin {path}: {error.strerror}.") from error


def install(files: Iterable[PluginFile]) -> None:
    for file in files:
        (path, source), name = file, file.module
        fresh = name not in sys.modules
        module, faults = sys.modules.setdefault(name, types.ModuleType(name)), list[str]()
        try:
            if fresh:
                module.__file__ = str(path)
                sys.path += [str(path.parent)] * (str(path.parent) not in sys.path)  # for the files beside it
                exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(f"The plugin {path} failed to load: {type(error).__name__}: {error}") from error
        found = list(offers(module, faults.append))
        if faults:
            raise InputError(f"The plugin {path} has faults: {'; '.join(faults)}.")
        for complaint in unmarked_hooks(module):
            warnings.warn(f"In the plugin {path}, {complaint}.", stacklevel=2)
        for kind, entries in registry().entries.items():
            entries[:] = [entry for entry in entries if entry.plugin != str(path.name)]
            entries += [Entry(kind, key, factory, path.name) for of, key, factory in found if of == kind]
