"""The Hock-Schittkowski problems beside SLSQP. They come from S2MPJ, in the optiprofiler package."""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from statistics import median
from time import perf_counter

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from pymanopt.manifolds import Euclidean
from scipy import optimize

import riemprox as rp
from report import heading, machine, row
from riemprox.penalties import Box, Composed

#: S2MPJ lacks the first five. The others are not smooth, or take seconds to evaluate.
LEFT_OUT = {58, 82, 94, 110, 115, 67, 68, 69, 70, 85, 87, 88, 89, 90, 91, 92, 105}
NAMES = [f"HS{number}" for number in range(1, 120) if number not in LEFT_OUT]
#: A point is feasible up to this violation, and a local minimum unless a feasible point near it is this much lower.
FEASIBLE, LOWER, NEAR = 1e-6, 1e-6, 1e-3


def remembered(function):
    """S2MPJ takes milliseconds, and a pullback asks for the Jacobian at one point many times."""
    cached = lru_cache(8)(lambda point: function(np.array(point)))
    return lambda x: cached(tuple(x))


def constraints(source):
    """Each kind that the problem has: its function, its Jacobian and its lower bound. The upper one is zero."""
    kinds = [
        (source.m_linear_ub, lambda x: source.aub @ x - source.bub, lambda x: source.aub, -np.inf),
        (source.m_linear_eq, lambda x: source.aeq @ x - source.beq, lambda x: source.aeq, 0.0),
        (source.m_nonlinear_ub, remembered(source.cub), remembered(source.jcub), -np.inf),
        (source.m_nonlinear_eq, remembered(source.ceq), remembered(source.jceq), 0.0),
    ]
    return [kind[1:] for kind in kinds if kind[0]]


def as_problem(source):
    terms = [Box(source.xl, source.xu)] if source.mb else []
    for function, jacobian, lower in constraints(source):
        terms.append(Composed(Box(lower, 0), function, lambda x, u, jacobian=jacobian: u @ jacobian(x)))
    return rp.Problem(Euclidean(source.n), source.fun, sum(terms) if terms else None, gradient=source.grad)


def slsqp(source, x0, lower, upper):
    limits = [optimize.NonlinearConstraint(c, low, 0, jacobian) for c, jacobian, low in constraints(source)]
    options = {"bounds": optimize.Bounds(lower, upper), "constraints": limits, "jac": source.grad}
    return optimize.minimize(source.fun, x0, method="SLSQP", options={"maxiter": 500, "ftol": 1e-12}, **options)


def is_local_minimum(source, x):
    """Feasible, and SLSQP finds nothing lower nearby, from the point or from two beside it."""
    if not source.maxcv(x) <= FEASIBLE:
        return False
    reach, value = NEAR * np.maximum(np.abs(x), 1.0), source.fun(x)
    lower, upper = np.maximum(x - reach, source.xl), np.minimum(x + reach, source.xu)
    for start in (x, *np.random.default_rng(0).uniform(lower, np.maximum(upper, lower), (2, len(x)))):
        found = slsqp(source, start, lower, np.maximum(upper, lower))
        if source.maxcv(found.x) <= max(source.maxcv(x), 1e-11) and found.fun < value - LOWER * max(abs(value), 1):
            return False
    return True


def verdict(source, x, claimed):
    return ("solved" if is_local_minimum(source, x) else "wrongly converged") if claimed else "stopped"


def compare(name):
    """For riemprox and for SLSQP: the verdict, the objective, the iterations and the seconds."""
    warnings.simplefilter("ignore")
    source = s2mpj_load(name)
    x0, began = np.clip(source.x0, source.xl, source.xu), perf_counter()
    peer = slsqp(source, x0, source.xl, source.xu)
    seconds = perf_counter() - began
    theirs = verdict(source, peer.x, peer.success), peer.fun, peer.nit, seconds
    try:
        result = rp.solve(as_problem(source), x0=x0, max_time=30)
    except Exception as error:
        return (f"raised {error!r}", np.nan, 0, 0.0), theirs
    wrong = result.status in (rp.Status.INFEASIBLE, rp.Status.UNBOUNDED)
    ours = f"wrongly {result.status}" if wrong else verdict(source, result.x, result.converged)
    return (ours, result.objective, result.iterations, result.seconds), theirs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES, help="problems of S2MPJ; by default these 102")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    print(machine())
    heading(
        "Each problem", "problem", *(f"{who}{what}" for who in ("", "SLSQP ") for what in ("end", "F", "steps", "s"))
    )
    found = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name, pair in zip(arguments.names, pool.map(compare, arguments.names), strict=True):
            row(name, *(cell for end, f, steps, s in pair for cell in (end, f"{f:.8g}", steps, f"{s:.2f}")))
            found.append(pair)
    heading(f"All {len(found)}", "method", "ends", "median steps", "median seconds")
    for method, rows in zip(("riemprox", "SLSQP"), zip(*found, strict=True), strict=True):
        ends, _, steps, seconds = zip(*rows, strict=True)
        counted = ", ".join(f"{count} {end}" for end, count in Counter(ends).most_common())
        row(method, counted, median(steps), f"{median(seconds):.2f}")
