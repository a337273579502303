"""`riemprox spca` and `project`: from a data file to named components, and scores for new samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from scipy import sparse

from riemprox import InputError, Team
from riemprox.commands import Output, csv_text, summary
from riemprox.io import Table, read
from riemprox.io._read import read_in_blocks, read_unfilled
from riemprox.io._row_blocks import finite
from riemprox.io._sites import own_file, require_same_features
from riemprox.support import unknown

from ..pca import projection
from ..pca.doubts import about_design
from ..pca.fit import samples_with
from ..pca.projection import Projection
from ..pca.refits import completed, fitted, has_gaps
from ..pca.stability import stability
from ..pca.streamed import is_smaller_than_its_covariance, needs_whole_table
from ..pca.validation import Curve
from ..pca.wish import Wish
from ..preparation.counts import Preparation, filled_with_means, observed_means
from . import advice as _advice
from . import associations as _associations
from .components import ByComponent, Components, Features
from .reports.spca import FIGURE_FILES, Report, Samples
from .sample_columns import SampleColumns
from .source import Source

_FILES = ("loadings.csv", "scores.csv", "features.csv", "result.npz", projection.FILE, "stability.csv", "curves.csv")


def _refuse(source: Source, wish: Wish, covariance: bool, resamples: int, sites: Team) -> None:
    if wish.method["checkpoint"] and wish.alpha is None:
        raise InputError("--checkpoint applies to a run with --alpha; selecting features takes no long solve.")
    if covariance and (source.preparation or source.color_by or source.sheet or sites.comm or wish.n_nonzero == "auto"):
        raise InputError("--covariance has no samples, so no --normalize, --log, groups, --mpi or --nonzeros auto.")
    if covariance and (source.group_by or source.adjust or wish.robust or wish.n_components == "auto"):
        raise InputError("--covariance has no samples, so no --group-by, --adjust, --robust or -k auto.")
    if (resamples or wish.missing == "fit") and (covariance or sites.comm is not None):
        raise InputError("--stability and --missing fit need all samples in one place: no --covariance or --mpi.")


def _reading_options(reading: dict[str, Any]) -> dict[str, Any]:
    """Those that blocks cannot be read with."""
    return {f"--{name.replace('_', '-')}": reading[name] for name in ("features_in_rows", "na", "names")}


def _checked_as_read(data: Table, **checking: Any) -> Table:
    return replace(data, values=data.values.then(partial(finite, names=(data.samples, data.features), **checking)))


@contextmanager
def _reading_whole(reason: str | None, output: Output) -> Iterator[None]:
    """Says why a table that could have been read in blocks is not."""
    said = [f"{reason} needs the whole table in memory."] * bool(reason)
    output.notice(*said)
    try:
        yield
    except InputError as error:
        if not reason:
            raise
        raise InputError(f"{error} {said[0]}") from error


def _read(source: Source, wish: Wish, covariance: bool, resamples: int, output: Output) -> Table:
    reason, missing = None, source.reading["missing"]
    if not covariance and output.sites.comm is None and (data := read_in_blocks(source.file, source.options)):
        others = {"--adjust": source.adjust, "--stability": resamples, f"--missing {missing}": missing != "error"}
        reason = needs_whole_table(wish, data.shape, others | _reading_options(source.reading))
        if not (reason or is_smaller_than_its_covariance(data.shape)):
            return _checked_as_read(data, advice=" Leave that out with --drop, or read the table whole with --missing.")
    with _reading_whole(reason, output):
        return _read_whole(source, covariance, output.sites)


def _fills_jointly(source: Source, sites: Team) -> bool:
    return sites.comm is not None and source.reading["missing"] == "mean"


def _read_whole(source: Source, covariance: bool, sites: Team) -> Table:
    if not covariance:
        # The means are those of all sites, so the gaps stay until those are known.
        options = source.options | {"missing": "fit"} if _fills_jointly(source, sites) else source.options
        data = sites.together(lambda: read(own_file(sites, source.file), **options))
        if source.reading["missing"] == "fit" and has_gaps(data.values):
            data.values = data.values.toarray() if sparse.issparse(data.values) else data.values
            gaps = data.values != data.values
            data.notes.append(f"{gaps.sum()} missing value(s), {gaps.mean():.1%} of all, are estimated with the fit.")
        return data
    data = read_unfilled(source.file, (), source.options | {"features_in_rows": False})
    data.notes[0] = f"Read {Path(source.file).name}: a covariance of {data.shape[1]} features."
    return replace(data, warnings=[])


def _curve_rows(curves: list[Curve]) -> list[dict[str, Any]]:
    return [
        {"component": f"PC{j}", "nonzeros": count, "held_out_variance": float(variance), "standard_error": float(error)}
        | {"chosen": count == curve.chosen}
        for j, curve in enumerate(curves, 1)
        for count, variance, error in zip(curve.counts, curve.variances, curve.errors, strict=True)
    ]


def _none_found(shape: list[Any], notes: list[str], warnings: list[str], output: Output) -> bool:
    document = {"converged": True, "shape": shape, "notes": notes, "warnings": warnings}
    ending = "No component stands above chance." + " No files were written." * bool(output.folder)
    output.show(document | {"explained_variance_ratio": [], "components": []}, [ending])
    return True


def spca(source: Source, wish: Wish, covariance: bool, resamples: int, top: int, command: str, output: Output) -> bool:
    sites = output.sites
    wish = replace(wish, method={**wish.method, "progress": output.progress})
    _refuse(source, wish, covariance, resamples, sites)
    output.reserve([*_FILES, _associations.FILE, "report.html", *FIGURE_FILES])
    data = _read(source, wish, covariance, resamples, output)
    output.notice(*data.notes, doubts=data.warnings)
    columns = SampleColumns(source, data, sites)
    groups = sites.together(columns.groups)
    design, coding, notes, warnings = sites.together(columns.described)
    require_same_features(sites, data.features)
    if _fills_jointly(source, sites):
        data.values = filled_with_means(data.values, sites)
        notes.append("Any missing value was replaced by its feature's mean over all ranks.")
    warnings += [] if covariance else list(_advice.about_data(data, prepared=bool(source.preparation)))
    preparation = Preparation.of(data.values, sites, **source.steps)
    raw_sums = sites.sum(data.values.sum(axis=0)) if preparation.notes else None
    values = (
        samples_with(data.values)
        if covariance
        else sites.together(lambda: preparation.apply(data.values, data.samples))
    )
    whole = fitted(values, wish, sites, single=data.single, design=design, resampled=bool(resamples))
    analysis, fit, factors = whole.analysis, whole.fit, whole.factors
    moments, curves = analysis.moments, _curve_rows(analysis.curves)
    notes = preparation.notes + notes + [whole.cleaned.note] * wish.robust
    warnings += about_design(whole, wish)
    shape = list(data.shape) if covariance else [moments.samples, data.shape[1]]
    if whole.is_chance:
        output.notice(*notes, doubts=warnings)
        return _none_found(shape, data.notes + notes, data.warnings + warnings, output)
    if wish.n_components == "auto" and not whole.is_untested:
        notes.append(f"{analysis.p} component(s) stand above permuted data.")
    if sites.comm is not None:
        notes.append(f"All ranks together hold {shape[0]} samples. Scores are written for rank 0's samples only.")
    if curves:
        chosen = ", ".join(f"{count} for component {j}" for j, count in enumerate(analysis.wish.n_nonzero, 1))
        notes.append(f"By cross-validation, auto chose these numbers of features: {chosen}.")
        notes += _advice.about_counts(analysis.curves, len(analysis.varying))
    result, settled = sites.counted(fit.result), replace(analysis.wish, n_components=analysis.p, missing=wish.missing)
    frequencies = stability(values, settled, resamples, whole.design, single=data.single) if resamples else None
    components = Components(result.x, Features(data.features, data.aliases), fit.variance, fit.shares, frequencies)
    found = None if covariance else whole.scores()
    warnings += _advice.about_fit(components, data, found, wish)
    output.notice(*notes, doubts=warnings)
    notes, warnings = data.notes + notes, data.warnings + warnings
    associations = None
    if found is not None and (output.folder or output.as_json):
        associations = sites.together(lambda: columns.associations(components.names, found))

    def files() -> dict[str, Any]:
        constant = int(moments.constant.sum())
        notes.extend([f"{constant} constant feature(s) have zero loadings."] if constant else [])
        principal = analysis.principal_shares()
        drawn = analysis.curves if curves else []  # no count may have been tried in time
        report = Report(source, command, components, principal, wish, result, drawn, resamples, notes, warnings)
        means = moments.mean if raw_sums is None else raw_sums / moments.samples
        means = observed_means(data.values) if has_gaps(means) else means
        kept = data.features, preparation, means, moments.mean, analysis.scale, result.x, factors, data.zero_based
        contents = (
            ByComponent("feature", data.features, result.x),
            None if found is None else ByComponent("sample", data.samples, found, groups),
            components.selected(),
            result,
            None if covariance else Projection(*kept, whole.cleaning, coding, source.reading["na"]),
            components.frequencies(),
            csv_text([list(curves[0]), *(list(row.values()) for row in curves)]) if curves else None,
        )
        tables = dict(zip(_FILES, contents, strict=True))
        if found is None or associations is None:
            return tables | {_associations.FILE: None} | report.files(None)
        samples = Samples(data.samples, found, completed(whole.cleaned.values, factors), groups, associations)
        return tables | {_associations.FILE: associations.table()} | report.files(samples)

    document = summary(result) | {"shape": shape, "alpha": fit.alpha, "notes": notes, "warnings": warnings}
    document |= {"explained_variance_ratio": fit.shares, "components": components.document(top)}
    document |= {"curves": curves} if curves else {}
    document["associations"] = associations.document() if associations else []
    if frequencies is not None:
        document["stability"] = {data.features[i]: frequencies[i] for i in components.ranked()}
    output.write(files)
    output.show(document, [*components.lines(top), result.message])
    return result.converged


def project(folder: Path, source: Source, output: Output) -> bool:
    if source.reading["missing"] not in ("error", "fit", "mean"):
        raise unknown("value of --missing for project:", source.reading["missing"], ("error", "fit", "mean"))
    known = Projection.load(folder)
    output.reserve(["scores.csv"])
    source = source.with_covariates(known.coding)
    base: dict[str, Any] = {"na": [*known.na, *source.reading["na"]]}
    base |= {"zero_based": known.zero_based} if source.reading["zero_based"] is None else {}
    data, reason = read_in_blocks(source.file, reading := source.options | base), None
    if data is None or (reason := next((name for name, given in _reading_options(reading).items() if given), None)):
        with _reading_whole(reason, output):
            data = read_unfilled(source.file, known.features, reading)
    else:
        data = _checked_as_read(data, advice="", allow_nan=True)
    data = known.oriented(data)
    columns = SampleColumns(source, data, output.sites)
    try:
        described = columns.described(known.coding)
    except InputError as error:
        if not known.coding:
            raise
        raise InputError(f"{error} The fit was adjusted for covariates, so the new samples need theirs.") from error
    output.notice(*data.notes, *known.preparation.notes, *described.notes)
    found = known.scores(data, source.reading["missing"], described.design.covariates)
    rows = ByComponent("sample", data.samples, found, columns.groups())
    output.write(lambda: {"scores.csv": rows})
    document = {
        "shape": [len(found), len(known.features)],
        "samples": data.samples,
        "scores": found.tolist() if output.as_json else None,
        "notes": data.notes,
    }
    output.show(document, [f"Scored {len(found)} samples."] if output.folder else "".join(rows.pieces()).splitlines())
    return True
