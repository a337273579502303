"""Work just outside the headline cases: small problems, many components, large tables and tall sites."""

import argparse
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

import riemprox as rp
from instances import decaying, expression, gaussian, planted_blocks, standardize
from report import heading, interleaved, machine, row
from speed import measure, ours

TIME_LIMIT = 300
MANY_COMPONENTS = [("alon_colon", 40, alpha) for alpha in (0.6, 0.7, 0.8)] + [
    ("golub_leukemia", p, 1.0) for p in (10, 30, 60)
]


def product_seconds(data, p):
    x = np.ones((data.shape[1], p))
    return interleaved([lambda: data.T @ (data @ x)], 15)[0]


def small(folder):
    heading("Small problems and feature selection, to 1e-5", "case", "ours, ms", "smopt, ms", "ratio")
    digits = load_digits().data
    cases = [("30 x 100", gaussian(30, 100, 0), 3, 0.8, "l1"), ("50 x 200", gaussian(50, 200, 0), 5, 0.8, "l1")]
    cases += [("digits", standardize(digits[:, digits.std(axis=0) > 0]), 6, 0.6, "l1")]
    cases += [("40 x 3000, l21", gaussian(40, 3000, 0), 4, 4.0, "l21")]
    if folder:
        colon = standardize(expression(folder, "alon_colon"))
        cases += [("colon", colon, 1, 4.0, "l1"), ("colon, l21", colon, 4, 15.0, "l21")]
    for name, data, p, alpha, penalty in cases:
        _, mine, theirs, reached = measure(data, p, alpha, 1e-5, 15, penalty)
        row(
            f"{name}, p={p}",
            f"{1e3 * mine:.1f}",
            f"{1e3 * theirs:.1f}" + " (short)" * (not reached),
            f"{theirs / mine:.1f}",
        )


def components(folder):
    heading("Many components", "data", "p", "alpha", "iterations", "seconds", "in A'(AX)", "status")
    for name, p, alpha in MANY_COMPONENTS if folder else ():
        data = standardize(expression(folder, name))
        result = ours(data, p, alpha, 1e-5, max_time=TIME_LIMIT)
        products = f"{result.seconds / product_seconds(data, p):.0f}"
        row(name, p, alpha, result.iterations, f"{result.seconds:.1f}", products, result.status)


def growth(folder):
    heading("Time of an iteration, and threads", "data", "one thread, ms", "two, ms", "ratio")
    for m, n in ((40, 3000), (40, 30_000), (400, 3000), (400, 30_000)):
        problem = rp.model("sparse_pca", data=gaussian(m, n, 0), n_components=4, alpha=2 * (40 / m) ** 0.5)

        def solve(threads, problem=problem):
            with threadpool_limits(threads):
                result = rp.solve(problem, max_iter=100)
            return result.seconds / result.iterations

        one, two = np.median([[solve(1), solve(2)] for _ in range(5)], axis=0)
        row(f"{m} x {n}", f"{1e3 * one:.2f}", f"{1e3 * two:.2f}", f"{one / two:.2f}")


def sites(folder):
    heading("A round of dssal1, set-up included", "data", "rounds", "in products with the data")
    data = decaying(40_000, 200, 0)
    began = perf_counter()
    result = rp.solve(rp.model("distributed_sparse_pca", data=data, n_components=5, alpha=0.4, agents=4), "dssal1")
    seconds, rounds = perf_counter() - began, result.counts["rounds"]
    row("40000 x 200, 4 agents", rounds, f"{seconds / rounds / product_seconds(data, 5):.2f}")


def path(folder):
    heading("Iterations along a path of ten alphas", "data", "path", "cold fits")
    for name in ("alon_colon", "golub_leukemia") if folder else ():
        data = expression(folder, name)
        found = rp.SparsePCA(4, scale=True).path(data)
        row(name, found.n_iter.sum(), sum(rp.SparsePCA(4, scale=True, alpha=a).fit(data).n_iter_ for a in found.alphas))


def blocks(folder):
    heading("SparsePCA(10, n_nonzero=30), 20000 x 8000 with planted blocks", "nonzero", "ours, s", "PCA, s", "ratio")
    for density in (0.01, 0.03, 0.05):
        data = planted_blocks(20_000, 8000, 12, 0, density)
        mine, theirs = interleaved([partial(rp.SparsePCA(10, n_nonzero=30).fit, data), partial(PCA(10).fit, data)], 3)
        row(f"{density:.0%}", f"{mine:.2f}", f"{theirs:.2f}", f"{mine / theirs:.1f}")


def tables(folder):
    heading("Large tables", "work", "ours, s", "peer, s", "ratio", "peak GB")
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "counts.csv")
        pd.DataFrame(rng.poisson(rng.lognormal(2, 2, 1000), (20_000, 1000))).add_prefix("f").to_csv(file, index=False)
        mine, theirs = interleaved([partial(rp.io.read, file), partial(pd.read_csv, file)], 3)
        script = "import sys; from riemprox._cli import app\napp(sys.argv[1:], standalone_mode=False)\n"
        script += "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        done = subprocess.run([sys.executable, "-c", script, "spca", file, "--nonzeros", "20"], capture_output=True)
        peak = f"{int(done.stdout.split()[-1]) / 1e6:.2f}" if done.returncode == 0 else "unknown"
        row("CSV of 20000 x 1000, beside pandas", f"{mine:.1f}", f"{theirs:.1f}", f"{mine / theirs:.1f}", peak)
    parts = [sparse.csr_array(1.0 * (rng.random((2000, 20_000), dtype=np.float32) < 0.05)) for _ in range(25)]
    data = sparse.vstack(parts, format="csr")
    data.data[:] = 1 + rng.poisson(1, data.nnz)
    mine, theirs = interleaved([partial(rp.SparsePCA(10, n_nonzero=30).fit, data), partial(PCA(10).fit, data)], 1)
    row("SparsePCA of 50000 x 20000, beside PCA", f"{mine:.1f}", f"{theirs:.1f}", f"{mine / theirs:.1f}", "")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small, growth, sites, path, blocks, tables, components)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of the expression sets")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    threadpool_limits(1)
    for name in arguments.only:
        parts[name](arguments.data)
