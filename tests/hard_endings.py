"""Small problems whose status is easy to get wrong, each with its true one and the value that a minimum has."""

from dataclasses import dataclass
from functools import partial

import autograd.numpy as anp
import numpy as np
from pymanopt.manifolds import Euclidean, Sphere, Stiefel

import riemprox as rp
from riemprox.penalties import L1, Box, Composed


@dataclass
class Case:
    problem: rp.Problem
    x0: object
    least: float = np.nan
    status: str = "converged"

    def is_right(self, result):
        return result.violation <= 1e-6 and abs(result.objective - self.least) <= 1e-6 * max(abs(self.least), 1)


def flat(cost, x0, least, penalty=None, status="converged"):
    return Case(rp.Problem(Euclidean(len(x0)), cost, penalty), np.array(x0, dtype=float), least, status)


def hyperbola(far):
    """The cost falls along a ray on which the constraint is violated by 2, and has no slope."""
    limits = Box([-far, 0], [np.inf, 4]) + Composed(Box(2, 2), lambda x: x[0] * x[1])
    return flat(lambda x: 3 * x[0], [0, 0], 1.5, limits)


def parallel_planes(far):
    """Far out, the violation of 1 is less than the rounding of either constraint's terms."""
    apart = Composed(Box([1, -np.inf], [np.inf, 0]), np.array([[1.0, -1], [1, -1]]))
    return flat(lambda x: x[0], [0, 0], np.nan, Box(-far, None) + apart, "infeasible")


def inflection(centre, entries, penalty=None, start=1.0):
    """t^3 + t^4 / 4 is least at t = -3, where it is -6.75. The other entries are mixed with t by a rotation."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(entries, entries)))[0]

    def cost(x):
        z = turn @ (x - centre)
        return z[0] ** 3 + z[0] ** 4 / 4 + anp.sum(z[1:] ** 2)

    return flat(cost, centre + start * turn.T @ np.ones(entries), -6.75, penalty)


def inflection_on_a_sphere():
    return Case(rp.Problem(Sphere(3), lambda x: x[0] ** 3 + x[1] ** 2), np.array([0.3, 0.1, 0.9**0.5]), -1.0)


def distant_bump():
    """At the start the model underflows to zero at every sample."""
    t = np.linspace(900, 1100, 81)

    def bump(p):
        return p[0] * anp.exp(-(((t - p[1]) / p[2]) ** 2))

    return flat(lambda p: anp.sum((bump(p) - bump([2.0, 1000.0, 30.0])) ** 2), [1, 1, 1], 0.0)


def control(n):
    """A pendulum is brought to rest in n steps."""
    h = 4 / n

    def dynamics(z):
        angle, speed, push = z[: n + 1], z[n + 1 : 2 * n + 2], z[2 * n + 2 :]
        moves = angle[1:] - angle[:-1] - h * speed[:-1], speed[1:] - speed[:-1] - h * (push - anp.sin(angle[:-1]))
        return anp.concatenate([*moves, angle[:1] - 2, speed[:1]])

    limit = np.r_[np.full(2 * n + 2, np.inf), np.full(n, 0.5)]
    return rp.Problem(
        Euclidean(3 * n + 2),
        lambda z: h * anp.sum(z**2),
        Box(-limit, limit) + Composed(Box(0, 0), dynamics),
        start=np.zeros(3 * n + 2),
    )


def k_means_problem(points, clusters, seed):
    """Its feasible points are partitions, and its objective is their sum of squares within clusters."""
    z = (points - points.mean(axis=0)) / points.std(axis=0)
    limits = Box(0, None) + Composed(Box(1, 1), lambda y: y @ anp.sum(y, 0))
    start = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(z), clusters)))[0]
    return rp.Problem(Stiefel(len(z), clusters), lambda y: z.size - anp.sum((z.T @ y) ** 2), limits, start=start)


_RANK_TWO = np.random.default_rng(0).normal(size=(8, 2)) @ np.random.default_rng(1).normal(size=(2, 5))
CASES = {
    **{f"hyperbola, bounded at {far:g}": partial(hyperbola, far) for far in (1e8, 1e18, np.inf)},
    **{f"parallel planes, bounded at {far:g}": partial(parallel_planes, far) for far in (1e3, 1e20, np.inf)},
    **{f"inflection at {c:g} in {n}": partial(inflection, c, n) for c in (0, 5, 1e3) for n in (1, 2, 12)},
    "start on an inflection": partial(inflection, 5, 3, start=0.0),
    "inflection inside a box": partial(inflection, 5, 3, Box(-10, 10)),
    "inflection inside a half-space": partial(inflection, 5, 3, Composed(Box(None, 100), anp.sum)),
    "inflection on a sphere": inflection_on_a_sphere,
    "cubic": partial(flat, lambda x: (x[0] - 1) ** 3 + x[1] ** 2, [2, 1], np.nan, status="unbounded"),
    "distant bump": distant_bump,
    "quartic minimum": partial(flat, lambda x: anp.sum((x - 2) ** 4), [0, 5], 0.0),
    "line of minima": partial(
        flat, lambda x: anp.sum((_RANK_TWO @ x - _RANK_TWO[:, 0]) ** 2) + 1, [3, 1, 4, 1, 5], 1.0
    ),
    "circle of minima": partial(flat, lambda x: (x @ x - 1) ** 2 + 1, [3, 1], 1.0),
    "dead zone": partial(flat, lambda x: anp.sum(anp.maximum(x - 1, 0) ** 3), [3, 0], 0.0),
    "lasso at the origin": partial(flat, lambda x: anp.sum((x - 0.1) ** 2), [3, 1], 0.02, L1(1.0)),
    "unbounded ray": partial(flat, lambda x: -x[0], [0, 0], np.nan, Composed(Box(1, 1), anp.diff), "unbounded"),
    "disjoint discs": partial(
        flat,
        lambda x: x[1],
        [0, 1],
        np.nan,
        Composed(Box(None, 1), lambda x: (x[0] - np.array([-2, 2])) ** 2 + x[1] ** 2),
        "infeasible",
    ),
}
