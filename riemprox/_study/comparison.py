"""What a comparison returns: its results, a row for each run, and a summary."""

import os
import platform
import re
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .._base.options import plain
from .._problem.result import Result
from .grid import Method
from .instances import Outcome

MEASURES = ("F", "stationarity", "iterations", "seconds", "sparsity")


def _cell(value: Any) -> Any:
    value = plain(value)
    return value if isinstance(value, int | float | str) else str(value)


class Comparison(dict[str, Result]):
    """The results by label. `rows` has a dict for each run, failed ones too, and `summary()` their means."""

    def __init__(self, runs: Iterable[tuple[Mapping[str, Any], Method, Outcome]] = ()) -> None:
        super().__init__()
        self.rows: list[dict[str, Any]] = []
        #: The keys that vary besides the method, and the names of the problems' own metrics.
        self.varied: list[str] = []
        self.metrics: list[str] = []
        #: Methods that cannot work on the problem, and why.
        self.refused: dict[str, str] = {}
        for settings, method, (result, metrics, status, reason) in runs:
            row = {"method": method.label} | {key: _cell(value) for key, value in settings.items()}
            label = " ".join([method.label, *(f"{key}={row[key]}" for key in settings)])
            figures = (
                (result.objective, result.stationarity, result.iterations, result.seconds, result.sparsity)
                if result
                else [None] * 5
            )
            row |= dict(zip(MEASURES, figures, strict=True))
            row |= {"status": result.status.value if result else status, "reason": reason}
            if result:
                self[label], row["reason"] = result, reason or ("" if result.converged else result.message)
            own = {f"metric.{name}" if name in row else name: value for name, value in metrics.items()}
            self.varied, self.metrics = list(settings), list(dict.fromkeys([*self.metrics, *own]))
            self.rows.append(row | own)

    def summary(self) -> list[dict[str, Any]]:
        """For each method and setting, over the seeds: each figure's mean and standard deviation, and the failures.

        A failure is a run that did not converge. One that stopped early still counts in the means.
        """
        keys, groups = ["method", *(key for key in self.varied if key != "seed")], dict[Any, list[dict[str, Any]]]()
        for row in self.rows:
            groups.setdefault(tuple(row[key] for key in keys), []).append(row)
        lines = []
        for values, rows in groups.items():
            line = dict(zip(keys, values, strict=True))
            for name in (*MEASURES, *self.metrics):
                found = [row[name] for row in rows if row.get(name) is not None]
                with np.errstate(invalid="ignore"):
                    line[name] = float(np.mean(found)) if found else None
                    line[f"{name} sd"] = float(np.std(found, ddof=1)) if len(found) > 1 else None
            lines.append(line | {"runs": len(rows), "failures": sum(row["status"] != "converged" for row in rows)})
        return lines


def environment() -> dict[str, Any]:
    packages = {name: version(name) for name in ("riemprox", "numpy", "scipy", "numba", "pymanopt", "autograd")}
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    machine = {
        "system": platform.platform(),
        "processor": named[1] if named else platform.processor() or platform.machine(),
    }
    return {
        "versions": {"python": platform.python_version()} | packages,
        "machine": machine | {"cores": os.cpu_count()},
    }
