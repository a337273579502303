"""`riemprox plugins`: what is installed, with its options and its faults."""

import inspect
from collections.abc import Iterator
from typing import Any

from .._base.errors import PluginError
from .._base.options import describe
from .._base.registry import KINDS, SOURCE_CONTEXT, Entry, registry
from .execution import execute
from .flags import Json, Plugins
from .loading import command_of
from .output import Output
from .plugin_files import PluginFile

_LISTED = (*KINDS, "source", "command")


def _paper(doc: str) -> str:
    """The paragraph of a docstring that starts with "Source:"."""
    found = (paragraph for paragraph in doc.split("\n\n") if paragraph.startswith("Source:"))
    return " ".join(next(found, "").split()[1:])


def _about(entry: Entry, faults: list[dict[str, str]]) -> dict[str, Any]:
    options = {}
    if entry.kind == "command":
        command_of(entry, entry.name)  # for its faults. Its own --help has its options
    else:
        try:
            options = describe(entry.factory)
        except (TypeError, ValueError) as error:
            faults.append({"plugin": entry.plugin, "cause": f"{entry.kind} {entry.name!r}: {error}"})
    if entry.kind == "source":  # its first argument is the value of its key
        options = {name: options[name] for name in list(options)[1:] if name not in SOURCE_CONTEXT}
    doc = inspect.getdoc(entry.factory) or ""
    return {"plugin": entry.plugin, "summary": doc.partition("\n")[0], "source": _paper(doc), "options": options}


def catalogue() -> dict[str, Any]:
    """What `--json` prints. Every entry is loaded, so that its faults show."""
    listing: dict[str, Any] = {kind: {} for kind in _LISTED}
    faults = list(registry().faults)
    for kind, entries in registry().entries.items():
        for entry in sorted(entries, key=lambda entry: str(entry.name)):
            try:
                if entry.factory is not None and kind in _LISTED:
                    listing[kind][registry().label(entry)] = _about(entry, faults)
            except PluginError as error:
                faults.append({"plugin": entry.plugin, "cause": str(error)})
    clashes = [f"{kind} {name}" for kind in _LISTED for name in listing[kind] if ":" in name]
    return listing | {"clashes": clashes, "faults": faults}


def _lines(listing: dict[str, Any]) -> Iterator[str]:
    for kind in _LISTED:
        yield f"{kind}:"
        for name, entry in listing[kind].items():
            yield f"  {name} [{entry['plugin']}]  {entry['summary']}"
            if entry["source"]:
                yield f"      Source: {entry['source']}"
            for option, about in entry["options"].items():
                default = f" = {about['default']!r}" if "default" in about else ""
                yield f"      {option}{default}  {about['doc']}".rstrip()
    if listing["clashes"]:
        yield "Names that several plugins claim; choose one by its full name:"
    for clash in listing["clashes"]:
        yield f"  {clash}"
    for fault in listing["faults"]:
        yield f"Fault in plugin {fault['plugin']!r}: {fault['cause']}"


def plugins(as_json: Json = False, plugin: Plugins = None) -> None:
    """List the installed solvers, models and other parts.

    It shows their options, and any plugin that fails to load.
    """

    def work(output: Output) -> None:
        PluginFile.load_all(plugin)
        listing = catalogue()
        output.show(listing, _lines(listing))

    execute(work, as_json)
