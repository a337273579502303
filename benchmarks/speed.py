"""The default call beside smopt.slpg, from the same start to the same stationarity."""

import argparse
import warnings
from functools import partial
from statistics import geometric_mean, mean

import numpy as np
import smopt
from threadpoolctl import threadpool_limits

import riemprox as rp
from instances import EXPRESSION_SETS, expression, gaussian, standardize
from report import heading, interleaved, machine, row

GAUSSIAN = ((40, 3000, 4, 2.0), (50, 400, 8, 0.8), (80, 6000, 8, 2.0), (320, 24000, 8, 1.0))
PEER_ITERATIONS = 10_000


def ours(data, p, alpha, tol, penalty="l1", **method):
    return rp.solve(rp.model("sparse_pca", data=data, n_components=p, alpha=alpha, penalty=penalty), tol=tol, **method)


def peer(data, start, alpha, gtol, penalty="l1"):
    """The peer is handed its start, while our time includes computing it."""

    def cost(x):
        scores = data @ x
        return -float(np.vdot(scores, scores)), ((-2 * scores).T @ data).T

    def prox(x, step):
        return x - np.clip(x, -alpha * step, alpha * step)

    manifold = smopt.Stiefel(*start.shape)
    if penalty == "l21":
        options = {"gamma": alpha, "gtol": gtol, "maxit": PEER_ITERATIONS, "verbosity": 0}
        return smopt.slpg_l21(cost, manifold, xinit=start.copy(), **options)
    return smopt.slpg(cost, manifold, xinit=start.copy(), prox=prox, gtol=gtol, maxit=PEER_ITERATIONS, verbosity=0)


def loosest_setting(problem, data, alpha, tol, penalty):
    """The peer's loosest tolerance, within a factor of two, that reaches `tol`; and whether any does."""
    start = problem.start()
    gtol = 8 * tol * np.linalg.norm(problem.gradient(start))
    while True:
        x, log = peer(data, start, alpha, gtol, penalty)
        reached = rp.stationarity(problem, problem.geometry.nearest(x, x))
        if reached <= tol or len(log["fvals"]) >= PEER_ITERATIONS or gtol < 1e-15:
            return gtol, reached <= tol
        gtol /= 2


def measure(data, p, alpha, tol, repeats, penalty="l1", **method):
    problem = rp.model("sparse_pca", data=data, n_components=p, alpha=alpha, penalty=penalty)
    result = ours(data, p, alpha, tol, penalty, **method)
    if not rp.stationarity(problem, result.x) <= tol:
        raise SystemExit(f"riemprox did not reach {tol:g}: {result.message}")
    gtol, reached = loosest_setting(problem, data, alpha, tol, penalty)
    calls = (
        partial(ours, data, p, alpha, tol, penalty, **method),
        partial(peer, data, problem.start(), alpha, gtol, penalty),
    )
    return result, *interleaved(calls, repeats), reached


def cases(arguments, count):
    for m, n, p, alpha in GAUSSIAN:
        if m * n < 10**6 or not arguments.quick:
            draws = count if m * n < 10**6 else max(count // 4, 2)
            yield f"{m} x {n}, p={p}", [gaussian(m, n, seed) for seed in range(draws)], p, alpha
    for name, p, alpha, _ in EXPRESSION_SETS if arguments.data else ():
        yield name, [standardize(expression(arguments.data, name))], p, alpha


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of the expression sets")
    parser.add_argument("--draws", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--tol", type=float, nargs="+", default=[1e-5, 1e-9])
    parser.add_argument("--quick", action="store_true", help="leave out the largest case")
    arguments = parser.parse_args()
    warnings.simplefilter("error", rp.ConvergenceWarning)
    print(machine())
    threadpool_limits(1)
    for tol in arguments.tol:
        heading(f"To stationarity {tol:g}", "case", "ours, ms", "slpg, ms", "ratio", "least ratio", "iterations")
        ratios = []
        for name, draws, p, alpha in cases(arguments, arguments.draws):
            runs = [measure(data, p, alpha, tol, arguments.repeats) for data in draws]
            results, our_times, peer_times, reached = zip(*runs, strict=True)
            each = np.divide(peer_times, our_times)
            ratios.append(geometric_mean(each))
            missed = f" ({reached.count(False)} not reached)" if not all(reached) else ""
            times = (
                f"{1e3 * geometric_mean(our_times):.0f}",
                f"{1e3 * geometric_mean(peer_times):.0f}{missed}",
            )
            row(
                name,
                *times,
                f"{ratios[-1]:.1f}",
                f"{each.min():.1f}",
                round(mean(r.iterations for r in results)),
            )
        row("geometric mean", "", "", f"{geometric_mean(ratios):.1f}", "", "")
    quality(arguments)


def quality(arguments):
    columns = "draws", "F", "amanpg's F", "lower / same / higher", "sparsity", "amanpg's", "1e-11 reached"
    heading("The answer beside amanpg's", "case", *columns)
    for name, draws, p, alpha in cases(arguments, 5 * arguments.draws):
        pairs = [[ours(data, p, alpha, 1e-5, solver=solver) for data in draws] for solver in ("auto", "amanpg")]
        objectives = np.array([[r.objective for r in results] for results in pairs])
        excess = (objectives[0] - objectives[1]) / np.abs(objectives[1])
        tally = f"{(excess < -1e-4).sum()} / {(abs(excess) <= 1e-4).sum()} / {(excess > 1e-4).sum()}"
        sparsities = [f"{mean(r.sparsity for r in results):.3f}" for results in pairs]
        tight = all(ours(data, p, alpha, 1e-11).converged for data in draws)
        row(name, len(draws), *(f"{value:.3f}" for value in objectives.mean(axis=1)), tally, *sparsities, tight)


if __name__ == "__main__":
    main()
