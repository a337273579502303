"""Total variation of images on manifolds: the default beside 4,000 cycles of cyclic_proximal, and its growth."""

import argparse
import warnings
from functools import partial
from itertools import islice
from time import perf_counter

from threadpoolctl import threadpool_limits

import riemprox as rp
from manifold_images import image
from report import heading, machine, peak_growth, row

CYCLES, ALPHA = 4000, 0.4
SIDES = {"sphere": 64, "circle": 64, "rotations": 64, "tensors": 32, "ball": 64}


def problem_on(name, side, seed=0):
    base, _, noisy = image(name, side, seed)
    return rp.model("total_variation", manifold=base, data=noisy, alpha=ALPHA)


def bare_cycles(problem):
    """Without the loop, which would also evaluate each iterate and check some. Returns F and the seconds."""
    run, began = rp.Run(problem), perf_counter()
    run.start = run.at(problem.geometry.pack(problem.start()))
    last = next(islice(rp.component("solver", "cyclic_proximal").iterate(run), CYCLES - 1, None))
    return last.point.objective, perf_counter() - began


def beside_the_baseline(seeds):
    heading("Beside the cycles alone", "image", "status", "F", "the cycles' F", "seconds", "the cycles'", "ratio")
    for name, side in SIDES.items():
        for seed in seeds:
            result = rp.solve(problem := problem_on(name, side, seed))
            objective, seconds = bare_cycles(problem)
            figures = f"{result.objective:.3f}", f"{objective:.3f}", f"{result.seconds:.2f}", f"{seconds:.2f}"
            row(f"{name}, {side} x {side}", result.status, *figures, f"{result.seconds / seconds:.2f}")


def growth(seeds):
    heading("Growth, on the sphere", "image", "status", "iterations", "seconds", "peak MB", "kB a pixel")
    for side in (50, 100, 200):
        result, peak = peak_growth(partial(rp.solve, problem_on("sphere", side, seeds[0])))
        memory = f"{peak / 1e6:.0f}", f"{peak / 1e3 / side**2:.1f}"
        row(f"{side} x {side}", result.status, result.iterations, f"{result.seconds:.1f}", *memory)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beside_the_baseline, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    threadpool_limits(1)
    rp.solve(problem_on("sphere", 16))  # which imports what the solves need
    for name in arguments.only:
        parts[name](arguments.seeds)
