"""The figures of the three single-machine papers beside ours."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import riemprox as rp
from instances import planted
from report import heading, machine, row

EXAMPLES = Path(__file__).parent.parent / "examples"
METHODS = ("SOC", "ManPG-Ada", "ManPG-Ada-D", "AManPG", "AManPG-D")
#: Huang and Wei's Table 1: iterations, F, sparsity and variance, in the order of METHODS.
TABLE_1 = {
    2.0: [(iterations, -70.2, 0.52, 0.84) for iterations in (1894, 359, 335, 128, 118)],
    2.5: [(iterations, -14.4, 0.66, 0.72) for iterations in (2515, 358, 327, 130, 115)],
    3.0: [
        (3099, 28.4, 0.83, 0.48),
        (389, 28.4, 0.83, 0.48),
        (310, 28.1, 0.83, 0.48),
        (166, 28.0, 0.83, 0.47),
        (134, 27.3, 0.84, 0.46),
    ],
}


def amanpg_paper():
    heading(
        "AManPG paper, Table 1: ours / paper's",
        "alpha",
        "method",
        "iterations",
        "F",
        "sparsity",
        "variance",
        "failures",
    )
    for line in rp.compare(EXAMPLES / "amanpg_table.toml").summary():
        theirs = TABLE_1[line["model.alpha"]][METHODS.index(line["method"])]
        ours = map(
            format, (line[name] for name in ("iterations", "F", "sparsity", "variance")), (".0f", ".1f", ".2f", ".2f")
        )
        row(
            line["model.alpha"],
            line["method"],
            *(f"{a} / {b}" for a, b in zip(ours, theirs, strict=True)),
            line["failures"],
        )


def rpg_paper():
    heading("RPG paper", "manifold", "solver", "iterations", "ms", "F", "failures")
    for manifold in ("oblique", "stiefel"):
        for line in rp.compare(EXAMPLES / f"rpg_{manifold}.toml").summary():
            figures = f"{line['iterations']:.0f}", f"{1e3 * line['seconds']:.0f}", f"{line['F']:.3f}"
            row(manifold, line["method"], *figures, line["failures"])


def fairness():
    heading("One method listed three times, as a process's first work", "run", "ms")
    model = {
        "name": "sparse_pca",
        "data": {"gaussian": [40, 3000], "standardize": True},
        "n_components": 4,
        "alpha": 2.0,
    }
    for label, result in rp.compare({"model": model}, solver=["auto"] * 3).items():
        row(label, f"{1e3 * result.seconds:.0f}")


def sadmm_paper():
    data = planted(1000, 1000, 0)
    data = (data - data.mean(axis=0)) / len(data) ** 0.5
    truth = np.kron(np.eye(100, 2), np.full((10, 1), 10**-0.5))

    def outcome(solver, **options):
        result = rp.solve(
            rp.model("sparse_pca", data=data, n_components=2, alpha=20.0, **options), solver, max_iter=2000
        )
        used = np.flatnonzero(result.x.any(axis=1))
        error = np.linalg.norm(result.x @ result.x.T - truth @ truth.T) ** 2
        found = f"{(used < 20).sum()} true, {(used >= 20).sum()} false"
        return (
            f"{result.objective:.4f}",
            f"{result.iterations}" + " (limit)" * (not result.converged),
            found,
            f"{error:.1e}",
        )

    columns = "F", "iterations", "features", "recovery error"
    heading("SADMM paper: the planted model, 1000 x 1000, alpha=20, default options", "method", *columns)
    for solver in ("amanpg", "soc", "admm", "sadmm"):
        row(solver, *outcome(solver))
    row("sadmm, two-stage", *outcome("sadmm", n_features=20))
    row("sadmm, deflation", *outcome("sadmm", deflation=True))
    heading("The same, as the first penalty parameter moves (L is about 800)", "solver", "rho", *columns)
    for name in ("admm", "sadmm"):
        for rho in (20.0, 200.0, 2000.0, 20_000.0):
            row(name, f"{rho:g}", *outcome({"name": name, "rho": rho}))
    for rho in (20.0, 200.0, 2000.0, 20_000.0):
        row("admm, rho held fixed", f"{rho:g}", *outcome({"name": "admm", "rho": rho, "rho_max": rho}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "papers", nargs="*", default=["fairness", "amanpg", "rpg", "sadmm"], help="fairness, amanpg, rpg or sadmm"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rp.ConvergenceWarning)
    print(machine())
    tables = {
        "fairness": fairness,
        "amanpg": amanpg_paper,
        "rpg": rpg_paper,
        "sadmm": sadmm_paper,
    }
    for paper in arguments.papers:
        tables[paper]()
