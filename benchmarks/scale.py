"""Time and memory as problems grow."""

import argparse
import warnings

import numpy as np
from scipy import sparse

import riemprox as rp
from instances import free_electrons, gaussian
from report import heading, interleaved, machine, peak_growth, row


def case(name, data, p, alpha, max_iter=10_000):
    def solve(limit):
        return rp.solve(rp.model("sparse_pca", data=data, n_components=p, alpha=alpha), max_iter=limit)

    problem = rp.model("sparse_pca", data=data, n_components=p, alpha=alpha)
    rp.solve(problem, max_iter=1)
    result = rp.solve(problem, max_iter=max_iter)
    x = np.ascontiguousarray(result.x)
    (plain,) = interleaved([lambda: data.T @ (data @ x)], 5)
    _, extra = peak_growth(lambda: solve(max_iter))
    size = data.nbytes if isinstance(data, np.ndarray) else data.data.nbytes + data.indices.nbytes
    each = result.seconds / result.iterations
    ending = f"{result.iterations}" + ("" if result.converged else " (limit)")
    memory = f"{(size + extra) / 1e6:.0f}", f"{(size + extra) / size:.2f}"
    times = f"{1e3 * each:.2f}", f"{each / plain:.2f}"
    row(name, p, ending, f"{result.sparsity:.2f}", *times, *memory)


def sizes(largest):
    columns = (
        "iterations",
        "sparsity",
        "ms an iteration",
        "in A'(AX)",
        "peak MB",
        "in data sizes",
    )
    heading("The default call on growing problems", "data", "p", *columns)
    for m, n, p, alpha in (
        (40, 3000, 4, 2.0),
        (40, 30_000, 4, 6.3),
        (40, 300_000, 4, 20.0),
        (320, 24_000, 8, 1.0),
    ):
        case(f"{m} x {n}", gaussian(m, n, 0), p, alpha)
    for p in (10, 20, 30, 50):
        case("200 x 6000", gaussian(200, 6000, 0), p, 0.5, max_iter=200)
    counts = sparse.random_array((20_000, 100_000), density=0.001, format="csr", rng=0)
    case("20000 x 100000, 0.1% nonzero", counts, 4, 0.2)
    if largest:
        case("1280 x 96000", gaussian(1280, 96_000, 0), 16, 0.5)


def modes():
    heading("Compressed modes to stationarity 1e-9", "points", "newton_cg, ms", "amanpg, ms", "ratio")
    for n in (256, 512):
        problem = rp.model("compressed_modes", hamiltonian=free_electrons(n), n_modes=4, alpha=0.1)
        with warnings.catch_warnings():
            warnings.simplefilter("error", rp.ConvergenceWarning)
            calls = [lambda s=s, q=problem: rp.solve(q, s, tol=1e-9, max_iter=10**5) for s in ("newton_cg", "amanpg")]
            newton, accelerated = interleaved(calls, 3)
        row(n, f"{1e3 * newton:.0f}", f"{1e3 * accelerated:.0f}", f"{accelerated / newton:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", action="store_true", help="add 1280 x 96000, which needs 2 GB and minutes")
    warnings.simplefilter("ignore", rp.ConvergenceWarning)
    print(machine())
    sizes(parser.parse_args().largest)
    modes()
