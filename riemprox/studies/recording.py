"""A config as results and tables record it: with its settings and sources, and digests of any data that is in it."""

import hashlib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from riemprox import InputError
from riemprox.support import Recorder, abridged, declared_by, describe, heights, registry, whole

from .penalty import OPERATOR, operator_source
from .reading import names_a_source, sources_of

_STAND_IN = re.compile(r"<[^<>]*, (digest [0-9a-f]+|not recorded)>")


def _recorded_source(given: Any, key: str) -> Any:
    """A long list is data, unless it is an option that lists names or positions, as `columns` does."""
    table = whole(given)
    if isinstance(table, str):
        return table
    for name, value in table.items():
        if name == key or not (isinstance(value, list) and all(isinstance(each, str | int) for each in value)):
            table[name] = abridged(value)
    return table


def _recorded_penalty(spec: Any, recorder: Recorder) -> Any:
    if isinstance(spec, list | tuple):
        return [_recorded_penalty(each, recorder) for each in spec]
    record = recorder.penalty(spec)
    if isinstance(spec, Mapping) and (source := operator_source(spec)):
        record[OPERATOR] = _recorded_source(spec[OPERATOR], source.key)
    return record


def recorded(config: Mapping[str, Any], tables: Mapping[str, Any]) -> dict[str, Any]:
    """Its model, its penalty and its start. `tables` are the arguments that were read for it."""
    given = dict(config["model"])
    factory = registry().find("model", given["name"]).factory
    sources = sources_of(given)
    declared = declared_by(factory)
    elsewhere = bool(sources) or "seed" in describe(factory)
    recorder = Recorder(
        declared, in_config=True, data_elsewhere=elsewhere, samples=heights(given | dict(tables), declared)
    )
    model = {"name": given.pop("name")}
    for name, value in given.items():
        model[name] = _recorded_source(value, sources[name].key) if name in sources else recorder.argument(name, value)
    record = {"model": model, "penalty": _recorded_penalty(config.get("penalty"), recorder)}
    if "x0" in config:
        record["x0"] = whole(config["x0"])
    return record


def recorded_settings(settings: Mapping[str, Any], declared: Collection[str]) -> dict[str, Any]:
    """The values that a study varies, by dotted key, for its labels and tables."""
    recorder = Recorder(declared, in_config=True, data_elsewhere=True)
    found = {}
    for key, value in settings.items():
        section, _, name = key.partition(".")
        if section == "penalty" or name.startswith("penalty."):
            found[key] = recorder.penalty_option(key.rpartition(".")[2], value)
        elif "." in name or names_a_source(value):
            found[key] = abridged(whole(value))
        else:
            found[key] = recorder.argument(name, value)
    return found


def abridged_text(text: str) -> str:
    """A label or a message, with a digest in place of any list that is too long to be a setting."""

    def replaced(found: re.Match[str]) -> str:
        values = re.findall(r"[^\s,\[\]]+", found[0])
        if abridged(values) == values:
            return found[0]
        return f"<data, digest {hashlib.sha256(found[0].encode()).hexdigest()[:16]}>"

    return re.sub(r"\[.*\]", replaced, text, flags=re.DOTALL)


def _stand_ins(value: Any, place: str) -> Iterator[tuple[str, str]]:
    """Where a record lacks a value, and what it has there."""
    if isinstance(value, str) and _STAND_IN.fullmatch(value):
        yield place, value
    elif isinstance(value, Mapping | list):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        for key, item in items:
            if isinstance(item, str | Mapping | list):
                yield from _stand_ins(item, f"{place}[{key!r}]")


def require_values(value: Any, place: str) -> None:
    """Refuse a part of a result's config in which something stands for a value."""
    lacking = dict(_stand_ins(value, f"config{place}"))
    for path, text in lacking.items():
        name = re.findall(r"'(.*?)'", path)[-1]
        raise InputError(
            f"{name} was given in Python or written out in a config, and a result records only {text}. "
            f"Set {' and '.join(lacking)} to what was given, or for a model's data to its file."
        )
