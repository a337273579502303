"""`riemprox spca` and `project`: from a data file to named components, and scores for new samples."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._base.errors import InputError, unknown
from .._data.counts import Preparation
from .._data.sites import Sites
from .._pca import projection
from .._pca.fit import Analysis, Wish, samples_with, scores
from .._pca.projection import Projection
from ..io import Table, read
from ..io._read import read_unfilled
from ..io._sheet import groups_from_sheet
from . import _advice
from ._components import Components, Groups, table
from ._output import Output, summary
from ._report import Report

_FILES = ("loadings.csv", "scores.csv", "features.csv", "result.npz", projection.FILE, "report.html")


@dataclass(frozen=True)
class Source:
    """A data file, how to read it, and where its samples' groups are."""

    file: str
    reading: dict[str, Any]
    color_by: str | None = None
    sheet: Path | None = None

    @property
    def options(self) -> dict[str, Any]:
        return self.reading | {"groups": None if self.sheet else self.color_by}

    def groups(self, data: Table, sites: Sites) -> Groups | None:
        if self.sheet:
            path = Path(str(self.sheet).replace("{rank}", str(sites.rank)))
            return Groups(*groups_from_sheet(path, data.samples, self.color_by, self.reading["max_gb"]))
        if self.color_by is None:
            return None
        alike = [name for name in data.labels if name.lower() == self.color_by.lower()]
        if not alike:
            raise unknown("column or row of labels", self.color_by, data.labels)
        name = self.color_by if self.color_by in alike else alike[0]
        return Groups(name, data.labels[name])


def counts(text: str | None) -> int | list[int] | str | None:
    if text is None or text == "auto":
        return text
    try:
        return [int(part) for part in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise InputError(f"--nonzeros is a number, numbers separated by commas, or auto; not {text!r}.") from None


def spca(source: Source, wish: Wish, steps: dict[str, bool], covariance: bool, top: int, output: Output) -> bool:
    sites = output.sites
    wish = replace(wish, method={**wish.method, "progress": output.progress})
    if wish.method["checkpoint"] and wish.alpha is None and sites.comm is None:
        raise InputError("--checkpoint applies to a run with --alpha or --mpi; selecting features takes no long solve.")
    if covariance and (
        any(steps.values()) or source.color_by or source.sheet or sites.comm or wish.n_nonzero == "auto"
    ):
        raise InputError("--covariance has no samples, so no --normalize, --log, groups, --mpi or --nonzeros auto.")
    output.reserve(_FILES)
    if covariance:
        data = read_unfilled(source.file, (), source.options | {"features_in_rows": False})
        data.notes[0] = f"Read {Path(source.file).name}: a covariance of {data.shape[1]} features."
    else:
        data = sites.together(lambda: read(sites.own(source.file), **source.options))
    output.notice(*data.notes)
    groups = sites.together(lambda: source.groups(data, sites))
    sites.require_same_features(data.features)
    warnings = [] if covariance else list(_advice.about_data(data, prepared=any(steps.values())))
    preparation = Preparation.of(data.values, sites, **steps)
    raw_mean = sites.sum(data.values.sum(axis=0)) if preparation.notes else None
    values = (
        samples_with(data.values)
        if covariance
        else sites.together(lambda: preparation.apply(data.values, data.samples))
    )
    analysis = Analysis(values, wish, sites, single=data.single)
    moments, notes = analysis.moments, preparation.notes
    shape = list(data.shape) if covariance else [moments.samples, data.shape[1]]
    if sites.comm is not None:
        notes.append(f"All ranks together hold {shape[0]} samples. Scores are written for rank 0's samples only.")
    fit = analysis.fit()
    if wish.n_nonzero == "auto":
        notes.append(f"By held-out variance, auto chose {', '.join(map(str, analysis.wish.n_nonzero))} features.")
    result = sites.counted(fit.result)
    components = Components(result.x, data.features, fit.variance, fit.shares)
    found = None if covariance else scores(values, moments.mean, analysis.scale, result.x)
    warnings += _advice.about_fit(components, data.samples, found, scaled=wish.scale)
    output.notice(*notes, *(f"Warning: {warning}" for warning in warnings))
    notes = data.notes + notes

    def files() -> dict[str, Any]:
        constant = int(moments.constant.sum())
        notes.extend([f"{constant} constant feature(s) have zero loadings."] if constant else [])
        report = Report(Path(source.file).name, components, analysis.principal_shares(), wish, result, notes, warnings)
        means = moments.mean if raw_mean is None else raw_mean / moments.samples
        contents = (
            table("feature", data.features, result.x),
            None if found is None else table("sample", data.samples, found, groups),
            components.selected(),
            result,
            None
            if covariance
            else Projection(data.features, preparation, means, moments.mean, analysis.scale, result.x),
            report.html() if found is None else report.html(data.samples, found, values, groups),
        )
        return dict(zip(_FILES, contents, strict=True))

    document = summary(result) | {"shape": shape, "alpha": fit.alpha, "notes": notes, "warnings": warnings}
    document |= {"explained_variance_ratio": fit.shares, "components": components.document(top)}
    output.write(files)
    output.show(document, [*components.lines(top), result.message])
    return result.converged


def project(folder: Path, source: Source, output: Output) -> bool:
    if source.reading["missing"] not in ("error", "mean"):
        raise unknown("value of --missing for project:", source.reading["missing"], ("error", "mean"))
    fitted = Projection.load(folder)
    output.reserve(["scores.csv"])
    data = fitted.oriented(read_unfilled(source.file, fitted.features, source.options))
    output.notice(*data.notes, *fitted.preparation.notes)
    found = fitted.scores(data, fill=source.reading["missing"] == "mean")
    text = table("sample", data.samples, found, source.groups(data, output.sites))
    output.write(lambda: {"scores.csv": text})
    document = {
        "shape": [len(found), len(fitted.features)],
        "samples": data.samples,
        "scores": found.tolist(),
        "notes": data.notes,
    }
    output.show(document, [f"Scored {len(found)} samples."] if output.folder else text.splitlines())
    return True
