"""The standard pose graphs beside GTSAM and with false edges; and max-cut. `--data` is a folder with `graphs/`."""

import argparse
import gzip
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import riemprox as rp
from made_up_graphs import by_gtsam, with_false_loops
from report import heading, interleaved, machine, row
from riemprox_graphs import _g2o

#: The minima of SE-Sync's cost, and the values of the max-cut relaxation.
MINIMA = {"CSAIL": 31.703716, "intel": 52.348227, "manhattan": 6431.3914, "sphere2500": 1687.0058}
MINIMA["parking-garage"] = 1.2625244
RELAXED = {"G1": 12083.198, "G11": 629.1648, "G22": 14135.946, "G60": 15222.27}


def solved(model, **arguments):
    return rp.solve(rp.model(model, **arguments))


def arrays_in(file):
    graph = file.graph
    names = "edges", "rotations", "translations", "rotation_weights", "translation_weights"
    return dict(zip(names, (graph.edges, graph.rotations, graph.translations, graph.kappa, graph.tau), strict=True))


def standard(folder):
    heading("Without reading the file", "graph", "error", "gap", "ours, s", "GTSAM, s", "speed")
    for name, least in MINIMA.items():
        path = folder / f"{name}.g2o.gz"
        file = _g2o.read(path)
        ours = partial(solved, "pose_graph", graph=arrays_in(file))
        result = ours()
        with tempfile.NamedTemporaryFile() as plain:
            Path(plain.name).write_bytes(gzip.decompress(path.read_bytes()))
            times = interleaved([ours, by_gtsam(plain.name, file.graph.dimension)], 5)
        errors = abs(result.objective / least - 1), 1 - result.lower_bound / result.objective
        row(name, *(f"{e:.0e}" for e in errors), *(f"{t:.3f}" for t in times), f"{times[1] / times[0]:.1f}")


def robust(folder):
    heading("A tenth more loop closures, all false", "graph", "false kept", "true rejected", "move / extent", "s")
    for name in MINIMA:
        graph = arrays_in(_g2o.read(folder / f"{name}.g2o.gz"))
        clean = solved("pose_graph", graph=graph).x[1]
        spoilt = with_false_loops(graph, 0.1, seed=7)
        problem = rp.model("pose_graph", graph=spoilt, robust=True)
        result = rp.solve(problem)
        is_true = problem.rejected(result.x) < len(graph["edges"])
        kept = len(spoilt["edges"]) - len(graph["edges"]) - np.sum(~is_true)
        move = np.linalg.norm(result.x[1] - clean, axis=1).max() / np.ptp(clean, axis=0).max()
        row(name, kept, is_true.sum(), f"{move:.0e}", f"{result.seconds:.2f}")


def cuts(folder):
    heading("Max-cut", "graph", "global", "error", "gap", "cut", "s")
    for name, value in RELAXED.items():
        i, j, weights = np.loadtxt(folder / f"{name}.txt.gz", skiprows=1).T
        size = int(max(i.max(), j.max()))
        half = sparse.coo_array((weights, (i.astype(int) - 1, j.astype(int) - 1)), (size, size))
        problem = rp.model("max_cut", adjacency=half + half.T)
        result = rp.solve(problem)
        errors = abs(result.objective / value + 1), result.lower_bound / result.objective - 1
        cut = problem.metrics(result.x)["cut"]
        row(name, result.is_global, *(f"{e:.0e}" for e in errors), cut, f"{result.seconds:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    data = parser.parse_args().data
    threadpool_limits(1)
    print(machine())
    for part in (standard, robust, cuts):
        part(data / "graphs")
