"""Convex problems with many kinks or constraints, beside the interior-point solver Clarabel; and cones,
beside SCS and L-BFGS. With `--cones`, only those.
"""

import sys
from statistics import geometric_mean

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
from pymanopt.manifolds import Euclidean
from scipy import sparse
from threadpoolctl import threadpool_limits

import cone_problems as cones
import riemprox as rp
from report import heading, interleaved, machine, row
from riemprox.penalties import L1, Box, Composed

DRAWS, REPEATS = 3, 3


def total_variation(rng, by_function=False, n=64):
    image = np.kron(rng.random((4, 4)), np.ones((n // 4, n // 4))) + 0.1 * rng.standard_normal((n, n))
    y, steps, same = image.ravel(), sparse.diags([-1.0, 1], [0, 1], (n - 1, n)), sparse.eye(n)
    edges = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)]).tocsr()

    def ours():
        if not by_function:
            return rp.Problem(Euclidean(n * n), lambda x: anp.sum((x - y) ** 2) / 2, Composed(L1(0.1), edges))
        penalty = Composed(L1(0.1), lambda x: x[1:] - x[:-1]) + Composed(L1(0.1), lambda x: x[:, 1:] - x[:, :-1])
        return rp.Problem(Euclidean(n, n), lambda x: anp.sum((x - image) ** 2) / 2, penalty)

    x = cp.Variable(n * n)
    return ours, lambda: cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + 0.1 * cp.norm1(edges @ x)))


def trend_filter(rng, n=500):
    y = 100 + 0.1 * np.cumsum(np.repeat(rng.normal(size=5), n // 5)) + rng.normal(size=n)
    bends, x = sparse.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n)).tocsr(), cp.Variable(n)
    return (
        lambda: rp.Problem(Euclidean(n), lambda x: anp.sum((x - y) ** 2) / 2, Composed(L1(200.0), bends)),
        lambda: cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + 200 * cp.norm1(bends @ x))),
    )


def linear_program(rng, m=50, n=150):
    a, x = rng.normal(size=(m, n)), cp.Variable(n)
    b, c = a @ rng.random(n), a.T @ rng.normal(size=m) + rng.random(n)
    return (
        lambda: rp.Problem(Euclidean(n), lambda x: c @ x, Box(0, None) + Composed(Box(b, b), a)),
        lambda: cp.Problem(cp.Minimize(c @ x), [a @ x == b, x >= 0]),
    )


CASES = {
    "total variation, 64 x 64": total_variation,
    "the same, with c as functions": lambda rng: total_variation(rng, by_function=True),
    "trend filter, 500 points": trend_filter,
    "linear program, 50 x 150": linear_program,
}


def measure(ours, theirs):
    """Our seconds, Clarabel's through cvxpy and by its own clock, our steps, and the objectives' difference."""
    found = {}

    def peer():
        found["theirs"] = problem = theirs()
        problem.solve(cp.CLARABEL)

    seconds = interleaved([lambda: found.update(ours=rp.solve(ours())), peer], REPEATS)
    result, problem = found["ours"], found["theirs"]
    difference = abs(result.objective / problem.value - 1) if result.converged else np.inf
    return *seconds, problem.solver_stats.solve_time, result.iterations, difference


def cone_cases():
    for weight in (0.1, 1, 10, 100):
        ours, peer = cones.transport(np.random.default_rng(0), 300, weight)
        yield f"transport, 300 x 300, weight {weight}", "L-BFGS", ours, peer, REPEATS
    yield "nearest correlation matrix, 500", "SCS", *cones.correlation(np.random.default_rng(0), 500), 1
    for density in (0.1, 0.5):
        edges = cones.random_graph(np.random.default_rng(0), 150, density)
        for form, make in (("eigenvalue", cones.lovasz_by_eigenvalue), ("cone", cones.lovasz_by_cone)):
            yield f"Lovasz number by {form}, 150 nodes, density {density}", "SCS", *make(150, edges), 1


def measure_cone(ours, peer, repeats):
    found = {}
    seconds = interleaved([lambda: found.update(ours=rp.solve(ours())), lambda: found.update(theirs=peer())], repeats)
    return *seconds, abs(found["ours"].objective / found["theirs"] - 1) if found["ours"].converged else np.inf


def beside_specialists():
    heading("Cones", "case", "peer", "ours, s", "peer, s", "ratio", "F differs by")
    for name, peer_name, *case in cone_cases():
        ours, peer, difference = measure_cone(*case)
        row(name, peer_name, f"{ours:.2f}", f"{peer:.2f}", f"{ours / peer:.2f}", f"{difference:.0e}")


def beside_clarabel():
    heading(
        "Beside Clarabel", "case", "ours, s", "Clarabel, s", "ratio", "worst", "without cvxpy", "steps", "F differs by"
    )
    for name, make in CASES.items():
        ours, peer, bare, steps, differences = np.transpose(
            [measure(*make(np.random.default_rng(seed))) for seed in range(DRAWS)]
        )
        seconds = (f"{geometric_mean(each):.3f}" for each in (ours, peer))
        ratios = (
            f"{each:.0f}" for each in (geometric_mean(ours / peer), max(ours / peer), geometric_mean(ours / bare))
        )
        row(name, *seconds, *ratios, f"{steps.mean():.0f}", f"{differences.max():.0e}")


if __name__ == "__main__":
    print(machine())
    threadpool_limits(1)
    if "--cones" not in sys.argv:
        beside_clarabel()
    beside_specialists()
