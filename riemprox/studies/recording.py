"""A config as results and tables record it: with its settings and sources, and digests of any data that is in it."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from riemprox import InputError
from riemprox.support import DATA, DataModel, Recorder, declared_by, heights, options, records, registry

_STAND_IN = re.compile(r"<[^<>]*, (digest [0-9a-f]+|not recorded)>")


def sources_of(name: str, arguments: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The arguments of a model that are read from somewhere, and from where."""
    factory = registry().find("model", name).factory
    vectors = factory.vectors if isinstance(factory, DataModel) else ()
    found: dict[str, dict[str, Any]] = {}
    for key, value in arguments.items():
        declared = key in (*DATA, *declared_by(factory))
        if declared and isinstance(value, str | os.PathLike):
            found[key] = {"file": value}
        elif isinstance(value, Mapping) and (declared or {"file", "dataset"} & value.keys()):
            found[key] = dict(value)
        if key in vectors and "file" in found.get(key, {}):
            found[key] = {"vector": True, **found[key]}
    return found


def recorded(config: Mapping[str, Any], tables: Mapping[str, Any]) -> dict[str, Any]:
    """Its model, its penalty and its start. `tables` are the arguments that were read for it."""
    arguments = dict(config["model"])
    name = arguments.pop("name")
    factory = registry().find("model", name).factory
    read = sources_of(name, arguments)
    elsewhere = bool(read) or options.takes(factory, "seed")
    declared = declared_by(factory)
    samples = heights(arguments | dict(tables), declared)
    recorder = Recorder(declared, in_config=True, data_elsewhere=elsewhere, samples=samples)
    model = {"name": name}
    for key, value in arguments.items():
        model[key] = records.whole(value) if key in read else recorder.argument(key, value)
    record = {"model": model, "penalty": recorder.penalty(config.get("penalty"))}
    if "x0" in config:
        record["x0"] = records.digest(config["x0"])
    return record


def recorded_settings(settings: Mapping[str, Any], declared: Collection[str]) -> dict[str, Any]:
    """The values that a study varies, by dotted key, for its labels and tables."""
    recorder = Recorder(declared, in_config=True, data_elsewhere=True)
    found = {}
    for key, value in settings.items():
        section, _, name = key.partition(".")
        if section == "penalty" or name.startswith("penalty."):
            found[key] = recorder.penalty_option(key.rpartition(".")[2], value)
        elif "." in name or (isinstance(value, Mapping) and {"file", "dataset", "gaussian"} & value.keys()):
            found[key] = records.abridged(records.whole(value))
        else:
            found[key] = recorder.argument(name, value)
    return found


def require_values(value: Any, place: str) -> None:
    """Refuse a part of a result's config in which something stands for a value."""
    lacking = dict(stand_ins(value, ""))
    if not lacking:
        return
    path, text = next(iter(lacking.items()))
    name = re.findall(r"'(.*?)'", place + path)[-1]
    places = " and ".join(f"config{place}{path}" for path in lacking)
    raise InputError(
        f"{name} was given in Python or written out in a config, and a result records only {text}. "
        f"Set {places} to what was given, or for a model's data to its file."
    )


def abridged_text(text: str) -> str:
    """A label or a message, with a digest in place of any list that is too long to be a setting."""

    def replaced(found: re.Match[str]) -> str:
        if len(re.findall(r"[^\s,\[\]]+", found[0])) <= records.SHORT:
            return found[0]
        return f"<data, digest {records.hashed(found[0].encode())}>"

    return re.sub(r"\[.*\]", replaced, text, flags=re.DOTALL)


def stand_ins(value: Any, place: str) -> Iterator[tuple[str, str]]:
    """Where a record lacks a value, and what it has there."""
    if isinstance(value, str) and _STAND_IN.fullmatch(value):
        yield place, value
    elif isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            if isinstance(item, str | Mapping | list):
                yield from stand_ins(item, f"{place}[{key!r}]")
