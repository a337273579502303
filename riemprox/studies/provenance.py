"""The code and data that a study's runs are made from, and whether they have changed since."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import InputError, Problem
from riemprox.commands import PluginFile
from riemprox.io._stores import is_zarr
from riemprox.support import registry

from .definitions import Definitions, own_entries
from .recording import sources_of

#: Two builds of one instance agree to this, though their sums may be in another order.
_SAME_PROBLEM = 1e-6
#: After a folder's name, it stands for the files in its subfolders.
_BELOW = "/**"


class Changed(InputError):
    """The code or the data changed under a study. `study` has the runs that were finished before."""

    study: Any = None


def files_of(config: Mapping[str, Any]) -> list[str]:
    """The files that a config names, as it names them."""
    try:
        model = dict(config.get("model", {}))
        files = [each["file"] for each in sources_of(str(model.pop("name", "")), model).values() if "file" in each]
    except (ValueError, TypeError):  # the run will say what is wrong
        files = []
    return [str(file) for file in [*files, config.get("x0")] if isinstance(file, str | Path) and file]


def watched(config: Mapping[str, Any], folder: Path) -> list[str]:
    """Those files, and the chunks of the Zarr stores among them."""
    names = files_of(config)
    stores = [name for name in names if os.path.isdir(_path(folder, name)) and is_zarr(_path(folder, name))]
    return names + [name + _BELOW for name in stores]


def has_own_model(config: Mapping[str, Any]) -> bool:
    """Whether the model is not bundled, and so may read what the config does not name."""
    try:
        return not registry().find("model", config["model"]["name"]).bundled
    except (KeyError, ValueError, TypeError):  # the run will say what is wrong
        return False


def _path(folder: Path, name: str) -> Path:
    return folder / os.path.expanduser(name)


def _paths(folder: Path, name: str) -> list[Path]:
    if name.endswith(_BELOW):
        return sorted(_path(folder, name.removesuffix(_BELOW)).glob("*/**/*"))
    path = _path(folder, name)
    return sorted(path.iterdir()) if path.is_dir() else [path]


def digests(folder: Path, name: str) -> list[str]:
    """Those of a file, or of the files in a folder."""
    with suppress(OSError):
        files = [(file, file.stat()) for file in _paths(folder, name) if file.is_file()]
        return [_contents(file.absolute(), s.st_mtime_ns, s.st_ctime_ns, s.st_size) for file, s in files]
    return []


@cache
def _contents(path: Path, *stamp: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def source_digest(module: str) -> list[str]:
    file = getattr(sys.modules.get(module), "__file__", None)
    return digests(Path(), file) if file else []


def probe(problem: Problem) -> list[float]:
    """Its fingerprint; or none, if that cannot be had or is not the same twice."""
    with suppress(Exception):
        first = problem.fingerprint()
        if same_problem(first, problem.fingerprint()):
            return first
    return []


def same_problem(one: Sequence[float], other: Sequence[float]) -> bool:
    """As far as their probes tell. Those of a release may be shorter."""
    shared = min(len(one), len(other))
    return bool(np.allclose(one[:shared], other[:shared], _SAME_PROBLEM, 0.0, equal_nan=True))


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _words(item)


class Code:
    """The user's code that a study names, as it is before anything has run."""

    def __init__(self, named: Iterable[Any], source: Any, plugins: Sequence[PluginFile]) -> None:
        own = own_entries()
        # The empty name stands for the geometries, which are chosen by no name.
        self._roots = {name: Definitions(name) for name in {"", *_words(list(named))} & own.keys()}
        self._plugins = hashlib.sha256(b"".join(plugin.source for plugin in plugins)).hexdigest()[:16]
        self._state: set[str] | None = None
        walked = [*self._roots.values(), *([Definitions(source)] if source else [])]
        # A script's functions and a plugin file's text travel to the workers. Other modules are imported there.
        travelling = {"__main__", *(plugin.module for plugin in plugins)}
        self.imported = {name: source_digest(name) for each in walked for name in each.modules - travelling}

    def of(self, config: Mapping[str, Any]) -> dict[str, str]:
        """The digests of all that one run's config reaches, by name."""
        names = sorted({"", *_words(config)} & self._roots.keys())
        found = {"a plugin file": self._plugins, "the set of components": ",".join(names)}
        for name in names:
            for key, digest in self._roots[name].digests.items():
                found[key] = found.get(key, "") + digest
        return found

    def state(self) -> set[str]:
        """After a run: the variables that running changes, such as counters and caches. They define nothing."""
        if self._state is None:
            pairs = [(before.digests, Definitions(name).digests) for name, before in self._roots.items()]
            self._state = {key for before, now in pairs for key in before if before[key] != now.get(key)}
        return self._state
