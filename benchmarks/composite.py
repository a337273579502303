"""Users' own problems `f(x) + g(c(x))`: the default call beside a specialist's method, at two sizes."""

import argparse
import re
import warnings
from functools import partial
from statistics import geometric_mean

import numpy as np
from threadpoolctl import threadpool_limits

import riemprox as rp
from composite_problems import RACES
from report import heading, interleaved, machine, peak_growth, row

SCALES = (1, 10)


def race(name, scale, seed, repeats):
    """Prints a row. Returns our seconds and the specialist's, and then the two peaks of memory."""
    problem, start, specialist = RACES[name](np.random.default_rng(seed), scale)
    ours = partial(rp.solve, problem, x0=start, max_time=120)
    result, our_peak = peak_growth(ours)
    point, their_peak = peak_growth(specialist)
    theirs = problem.objective(point)
    our_time, their_time = interleaved([ours, specialist], repeats)
    excess = (result.objective - theirs) / abs(theirs)
    after = 1 - result.history["seconds"][-1] / result.seconds
    times = f"{our_time:.3f}", f"{their_time:.3f}", f"{our_time / their_time:.1f}"
    row(name, scale, result.config["solver"]["name"], result.status, f"{excess:+.0e}", *times, f"{after:.0%}")
    return np.array([our_time, their_time, our_peak, their_peak])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--match", default="", help="a pattern that a problem's name must have")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    print(machine())
    columns = "solver", "status", "F over theirs", "ours, s", "theirs, s", "ratio", "after the last iterate"
    heading("Beside the specialists", "problem", "scale", *columns)
    names = [name for name in RACES if re.search(arguments.match, name)]
    found = {name: [race(name, scale, arguments.seed, arguments.repeats) for scale in SCALES] for name in names}
    for place, scale in enumerate(SCALES):
        ratios = [sizes[place][0] / sizes[place][1] for sizes in found.values()]
        row("geometric mean", scale, *[""] * 5, f"{geometric_mean(ratios):.1f}", "")
    heading("Growth, with ten times the residuals", "problem", "our time", "theirs", "our memory", "theirs")
    for name, (small, large) in found.items():
        row(name, *(f"{each:.1f}" for each in large / np.maximum(small, 1e-9)))


if __name__ == "__main__":
    main()
