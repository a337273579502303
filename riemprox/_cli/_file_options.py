"""The flags that say how to read a data file, which several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ._spca import Source

ColorBy = Annotated[
    str | None, Option(help="The column, or row of labels, with the samples' groups.", metavar="COLUMN")
]
Samples = Annotated[Path | None, Option(help="A sample sheet with the groups.", metavar="FILE")]
FeaturesInRows = Annotated[
    bool | None, Option("--features-in-rows/--samples-in-rows", help="What the file's rows are.")
]
Header = Annotated[bool | None, Option("--header/--no-header", help="Whether the first row holds names.")]
Delimiter = Annotated[str | None, Option(help="One character, 'tab' or 'space'.")]
Decimal = Annotated[str | None, Option(help="'.' or ','.")]
Encoding = Annotated[str | None, Option(help="The text encoding, such as cp1250.")]
SkipRows = Annotated[int, Option(help="Lines to skip at the top.")]
Key = Annotated[str | None, Option(help="The array, sheet or layer to read.")]
Names = Annotated[str | None, Option(help="The column that names the rows.")]
Columns = Annotated[list[str] | None, Option(help="Use only these columns or rows: names or patterns, such as 'LFQ*'.")]
Drop = Annotated[list[str] | None, Option(help="Set these columns or rows aside (repeat, or use commas).")]
Missing = Annotated[str, Option(help="error, mean, drop-features or drop-samples.")]
MaxGb = Annotated[float, Option(help="The most memory that the file's contents may need.")]

_READING = (
    "features_in_rows",
    "header",
    "delimiter",
    "decimal",
    "encoding",
    "skip_rows",
    "key",
    "names",
    "missing",
    "max_gb",
)


def source(file: str, flags: dict[str, Any]) -> Source:
    reading = {name: flags[name] for name in _READING} | {name: flags[name] or () for name in ("columns", "drop")}
    return Source(file, reading, flags["color_by"], flags["samples"])
