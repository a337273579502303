"""What the reader returns, and the options and limit that its parts share."""

from dataclasses import dataclass, field
from typing import Any

from .._base.errors import InputError


@dataclass
class Table:
    """A samples x features matrix (dense, or scipy sparse) with its names, and notes on how it was read."""

    values: Any
    features: list[str] = field(default_factory=list)
    samples: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape


@dataclass(frozen=True)
class Options:
    features_in_rows: bool | None
    header: bool | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    skip_rows: int
    key: str | None
    names: str | None
    columns: tuple[str, ...]
    drop: tuple[str, ...]
    missing: str
    max_gb: float

    def allow(self, size: float, what: str) -> None:
        """Refuse something of this many bytes before it is loaded."""
        if size > self.max_gb * 1e9:
            raise InputError(f"{what} needs more than the limit of {self.max_gb:g} GB. Raise it with {flag('max_gb')}.")


def flag(option: str) -> str:
    """An option's name on the command line, and in Python or a config."""
    return f"--{option.replace('_', '-')} ({option} in a config)"


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:6])) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
