"""`riemprox cca`: from two data files to pairs of named features, with their correlations in held-out samples."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from typer import Argument, Context, Option

from riemprox import Array, InputError
from riemprox.commands import Force, Json, Out, Output, execute
from riemprox.io import Table

from ..cca.fit import analysed, remarks
from ..cca.samples import Samples
from ..cca.wish import Wish
from ..clock import time_limit
from ..preparation.counts import Preparation
from . import advice, associations, flags, reports, stored_pairs
from .components import Features, records_text
from .evidence import gathered
from .matching import matched
from .pairs import TABLES, Pairs
from .sample_columns import SampleColumns
from .source import Source
from .two_files import alone, read_both

_FILES = (*TABLES, associations.FILE, stored_pairs.FILE, reports.PAGE, *map(reports.figure_file, reports.CCA_FIGURES))


@dataclass(kw_only=True)
class _Reading(flags.Reading):
    missing: Annotated[str, Option(help="For missing values: error, mean, drop-features or drop-samples.")] = "error"


@flags.with_reading_flags
def cca(
    context: Context,
    *,
    x: Annotated[str, Argument(help="A table or matrix file.", show_default=False)],
    y: Annotated[str, Argument(help="Another, of the same samples.", show_default=False)],
    components: Annotated[int | None, Option("-k", "--components", help="Number of pairs (default 2).")] = None,
    nonzeros: Annotated[str, Option(help="Features of each table in a pair: 20, or 20,10, or auto, or all.")] = "10",
    ridge: Annotated[
        float | None, Option(help="Regularization, from 0 to 1. By default, chosen by cross-validation.")
    ] = None,
    permutations: Annotated[
        int, Option(help="Give each pair a p-value, from N permutations, such as 199.", min=0, metavar="N")
    ] = 0,
    stability: flags.Stability = 0,
    max_time: flags.MaxTime = None,
    by_position: flags.ByPosition = False,
    x_options: Annotated[str, Option(help="Flags for X alone, such as '--log --drop age'.")] = "",
    y_options: Annotated[str, Option(help="Flags for Y alone.")] = "",
    normalize: flags.Normalize = False,
    log: flags.Log = False,
    color_by: flags.ColorBy = None,
    samples: flags.Sheet = None,
    group_by: flags.GroupBy = None,
    adjust: flags.Adjust = None,
    reading: _Reading,
    top: Annotated[int, Option(help="Features to print for each table and pair.", min=0)] = 10,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Find features that correlate across two tables of the same samples."""

    def work(output: Output) -> bool:
        covariates = flags.covariates(adjust)
        sources = []
        for file, own in (x, x_options), (y, y_options):
            source = Source(file, reading.options(), color_by, samples, normalize, log, group_by, covariates)
            sources.append(flags.one_of_two(context, source, own))
        wish = Wish(components, None if nonzeros == "all" else flags.counts(nonzeros), ridge)
        command = flags.command_line(context)
        return _analyse(sources, wish, by_position, permutations, stability, max_time, top, command, output)

    execute(work, as_json, out, force)


def _prepared(table: Table, preparation: Preparation) -> Array:
    precision = np.float32 if table.single and not preparation.notes else float
    return preparation.apply(table.values, table.samples).astype(precision, copy=False)


def _about_preparation(names: list[str], tables: list[Table], preparations: list[Preparation]) -> list[str]:
    notes = [f"{name}: {note}" for name, each in zip(names, preparations, strict=True) for note in each.notes]
    for name, table in zip(names, tables, strict=True):
        gaps = np.count_nonzero(np.isnan(table.values))
        if gaps:
            notes.append(f"{name}: {gaps} missing value(s) get their feature's mean, once the values are prepared.")
    return notes


def _analyse(
    sources: list[Source],
    wish: Wish,
    by_position: bool,
    permutations: int,
    resamples: int,
    max_time: float | None,
    top: int,
    command: str,
    output: Output,
) -> bool:
    if any(source.missing == "fit" for source in sources):
        raise InputError("cca does not fit missing values. Set --missing to mean, drop-features or drop-samples.")
    output.reserve(_FILES)
    as_read = read_both(sources, by_position)
    names = [source.name for source in sources]
    if names[0] == names[1]:
        names = [f"{names[0]} (X)", f"{names[1]} (Y)"]
    reading_notes = []
    warnings = []
    for source, table, name, side in zip(sources, as_read, names, "xy", strict=True):
        reading_notes += [alone(note, side) for note in table.notes]
        doubts = [*table.warnings, *advice.about_raw_counts(table, source)]
        warnings += [f"{name}: {alone(doubt, side)}" for doubt in doubts]
    output.notice(*reading_notes)

    with time_limit(max_time):  # reading does not count, as for spca
        tables, labelled, pairing = matched(as_read, sources, names, by_position)
        preparations = [Preparation.of(tables[k].values, output.sites, **sources[k].steps) for k in (0, 1)]
        columns = SampleColumns(sources[0], labelled, output.sites)
        groups = columns.groups()
        described = columns.described()
        values = list(map(_prepared, tables, preparations))
        samples, copies = Samples(values, described.design, names).with_copies_together()
        fit = analysed(samples, wish)
        evidence = gathered(samples, fit, wish, permutations, resamples)
        fit_notes, fit_warnings = remarks(fit, wish, samples.design.groups, labelled.samples)

    features = [Features(table.features, table.aliases) for table in tables]
    pairs = Pairs(names, features, fit, evidence, labelled.samples, fit.scores(samples), groups)
    notes = pairing.notes + _about_preparation(names, tables, preparations) + described.notes + fit_notes
    if wish.n_nonzero == "auto":
        notes.append(f"auto chose {fit.counts[0]} feature(s) of {names[0]}, and {fit.counts[1]} of {names[1]}.")
    warnings += [*pairing.warnings, *described.warnings, *copies, *fit_warnings, *pairs.doubts()]
    output.notice(*notes, doubts=warnings)
    said = {"notes": reading_notes + notes, "warnings": warnings}
    headings = [f"{side}_{name}" for side in "xy" for name in pairs.names]
    effects = columns.associations(headings, np.hstack(pairs.scores), [sources[1].file])

    def files() -> dict[str, Any]:
        from .reports.cca import report  # matplotlib is slow to import

        return {
            **pairs.files(),
            stored_pairs.FILE: stored_pairs.StoredPairs.of(fit, as_read, sources, preparations, described.coding),
            associations.FILE: records_text(effects.document()),
            **report(pairs, samples, effects, sources=sources, command=command, **said),
        }

    validation = evidence.validation
    document = {
        "converged": not evidence.cut,
        "shapes": [table.shape for table in tables],
        "correlations": fit.correlations,
        "nonzeros": fit.counts,
        "ridge": fit.ridge,
        "cross_validated_correlations": validation and validation.correlations,
        "p_values": evidence.p_values,
        "intervals": validation and validation.intervals.tolist(),
        "pairs": pairs.document(top),
        "associations": effects.document(),
        "set_aside": [labelled.samples[i] for i in np.flatnonzero(fit.set_aside)],
        **said,
    }
    if evidence.stability:
        x, y = pairs.weights
        document["stability"] = {"x": x.stability_of_selected(), "y": y.stability_of_selected()}
    output.write(files)
    output.show(document, pairs.lines(top))
    return not evidence.cut
