"""Reads a config, which is a TOML file or a dict. It holds names and values, never code."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from riemprox import InputError, checks, load
from riemprox.support import require_shallow, stop_rules, unknown

Config = str | os.PathLike[str] | Mapping[str, Any]

PARTS: tuple[str, ...] = ("solver", "subproblem", "weight")
STOP_KEYS = ("tol", "max_iter", "max_time", "target", "margin", "max_gradients")
_SETTINGS = ("seed", "n_starts", "kernels", "checkpoint_every", "finish")
_KEYS = ("model", "penalty", *PARTS, "chain", "stop", "compare", "report", "x0", "checkpoint", *_SETTINGS)


def as_table(name: str, value: Any, keys: Any = None) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of keys and values, not {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(f"key in {name}:", key, keys)
    return dict(value)


def leaves(value: Any) -> Iterator[Any]:
    """All that is in its lists and tables, at any depth."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def parsed(config: Config) -> tuple[dict[str, Any], Path]:
    """Its table, and the folder that its paths are relative to."""
    if not isinstance(config, str | os.PathLike):
        require_shallow("The config", config)
        return as_table("a config", config, _KEYS), Path()
    path = Path(config)
    try:
        raw = path.read_bytes()
        table = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from error
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {str(error).partition(';')[0]}.") from error
    require_shallow(f"{path} is not valid TOML: it", table)
    if any(isinstance(value, int) and value.bit_length() > 64 for value in leaves(table)):
        raise InputError(f"{path} is not valid TOML: an integer has more than 64 bits.")
    return as_table(path.name, table, _KEYS), path.parent


def solve_options(config: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keywords of `solve` that a config gives."""
    options = as_table("[stop]", config.get("stop", {}), STOP_KEYS)
    options |= {key: config[key] for key in (*PARTS, *_SETTINGS) if key in config}
    if "chain" in config:  # as a result's own config records it
        if not isinstance(config["chain"], list):
            raise InputError("chain must be a list of tables.")
        stages = (as_table("a stage of chain", stage) for stage in config["chain"])
        options["solver"] = [as_table("its solver", stage.pop("solver", None)) | stage for stage in stages]
    for key in {"x0", "checkpoint"} & config.keys():
        if not isinstance(config[key], str | os.PathLike):
            raise InputError(f"{key} must be a path, not {config[key]!r}.")
        options[key] = folder / config[key]
    if "x0" in options:
        options["x0"] = load(options["x0"])
    return options


def with_margin(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `solve`, with any `margin` added to their target."""
    keywords = dict(options)
    margin = checks.number("margin", keywords.pop("margin", 0.0))
    if keywords.get("target") is not None:
        keywords["target"] = stop_rules(target=keywords["target"])["target"] + margin
    return keywords
