"""What a solve returns, and its file format."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import IO, Any

import numpy as np

from .._base.arrays import Array
from .._base.display import html_table, labelled
from .._base.errors import InputError, unknown
from .._base.files import FilePath, atomic, dump_archive, read_archive, section
from .._stored.results import upgraded

#: A result is written in the first version that can hold it: 2 added triples and INFEASIBLE, 3 UNBOUNDED, and 4 a
#: lower bound and two more statuses.
_FORMAT_VERSION = 4
_STATUS_SINCE = {"infeasible": 2, "unbounded": 3, "target": 4, "max_gradients": 4}
_BOUND_SINCE = 4
#: Entries of a factored matrix that are formed at once.
_BLOCK = 1_000_000
_TRIPLE = ("u", "s", "vt")
_HEADER = ("objective", "stationarity", "iterations", "status", "message", "seconds", "counts", "config")


class Status(StrEnum):
    """Why a run ended."""

    #: The point passed the check.
    CONVERGED = "converged"
    #: The iteration limit was reached.
    MAX_ITER = "max_iter"
    #: The time limit was reached.
    MAX_TIME = "max_time"
    #: Ctrl-C.
    INTERRUPTED = "interrupted"
    #: The callback returned True.
    CALLBACK = "callback"
    #: The cost or its gradient stopped being finite.
    NON_FINITE = "non_finite"
    #: The solver could get no further. The message says why, where it can.
    STALLED = "stalled"
    #: The violated constraints oppose each other.
    INFEASIBLE = "infeasible"
    #: The objective falls without bound on feasible points.
    UNBOUNDED = "unbounded"
    #: The point is feasible, and its objective is at most the `target`. It need not be stationary.
    TARGET = "target"
    #: The budget of gradients was spent.
    MAX_GRADIENTS = "max_gradients"


def relative_gap(objective: float, bound: float | None) -> float:
    """By what share of itself an objective may be above the minimum."""
    if bound is None or not math.isfinite(objective):
        return math.inf
    if objective <= bound:
        return 0.0
    return (objective - bound) / max(abs(objective), abs(bound))


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve. `x` is a point in pymanopt's form: an array, a triple, or on a product a list."""

    #: The answer.
    x: Any = field(repr=False)
    #: The cost plus the penalty there.
    objective: float
    #: The measure that `tol` bounds: with a proof, the gap to `lower_bound`. NaN if there was no time to check.
    stationarity: float
    #: Over all stages and links, of the start that won.
    iterations: int
    #: Why the run ended.
    status: Status
    #: The same in words, with the cause where it is known.
    message: str = field(repr=False)
    #: The time of the whole call.
    seconds: float
    #: The solver's own iterates: "iteration", "objective", "stationarity" (its running estimate) and "seconds".
    history: dict[str, Array] = field(repr=False)
    #: Evaluations and other work: "costs", "gradients", "inner_iterations" and whatever the components count.
    counts: dict[str, int] = field(repr=False)
    #: Every name and option as it ran, with `auto` resolved.
    config: dict[str, Any] = field(repr=False)
    #: For each term of the penalty, its subgradient, in the shape of its `c(x)`. None if they were not stored.
    multipliers: list[Array] | None = field(default=None, repr=False)
    #: The largest violation of a constraint, in that constraint's units.
    violation: float = field(default=math.nan, repr=False)
    #: Each change of method, as the first iteration of the new one and its name. None if they were not stored.
    hand_overs: list[tuple[int, Any]] | None = field(default=None, repr=False)
    #: The processor's time for the same work as `seconds`, summed over the process's threads. NaN if it was not stored.
    cpu_seconds: float = field(default=math.nan, repr=False)
    #: Proved to be at most the global minimum. None where there is no proof.
    lower_bound: float | None = field(default=None, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state))

    @property
    def converged(self) -> bool:
        """Whether the run ended because `x` meets the tolerance. One that met its target did not."""
        return self.status is Status.CONVERGED

    @property
    def is_global(self) -> bool:
        """Whether it has converged to within `tol` of its `lower_bound`, and so of the global minimum."""
        if self.lower_bound is None or not self.converged:
            return False
        return relative_gap(self.objective, self.lower_bound) <= self.config["stop"]["tol"]

    @property
    def sparsity(self) -> float:
        """The share of the entries of `x` that are zero."""
        nonzero = size = 0
        for block in _entries(self.x):
            nonzero += int(np.count_nonzero(block))
            size += block.size
        return 1 - nonzero / size

    @property
    def method(self) -> str:
        """Its parts by name, and any methods that took over."""
        parts = [self.config[part]["name"] for part in ("solver", "subproblem", "weight") if self.config.get(part)]
        text = " + ".join(parts)
        if self.hand_overs:
            others = dict.fromkeys(str(method) for _, method in self.hand_overs)
            text += f", handing over to {', '.join(others)}"
        return text

    def _summary(self) -> list[tuple[str, str]]:
        rows = {"objective": f"{self.objective:.9g}", "stationarity": f"{self.stationarity:.2e}"}
        if self.lower_bound is not None:
            rows["lower bound"] = f"{self.lower_bound:.9g}"
        if self.violation > 0:
            rows["violation"] = f"{self.violation:.2e}"
        if not isinstance(self.x, tuple):  # factors may stand for too many entries to count
            rows["zeros"] = f"{self.sparsity:.1%}"
        rows.update(method=self.method, iterations=str(self.iterations), seconds=f"{self.seconds:.3g}")
        return list(rows.items())

    def __str__(self) -> str:
        return labelled(self.message, self._summary())

    def _repr_html_(self) -> str:
        return html_table(self._summary(), caption=self.message)

    def plot(self, axes: Any = None, *, against: str = "iteration", **style: Any) -> Any:
        """Draw the stationarity against "iteration" or "seconds", on new matplotlib axes or these. Returns them."""
        if against not in ("iteration", "seconds"):
            raise unknown("value of against:", against, ("iteration", "seconds"))
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots()[1]
        axes.semilogy(self.history[against], np.maximum(self.history["stationarity"], 1e-16), **style)
        axes.set(xlabel=against, ylabel="stationarity (the solver's running estimate)")
        return axes

    def save(self, path: FilePath) -> None:
        """Write an `.npz` file, at exactly this path, that `riemprox.load` reads."""
        with atomic(path) as stream:
            self.dump(stream)

    def dump(self, stream: IO[bytes]) -> None:
        """Write the same to an open binary file."""
        arrays = dict(_named_arrays(self.x, "x"))
        has_triples = any("." in name for name in arrays)
        version = max(2 if has_triples else 1, _STATUS_SINCE.get(self.status, 1))
        arrays |= {f"history/{name}": column for name, column in self.history.items()}
        arrays |= {f"multipliers/{i}": each for i, each in enumerate(self.multipliers or ())}
        header = {name: getattr(self, name) for name in (*_HEADER, "violation", "hand_overs", "cpu_seconds")}
        if self.lower_bound is not None:
            header["lower_bound"] = self.lower_bound
            version = max(version, _BOUND_SINCE)
        header["terms"] = None if self.multipliers is None else len(self.multipliers)
        dump_archive(stream, "result", version, header, arrays)


