"""`riemprox spca`: from a data file to named components."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from riemprox import InputError, Team
from riemprox.commands import Force, Json, Mpi, Out, Output, execute, summary
from riemprox.io._sites import require_same_features

from ..pca import projection
from ..pca.doubts import about_design
from ..pca.fit import samples_with
from ..pca.refits import completed, fitted, has_gaps
from ..pca.stability import stability
from ..pca.validation import Curve
from ..pca.wish import Wish
from ..preparation.counts import Preparation, filled_with_means, observed_means
from . import advice, associations, flags, reports
from .components import ByComponent, Components, Features, features_text, records_text
from .one_file import fills_jointly, read_covariance, read_samples
from .sample_columns import SampleColumns
from .source import Source

_FILES = (
    "loadings.csv",
    "scores.csv",
    "features.csv",
    "result.npz",
    projection.FILE,
    "stability.csv",
    "curves.csv",
    associations.FILE,
    reports.PAGE,
    *map(reports.figure_file, reports.SPCA_FIGURES),
)


@flags.with_reading_flags
def spca(
    context: Context,
    *,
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
    normalize: flags.Normalize = False,
    log: flags.Log = False,
    stability: flags.Stability = 0,
    covariance: Annotated[bool, Option("--covariance", help="The file is a covariance or correlation matrix.")] = False,
    color_by: flags.ColorBy = None,
    samples: flags.Sheet = None,
    group_by: flags.GroupBy = None,
    adjust: flags.Adjust = None,
    reading: flags.Reading,
    solver: Annotated[str | None, Option(help="Rarely needed. `riemprox plugins` lists them.")] = None,
    tol: Annotated[float, Option(help="The relative accuracy to reach.")] = 1e-5,
    max_iter: Annotated[int, Option(help="The iteration limit.")] = 10_000,
    max_time: flags.MaxTime = None,
    checkpoint: Annotated[Path | None, Option(help="Save progress here, and resume from it.")] = None,
    top: Annotated[int, Option(help="Features to print for each component.", min=0)] = 10,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
    mpi: Mpi = False,
) -> None:
    """Find sparse, orthonormal principal components of a data file."""
    # The fit shows whether a doubtful feature matters, unless it enters the samples' totals or weights.
    doubts = "error" if normalize or robust or mpi else "defer"
    source = Source(
        data, reading.options(doubts), color_by, samples, normalize, log, group_by, flags.covariates(adjust)
    )

    def work(output: Output) -> bool:
        wish = Wish(
            n_components=_number_of_components(components),
            alpha=alpha,
            sparsity=sparsity,
            n_nonzero=flags.counts(nonzeros),
            scale=scale,
            penalty="l21" if row_sparse else "l1",
            n_features=features,
            method={
                "solver": solver or ("dssal1" if mpi else "auto"),
                "tol": tol,
                "max_iter": max_iter,
                "max_time": max_time,
                "checkpoint": checkpoint,
                "progress": output.progress,
            },
            missing="fit" if source.missing == "fit" else "error",
            robust=robust,
        )
        return _analyse(source, wish, covariance, stability, top, flags.command_line(context), output)

    execute(work, as_json, out, force, mpi)


def _number_of_components(text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    try:
        return int(text)
    except ValueError:
        raise InputError(f"-k is a number, or auto; not {text!r}.") from None


def _refuse(source: Source, wish: Wish, covariance: bool, resamples: int, sites: Team) -> None:
    if wish.method["checkpoint"] and wish.alpha is None:
        raise InputError("--checkpoint applies to a run with --alpha; selecting features takes no long solve.")
    if covariance and (source.preparation or source.color_by or source.sheet or sites.comm or wish.n_nonzero == "auto"):
        raise InputError("--covariance has no samples, so no --normalize, --log, groups, --mpi or --nonzeros auto.")
    if covariance and (source.group_by or source.adjust or wish.robust or wish.n_components == "auto"):
        raise InputError("--covariance has no samples, so no --group-by, --adjust, --robust or -k auto.")
    if (resamples or wish.missing == "fit") and (covariance or sites.comm is not None):
        raise InputError("--stability and --missing fit need all samples in one place: no --covariance or --mpi.")


def _curve_records(curves: list[Curve]) -> list[dict[str, Any]]:
    return [
        {
            "component": f"PC{j}",
            "nonzeros": count,
            "held_out_variance": float(variance),
            "standard_error": float(error),
            "chosen": count == curve.chosen,
        }
        for j, curve in enumerate(curves, 1)
        for count, variance, error in zip(curve.counts, curve.variances, curve.errors, strict=True)
    ]


def _show_none_found(document: dict[str, Any], output: Output) -> None:
    ending = "No component stands above chance."
    if output.folder:
        ending += " No files were written."
    output.show({"converged": True, **document, "explained_variance_ratio": [], "components": []}, [ending])


def _analyse(
    source: Source, wish: Wish, covariance: bool, resamples: int, top: int, command: str, output: Output
) -> bool:
    sites = output.sites
    _refuse(source, wish, covariance, resamples, sites)
    output.reserve(_FILES)
    data = read_covariance(source) if covariance else read_samples(source, wish, resamples, output)
    output.notice(*data.notes, doubts=data.warnings)
    columns = SampleColumns(source, data, sites)
    groups = sites.together(columns.groups)
    design, coding, notes, warnings = sites.together(columns.described)
    require_same_features(sites, data.features)

    # Prepare the values, and fit them.
    if fills_jointly(source, sites):
        data.values = filled_with_means(data.values, sites)
        notes.append("Any missing value was replaced by its feature's mean over all ranks.")
    preparation = Preparation.of(data.values, sites, **source.steps)
    raw_sums = sites.sum(data.values.sum(axis=0)) if preparation.notes else None
    if covariance:
        values = samples_with(data.values)
    else:
        warnings += [*advice.about_raw_counts(data, source), *advice.about_symmetry(data)]
        values = sites.together(lambda: preparation.apply(data.values, data.samples))
    whole = fitted(values, wish, sites, single=data.single, design=design, resampled=bool(resamples))
    analysis = whole.analysis
    moments = analysis.moments
    shape = list(data.shape) if covariance else [moments.samples, data.shape[1]]
    notes = preparation.notes + notes
    if wish.robust:
        notes.append(whole.cleaned.note)
    warnings += about_design(whole, wish)
    if whole.is_chance:
        output.notice(*notes, doubts=warnings)
        _show_none_found({"shape": shape, "notes": data.notes + notes, "warnings": data.warnings + warnings}, output)
        return True

    # Describe the components.
    if wish.n_components == "auto" and not whole.is_untested:
        notes.append(f"{analysis.p} component(s) stand above permuted data.")
    if sites.comm is not None:
        notes.append(f"All ranks together hold {shape[0]} samples. Scores are written for rank 0's samples only.")
    curves = _curve_records(analysis.curves)
    if curves:
        chosen = ", ".join(f"{count} for component {j}" for j, count in enumerate(analysis.wish.n_nonzero, 1))
        notes.append(f"By cross-validation, auto chose these numbers of features: {chosen}.")
        notes += advice.about_counts(analysis.curves, len(analysis.varying))
    result = sites.counted(whole.fit.result)
    stable = None
    if resamples:
        settled = replace(analysis.wish, n_components=analysis.p, missing=wish.missing)
        stable = stability(values, settled, resamples, whole.design, single=data.single)
    features = Features(data.features, data.aliases)
    components = Components(result.x, features, whole.fit.variance, whole.fit.shares, stable)
    weights = components.weights
    scores = None if covariance else whole.scores()
    advice.require_no_doubts(data, result.x)
    if not wish.scale:
        warnings += advice.about_one_feature(components, data)
    if scores is not None:
        warnings += advice.about_few_samples(components, data, scores, wish.robust)
    output.notice(*notes, doubts=warnings)
    notes = data.notes + notes
    warnings = data.warnings + warnings
    if output.folder and moments.constant.any():
        notes.append(f"{moments.constant.sum()} constant feature(s) have zero loadings.")
    effects = None
    if scores is not None and (output.folder or output.as_json):
        effects = sites.together(lambda: columns.associations(components.names, scores))

    def for_new_samples() -> projection.Projection:
        raw_mean = moments.mean if raw_sums is None else raw_sums / moments.samples
        if has_gaps(raw_mean):
            raw_mean = observed_means(data.values)
        return projection.Projection(
            features=data.features,
            preparation=preparation,
            raw_mean=raw_mean,
            mean=moments.mean,
            scale=analysis.scale,
            loadings=result.x,
            factors=whole.factors,
            zero_based=data.zero_based,
            cleaning=whole.cleaning,
            coding=coding,
            na=source.reading["na"],
        )

    def files() -> dict[str, Any]:
        from .reports.spca import Samples, report  # matplotlib is slow to import

        contents: dict[str, Any] = dict.fromkeys(_FILES)
        contents["loadings.csv"] = ByComponent("feature", data.features, result.x)
        contents["features.csv"] = features_text(weights.headings(components.names), weights.selected())
        contents["result.npz"] = result
        contents["curves.csv"] = records_text(curves)
        if resamples:
            contents["stability.csv"] = features_text(["stability"], weights.by_stability())
        samples = None
        if effects:
            contents["scores.csv"] = ByComponent("sample", data.samples, effects.scores, groups)
            contents[projection.FILE] = for_new_samples()
            contents[associations.FILE] = records_text(effects.document())
            samples = Samples(data.samples, completed(whole.cleaned.values, whole.factors), groups, effects)
        unconverged = [] if result.converged else [f"Not converged. {result.message}"]
        return contents | report(
            components,
            samples,
            analysis.curves,
            source=source,
            wish=wish,
            resamples=resamples,
            principal=analysis.principal_shares(),
            message=result.message,
            command=command,
            notes=notes,
            warnings=unconverged + warnings,
        )

    document = summary(result) | {
        "shape": shape,
        "alpha": whole.fit.alpha,
        "notes": notes,
        "warnings": warnings,
        "explained_variance_ratio": components.shares,
        "components": components.document(top),
    }
    if curves:
        document["curves"] = curves
    document["associations"] = effects.document() if effects else []
    if resamples:
        document["stability"] = weights.stability_of_selected()
    output.write(files)
    output.show(document, [*components.lines(top), result.message])
    return result.converged
