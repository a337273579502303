"""The code and data that a study's runs are made from, and whether they have changed since."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import InputError, Problem, RiemproxError
from riemprox.commands import PluginFile
from riemprox.io._stores import is_zarr
from riemprox.support import registry

from .config import leaves
from .definitions import Definitions, own_entries
from .penalty import operator_source, terms_of
from .reading import Source, sources_of

#: Two builds of one instance agree to this, though their sums may be in another order.
_SAME_PROBLEM = 1e-6
#: After a folder's name, it stands for the files in its subfolders.
_BELOW = "/**"


class Changed(InputError):
    """The code or the data changed under a study. `study` has the runs that were finished before."""

    study: Any = None


def key_of(value: Any, more: bytes = b"") -> str:
    """Stored runs are named by this, so it must not change."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode() + more).hexdigest()[:32]


def _sources(config: Mapping[str, Any]) -> Iterable[Source]:
    found: list[Source] = []
    with suppress(RiemproxError, KeyError, TypeError):  # the run will say what is wrong
        found += sources_of(config["model"]).values()
    with suppress(RiemproxError):
        found += filter(None, map(operator_source, terms_of(config.get("penalty"))))
    return found


def files_of(config: Mapping[str, Any]) -> list[str]:
    """The files that a config names, as it names them. A source that takes `folder` has a path as its value."""
    paths = [source.value for source in _sources(config) if "folder" in source.takes]
    return [str(path) for path in [*paths, config.get("x0")] if isinstance(path, str | Path) and path]


def watched(config: Mapping[str, Any], folder: Path) -> list[str]:
    """Those files, and the chunks of the Zarr stores among them."""
    names = files_of(config)
    stores = [name for name in names if os.path.isdir(_path(folder, name)) and is_zarr(_path(folder, name))]
    return names + [name + _BELOW for name in stores]


def has_own_model(config: Mapping[str, Any]) -> bool:
    try:
        return not registry().find("model", config["model"]["name"]).bundled
    except (KeyError, ValueError, TypeError):  # the run will say what is wrong
        return False


def may_open_files(config: Mapping[str, Any]) -> bool:
    """A model or a source that is not bundled may read what the config does not name."""
    return has_own_model(config) or not all(source.entry.bundled for source in _sources(config))


def _path(folder: Path, name: str) -> Path:
    return folder / os.path.expanduser(name)


def digests(folder: Path, name: str) -> list[str]:
    """Those of a file, or of the files in a folder."""
    path = _path(folder, name.removesuffix(_BELOW))
    try:
        paths = [path]
        if path.is_dir():
            paths = sorted(path.glob("*/**/*" if name.endswith(_BELOW) else "*"))
        files = {file.absolute(): file.stat() for file in paths if file.is_file()}
        return [_contents(file, each.st_mtime_ns, each.st_ctime_ns, each.st_size) for file, each in files.items()]
    except OSError:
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


def _names_in(config: Mapping[str, Any]) -> set[str]:
    """Whatever may name a plugin's part. The empty name stands for the geometries, which are chosen by no name."""
    words = {value for value in leaves(config) if isinstance(value, str)}
    return {"", *words, *(source.key for source in _sources(config))}


class Code:
    """The user's code that some configs name, or that makes the problem, as it is before anything has run."""

    def __init__(self, configs: Iterable[Mapping[str, Any]], maker: Any, plugins: Sequence[PluginFile]) -> None:
        names = {name for config in configs for name in _names_in(config)}
        self._roots = {name: Definitions(name) for name in names & own_entries().keys()}
        self._plugins = hashlib.sha256(b"".join(plugin.source for plugin in plugins)).hexdigest()[:16]
        walked = list(self._roots.values())
        if maker:
            walked.append(Definitions(maker))
        # A script's functions and a plugin file's text travel to the workers. Other modules are imported there.
        travelling = {"__main__", *(plugin.module for plugin in plugins)}
        self.imported = {name: source_digest(name) for each in walked for name in each.modules - travelling}

    def of(self, config: Mapping[str, Any]) -> dict[str, str]:
        """The digests of all that one run's config reaches, by name."""
        names = sorted(_names_in(config) & self._roots.keys())
        found = {"a plugin file": self._plugins, "the set of components": ",".join(names)}
        for name in names:
            for key, digest in self._roots[name].digests.items():
                found[key] = found.get(key, "") + digest
        return found

    @cached_property
    def state(self) -> set[str]:
        """Asked after a run: the variables that running changes, such as counters and caches. They define nothing."""
        changed = set()
        for name, before in self._roots.items():
            changed |= {key for key, _ in before.digests.items() - Definitions(name).digests.items()}
        return changed
