"""What the reader's stages hand on: the options, a file's columns, and the table that is returned."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from riemprox import Array, InputError
from riemprox.support import unknown


@dataclass
class Table:
    """A samples x features matrix (dense, or scipy sparse) with its names, and notes on how it was read."""

    #: Samples x features, in float64.
    values: Any
    #: The features' names. Columns with no header have their numbers, from 1. A bare matrix has x0, x1 and so on.
    features: list[str] = field(default_factory=list)
    #: The samples' names.
    samples: list[str] = field(default_factory=list)
    #: What was read, worked out and set aside.
    notes: list[str] = field(default_factory=list)
    #: What the file says about each sample besides its measurements, as text: labels, groups and ids.
    labels: dict[str, list[str]] = field(default_factory=dict)
    #: The values were stored as float32.
    single: bool = False
    #: What may be wrong with how the table was read, or paired with another.
    warnings: list[str] = field(default_factory=list)
    #: The file names its samples. Otherwise `samples` only numbers them.
    named: bool = False
    #: The file or an option says which way round it is. Otherwise the rows were just taken to be samples.
    oriented: bool = False
    #: For libsvm, whether its indices were taken to start at zero.
    zero_based: bool | None = None
    #: Repeated outliers that were taken as measured, and not as codes for missing values. Each has a note.
    codes: list[float] = field(default_factory=list)
    #: Each feature's other name: its gene symbol, or its id if `features` are the symbols. Empty if the file has
    #: none, and "" for a feature that has none.
    aliases: list[str] = field(default_factory=list)
    #: With `doubts="defer"`, the features that may be no measurements, each with the cause and the remedies.
    doubts: dict[str, str] = field(default_factory=dict)
    #: Where samples are columns with no header, the columns of text before them, which their numbers count too.
    text_columns: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of features."""
        return self.values.shape

    def select(self, what: str, kept: Any, why: str) -> None:
        """Keeps only the "samples" or the "features" at these positions. `why` the others go is for an error."""
        if not len(kept):
            raise InputError(f"all of its {what} {why}, so none would be left.")
        if what == "samples":
            self.values = self.values[kept]
            self.samples = [self.samples[i] for i in kept]
            self.labels = {name: [cells[i] for i in kept] for name, cells in self.labels.items()}
            return
        self.values = self.values[:, kept]
        self.features = [self.features[j] for j in kept]
        if self.aliases:
            self.aliases = [self.aliases[j] for j in kept]


@dataclass(frozen=True)
class Options:
    """What `read` was asked, with the limit on memory and the notes that its stages share."""

    features_in_rows: bool | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    key: str | None = None
    names: str | None = None
    columns: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    missing: str = "error"
    max_gb: float = 2.0
    #: The columns that describe the samples, and are kept as text.
    groups: tuple[str, ...] = ()
    na: tuple[str, ...] = ()
    #: Features that are known to be wanted. Where the columns have these names, no others are read.
    wanted: frozenset[str] = frozenset()
    #: The table may hold no numbers, so they tell nothing of its layout.
    text_only: bool = False
    #: A row with no numbers under the header may be one of units, and not a spoilt one of data.
    may_have_units: bool = True
    zero_based: bool | None = None
    #: Columns, rows and numbers that are data, whatever they look like.
    keep: tuple[str, ...] = ()
    pivot: str | None = None
    doubts: str = "error"
    vector: bool = False
    #: What loading the file has to tell the user. The table's own notes begin with these.
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def keeps_value(self, value: float) -> bool:
        """Whether `keep` says that this number is data."""
        parts = (part.strip() for given in self.keep for part in given.split(","))
        numbers = [part.removeprefix("value:") for part in parts if part.startswith("value:")]
        try:
            return any(number == "*" or math.isclose(float(number), value, rel_tol=1e-6) for number in numbers)
        except ValueError:
            raise InputError(f"in {flag('keep')}, value: must be followed by a number.") from None

    def allow(self, size: float, what: str) -> None:
        """Refuse something of this many bytes before it is loaded."""
        if size > self.max_gb * 1e9:
            raise InputError(
                f"{what} needs at least {size / 1e9:.3g} GB, more than the limit of {self.max_gb:g} GB. "
                f"Raise it with {flag('max_gb')}."
            )


def flag(option: str) -> str:
    """An option's name on the command line, and in Python or a config."""
    return f"--{option.replace('_', '-')} ({option} in a config)"


@dataclass
class Columns:
    """A table as it lies in the file."""

    header: list[str] | None
    #: NaN where a cell is missing or is not a number.
    numbers: Array
    #: A column's cells as they are written.
    cells: Callable[[int], list[str]]
    #: For each column that has any, the rows whose cells are neither numbers nor missing.
    others: dict[int, list[int]] = field(default_factory=dict)
    #: Rows that label the columns, by their name.
    label_rows: dict[str, list[str]] = field(default_factory=dict)
    #: The format itself says that rows are features, and that the first column names them.
    features_in_rows: bool = False
    #: The format says that the first column names the rows.
    indexed: bool = False
    #: The format says that the rows are samples.
    oriented: bool = False
    #: The rows' other names, where the format has a place for them.
    aliases: list[str] = field(default_factory=list)
    #: Columns that the format says are no data.
    annotations: frozenset[int] = frozenset()


class UnknownName(InputError):
    """An option names a column or a row that the file lacks."""

    name = ""


def require_name(what: str, name: str, known: Any) -> None:
    if name not in known:
        raise unknown_name(what, name, known)


def unknown_name(what: str, name: str, known: Any) -> UnknownName:
    error = UnknownName(str(unknown(what, name, known)))
    error.name = name
    return error


def library(name: str) -> Any:
    """One that only some formats need."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        if (error.name or "").partition(".")[0] != name.partition(".")[0]:
            raise InputError(f"this format needs {name}, which is installed but fails to import: {error}") from error
        raise InputError(f"this format needs {name}. Install riemprox with its 'formats' extra.") from error
