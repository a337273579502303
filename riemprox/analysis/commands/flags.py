"""The arguments and flags of `spca`, `cca` and `project`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from riemprox import InputError
from riemprox.commands import Force, Json, Mpi, Out, Output, execute

from ..cca import wish as pairs
from ..pca.wish import Wish
from . import cca as _cca
from . import file_options as file
from . import project as _project
from . import spca as _spca
from .source import counts, number_or_auto

Stability = Annotated[
    int, Option(help="Refit on N random halves, to see how often each feature is found.", min=0, metavar="N")
]
MaxTime = Annotated[float | None, Option(help="After so many seconds, keep what has been found.")]
ByPosition = Annotated[bool, Option("--by-position", help="Pair the rows in their order, and not by name.")]


def spca(
    context: typer.Context,
    data: Annotated[str, Argument(help="A table or matrix file.", show_default=False)],
    components: Annotated[
        str | None, Option("-k", "--components", help="Number of components (default 4), or auto.")
    ] = None,
    alpha: Annotated[float | None, Option(help="The l1 penalty's weight.")] = None,
    sparsity: Annotated[float | None, Option(help="The share of zero loadings (default 0.9).")] = None,
    nonzeros: Annotated[str | None, Option(help="Features in each component: 10, or 15,10,5, or auto.")] = None,
    scale: Annotated[bool, Option("--scale", help="Give every feature unit variance.")] = False,
    robust: Annotated[bool, Option("--robust", help="Clip outlying values, and shrink outlying samples.")] = False,
    row_sparse: Annotated[bool, Option("--row-sparse", help="Use the same features in all components.")] = False,
    features: Annotated[int | None, Option(help="First keep this many features, then fit on them.")] = None,
    normalize: file.Normalize = False,
    log: file.Log = False,
    stability: Stability = 0,
    covariance: Annotated[bool, Option("--covariance", help="The file is a covariance or correlation matrix.")] = False,
    color_by: file.ColorBy = None,
    samples: file.Samples = None,
    group_by: file.GroupBy = None,
    adjust: file.Adjust = None,
    features_in_rows: file.FeaturesInRows = None,
    header: file.Header = None,
    delimiter: file.Delimiter = None,
    decimal: file.Decimal = None,
    encoding: file.Encoding = None,
    skip_rows: file.SkipRows = 0,
    key: file.Key = None,
    names: file.Names = None,
    columns: file.Columns = None,
    drop: file.Drop = None,
    keep: file.Keep = None,
    pivot: file.Pivot = None,
    missing: file.Missing = "error",
    na: file.Na = None,
    max_gb: file.MaxGb = 2.0,
    zero_based: file.ZeroBased = None,
    solver: Annotated[str | None, Option(help="Rarely needed. `riemprox plugins` lists them.")] = None,
    tol: Annotated[float, Option(help="The relative accuracy to reach.")] = 1e-5,
    max_iter: Annotated[int, Option(help="The iteration limit.")] = 10_000,
    max_time: MaxTime = None,
    checkpoint: Annotated[Path | None, Option(help="Save progress here, and resume from it.")] = None,
    top: Annotated[int, Option(help="Features to print for each component.", min=0)] = 10,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
    mpi: Mpi = False,
) -> None:
    """Find sparse, orthonormal principal components of a data file."""
    # The fit shows whether a doubtful feature matters, unless it enters the samples' totals or weights.
    source = file.source(data, locals(), "error" if normalize or robust or mpi else "defer")
    method: dict[str, Any] = {
        "solver": solver or ("dssal1" if mpi else "auto"),
        "tol": tol,
        "max_iter": max_iter,
    }
    method |= {"max_time": max_time, "checkpoint": checkpoint}

    def command(output: Output) -> bool:
        wish = Wish(
            number_or_auto("-k", components),
            alpha,
            sparsity,
            counts(nonzeros),
            scale,
            "l21" if row_sparse else "l1",
            features,
            method,
            "fit" if missing == "fit" else "error",
            robust,
        )
        return _spca.spca(source, wish, covariance, stability, top, file.command_line(context), output)

    execute(command, as_json, out, force, mpi)


def cca(
    context: typer.Context,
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
    stability: Stability = 0,
    max_time: MaxTime = None,
    by_position: ByPosition = False,
    x_options: Annotated[str, Option(help="Flags for X alone, such as '--log --drop age'.")] = "",
    y_options: Annotated[str, Option(help="Flags for Y alone.")] = "",
    normalize: file.Normalize = False,
    log: file.Log = False,
    color_by: file.ColorBy = None,
    samples: file.Samples = None,
    group_by: file.GroupBy = None,
    adjust: file.Adjust = None,
    features_in_rows: file.FeaturesInRows = None,
    header: file.Header = None,
    delimiter: file.Delimiter = None,
    decimal: file.Decimal = None,
    encoding: file.Encoding = None,
    skip_rows: file.SkipRows = 0,
    key: file.Key = None,
    names: file.Names = None,
    columns: file.Columns = None,
    drop: file.Drop = None,
    keep: file.Keep = None,
    pivot: file.Pivot = None,
    missing: Annotated[str, Option(help="For missing values: error, mean, drop-features or drop-samples.")] = "error",
    na: file.Na = None,
    max_gb: file.MaxGb = 2.0,
    zero_based: file.ZeroBased = None,
    top: Annotated[int, Option(help="Features to print for each table and pair.", min=0)] = 10,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Find features that correlate across two tables of the same samples."""
    flags = dict(locals())

    def command(output: Output) -> bool:
        sources = [file.one_of_two(context, path, flags, own) for path, own in ((x, x_options), (y, y_options))]
        wish = pairs.Wish(components, None if nonzeros == "all" else counts(nonzeros), ridge)
        line = file.command_line(context)
        return _cca.cca(sources, wish, by_position, permutations, stability, max_time, top, line, output)

    execute(command, as_json, out, force)


