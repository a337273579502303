"""What a solve returns, and its file format."""

import os
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.files import read_archive, section, write_archive

_FORMAT_VERSION = 1
_HEADER = ("objective", "stationarity", "iterations", "status", "message", "seconds", "counts", "config")


class Status(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    INTERRUPTED = "interrupted"
    CALLBACK = "callback"
    NON_FINITE = "non_finite"
    STALLED = "stalled"


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve. `x` is an array, or a list of arrays on a product manifold."""

    x: Any = field(repr=False)
    objective: float
    stationarity: float
    iterations: int
    status: Status
    message: str = field(repr=False)
    seconds: float
    history: dict[str, Array] = field(repr=False)
    counts: dict[str, int] = field(repr=False)
    config: dict[str, Any] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether `x` meets the tolerance."""
        return self.status is Status.CONVERGED

    @property
    def sparsity(self) -> float:
        """The share of the entries of `x` that are zero."""
        parts = self.x if isinstance(self.x, list) else [self.x]
        return 1 - sum(int(np.count_nonzero(part)) for part in parts) / sum(part.size for part in parts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, at exactly this path, that `riemprox.load` reads."""
        arrays = {f"x/{i}": part for i, part in enumerate(self.x)} if isinstance(self.x, list) else {"x": self.x}
        arrays |= {f"history/{name}": column for name, column in self.history.items()}
        write_archive(path, "result", _FORMAT_VERSION, {name: getattr(self, name) for name in _HEADER}, arrays)


# A pickle names the module of its class, so these name the public one.
Result.__module__ = Status.__module__ = "riemprox"


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote."""
    header, arrays = read_archive(path, "result", _FORMAT_VERSION)
    try:
        x = arrays["x"] if "x/0" not in arrays else list(section(arrays, "x/").values())
        fields = {name: header[name] for name in _HEADER} | {"status": Status(header["status"])}
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is a damaged riemprox result: {error!r}.") from error
    return Result(x=x, history=section(arrays, "history/"), **fields)
