"""What a comparison returns: its results, a row for each run, and a summary."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import Result
from riemprox.support import atomic, html_table, plain, unknown

from . import plots, table
from .grid import Method
from .instances import Outcome
from .table import GAP, aligned

MEASURES = ("F", "stationarity", "iterations", "seconds", "sparsity")
_ONE_RUN = {GAP: ".1e", "F": ".9g", "stationarity": ".1e", "iterations": ".0f", "seconds": ".3f", "sparsity": ".3f"}


def _cell(value: Any) -> Any:
    value = plain(value)
    return value if isinstance(value, int | float | str) else str(value)


class Comparison(dict[str, Result]):
    """The results by label. `rows` has a dict for each run, failed ones too, and `summary()` their means."""

    def __init__(self, runs: Iterable[tuple[Mapping[str, Any], Method, Outcome]] = ()) -> None:
        super().__init__()
        #: For each run: its method, settings, figures, status, gap, counts and metrics.
        self.rows: list[dict[str, Any]] = []
        #: The keys that vary between instances.
        self.varied: list[str] = []
        #: The options that vary between methods.
        self.options: list[str] = []
        #: The names in a row of the problems' own metrics.
        self.metrics: list[str] = []
        #: The names in a row of the runs' counts.
        self.counts: list[str] = []
        #: By label: "iteration", "seconds", "gradients", "F", "F gap" and "stationarity" at some of the iterates.
        self.curves: dict[str, dict[str, list[float]]] = {}
        #: The methods' labels in LaTeX, where they have one.
        self.latex: dict[str, str] = {}
        #: Methods that cannot work on the problem, and why.
        self.refused: dict[str, str] = {}
        #: The runs that an interruption cut short or left undone.
        self.missing = 0
        for run in runs:
            self._add(*run)
        self._complete()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release has no gaps, counts or curves."""
        vars(self).update(vars(Comparison()) | state)
        if "curves" not in state:
            self._complete()

    def _add(self, settings: Mapping[str, Any], method: Method, outcome: Outcome) -> None:
        result = outcome.result
        self.varied = list(settings)
        row = {"method": method.label} | {key: _cell(value) for key, value in {**settings, **method.options}.items()}
        row |= {name: getattr(result, "objective" if name == "F" else name, None) for name in MEASURES}
        row |= {"status": outcome.status, "reason": outcome.reason, GAP: None, "hand_overs": ""}
        if result:
            self[self.label(row)] = result
            row["status"] = result.status.value
            row["hand_overs"] = "; ".join(f"{solver} at {at}" for at, solver in result.hand_overs or ())
            if not result.converged:
                row["reason"] = outcome.reason or result.message
        if outcome.curve:
            self.curves[self.label(row)] = dict(outcome.curve)
        if method.latex:
            self.latex[method.label] = method.latex
        own = {f"metric.{name}" if name in row else name: value for name, value in outcome.metrics.items()}
        self.metrics = list(dict.fromkeys([*self.metrics, *own]))
        self.options = list(dict.fromkeys([*self.options, *method.options]))
        self.rows.append(row | own)

    def _complete(self) -> None:
        """Add what takes all runs to know: the columns of the counts, and the gaps."""
        taken = {key for row in self.rows for key in row}
        counted = sorted({name for result in self.values() for name in result.counts})
        columns = {name: f"count.{name}" if name in taken else name for name in counted}
        self.counts = list(columns.values())
        for row in self.rows:
            result = self.get(self.label(row))
            for key in (*self.options, GAP):
                row.setdefault(key, None)
            for name, column in columns.items():
                row[column] = result and result.counts.get(name, 0)
        # A limit or a tolerance makes another setting, but not another problem.
        keys = [key for key in self.varied if not key.startswith("stop")]
        for _, rows in table.grouped(list(filter(_has_figures, self.rows)), keys):
            least = min((row["F"] for row in rows if math.isfinite(row["F"])), default=math.inf)
            for row in rows:
                row[GAP] = row["F"] - least if least < math.inf else math.inf
                if curve := self.curves.get(self.label(row)):
                    curve[GAP] = [value - least for value in curve["F"]]

    def label(self, row: Mapping[str, Any]) -> str:
        """The key of a row's result and curve."""
        return " ".join([row["method"], *(f"{key}={row[key]}" for key in self.varied)])

    def summary(self) -> list[dict[str, Any]]:
        """For each method and setting, over the seeds: each figure's mean and standard deviation, and the failures.

        A failure is a run that did not converge. One that reached a limit still counts in the means, and one that
        Ctrl-C cut short counts nowhere. `results` is the number of runs in the means.
        """
        keys = ["method", *(key for key in self.varied if key != "seed"), *self.options]
        lines = []
        for line, group in table.grouped(self.rows, keys):
            rows = [row for row in group if row["status"] != "interrupted"]
            line |= _means(rows, [*MEASURES, *self.metrics])
            line |= {"runs": len(rows), "failures": sum(row["status"] != "converged" for row in rows)}
            lines.append(line | {"results": sum(map(_has_figures, rows))} | _means(rows, [GAP, *self.counts]))
        return lines

    def __str__(self) -> str:
        return "\n".join(aligned(as_text(self)))

    def _repr_html_(self) -> str:
        heading, *rows = as_text(self)
        return html_table(rows, heading=heading)

    def to_latex(self, path: str | os.PathLike[str] | None = None, *, columns: Sequence[str] | None = None) -> str:
        """A table of the means for a paper, which needs no package. `columns` are names in `summary()`."""
        written = table.tabular(self, columns)
        if path is not None:
            with atomic(path) as stream:
                stream.write(written.encode())
        return written

    def plot(self, path: str | os.PathLike[str] | None = None, *, kind: str = "convergence") -> Any:
        """The matplotlib figure of the "convergence" or the performance "profile". `path` saves it too."""
        if kind not in plots.KINDS:
            raise unknown("kind of plot", kind, plots.KINDS)
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained", dpi=150)
        plots.KINDS[kind](figure, self)
        if path is not None:
            with atomic(path) as stream:
                stream.write(plots.rendered(figure, Path(path).suffix[1:] or "png"))
        return figure


