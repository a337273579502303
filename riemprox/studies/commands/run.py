"""`riemprox run`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from riemprox import Status
from riemprox.analysis.commands.components import ByComponent, Components, Features
from riemprox.analysis.pca.variance import adjusted_variance
from riemprox.commands import Force, Json, Mpi, Out, Output, PluginFile, Plugins, csv_text, execute, json_text, summary
from riemprox.costs import Matrix

from ..instances import reason_for
from ..job import Job
from ..trace import metrics_at

Config = Annotated[Path, Argument(help="A TOML file.", show_default=False)]

_PCA_MODELS = ("sparse_pca", "oblique_sparse_pca", "feature_selection", "distributed_sparse_pca")
_TOP = 10
#: A run that ends in another way has stopped early, which is exit status 1.
FINISHED = (Status.CONVERGED, Status.TARGET)


def _components(job: Job, x: Any) -> Components | None:
    if job.name not in _PCA_MODELS:
        return None
    argument = "data" if job.arguments.get("data") is not None else "covariance"
    given = job.arguments[argument]
    matrix = given if isinstance(given, Matrix) else Matrix(given)
    images = matrix.times(x)
    if argument == "data":
        covariance = images.T @ images
        total = np.array(matrix.column_squares).sum()
    else:
        covariance = x.T @ images
        total = matrix.values.diagonal().sum()
    variance = adjusted_variance(job.sites.sum(covariance))[1]
    table = job.tables.get(argument)
    features = Features(table.features, table.aliases) if table else Features([f"x{j}" for j in range(len(x))])
    return Components(x, features, variance, variance / (job.sites.sum([total])[0] or 1.0))


def shape_of(job: Job) -> dict[str, list[int]]:
    if job.arguments.get("data") is None:
        return {}
    rows, *others = np.shape(job.arguments["data"])
    return {"shape": [int(job.sites.sum([rows])[0]), *others]}


def _metrics(job: Job, x: Any, output: Output) -> dict[str, float]:
    try:
        return metrics_at(job.problem, x)
    except Exception as error:  # the result matters more
        output.notice(doubts=[f"The model's metrics failed: {reason_for(error)}"])
        return {}


def _run(config: Path, plugins: Plugins, verbose: bool, output: Output) -> bool:
    output.sites.together(lambda: PluginFile.load_all(plugins))
    job = Job(config, output.sites)
    output.notice(*job.notes, doubts=job.warnings)
    names = ["result.npz", "summary.json", "history.csv"]
    if job.name in _PCA_MODELS:
        names.append("loadings.csv")
    output.reserve(names)
    result = job.run(progress=output.progress and not verbose, verbose=verbose)
    components = _components(job, result.x)
    shape = shape_of(job)
    result = output.sites.counted(result)
    document = summary(result) | shape
    lines = [f"Sparsity {result.sparsity:.2f}."]
    if components:
        document["components"] = components.document(_TOP)
        lines = components.lines(_TOP)

    if metrics := _metrics(job, result.x, output):
        document["metrics"] = metrics
        lines = [*lines, *(f"{name}: {value:.9g}" for name, value in metrics.items())]

    def contents() -> dict[str, Any]:
        history = zip(*(column.tolist() for column in result.history.values()), strict=True)
        written = {"result.npz": result, "summary.json": json_text(document)}
        written["history.csv"] = csv_text([list(result.history), *history])
        if components:
            written["loadings.csv"] = ByComponent("feature", components.features.names, result.x)
        return written

    if result.lower_bound is not None:
        lines = [*lines, f"No point has an objective below {result.lower_bound:.9g}."]
    ran = f"{result.method} ({result.config['kernels']} path): F = {result.objective:.9g} in {result.seconds:.3g} s."
    output.write(contents)
    output.show(document, [*lines, ran, result.message])
    return result.status in FINISHED


def run(
    config: Config,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
    mpi: Mpi = False,
    plugin: Plugins = None,
    verbose: Annotated[bool, Option("--verbose", help="Print a table of the iterations on standard error.")] = False,
) -> None:
    """Solve the problem that a config describes."""
    execute(lambda output: _run(config, plugin, verbose, output), as_json, out, force, mpi)
