"""The figures of the three single-machine papers beside ours."""

import argparse
import warnings
from statistics import mean

import numpy as np

import riemprox as rp
from instances import gaussian, planted
from report import heading, machine, row

METHODS = {
    "SOC": ("soc", "auto"),
    "ManPG-Ada": ("manpg_ada", "identity"),
    "ManPG-Ada-D": ("manpg_ada", "hessian_diagonal"),
    "AManPG": ("amanpg", "identity"),
    "AManPG-D": ("amanpg", "hessian_diagonal"),
}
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


def relative_variance(data, x):
    """Adjusted variance, as a share of what as many principal components explain."""
    adjusted = (np.linalg.qr(data @ x, mode="r").diagonal() ** 2).sum()
    return adjusted / np.linalg.eigvalsh(data @ data.T)[-x.shape[1] :].sum()


def papers_tolerance(problem):
    """Their rule, |eta|^2 < n p 1e-10 / L, in our relative measure at the start."""
    start = problem.start()
    return (problem.lipschitz * start.size * 1e-10) ** 0.5 / np.linalg.norm(problem.gradient(start))


def amanpg_paper(draws):
    title = f"AManPG paper, Table 1: Gaussian 40 x 3000, p=4, mean of {draws} draws, ours / paper's"
    heading(title, "alpha", "method", "iterations", "F", "sparsity", "variance", "converged")
    sets = [gaussian(40, 3000, seed) for seed in range(draws)]
    for alpha, published in TABLE_1.items():
        problems = [rp.model("sparse_pca", data=data, n_components=4, alpha=alpha) for data in sets]
        for (name, (solver, weight)), theirs in zip(METHODS.items(), published, strict=True):
            results = [rp.solve(q, solver, weight=weight, tol=papers_tolerance(q), max_iter=20_000) for q in problems]
            ours = (
                f"{mean(r.iterations for r in results):.0f}",
                f"{mean(r.objective for r in results):.1f}",
                f"{mean(r.sparsity for r in results):.2f}",
                f"{mean(relative_variance(a, r.x) for a, r in zip(sets, results, strict=True)):.2f}",
            )
            cells = (f"{a} / {b}" for a, b in zip(ours, theirs, strict=True))
            row(alpha, name, *cells, f"{sum(r.converged for r in results)} of {len(results)}")


def rpg_paper(draws):
    title = f"RPG paper: Gaussian data with 20 samples, p=4, alpha=2, {draws} draws"
    heading(title, "model", "solver", "iterations", "ms", "at manpg's F (1e-4)", "converged")
    for model, n in (("oblique_sparse_pca", 128), ("sparse_pca", 1024)):
        problems = [rp.model(model, data=gaussian(20, n, seed), n_components=4, alpha=2.0) for seed in range(draws)]
        reference = None
        for solver in ("manpg", "amanpg", "rpg", "arpg"):
            results = [rp.solve(problem, solver, max_iter=100_000) for problem in problems]
            objectives = np.array([r.objective for r in results])
            reference = objectives if reference is None else reference
            same = (np.abs(objectives - reference) <= 1e-4 * np.abs(reference)).sum()
            cost = (
                f"{mean(r.iterations for r in results):.0f}",
                f"{1e3 * mean(r.seconds for r in results):.0f}",
            )
            row(f"{model}, n={n}", solver, *cost, same, sum(r.converged for r in results))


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
    parser.add_argument("papers", nargs="*", default=["amanpg", "rpg", "sadmm"], help="amanpg, rpg or sadmm")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rp.ConvergenceWarning)
    print(machine())
    tables = {
        "amanpg": lambda: amanpg_paper(20),
        "rpg": lambda: rpg_paper(10),
        "sadmm": sadmm_paper,
    }
    for paper in arguments.papers:
        tables[paper]()
