"""`riemprox compare`."""

from pathlib import Path
from typing import Any

from .._study.compare import Study
from .._study.comparison import MEASURES, Comparison, environment
from .._study.journal import Journal
from .._study.plugin_files import PluginFile
from . import _study_plots
from ._commands import shape_of
from ._latex import tabular
from ._output import Output, aligned, csv_text, json_text, summary

_FILES = (
    "comparison.csv",
    "runs.csv",
    "summary.csv",
    "table.tex",
    "environment.json",
    "convergence.png",
    "profile.png",
)
_ONE_RUN = {"F": ".9g", "stationarity": ".1e", "iterations": ".0f", "seconds": ".3f", "sparsity": ".3f"}
_MOST_REASONS = 5


def _table(found: Comparison) -> list[list[str]]:
    """The summary, as text."""
    keys, repeated = ["method", *(key for key in found.varied if key != "seed")], "seed" in found.varied

    def cell(line: dict[str, Any], name: str) -> str:
        mean, spread = line[name], line[f"{name} sd"]
        form = ".6g" if repeated and name == "F" else _ONE_RUN.get(name, ".4g")
        shown = "" if spread is None or name == "stationarity" else f" \u00b1 {spread:{'.2g' if 'g' in form else form}}"
        return "-" if mean is None else f"{mean:{form}}{shown}"

    rows = [[*keys, *MEASURES, *found.metrics, "failures" if repeated else "status"]]
    for line, run in zip(found.summary(), found.rows, strict=False):
        last = f"{line['failures']} of {line['runs']}" if repeated else run["status"]
        rows.append(
            [*(str(line[key]) for key in keys), *(cell(line, name) for name in (*MEASURES, *found.metrics)), last]
        )
    return rows


def _csv(rows: list[dict[str, Any]], heading: list[str]) -> str:
    return csv_text([heading, *([row.get(name) for name in heading] for row in rows)])


def _files(found: Comparison, saved: list[str], output: Output) -> dict[str, Any]:
    lines = found.summary()
    written: dict[str, Any] = {
        "comparison.csv": _csv(found.rows, ["method", *MEASURES, "status", *found.varied]),
        "runs.csv": _csv(found.rows, ["method", *found.varied, *MEASURES, *found.metrics, "status", "reason"]),
        "summary.csv": _csv(lines, list(lines[0]) if lines else ["method"]),
        "table.tex": tabular(_table(found)),
        "environment.json": json_text(environment()),
    }
    try:
        written |= {"convergence.png": _study_plots.convergence(found), "profile.png": _study_plots.profile(found)}
    except ImportError:
        output.notice("No plot was drawn: install riemprox with its 'plot' extra.")
    results = iter(found.values())
    return (
        written
        | dict.fromkeys(saved)
        | {name: next(results) for name, row in zip(saved, found.rows, strict=False) if row["F"] is not None}
    )


def compare(config: Path, plugins: list[Path], jobs: int, output: Output) -> bool:
    study = Study(config, {}, [PluginFile.read(path) for path in plugins])
    assert study.first.job
    output.notice(*study.first.job.notes)
    saved = [f"result-{number + 1}.npz" for number in range(len(study.tasks))]
    journal = Journal(output.folder) if output.folder else None
    output.force |= bool(journal and journal.folder.exists())  # the files there are those of the unfinished study
    output.reserve([*_FILES, *saved])
    found = study.run(None, jobs, journal, output.progress)
    output.notice(*[f"{study.resumed} of {len(study.tasks)} runs were finished earlier."] * bool(study.resumed))
    output.write(lambda: _files(found, saved, output))
    failed = [row for row in found.rows if row["F"] is None]
    if journal and study.finished and not any("Broken" in row["reason"] for row in failed):
        journal.discard()
    lines = aligned(_table(found)) + [f"{label} is refused. {reason}" for label, reason in found.refused.items()]
    lines += list(dict.fromkeys(f"{row['method']} failed. {row['reason']}" for row in failed))[:_MOST_REASONS]
    lines += [f"Interrupted after {len(found.rows)} of {len(study.tasks)} runs."] * (not study.finished)
    document: dict[str, Any] = {"results": [{"label": label} | summary(result) for label, result in found.items()]}
    document |= {"refused": found.refused, "runs": found.rows, "summary": found.summary()} | environment()
    output.show(document | shape_of(study.first.job), lines)
    return study.finished and all(row["status"] == "converged" for row in found.rows)
