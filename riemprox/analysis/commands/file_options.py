"""The flags that say how to read a data file, which several commands share."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from riemprox import InputError

from .source import Source

ColorBy = Annotated[str | None, Option(help="Colour the samples by this column, or row of labels.", metavar="COLUMN")]
Samples = Annotated[Path | None, Option(help="A sample sheet, with groups and covariates.", metavar="FILE")]
GroupBy = Annotated[
    str | None, Option(help="Hold out and permute the samples of each person or litter together.", metavar="COLUMN")
]
Adjust = Annotated[
    list[str] | None,
    Option(help="Regress out these columns: age,sex. Write batch:category if it is numbered.", metavar="COLUMNS"),
]
Na = Annotated[list[str] | None, Option(help="Numbers or text that stand for missing values, as in --na=-999.")]
FeaturesInRows = Annotated[
    bool | None, Option("--features-in-rows/--samples-in-rows", help="What the file's rows are.")
]
Header = Annotated[bool | None, Option("--header/--no-header", help="Whether the first row holds names.")]
Delimiter = Annotated[str | None, Option(help="One character, 'tab' or 'space'.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: '.' or ','.")]
Encoding = Annotated[str | None, Option(help="The text encoding, such as cp1250.")]
SkipRows = Annotated[int, Option(help="Lines to skip at the top.")]
Key = Annotated[str | None, Option(help="The array, sheet, layer or kind of 10x feature to read.")]
Names = Annotated[str | None, Option(help="The column that names the rows.")]
Columns = Annotated[list[str] | None, Option(help="Use only these columns or rows: names or patterns, such as 'LFQ*'.")]
Drop = Annotated[list[str] | None, Option(help="Leave out these columns or rows (repeat, or use commas).")]
Keep = Annotated[
    list[str] | None,
    Option(help="These columns or rows are data, whatever they look like. For a number, write value:-999."),
]
Pivot = Annotated[str | None, Option(help="In a long table, the column that names the features.", metavar="COLUMN")]
Missing = Annotated[
    str, Option(help="What to do with missing values: error, fit (model them), mean, drop-features or drop-samples.")
]
ZeroBased = Annotated[bool | None, Option("--zero-based/--one-based", help="Where a libsvm file's indices start.")]
Normalize = Annotated[bool, Option("--normalize", help="Scale every sample to the same total.")]
Log = Annotated[bool, Option("--log", help="Use ln(1 + x), after --normalize.")]
MaxGb = Annotated[float, Option(help="Refuse a file that needs more gigabytes of memory than this.")]

_LISTS = ("columns", "drop", "keep", "na")
_READING = (
    "features_in_rows",
    "header",
    "delimiter",
    "decimal",
    "encoding",
    "skip_rows",
    "key",
    "names",
    "pivot",
    "missing",
    "max_gb",
    "zero_based",
)


def source(file: str, flags: dict[str, Any], doubts: str = "error") -> Source:
    reading = {name: flags[name] for name in _READING} | {name: flags[name] or () for name in _LISTS}
    reading["doubts"] = doubts
    steps = {name: flags.get(name, False) for name in ("normalize", "log")}
    adjust = tuple(dict.fromkeys(name.strip() for given in flags.get("adjust") or () for name in given.split(",")))
    return Source(
        file, reading, flags["color_by"], flags["samples"], **steps, group_by=flags.get("group_by"), adjust=adjust
    )


def command_line(context: Context) -> str:
    """The command as it could be typed again."""
    words = ["riemprox", str(context.info_name)]
    for parameter in context.command.params:
        name, value = str(parameter.name), context.params.get(str(parameter.name))
        if getattr(context.get_parameter_source(name), "name", "") != "COMMANDLINE":
            continue
        if parameter.param_type_name == "argument":
            words.append(str(value))
        elif getattr(parameter, "is_flag", False):
            words.append((parameter.opts if value else parameter.secondary_opts)[0])
        else:
            for each in value if isinstance(value, list | tuple) else [value]:
                flag = parameter.opts[0]
                words += [f"{flag}={each}"] if str(each).startswith("-") else [flag, str(each)]
    return shlex.join(words)


def one_of_two(context: Context, file: str, flags: dict[str, Any], own: str) -> Source:
    """With the flags that are for this file alone, parsed by the command that has them all."""
    try:
        inner = context.command.make_context("cca", [file, file, *shlex.split(own)])
    except Exception as error:
        raise InputError(f"Cannot use the options {own!r} for one file: {error}") from error
    given = {
        k: v for k, v in inner.params.items() if getattr(inner.get_parameter_source(k), "name", "") == "COMMANDLINE"
    }
    allowed = ("normalize", "log", *_LISTS, *_READING)
    if others := sorted(given.keys() - {"x", "y", *allowed}):
        refused, flags_for_one = (", ".join(f"--{key}" for key in keys).replace("_", "-") for keys in (others, allowed))
        raise InputError(f"{refused} cannot be for one file alone. These can: {flags_for_one}.")
    own_lists = {key: list(given.get(key, ())) for key in _LISTS}
    found = source(file, flags | given | {key: [*(flags[key] or ()), *more] for key, more in own_lists.items()})
    single = [given[key] for key in ("names", "pivot") if given.get(key)]
    return replace(found, own_names=(*own_lists["columns"], *own_lists["drop"], *own_lists["keep"], *single))
