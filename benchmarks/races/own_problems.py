"""Problems that users state themselves: with each penalty, composite ones, and convex programs."""

from functools import partial
from itertools import islice

import numpy as np
from pymanopt.manifolds import Euclidean

import composite_problems
import cone_problems as cones
import convex_problems as convex
import riemprox as rp
from riemprox import penalties

from .race import LIMIT, Group, Race, side, stopped_at

MOST_ITERATIONS = 3000
#: For a square matrix of this side, each penalty at a weight that matters.
PENALTIES = {
    "box": lambda n: penalties.Box(0, 1),
    "cardinality": lambda n: penalties.Cardinality(3),
    "cauchy": lambda n: penalties.Cauchy(0.3),
    "elastic_net": lambda n: penalties.ElasticNet(0.3),
    "group": lambda n: penalties.Group(0.3 * (2 * n) ** 0.5, np.arange(n) // 2),
    "huber": lambda n: penalties.Huber(0.3),
    "l0": lambda n: penalties.L0(0.3),
    "l1": lambda n: penalties.L1(0.3),
    "l21": lambda n: penalties.L21(0.4 * n**0.5),
    "largest_eigenvalue": lambda n: penalties.LargestEigenvalue(0.3 * n),
    "linf": lambda n: penalties.LInf(0.3 * n),
    "max": lambda n: penalties.Max(0.3 * n),
    "mcp": lambda n: penalties.MCP(0.3),
    "nonnegative_l1": lambda n: penalties.NonnegativeL1(0.3),
    "nuclear": lambda n: penalties.Nuclear(0.3 * n**0.5),
    "positive_semidefinite": lambda n: penalties.PositiveSemidefinite(),
    "quantile": lambda n: penalties.Quantile(0.3, 0.8),
    "scad": lambda n: penalties.SCAD(0.3),
    "simplex": lambda n: penalties.Simplex(),
    "spectral": lambda n: penalties.Spectral(0.3 * n),
}


def regression(make, rng, scale):
    """Many responses on correlated features. Both sides get the gradient in NumPy, and the script gets our prox."""
    n = side(40, scale)
    design = (rng.standard_normal((2 * n, n)) + 0.5 * rng.standard_normal((2 * n, 1))) / (2 * n) ** 0.5
    truth = 2 * rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.1)
    responses = design @ truth + 0.1 * rng.standard_normal((2 * n, n))
    penalty = make(n)
    start = penalty.prox(np.zeros((n, n)), 1.0)

    def cost(x):
        return np.sum((design @ x - responses) ** 2) / 2

    def gradient(x):
        return design.T @ (design @ x - responses)

    def ours():
        return rp.solve(rp.Problem(Euclidean(n, n), cost, penalty, gradient=gradient), x0=start, max_time=LIMIT)

    def by_fista():
        """With the restarts of O'Donoghue and Candes (2015), "Adaptive Restart for Accelerated Gradient Schemes"."""
        step = np.linalg.norm(design, 2) ** -2
        x = ahead = start
        streak = 0
        while True:
            last = x
            x = penalty.prox(ahead - step * gradient(ahead), step)
            yield x
            streak = streak + 1 if np.vdot(ahead - x, x - last) < 0 else 0
            ahead = x + streak / (streak + 3) * (x - last)

    def objective(x):
        return float(cost(x) + penalty.value(x))

    def noting(note):
        noted.clear()
        for x in islice(by_fista(), MOST_ITERATIONS):
            noted.append(objective(x))
            note(noted[-1])

    # Those runs only count its iterations, so that the timed one need not evaluate the objective.
    noted = []
    stopped_at(ours(), noting)()
    return Race(ours, lambda: objective(next(islice(by_fista(), len(noted) - 1, None))))


def composite(make, rng, scale):
    problem, start, specialist = make(rng, scale)
    return Race(partial(rp.solve, problem, x0=start, max_time=LIMIT), lambda: problem.objective(specialist()))


def solved(problem, peer):
    return Race(lambda: rp.solve(problem(), max_time=LIMIT), lambda: float(peer()))


def beside_clarabel(problem, program):
    return solved(problem, lambda: program().solve("CLARABEL"))


def lovasz(form, density, rng, scale):
    n = side(47, scale)
    return solved(*form(n, cones.random_graph(rng, n, density)))


def transport(weight, rng, scale):
    return solved(*cones.transport(rng, side(95, scale), weight))


PROGRAMS = {
    "total variation": lambda rng, scale: beside_clarabel(*convex.total_variation(rng, n=4 * side(8, scale))),
    "trend filter": lambda rng, scale: beside_clarabel(*convex.trend_filter(rng, 500 * scale)),
    "linear program": lambda rng, scale: beside_clarabel(
        *convex.linear_program(rng, side(50, scale), side(150, scale))
    ),
}
CONES = {
    "correlation matrix": lambda rng, scale: solved(*cones.correlation(rng, side(158, scale))),
    "Lovasz number, by an eigenvalue": partial(lovasz, cones.lovasz_by_eigenvalue, 0.1),
    "Lovasz number, by a cone": partial(lovasz, cones.lovasz_by_cone, 0.5),
}
COMPOSITE = {name: partial(composite, make) for name, make in composite_problems.RACES.items()}

GROUPS = [
    Group("Each penalty", "a FISTA script", {name: partial(regression, make) for name, make in PENALTIES.items()}),
    Group("Composite problems", "a specialist's script", COMPOSITE),
    Group("Flat convex programs", "Clarabel", PROGRAMS),
    Group("Semidefinite programs", "SCS", CONES),
    Group(
        "Transport", "L-BFGS on its dual", {f"weight {each}": partial(transport, each) for each in (0.1, 1, 10, 100)}
    ),
]
