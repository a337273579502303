"""`stochastic` beside `auto` and `amanpg` on a million rows, and the memory of a mapped file.

A pass is as many rows as the data has, read for any purpose. Each solver runs to convergence. It then runs again,
stopped at the first iterate within 0.1% of the best objective, and that run's start and last check count too.
"""

import argparse
import gc
import tempfile
import threading
import time
import warnings
from functools import partial
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from pymanopt.manifolds import Sphere, Stiefel

import riemprox as rp
from report import heading, machine, row

NEAR, LIMIT = 1e-3, 60
SOLVERS = {
    "auto": "auto",
    "amanpg": "amanpg",
    "stochastic": "stochastic",
    "stochastic, batch 256": {"name": "stochastic", "batch": 256},
    "stochastic, R-ProxSGD": {"name": "stochastic", "variance_reduction": False},
}


def logistic_loss(x, a, y):
    return anp.mean(anp.logaddexp(0.0, -y * (a @ x)))


def labelled(m, n, seed):
    """Correlated features, of which a tenth decide the label."""
    rng = np.random.default_rng(seed)
    a, truth = rng.standard_normal((m, n)), np.zeros(n)
    a += 0.5 * rng.standard_normal((m, 1))
    truth[: max(n // 10, 2)] = rng.standard_normal(max(n // 10, 2))
    return a, np.sign(2 * a @ truth / np.linalg.norm(truth) + rng.logistic(size=m))


def logistic(m, n, seed, spread=1):
    a, y = labelled(m, n, seed)
    a *= np.random.default_rng(seed).permutation(np.geomspace(spread**-0.5, spread**0.5, n))
    return rp.Problem(Sphere(n), rp.costs.Mean(logistic_loss, a, y), rp.penalties.L1(0.01))


def factors(m, n, seed):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((m, n))
    for j, strength in enumerate((1.0, 0.8, 0.6)):
        a[:, j * n // 6 : (j + 1) * n // 6 + 2] += strength * rng.standard_normal((m, 1))
    return a


def components_as_a_mean(m, n, seed):
    """From a random start."""
    cost = rp.costs.Mean(lambda x, a: -anp.sum((a @ x) ** 2) / len(a), factors(m, n, seed))
    return rp.Problem(Stiefel(n, 3), cost, rp.penalties.L1(0.5))


def components(m, n, seed):
    """The model's one pass makes the Gram matrix, after which only batches read any rows."""
    return rp.model("sparse_pca", data=factors(m, n, seed), n_components=3, alpha=0.5 * m)


def first_near(problem, solver, goal, max_iter):
    """The first iteration, of some 10% apart, at which the whole objective is below the goal."""
    due, found = [1], [None]

    def watch(now):
        if now.iteration >= due[0]:
            due[0] = 1.1 * now.iteration
            found[0] = now.iteration if problem.objective(now.x) <= goal else None
        return found[0] is not None

    rp.solve(problem, solver, callback=watch, max_iter=max_iter)
    return found[0]


def passes(m, n, seed):
    heading(f"{m:,} rows of {n}", "problem", "solver", "passes to 0.1%", "s", "passes to the end", "s", "status")
    makers = {"logistic": logistic, "logistic, units 1 to 100": partial(logistic, spread=100)}
    makers |= {"sparse PCA as a Mean": components_as_a_mean, "sparse_pca": components}
    for name, make in makers.items():
        problem = make(m, n, seed)
        results = {label: rp.solve(problem, solver, max_time=LIMIT) for label, solver in SOLVERS.items()}
        best = min(result.objective for result in results.values())
        for label, result in results.items():
            early = ["-", "-"]
            if stop := first_near(problem, SOLVERS[label], best + NEAR * abs(best), result.iterations):
                short = rp.solve(problem, SOLVERS[label], max_iter=stop)
                assert short.objective <= best + NEAR * abs(best)
                early = [f"{short.counts['samples'] / m:.1f}", f"{short.seconds:.2g}"]
            row(name, label, *early, f"{result.counts['samples'] / m:.1f}", f"{result.seconds:.2g}", result.status)


def own_memory():
    """In GB, without the pages of mapped files. Linux only."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) / 1e6


def memory(gigabytes, n=200):
    heading(f"A mapped float32 file of {gigabytes:g} GB", "problem", "solver", "peak GB", "passes", "s", "status")
    m, block = int(gigabytes * 1e9 / 4 / n), 20_000
    with tempfile.TemporaryDirectory() as folder:
        a, y = np.lib.format.open_memmap(f"{folder}/a.npy", "w+", np.float32, (m, n)), np.empty(m)
        for start in range(0, m, block):
            rng, size = np.random.default_rng(start), min(block, m - start)
            a[start : start + size] = rows = rng.standard_normal((size, n)) + 0.5 * rng.standard_normal((size, 1))
            y[start : start + size] = np.sign(rows[:, :9].sum(axis=1) + rng.logistic(size=size))
        mean = rp.Problem(Sphere(n), rp.costs.Mean(logistic_loss, a, y), rp.penalties.L1(0.01))
        cases = [("logistic", solver, tol, lambda: mean) for solver, tol in (("stochastic", 1e-5), ("auto", 0.1))]
        cases += [("sparse_pca", "auto", 1e-5, lambda: rp.model("sparse_pca", data=a, n_components=1, alpha=0.5 * m))]
        for name, solver, tol, make in cases:
            gc.collect()
            peak, done, began = [own_memory()], threading.Event(), time.perf_counter()

            def watch(peak=peak, done=done):
                while not done.wait(0.005):
                    peak[0] = max(peak[0], own_memory())

            threading.Thread(target=watch, daemon=True).start()
            result = rp.solve(make(), solver, tol=tol)
            done.set()
            spent = f"{result.counts['samples'] / m:.1f}", f"{time.perf_counter() - began:.0f}"
            row(name, f"{solver}, tol {tol:g}", f"{peak[0]:.2f}", *spent, result.status)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["passes", "memory"], help="passes or memory")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rp.ConvergenceWarning)
    print(machine())
    if "passes" in arguments.tables:
        passes(1_000_000, 50, arguments.seed)
    if "memory" in arguments.tables:
        memory(4)
