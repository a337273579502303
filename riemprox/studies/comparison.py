"""What a comparison returns: its results, a row for each run, and a summary."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import InputError, Result
from riemprox.support import atomic, html_table, plain, unknown

from . import plots, sheets, stored, table, terminal
from .dotted import is_option
from .grid import Method
from .instances import Outcome
from .report import checked_report
from .rows import GAP, MEASURES, grouped, is_solved
from .trace import CURVE, METRIC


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
        #: By label: "iteration", "seconds", "gradients", "F", "F gap", "stationarity" and metrics, at some iterates.
        self.curves: dict[str, dict[str, list[float]]] = {}
        #: The methods' labels in LaTeX, where they have one.
        self.latex: dict[str, str] = {}
        #: Methods that cannot work on the problem, and why.
        self.refused: dict[str, str] = {}
        #: The runs that an interruption cut short or left undone.
        self.missing = 0
        #: The config's `[report]`: the defaults of `to_latex` and `plot`.
        self.report: dict[str, Any] = {}
        for run in runs:
            self._add(*run)
        self._complete()

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Comparison":
        """The study in this folder: the `--out` of any release, or a `resume`. It needs no config, data or plugin."""
        found = cls()
        sheets.read_into(found, Path(folder))
        found._complete()
        return found

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks some columns, and may have no curves."""
        vars(self).update(vars(Comparison()) | state)
        if "report" not in state:
            stored.set_metrics_apart(self)
            self._complete()

    def _add(self, settings: Mapping[str, Any], method: Method, outcome: Outcome) -> None:
        result = outcome.result
        self.varied = list(settings)
        row = {"method": method.label} | {key: _cell(value) for key, value in {**settings, **method.options}.items()}
        row |= {name: getattr(result, "objective" if name == "F" else name, None) for name in MEASURES}
        row |= {"status": outcome.status, "reason": outcome.reason, "target": None, GAP: None, "hand_overs": ""}
        if result:
            self[self.label(row)] = result
            row["status"] = result.status.value
            row["hand_overs"] = "; ".join(f"{solver} at {at}" for at, solver in result.hand_overs or ())
            row["target"] = result.config["stop"].get("target")
            if math.isnan(result.cpu_seconds):  # a resumed study has it from an earlier release
                row["cpu_seconds"] = None
            if not is_solved(row):
                row["reason"] = outcome.reason or result.message
        proof = {}
        if result and result.lower_bound is not None:
            proof = {"lower_bound": result.lower_bound, "global": float(result.is_global)}
        names = {name: METRIC + name if name in row | proof or name in CURVE else name for name in outcome.metrics}
        if outcome.curve:
            curve = {name: outcome.curve[name] for name in CURVE}
            drawn = {names[name]: outcome.curve[METRIC + name] for name in names if METRIC + name in outcome.curve}
            self.curves[self.label(row)] = curve | drawn
        if method.latex:
            self.latex[method.label] = method.latex
        own = proof | {names[name]: value for name, value in outcome.metrics.items()}
        self.metrics = list(dict.fromkeys([*self.metrics, *own]))
        self.options = list(dict.fromkeys([*self.options, *method.options]))
        self.rows.append(row | own)

    def _complete(self) -> None:
        """Add what takes all runs to know, and what earlier releases did not store."""
        if not self.counts:
            self._add_counts()
        for row in self.rows:
            for key in (*MEASURES, *self.options, *self.metrics, "target", GAP):
                row.setdefault(key, None)
            if row["work"] is None and row["F"] is not None:
                row["work"] = self._work(row)
        self._add_gaps()

    def _add_counts(self) -> None:
        taken = {key for row in self.rows for key in row}
        counted = sorted({name for result in self.values() for name in result.counts})
        columns = {name: f"count.{name}" if name in taken else name for name in counted}
        self.counts = list(columns.values())
        for row in self.rows:
            result = self.get(self.label(row))
            for name, column in columns.items():
                row[column] = result and result.counts.get(name, 0)

    def _work(self, row: Mapping[str, Any]) -> float | None:
        """The gradients at the end of its curve, or without one, as they were counted."""
        last = self.curves.get(self.label(row), {}).get("gradients", [math.nan])[-1]
        return row.get("gradients") if math.isnan(last) else last

    def _add_gaps(self) -> None:
        # A limit, a tolerance or a method's option makes another setting, but not another problem.
        keys = [key for key in self.varied if not (key.startswith("stop") or is_option(key))]
        for _, rows in grouped(list(filter(_has_figures, self.rows)), keys):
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

        A failure is a run that did not meet its target, or with none, did not converge. It still counts in the means,
        but one that Ctrl-C cut short counts nowhere. `results` is the number of runs in the means.
        """
        keys = ["method", *(key for key in self.varied if key != "seed"), *self.options]
        lines = []
        for line, group in grouped(self.rows, keys):
            rows = [row for row in group if row["status"] != "interrupted"]
            line |= _means(rows, [*MEASURES, *self.metrics])
            line |= {"runs": len(rows), "failures": sum(not is_solved(row) for row in rows)}
            lines.append(line | {"results": sum(map(_has_figures, rows))} | _means(rows, [GAP, *self.counts]))
        return lines

    def __str__(self) -> str:
        return "\n".join(terminal.as_lines(self))

    def _repr_html_(self) -> str:
        heading, *rows = terminal.as_cells(self)
        return html_table(rows, heading=heading)

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        columns: Sequence[str] | None = None,
        deviations: bool | Sequence[str] | None = None,
        digits: int | Mapping[str, int] | None = None,
    ) -> str:
        """A table of the means for a paper, which needs no package. `columns` are names in `summary()`.

        `deviations` says whether means get their standard deviations, or in which columns. `digits` fixes the
        significant digits, of all columns or by name. Otherwise each has as many as tell its entries apart.
        """
        given = {"columns": columns, "deviations": deviations, "digits": digits}
        report = self.report | {key: value for key, value in given.items() if value is not None}
        written = table.tabular(self, checked_report(report))
        if path is not None:
            with atomic(path) as stream:
                stream.write(written.encode())
        return written

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str = "convergence",
        y: str | Sequence[str] | None = None,
        against: str | Sequence[str] | None = None,
    ) -> Any:
        """The matplotlib figure of the "convergence", the "metrics" or the performance "profile". `path` saves it too.

        For curves, `y` is any of "gap", "F", "stationarity" and the metrics, and `against` any of "seconds",
        "gradients" and "iteration". A profile is against one of "seconds", "cpu_seconds", "gradients" and "iteration".
        """
        if kind not in plots.KINDS:
            raise unknown("kind of plot", kind, plots.KINDS)
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained", dpi=150)
        try:
            plots.KINDS[kind](figure, self, _names(y), _names(against))
        except InputError:
            pyplot.close(figure)
            raise
        if path is not None:
            with atomic(path) as stream:
                stream.write(plots.rendered(figure, Path(path).suffix[1:] or "png"))
        return figure


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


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
