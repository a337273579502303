"""`riemprox compare`."""

import io
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple

from typer import Option

from riemprox import InputError, Result
from riemprox.commands import Force, Json, Out, Output, PluginFile, Plugins, execute, json_text, summary
from riemprox.support import kernels_in_use

from .. import plots, sheets, stored
from ..comparison import Comparison
from ..cores import usable_cores
from ..instances import DIED
from ..journal import Journal
from ..provenance import Changed
from ..study import Study
from ..terminal import as_lines
from .run import FINISHED, Config, shape_of

_TABLES = (*sheets.NAMES, "table.tex", "environment.json")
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


def _for_paper(found: Comparison) -> dict[str, Any]:
    """The table and the figures."""
    from matplotlib.figure import Figure

    files: dict[str, Any] = {"table.tex": found.to_latex().encode(errors="backslashreplace")}
    for kind, draw in plots.KINDS.items():
        if kind == "metrics" and not found.metrics:
            files |= dict.fromkeys(["metrics.png", "metrics.pdf"])
            continue
        figure = Figure(layout="constrained")
        draw(figure, found)
        files[f"{kind}.png"] = plots.rendered(figure, "png")
        figure.set_layout_engine("none")  # laying it out takes as long as drawing it
        files[f"{kind}.pdf"] = plots.rendered(figure, "pdf")
    return files


def _files(found: Comparison, saved: list[str], journal: Journal) -> dict[str, Any]:
    """`saved` has a name for each run's result. One that has no result is given None."""
    files = _for_paper(found)
    texts = sheets.written(found) | {"environment.json": json_text(_environment())}
    files |= {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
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


def _compare(config: Path, plugins: Plugins, jobs: int, scheduler: str | None, output: Output) -> bool:
    study = Study(config, {}, PluginFile.load_all(plugins))
    assert study.first.job
    output.notice(*study.first.job.notes, doubts=study.first.job.warnings)
    saved = list(map(sheets.result_name, range(len(study.tasks))))
    journal = _journal(study, output, [*_TABLES, *plots.FILES, *saved])
    try:
        found = study.run(None, jobs, journal, output.progress, scheduler)
    except Changed as stop:
        output.notice(*as_lines(stop.study))
        raise
    if journal and found.missing < len(study.tasks):
        output.write(lambda: _files(found, saved, journal))
    failed = [row for row in found.rows if row["F"] is None]
    died = [row for row in failed if row["reason"].startswith(DIED)]
    if journal and not (found.missing or died):
        journal.close()
    lines = as_lines(found) + [f"{label} is refused. {reason}" for label, reason in found.refused.items()]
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
    return not found.missing and all(row["status"] in FINISHED for row in found.rows)


def compare(
    config: Config,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
    plugin: Plugins = None,
    jobs: Annotated[int, Option(help="Processes to share the runs among.", min=1)] = 1,
    scheduler: Annotated[
        str | None, Option(help="Run on the Dask cluster whose scheduler is there.", metavar="ADDRESS")
    ] = None,
) -> None:
    """Run every combination of methods, seeds and arguments. With --out, it resumes an interrupted study."""
    execute(lambda output: _compare(config, plugin, jobs, scheduler, output), as_json, out, force)