def project(
    context: typer.Context,
    folder: Annotated[Path, Argument(help="The --out folder of spca or cca.", metavar="DIR", show_default=False)],
    data: Annotated[str, Argument(help="New samples, with the same features.", show_default=False)],
    y: Annotated[str | None, Argument(help="For a fit of cca, their second table.", show_default=False)] = None,
    by_position: ByPosition = False,
    x_options: Annotated[str, Option(help="Of two files, flags for the first alone.")] = "",
    y_options: Annotated[str, Option(help="Flags for the second alone.")] = "",
    color_by: file.ColorBy = None,
    samples: file.Samples = None,
    features_in_rows: file.FeaturesInRows = None,
    header: file.Header = None,
    delimiter: file.Delimiter = None,
    decimal: file.Decimal = None,
    encoding: file.Encoding = None,
    skip_rows: file.SkipRows = 0,
    key: file.Key = None,
    names: file.Names = None,
    columns: file.Columns = None,
    drop: file.Drop = None,
    keep: file.Keep = None,
    pivot: file.Pivot = None,
    missing: file.Missing = "error",
    na: file.Na = None,
    max_gb: file.MaxGb = 2.0,
    zero_based: file.ZeroBased = None,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Score new samples on the components or the pairs of an earlier fit."""
    flags = dict(locals())

    def command(output: Output) -> bool:
        if y is None:
            if x_options or y_options or by_position:
                raise InputError("--x-options, --y-options and --by-position are for two files.")
            return _project.project(folder, [file.source(data, flags, "codes")], by_position, output)
        commands: Any = context.find_root().command
        of_cca = typer.Context(commands.get_command(context, "cca"))  # which knows the flags for one of two files
        sources = [file.one_of_two(of_cca, path, flags, own) for path, own in ((data, x_options), (y, y_options))]
        return _project.project(folder, sources, by_position, output)

    execute(command, as_json, out, force)
