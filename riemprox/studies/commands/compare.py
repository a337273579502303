"""`riemprox compare`."""

import io
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple

from typer import Option

from riemprox import InputError, Result
from riemprox.commands import Force, Json, Out, Output, PluginFile, Plugins, csv_text, execute, json_text, summary
from riemprox.support import kernels_in_use

from .. import plots, stored
from ..comparison import MEASURES, Comparison, as_text
from ..cores import usable_cores
from ..instances import DIED
from ..journal import Journal
from ..provenance import Changed
from ..study import Study
from ..table import GAP, aligned
from ..trace import CURVE
from .run import Config, shape_of

_TABLES = ("comparison.csv", "runs.csv", "summary.csv", "table.tex", "environment.json", "curves.csv")
_FIGURES = ("convergence.png", "convergence.pdf", "profile.png", "profile.pdf")
_MOST_REASONS = 5


def _environment() -> dict[str, Any]:
    packages = {name: version(name) for name in ("riemprox", "numpy", "scipy", "pymanopt", "autograd")}
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    processor = named[1] if named else platform.processor() or platform.machine()
    return {
        "versions": {"python": platform.python_version(), **packages, "kernels": kernels_in_use()},
        "machine": {"system": platform.platform(), "processor": processor, "cores": usable_cores()},
    }


def _csv(rows: list[dict[str, Any]], heading: list[str]) -> str:
    return csv_text([heading, *([row.get(name) for name in heading] for row in rows)])


def _tables(found: Comparison) -> dict[str, str]:
    samples = []
    for row in found.rows:
        curve = found.curves.get(found.label(row), {})
        samples += [row | dict(zip(curve, values, strict=True)) for values in zip(*curve.values(), strict=True)]
    keys = ["method", *found.varied]
    last = ["status", "reason", *found.options, GAP, *found.counts]
    lines = found.summary()
    return {
        "comparison.csv": _csv(found.rows, ["method", *MEASURES, "status", *found.varied]),
        "runs.csv": _csv(found.rows, [*keys, *MEASURES, *found.metrics, *last]),
        "curves.csv": _csv(samples, [*keys, *CURVE, GAP]),
        "summary.csv": _csv(lines, list(lines[0])),
        "table.tex": found.to_latex(),
        "environment.json": json_text(_environment()),
    }


class _Listed(NamedTuple):
    """A file that the journal lists as it is written, so that the resumed study may replace it."""

    name: str
    content: bytes | Result
    journal: Journal

    def dump(self, stream: IO[bytes]) -> None:
        content = self.content
        if isinstance(content, Result):
            buffer = io.BytesIO()
            content.dump(buffer)
            content = buffer.getvalue()
        self.journal.note_written(self.name, content)
        stream.write(content)


def _files(found: Comparison, saved: list[str], journal: Journal) -> dict[str, Any]:
    """`saved` has a name for each run's result. One that has no result is given None."""
    from matplotlib.figure import Figure

    files: dict[str, Any] = {name: text.encode(errors="backslashreplace") for name, text in _tables(found).items()}
    for kind, draw in plots.KINDS.items():
        figure = Figure(layout="constrained")
        draw(figure, found)
        files[f"{kind}.png"] = plots.rendered(figure, "png")
        figure.set_layout_engine("none")  # laying it out takes as long as drawing it
        files[f"{kind}.pdf"] = plots.rendered(figure, "pdf")
    files |= dict.fromkeys(saved)
    for name, row in zip(saved, found.rows, strict=False):
        files[name] = found.get(found.label(row))
    return {name: content and _Listed(name, content, journal) for name, content in files.items()}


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
        unlisted = stored.likely_written(output.folder, files)
    output.reserve(files, own=journal.written() | {path.name for path in unlisted})
    if unlisted:
        place = stored.set_aside(unlisted, output.folder)
        output.notice(f"The files that an earlier release wrote for this study were moved to {place}.")
    if journal.foreign:
        journal.discard(journal.foreign)
    if journal.kept:
        output.notice(f"{len(journal.kept)} of {len(study.tasks)} runs were finished earlier.")
    output.notice(*journal.doubts())
    return journal


def _compare(config: Path, plugins: Plugins, jobs: int, output: Output) -> bool:
    study = Study(config, {}, PluginFile.load_all(plugins))
    assert study.first.job
    output.notice(*study.first.job.notes, doubts=study.first.job.warnings)
    saved = [f"result-{number + 1}.npz" for number in range(len(study.tasks))]
    journal = _journal(study, output, [*_TABLES, *_FIGURES, *saved])
    try:
        found = study.run(None, jobs, journal, output.progress)
    except Changed as stop:
        output.notice(*aligned(as_text(stop.study)))
        raise
    if journal and found.missing < len(study.tasks):
        output.write(lambda: _files(found, saved, journal))
    failed = [row for row in found.rows if row["F"] is None]
    died = [row for row in failed if row["reason"].startswith(DIED)]
    if journal and not (found.missing or died):
        journal.close()
    lines = aligned(as_text(found)) + [f"{label} is refused. {reason}" for label, reason in found.refused.items()]
    reasons = dict.fromkeys(f"{row['method']} failed. {row['reason']}" for row in failed if row not in died)
    lines += list(reasons)[:_MOST_REASONS]
    lines += [f"{found.label(row)} failed. {row['reason']}" for row in died[:_MOST_REASONS]]
    if found.missing:
        lines.append(study.interruption(found))
    document = {
        "results": [{"label": label} | summary(result) for label, result in found.items()],
        "refused": found.refused,
        "runs": found.rows,
        "summary": found.summary(),
        "missing": found.missing,
    }
    output.show(document | _environment() | shape_of(study.first.job), lines)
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
    execute(lambda output: _compare(config, plugin, jobs, output), as_json, out, force)
