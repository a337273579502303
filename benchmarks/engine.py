"""The default solver beside the last release's, and a stranger's parts beside ours. Each figure is a ratio of times."""

import argparse
import json
import subprocess
import sys
from contextlib import ExitStack
from functools import cache, partial
from statistics import geometric_mean, median
from time import perf_counter

import numpy as np

from releases import environment, import_riemprox
from report import heading, machine, peak_growth, row

SMALL = "40 x 3000, p=4"


def sparse_pca_cases(folder):
    from instances import EXPRESSION_SETS, expression, gaussian, standardize

    sizes = ((40, 3000, 4, 2.0), (50, 400, 8, 0.8), (80, 6000, 8, 2.0), (320, 24000, 8, 1.0))
    cases = {f"{m} x {n}, p={p}": (partial(gaussian, m, n), p, alpha) for m, n, p, alpha in sizes}
    for name, p, alpha, _ in EXPRESSION_SETS if folder else ():
        cases[name] = (lambda _, name=name: standardize(expression(folder, name)), p, alpha)
    return cases


def other_cases():
    """Each is a function of a seed, which gives a model's name and arguments."""
    from scipy import sparse

    from instances import free_electrons, gaussian

    def pca(data, p, alpha, **more):
        return "sparse_pca", {"data": data, "n_components": p, "alpha": alpha} | more

    def modes(n, p, seed):
        return "compressed_modes", {"hamiltonian": free_electrons(n + 16 * seed), "n_modes": p, "alpha": 0.1}

    return {
        "sparse data": lambda seed: pca(sparse.random_array((2000, 20_000), density=0.005, rng=seed).tocsr(), 5, 0.5),
        "l21": lambda seed: pca(gaussian(40, 3000, seed), 4, 3.5, penalty="l21"),
        "4 modes": partial(modes, 256, 4),
        "20 modes": partial(modes, 128, 20),
        "50 modes": partial(modes, 128, 50),
        "40 components": lambda seed: pca(gaussian(60, 2000, seed), 40, 0.8),
    }


def with_own_parts(rp, arguments, variant, clock):
    """The sparse PCA with one part replaced. `clock` adds up the time in a user's functions."""
    model, data = rp.model("sparse_pca", **arguments), arguments["data"]

    def timed(function):
        def call(x):
            began = perf_counter()
            value = function(x)
            clock.append(perf_counter() - began)
            return value

        return call

    cost, penalty, functions, method = model.f, model.penalty, {"lipschitz": model.lipschitz}, {}
    if variant == "L1":
        penalty = type("Own", (rp.penalties.L1,), {})(arguments["alpha"])
    elif variant == "Variance":
        cost = type("Own", (rp.costs.Variance,), {})(data)
    elif variant == "dual_lbfgs":
        method["subproblem"] = type("Own", (type(rp.component("subproblem", variant)),), {})()
    elif variant == "functions":
        cost = timed(lambda x: -np.sum((data @ x) ** 2))
        functions = {"gradient": timed(lambda x: -2 * data.T @ (data @ x))}
    return rp.solve(rp.Problem(model.manifold, cost, penalty, start=model.start(), **functions), **method)


def serve(released, folder):
    rp = import_riemprox(released)
    from threadpoolctl import threadpool_limits

    @cache
    def case(name, seed):
        if name in other_cases():
            return other_cases()[name](seed)
        draw, p, alpha = sparse_pca_cases(folder)[name]
        return "sparse_pca", {"data": draw(seed), "n_components": p, "alpha": alpha}

    def solve(model, arguments, clock, variant=None, **options):
        if variant:
            return with_own_parts(rp, arguments, variant, clock)
        return rp.solve(rp.model(model, **arguments), **options)

    for line in sys.stdin:
        name, seed, options = json.loads(line)
        clock, threads, peak = [], options.pop("threads", 1), options.pop("peak", False)
        call = partial(solve, *case(name, seed), clock, **options)
        with threadpool_limits(threads):
            began = perf_counter()
            result, growth = peak_growth(call) if peak else (call(), None)
            seconds = perf_counter() - began - sum(clock)
        assert result.converged, result.message
        print(growth or seconds, flush=True)


def start_worker(stack, released, folder):
    command = [sys.executable, __file__, "--serve", "release" if released else "now", "--data", folder or ""]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = stack.enter_context(subprocess.Popen(command, env=environment(released), **pipes))

    def ask(name, seed, **options):
        print(json.dumps([name, seed, options]), file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return ask


def ratio(first, second, name):
    """The geometric mean over seeds, of medians. The two take turns, and a long solve is not repeated."""
    ratios = []
    for seed in range(3):
        pairs = [(first(name, seed), second(name, seed))]
        is_long = pairs[0][0] > 0.5
        pairs += [] if is_long else [(first(name, seed), second(name, seed)) for _ in range(4)]
        ratios.append(median(pair[0] for pair in pairs) / median(pair[1] for pair in pairs))
    return geometric_mean(ratios)


def compare(now, release, folder):
    heading("Sparse PCA, over the release's", "data", "time", "with kernels='numpy' in both", "peak memory")
    table = []
    for name in sparse_pca_cases(folder):
        plain = ratio(partial(now, kernels="numpy"), partial(release, kernels="numpy"), name)
        table.append((ratio(now, release, name), plain, now(name, 0, peak=True) / release(name, 0, peak=True)))
        row(name, *(f"{each:.2f}" for each in table[-1]))
    row("geometric mean", *(f"{geometric_mean(column):.2f}" for column in zip(*table, strict=True)))

    heading("Other problems, over the release's", "problem", "time")
    for name in other_cases():
        row(name, f"{ratio(now, release, name):.2f}")
    own = [partial(each, variant="functions") for each in (now, release)]
    row("a user's functions, outside them", f"{ratio(*own, SMALL):.2f}")

    heading("Over our own parts, on one thread", "with", "time")
    for part in ("L1", "Variance", "dual_lbfgs"):
        row(f"a subclass of {part}", f"{ratio(partial(now, variant=part), partial(now, variant='none'), SMALL):.2f}")
    row("two threads, on 320 x 24000", f"{ratio(partial(now, threads=2), now, '320 x 24000, p=8'):.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of the expression sets")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return serve(arguments.serve == "release", arguments.data)
    print(machine())
    with ExitStack() as stack:
        compare(*(start_worker(stack, released, arguments.data) for released in (False, True)), arguments.data)


if __name__ == "__main__":
    main()
