"""`riemprox run` and `plugins`. Each returns whether all went well."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base.registry import KINDS, catalogue
from .._pca.variance import adjusted_variance
from .._problem.result import method_of
from .._study.config import Job
from .._study.plugin_files import PluginFile, install
from ..costs import Matrix
from ._components import ByComponent, Components, Features
from ._output import Output, csv_text, json_text, summary

_PCA_MODELS = ("sparse_pca", "oblique_sparse_pca", "feature_selection", "distributed_sparse_pca")
_TOP = 10


def _components(job: Job, x: Any) -> Components | None:
    if job.name not in _PCA_MODELS:
        return None
    argument = "data" if job.arguments.get("data") is not None else "covariance"
    given = job.arguments[argument]
    matrix = given if isinstance(given, Matrix) else Matrix(given)
    images = matrix.times(x)
    if argument == "data":
        covariance, total = images.T @ images, np.array(matrix.column_squares).sum()
    else:
        covariance, total = x.T @ images, matrix.values.diagonal().sum()
    variance = adjusted_variance(job.sites.sum(covariance))[1]
    table = job.tables.get(argument)
    features = Features(table.features, table.aliases) if table else Features([f"x{j}" for j in range(len(x))])
    return Components(x, features, variance, variance / (job.sites.sum([total])[0] or 1.0))


def shape_of(job: Job) -> dict[str, list[int]]:
    if job.arguments.get("data") is None:
        return {}
    rows, *others = job.tables["data"].shape if "data" in job.tables else np.shape(job.arguments["data"])
    return {"shape": [int(job.sites.sum([rows])[0]), *others]}


def run(config: Path, files: list[Path], verbose: bool, output: Output) -> bool:
    output.sites.together(lambda: install(map(PluginFile.read, files)))
    job = Job(config, output.sites)
    output.notice(*job.notes, doubts=job.warnings)
    output.reserve(["result.npz", "summary.json", "history.csv"] + ["loadings.csv"] * (job.name in _PCA_MODELS))
    result = job.run(progress=output.progress and not verbose, verbose=verbose)
    components, shape = _components(job, result.x), shape_of(job)
    result = output.sites.counted(result)
    document = summary(result) | shape | ({"components": components.document(_TOP)} if components else {})

    def contents() -> dict[str, Any]:
        history = zip(*(column.tolist() for column in result.history.values()), strict=True)
        written = {"result.npz": result, "summary.json": json_text(document)}
        written["history.csv"] = csv_text([list(result.history), *history])
        if components:
            written["loadings.csv"] = ByComponent("feature", components.features.names, result.x)
        return written

    lines = components.lines(_TOP) if components else [f"Sparsity {result.sparsity:.2f}."]
    ran = (
        f"{method_of(result)} ({result.config['kernels']} path): F = {result.objective:.9g} in {result.seconds:.3g} s."
    )
    output.write(contents)
    output.show(document, [*lines, ran, result.message])
    return result.converged


def plugins(files: list[Path], output: Output) -> bool:
    install(map(PluginFile.read, files))
    listing, lines = catalogue(), []
    for kind in KINDS:
        lines.append(f"{kind}:")
        for name, entry in listing[kind].items():
            lines.append(f"  {name} [{entry['plugin']}]  {entry['summary']}")
            lines += [f"      Source: {entry['source']}"] * bool(entry["source"])
            for option, about in entry["options"].items():
                default = f" = {about['default']!r}" if "default" in about else ""
                lines.append(f"      {option}{default}  {about['doc']}".rstrip())
    if listing["clashes"]:
        lines += ["Names that several plugins claim; choose one by its full name:"]
        lines += [f"  {clash}" for clash in listing["clashes"]]
    lines += [f"Fault in plugin {fault['plugin']!r}: {fault['cause']}" for fault in listing["faults"]]
    output.show(listing, lines)
    return True