def _mean_as_text(line: Mapping[str, Any], name: str, repeated: bool) -> str:
    if line[name] is None:
        return "-"
    form = ".6g" if repeated and name == "F" else _ONE_RUN.get(name, ".4g")
    mean = f"{line[name]:{form}}"
    spread = line[f"{name} sd"]
    if spread is None or name in ("stationarity", GAP):
        return mean
    return f"{mean} \u00b1 {spread:{'.2g' if 'g' in form else form}}"


def as_text(found: Comparison) -> list[list[str]]:
    """The summary, as text. The first row is the heading."""
    keys = ["method", *(key for key in found.varied if key != "seed")]
    repeated = "seed" in found.varied
    names = [*MEASURES, *found.metrics, GAP]
    rows = [[*keys, *names, "failures" if repeated else "status"]]
    for line, run in zip(found.summary(), found.rows, strict=False):
        last = f"{line['failures']} of {line['runs']}" if repeated else run["status"]
        rows.append([*(str(line[key]) for key in keys), *(_mean_as_text(line, name, repeated) for name in names), last])
    return rows


def _has_figures(row: Mapping[str, Any]) -> bool:
    return row["F"] is not None and row["status"] != "interrupted"


def _means(rows: Sequence[Mapping[str, Any]], names: Sequence[str]) -> dict[str, float | None]:
    line = {}
    for name in names:
        found = [row[name] for row in rows if row.get(name) is not None]
        with np.errstate(invalid="ignore"):
            line[name] = float(np.mean(found)) if found else None
            line[f"{name} sd"] = float(np.std(found, ddof=1)) if len(found) > 1 else None
    return line
