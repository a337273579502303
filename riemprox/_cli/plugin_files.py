"""Plugins that are one Python file, and need no packaging. Only the command line names them."""

import hashlib
import sys
import types
import warnings
from dataclasses import dataclass
from pathlib import Path

from .._base.errors import InputError
from .._base.registry import Entry, offers, registry, unmarked_hooks


@dataclass(frozen=True)
class PluginFile:
    """The file of a `--plugin`. Its text travels with it, so that a worker runs what the command was started with."""

    #: Where it was read.
    path: Path
    #: What it held then.
    source: bytes

    #: How the name of every such module starts.
    PREFIX = "riemprox_file_"

    @property
    def module(self) -> str:
        """The name of its module."""
        return self.PREFIX + hashlib.sha256(bytes(self.path) + self.source).hexdigest()[:12]

    @classmethod
    def load_all(cls, paths: list[Path] | None) -> list["PluginFile"]:
        """Read and install the files of the flag `Plugins`."""
        files = []
        for path in paths or ():
            try:
                files.append(cls(path.absolute(), path.read_bytes()))
            except OSError as error:
                raise InputError(f"Cannot read the plugin {path}: {error.strerror}.") from error
            files[-1].install()
        return files

    def install(self) -> None:
        """Run it, unless this process has, and register what it offers."""
        if self.module not in sys.modules:
            self._run()
        module = sys.modules[self.module]
        faults: list[str] = []
        found = list(offers(module, faults.append))
        if faults:
            raise InputError(f"The plugin {self.path} has faults: {'; '.join(faults)}.")
        for complaint in unmarked_hooks(module):
            warnings.warn(f"In the plugin {self.path}, {complaint}.", stacklevel=2)
        for entries in registry().entries.values():
            entries[:] = [entry for entry in entries if entry.plugin != self.path.name]
        for kind, name, factory in found:
            registry().entries[kind].append(Entry(kind, name, factory, self.path.name))

    def _run(self) -> None:
        module = sys.modules[self.module] = types.ModuleType(self.module)
        module.__file__ = str(self.path)
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))  # for the files beside it
        try:
            exec(compile(self.source, self.path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[self.module]
            raise InputError(f"The plugin {self.path} failed to load: {type(error).__name__}: {error}") from error
