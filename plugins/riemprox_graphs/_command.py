"""`riemprox poses`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import riemprox as rp
from riemprox.commands import Force, Json, Out, Output, csv_text, execute, json_text, summary
from riemprox.support import bar

from . import _g2o
from ._blocks import from_point
from ._poses import posed

_FILES = ("optimized.g2o", "residuals.csv", "trajectory.png", "summary.json", "result.npz")


def _residuals(file: _g2o.G2o, point: Any, rejected: rp.Array) -> str:
    graph = file.graph
    poses = from_point(point)
    residuals = graph.residuals(poses)
    chords = np.linalg.norm(residuals[:, :-1], axis=(1, 2)) / np.sqrt(8 * graph.kappa)  # the sine of half the angle
    columns = {
        "line": np.array([line.number for line in file.edge_lines]),
        "from": file.ids[graph.edges[:, 0]],
        "to": file.ids[graph.edges[:, 1]],
        "translation_error": np.linalg.norm(residuals[:, -1], axis=1) / np.sqrt(graph.tau),
        "rotation_error_degrees": np.degrees(2 * np.arcsin(np.minimum(chords, 1.0))),
        "cost": graph.costs(poses),
        "rejected": rejected,
    }
    return csv_text([list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)])


def _verdict(result: rp.Result, rejected: rp.Array, robust: bool) -> str:
    cost = f"{result.objective:.9g}"
    if robust and not result.converged:
        return f"The run is unfinished. So far it leaves out {rejected.sum()} loop closure(s), at a cost of {cost}."
    if robust:
        return f"Rejected {rejected.sum()} loop closure(s) as false. The cost of the rest is {cost}."
    if result.lower_bound is None:
        return f"The cost is {cost}, with no proof that it is the lowest."
    verdict = f"The cost is {cost}, and no poses cost less than {result.lower_bound:.9g}."
    if result.converged and not result.is_global:
        verdict += " That gap proves no global minimum. If loop closures may be false, pass --robust."
    return verdict


def _poses(path: Path, robust: bool, threshold: float | None, stop: dict[str, Any], output: Output) -> bool:
    output.reserve(_FILES)
    with bar(f"Reading {path.name}"):
        file = _g2o.read(path)
        problem = posed(file.graph, robust, threshold, file)
    problem.origin = {"name": "pose_graph", "graph": str(path), "robust": robust, "threshold": threshold}
    graph = file.graph
    sizes = {"poses": graph.size, "edges": len(graph.edges), "dimension": graph.dimension}
    output.notice(f"Read {path.name}: {graph.size} poses and {len(graph.edges)} edges in {graph.dimension} dimensions.")
    result = rp.solve(problem, progress=output.progress, **stop)
    rejected = np.isin(np.arange(len(graph.edges)), problem.rejected(result.x))
    document = summary(result) | sizes | {"rejected": file.ids[graph.edges[rejected]].tolist()}

    def contents() -> dict[str, Any]:
        from ._picture import trajectories  # matplotlib takes longer to load than most graphs to solve

        with bar("Writing"):
            texts = _g2o.written(file, result.x, rejected), _residuals(file, result.x, rejected)
            picture = trajectories(file, result.x[1], rejected)
        return dict(zip(_FILES, [*texts, picture, json_text(document), result], strict=True))

    output.write(contents)
    output.show(document, [_verdict(result, rejected, robust), result.message])
    return result.converged


def poses(
    graph: Annotated[Path, Argument(help="A g2o file, which may be compressed.", show_default=False)],
    robust: Annotated[bool, Option("--robust", help="Reject false loop closures.")] = False,
    threshold: Annotated[float | None, Option(help="With --robust, the cost above which an edge is false.")] = None,
    tol: Annotated[float, Option(help="The relative gap to the lower bound that ends the run.")] = 1e-5,
    max_time: Annotated[float | None, Option(help="Stop after so many seconds.")] = None,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Optimize a pose graph, and prove that the answer is the global minimum."""
    stop = {"tol": tol, "max_time": max_time}
    execute(lambda output: _poses(graph, robust, threshold, stop, output), as_json, out, force)
