"""`riemprox project`: scores for new samples, from a fit of `spca` or of `cca`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from riemprox import InputError
from riemprox.commands import Force, Json, Out, Output, execute
from riemprox.support import unknown

from ..pca.projection import Projection
from . import flags
from .components import ByComponent
from .one_file import read_new_samples
from .project_pairs import project_pairs
from .sample_columns import SampleColumns
from .source import Source
from .stored_pairs import StoredPairs, holds_pairs


@flags.with_reading_flags
def project(
    context: Context,
    *,
    folder: Annotated[Path, Argument(help="The --out folder of spca or cca.", metavar="DIR", show_default=False)],
    data: Annotated[str, Argument(help="New samples, with the same features.", show_default=False)],
    y: Annotated[str | None, Argument(help="For a fit of cca, their second table.", show_default=False)] = None,
    by_position: flags.ByPosition = False,
    x_options: Annotated[str, Option(help="Of two files, flags for the first alone.")] = "",
    y_options: Annotated[str, Option(help="Flags for the second alone.")] = "",
    color_by: flags.ColorBy = None,
    samples: flags.Sheet = None,
    reading: flags.Reading,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Score new samples on the components or the pairs of an earlier fit."""

    def work(output: Output) -> bool:
        if y is not None:
            sources = [
                flags.one_of_two(context, Source(file, reading.options(), color_by, samples), own)
                for file, own in ((data, x_options), (y, y_options))
            ]
        elif x_options or y_options or by_position:
            raise InputError("--x-options, --y-options and --by-position are for two files.")
        else:
            sources = [Source(data, reading.options("codes"), color_by, samples)]
        if holds_pairs(folder) or (y is not None and not (folder / "loadings.csv").exists()):
            project_pairs(StoredPairs.load(folder), sources, by_position, output)
        elif y is not None:
            raise InputError(f"{folder} holds a fit of spca, which scores one file. Two are for a fit of cca.")
        else:
            _project_components(folder, sources[0], output)
        return True

    execute(work, as_json, out, force)


def _project_components(folder: Path, source: Source, output: Output) -> None:
    allowed = ("error", "fit", "mean")
    if source.missing not in allowed:
        raise unknown("value of --missing for project:", source.missing, allowed)
    fit = Projection.load(folder)
    output.reserve(["scores.csv"])
    source = source.as_in(fit)
    data = fit.oriented(read_new_samples(source, fit.features, output))
    columns = SampleColumns(source, data, output.sites)
    described = columns.described_as_in(fit.coding)
    output.notice(*data.notes, *fit.preparation.notes, *described.notes)
    scores = fit.scores(data, source.missing, described.design.covariates)
    table = ByComponent("sample", data.samples, scores, columns.groups())
    output.write(lambda: {"scores.csv": table})
    document = {
        "shape": [len(scores), len(fit.features)],
        "samples": data.samples,
        "scores": scores.tolist() if output.as_json else None,
        "notes": data.notes,
    }
    output.show(document, [f"Scored {len(scores)} samples."] if output.folder else table.lines())
