"""The flags that the commands share, and how their text becomes values."""

import inspect
import shlex
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from riemprox import InputError

from .source import Source

Normalize = Annotated[bool, Option("--normalize", help="Scale every sample to the same total.")]
Log = Annotated[bool, Option("--log", help="Use ln(1 + x), after --normalize.")]
ColorBy = Annotated[str | None, Option(help="Colour the samples by this column, or row of labels.", metavar="COLUMN")]
Sheet = Annotated[Path | None, Option(help="A sample sheet, with groups and covariates.", metavar="FILE")]
GroupBy = Annotated[
    str | None, Option(help="Hold out and permute the samples of each person or litter together.", metavar="COLUMN")
]
Adjust = Annotated[
    list[str] | None,
    Option(help="Regress out these columns: age,sex. Write batch:category if it is numbered.", metavar="COLUMNS"),
]
Stability = Annotated[
    int, Option(help="Refit on N random halves, to see how often each feature is found.", min=0, metavar="N")
]
MaxTime = Annotated[float | None, Option(help="After so many seconds, keep what has been found.")]
ByPosition = Annotated[bool, Option("--by-position", help="Pair the rows in their order, and not by name.")]

#: The flags for reading that can be repeated.
_LISTS = ("columns", "drop", "keep", "na")


@dataclass(kw_only=True)
class Reading:
    """The flags that say how to read a file. They are named as the arguments of `riemprox.io.read`."""

    features_in_rows: Annotated[
        bool | None, Option("--features-in-rows/--samples-in-rows", help="What the file's rows are.")
    ] = None
    header: Annotated[bool | None, Option("--header/--no-header", help="Whether the first row holds names.")] = None
    delimiter: Annotated[str | None, Option(help="One character, 'tab' or 'space'.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: '.' or ','.")] = None
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1250.")] = None
    skip_rows: Annotated[int, Option(help="Lines to skip at the top.")] = 0
    key: Annotated[str | None, Option(help="The array, sheet, layer or kind of 10x feature to read.")] = None
    names: Annotated[str | None, Option(help="The column that names the rows.")] = None
    columns: Annotated[
        list[str] | None, Option(help="Use only these columns or rows: names or patterns, such as 'LFQ*'.")
    ] = None
    drop: Annotated[list[str] | None, Option(help="Leave out these columns or rows (repeat, or use commas).")] = None
    keep: Annotated[
        list[str] | None,
        Option(help="These columns or rows are data, whatever they look like. For a number, write value:-999."),
    ] = None
    pivot: Annotated[
        str | None, Option(help="In a long table, the column that names the features.", metavar="COLUMN")
    ] = None
    missing: Annotated[
        str,
        Option(help="What to do with missing values: error, fit (model them), mean, drop-features or drop-samples."),
    ] = "error"
    na: Annotated[list[str] | None, Option(help="Numbers or text that stand for missing values, as in --na=-999.")] = (
        None
    )
    max_gb: Annotated[float, Option(help="Refuse a file that needs more gigabytes of memory than this.")] = 2.0
    zero_based: Annotated[
        bool | None, Option("--zero-based/--one-based", help="Where a libsvm file's indices start.")
    ] = None

    def options(self, doubts: str = "error") -> dict[str, Any]:
        return asdict(self) | {name: getattr(self, name) or () for name in _LISTS} | {"doubts": doubts}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer a flag for each field of the command's parameter `reading`, in the place of that parameter."""
    parameters = list(inspect.signature(command).parameters.values())
    place = [each.name for each in parameters].index("reading")
    kind = parameters[place].annotation
    fields = inspect.signature(kind).parameters
    parameters[place : place + 1] = fields.values()

    @wraps(command)
    def run(**given: Any) -> None:
        reading = kind(**{name: given.pop(name) for name in fields})
        command(reading=reading, **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run


def covariates(adjust: list[str] | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip() for given in adjust or () for name in given.split(",")))


def counts(text: str | None) -> int | list[int] | str | None:
    if text in (None, "auto"):
        return text
    try:
        numbers = [int(part) for part in str(text).split(",")]
    except ValueError:
        raise InputError(f"--nonzeros is a number, numbers separated by commas, or auto; not {text!r}.") from None
    return numbers if len(numbers) > 1 else numbers[0]


def _typed(context: Any) -> dict[str, Any]:
    """The values that were given on the command line."""
    values = context.params.items()
    return {name: value for name, value in values if context.get_parameter_source(name).name == "COMMANDLINE"}


def command_line(context: Context) -> str:
    """The command as it could be typed again."""
    words = ["riemprox", str(context.info_name)]
    typed = _typed(context)
    for parameter in context.command.params:
        if parameter.name not in typed:
            continue
        value = typed[parameter.name]
        flag = parameter.opts[0]
        if parameter.param_type_name == "argument":
            words.append(str(value))
        elif isinstance(value, bool):
            words.append(flag if value else parameter.secondary_opts[0])
        else:
            for text in map(str, value if parameter.multiple else [value]):
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return shlex.join(words)


def _as_flags(names: list[str]) -> str:
    return ", ".join(f"--{name}" for name in names).replace("_", "-")


def one_of_two(context: Context, source: Source, own: str) -> Source:
    """With the flags that are for this file alone. `cca` parses them, since it has them all."""
    commands: Any = context.find_root().command
    try:
        given = _typed(commands.get_command(context, "cca").make_context("cca", ["x", "y", *shlex.split(own)]))
    except Exception as error:
        raise InputError(f"Cannot use the options {own!r} for one file: {error}") from error
    allowed = list(dict.fromkeys([*source.steps, *_LISTS, *Reading.__annotations__]))
    refused = sorted(given.keys() - {"x", "y", *allowed})
    if refused:
        raise InputError(f"{_as_flags(refused)} cannot be for one file alone. These can: {_as_flags(allowed)}.")
    reading = {name: given.get(name, value) for name, value in source.reading.items()}
    reading |= {name: [*source.reading[name], *given.get(name, ())] for name in _LISTS}
    steps = {name: given.get(name, value) for name, value in source.steps.items()}
    own_names = [each for name in ("columns", "drop", "keep") for each in given.get(name, ())]
    own_names += [given[name] for name in ("names", "pivot") if given.get(name)]
    return replace(source, reading=reading, own_names=own_names, **steps)
