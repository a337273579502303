"""`riemprox spca`: from a data file to named components."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._pca.fit import Analysis, Wish, scores
from ..io import read
from ._components import Components
from ._output import Output, summary
from ._report import report

_FILES = ("loadings.csv", "scores.csv", "result.npz", "report.html")


def spca(file: str, reading: dict[str, Any], targets: Any, method: dict[str, Any], top: int, output: Output) -> bool:
    sites, wish = output.sites, Wish(*targets)
    wish = replace(wish, method=method | {"progress": output.progress})
    if method["checkpoint"] and wish.alpha is None and sites.comm is None:
        raise InputError("--checkpoint applies to a run with --alpha or --mpi; selecting features takes no long solve.")
    output.reserve(_FILES)
    table = sites.together(lambda: read(sites.own(file), **reading))
    output.notice(*table.notes)
    sites.require_same_features(table.features)
    analysis = Analysis(table.values, wish, sites)
    shape = [analysis.moments.samples, table.shape[1]]
    notes = list(table.notes)
    if sites.comm is not None:
        notes.append(f"All ranks together hold {shape[0]} samples. Scores are written for rank 0's samples only.")
        output.notice(notes[-1])
    fit = analysis.fit()
    result = sites.counted(fit.result)
    components = Components(result.x, table.features, fit.variance, fit.shares)

    def files() -> dict[str, Any]:
        values = scores(table.values, analysis.moments.mean, analysis.scale, result.x)
        constant = int(analysis.moments.constant.sum())
        notes.extend([f"{constant} constant feature(s) have zero loadings."] if constant else [])
        contents = (
            components.table("feature", table.features, result.x),
            components.table("sample", table.samples, values),
            result,
            report(Path(file).name, components, table.samples, values, wish, result, notes),
        )
        return dict(zip(_FILES, contents, strict=True))

    document = summary(result) | {"shape": shape, "alpha": fit.alpha, "notes": notes}
    document |= {"explained_variance_ratio": fit.shares, "components": components.document(top)}
    output.write(files)
    output.show(document, [*components.lines(top), result.message])
    return result.converged