# A pickle names the module of its class, so these name the public one.
Result.__module__ = Status.__module__ = "riemprox"


def _entries(point: Any) -> Iterator[Array]:
    """A matrix that is held as factors comes in blocks of rows, since it may be too large to form."""
    if isinstance(point, list):
        for part in point:
            yield from _entries(part)
    elif isinstance(point, tuple):
        u, s, vt = point
        for rows in np.array_split(u * s, 1 + len(u) * vt.shape[1] // _BLOCK):
            yield np.abs(rows @ vt) > 1e-13 * s.max()  # factors hold a zero only to rounding
    else:
        yield point


def _named_arrays(point: Any, name: str) -> Iterator[tuple[str, Array]]:
    """The factors of a product are "x/0", "x/1", and the parts of a triple "x.u", "x.s" and "x.vt"."""
    if isinstance(point, list):
        for i, part in enumerate(point):
            yield from _named_arrays(part, f"{name}/{i}")
    elif isinstance(point, tuple):
        yield from zip((f"{name}.{key}" for key in _TRIPLE), point, strict=True)
    else:
        yield name, point


def _point(arrays: dict[str, Array], name: str) -> Any:
    """The inverse of `_named_arrays`."""
    if name in arrays:
        return arrays[name]
    factors = {key.partition(".")[0] for key in section(arrays, f"{name}/")}
    if factors:
        return [_point(arrays, f"{name}/{i}") for i in range(len(factors))]
    return tuple(arrays[f"{name}.{key}"] for key in _TRIPLE)


def load(path: FilePath) -> Result:
    """Read a result that `Result.save` wrote."""
    header, arrays = read_archive(path, "result", _FORMAT_VERSION)
    try:
        fields = {name: header[name] for name in _HEADER}
        fields["x"] = _point(arrays, "x")
        fields["status"] = Status(header["status"])
        fields["violation"] = header.get("violation", math.nan)
        fields["cpu_seconds"] = header.get("cpu_seconds", math.nan)
        fields["lower_bound"] = header.get("lower_bound")
        if header.get("hand_overs") is not None:
            fields["hand_overs"] = list(map(tuple, header["hand_overs"]))
        if header.get("terms") is not None:
            fields["multipliers"] = [arrays[f"multipliers/{i}"] for i in range(header["terms"])]
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is a damaged riemprox result: {error!r}.") from error
    return Result(history=section(arrays, "history/"), **upgraded(fields))
