"""`riemprox compare`."""

import io
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple

from typer import Option

from riemprox import InputError
from riemprox.commands import Force, Json, Out, Output, PluginFile, Plugins, csv_text, dump, execute, json_text, summary

from .. import plots
from ..compare import Study, interruption
from ..comparison import MEASURES, Comparison, as_text, environment
from ..instances import DIED
from ..journal import Journal
from ..provenance import Changed
from ..table import GAP, aligned
from ..trace import CURVE
from . import earlier_files as _earlier_files
from .run import Config, shape_of

_FILES = (
    "comparison.csv",
    "runs.csv",
    "summary.csv",
    "table.tex",
    "environment.json",
    "curves.csv",
)
_FIGURES = [f"{kind}.{form}" for kind in plots.KINDS for form in ("png", "pdf")]
_MOST_REASONS = 5


def _csv(rows: list[dict[str, Any]], heading: list[str]) -> str:
    return csv_text([heading, *([row.get(name) for name in heading] for row in rows)])


def _files(found: Comparison, saved: list[str], output: Output) -> dict[str, Any]:
    lines, keys = found.summary(), ["method", *found.varied]
    samples = [
        row | dict(zip(curve, values, strict=True))
        for row in found.rows
        if (curve := found.curves.get(found.label(row)))
        for values in zip(*curve.values(), strict=True)
    ]
    last = ["status", "reason", *found.options, GAP, *found.counts]
    written: dict[str, Any] = {
        "comparison.csv": _csv(found.rows, ["method", *MEASURES, "status", *found.varied]),
        "runs.csv": _csv(found.rows, [*keys, *MEASURES, *found.metrics, *last]),
        "curves.csv": _csv(samples, [*keys, *CURVE, GAP]),
        "summary.csv": _csv(lines, list(lines[0]) if lines else ["method"]),
        "table.tex": found.to_latex(),
        "environment.json": json_text(environment()),
    }
    try:
        from matplotlib.figure import Figure
    except ImportError:
        output.notice("No plot was drawn: install riemprox with its 'plot' extra.")
        written |= dict.fromkeys(_FIGURES)
    else:
        for kind, draw in plots.KINDS.items():
            draw(figure := Figure(layout="constrained"), found)
            written[f"{kind}.png"] = plots.rendered(figure, "png")
            figure.set_layout_engine("none")  # laying it out takes as long as drawing it
            written[f"{kind}.pdf"] = plots.rendered(figure, "pdf")
    results = iter(found.values())
    return (
        written
        | dict.fromkeys(saved)
        | {name: next(results) for name, row in zip(saved, found.rows, strict=False) if row["F"] is not None}
    )


class _Listed(NamedTuple):
    """A file that the journal lists as it is written, so that the resumed study may replace it."""

    name: str
    content: Any
    journal: Journal

    def dump(self, stream: IO[bytes]) -> None:
        buffer = io.BytesIO()
        dump(self.content, buffer)
        self.journal.note_written(self.name, buffer.getvalue())
        stream.write(buffer.getvalue())


def _listed(files: dict[str, Any], journal: Journal) -> dict[str, Any]:
    return files | {name: _Listed(name, content, journal) for name, content in files.items() if content is not None}


def _journal(study: Study, output: Output, files: list[str]) -> Journal | None:
    if output.folder is None:
        return None
    journal = study.journal(output.folder)
    if journal.foreign and not output.force:
        raise InputError(
            f"{output.folder} holds {len(journal.foreign)} finished runs of an unfinished study that this config does "
            "not describe. Finish that study, choose another --out, or pass --force to discard them."
        )
    unlisted = []
    if journal.has_unlisted_files and not output.force:
        unlisted = _earlier_files.likely_written(output.folder, files)
    output.reserve(files, own=journal.written() | {path.name for path in unlisted})
    if unlisted:
        place = _earlier_files.set_aside(unlisted, output.folder)
        output.notice(f"The files that an earlier release wrote for this study were moved to {place}.")
    if journal.foreign:
        journal.discard(journal.foreign)
    output.notice(*[f"{len(journal.kept)} of {len(study.tasks)} runs were finished earlier."] * bool(journal.kept))
    output.notice(*journal.doubts())
    return journal


def _compare(config: Path, plugins: list[Path], jobs: int, output: Output) -> bool:
    study = Study(config, {}, [PluginFile.read(path) for path in plugins])
    assert study.first.job
    output.notice(*study.first.job.notes, doubts=study.first.job.warnings)
    saved = [f"result-{number + 1}.npz" for number in range(len(study.tasks))]
    journal = _journal(study, output, [*_FILES, *_FIGURES, *saved])
    try:
        found = study.run(None, jobs, journal, output.progress)
    except Changed as stop:
        output.notice(*aligned(as_text(stop.study)))
        raise
    if journal and found.missing < len(study.tasks):
        output.write(lambda: _listed(_files(found, saved, output), journal))
    failed = [row for row in found.rows if row["F"] is None]
    died = [row for row in failed if row["reason"].startswith(DIED)]
    if journal and not (found.missing or died):
        journal.close()
    lines = aligned(as_text(found)) + [f"{label} is refused. {reason}" for label, reason in found.refused.items()]
    lines += list(dict.fromkeys(f"{row['method']} failed. {row['reason']}" for row in failed if row not in died))[
        :_MOST_REASONS
    ]
    lines += [f"{found.label(row)} failed. {row['reason']}" for row in died[:_MOST_REASONS]]
    lines += [interruption(found)] * bool(found.missing)
    document: dict[str, Any] = {"results": [{"label": label} | summary(result) for label, result in found.items()]}
    document |= {
        "refused": found.refused,
        "runs": found.rows,
        "summary": found.summary(),
        "missing": found.missing,
    } | environment()
    output.show(document | shape_of(study.first.job), lines)
    return not found.missing and all(row["status"] == "converged" for row in found.rows)


def compare(
    config: Config,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
    plugin: Plugins = None,
    jobs: Annotated[int, Option(help="Processes to share the runs among.", min=1)] = 1,
) -> None:
    """Run every combination of methods, seeds and arguments. With --out, it resumes an interrupted study."""
    execute(lambda output: _compare(config, plugin or [], jobs, output), as_json, out, force)
