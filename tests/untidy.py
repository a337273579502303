"""Seeded problems in mixed units, with offsets and constant shifts, and answers that owe nothing to riemprox."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import autograd.numpy as anp
import cvxpy
import numpy as np
from pymanopt.manifolds import Euclidean, Grassmann, SpecialOrthogonalGroup, Sphere, Stiefel
from scipy.optimize import minimize
from sklearn import datasets

import riemprox as rp

TABLES = ("diabetes", "wine", "breast_cancer", "iris", "linnerud")


@dataclass
class Case:
    name: str
    problem: rp.Problem
    #: How wrong a point is: its excess objective over the least one, without any shift, or its distance squared.
    error: Callable


def table(rng):
    """Correlated features over six decades, some far from the origin; or one of scikit-learn's, as it is."""
    if rng.random() < 0.2:
        name = TABLES[rng.integers(len(TABLES))]
        if name == "diabetes":
            return datasets.load_diabetes(scaled=False).data, name
        return getattr(datasets, f"load_{name}")().data, name
    m = rng.integers(50, 150)
    n = rng.integers(3, 25)
    a = rng.standard_normal((m, n)) + rng.uniform(0, 1) * rng.standard_normal((m, 1))
    a += (rng.random(n) < rng.choice([0, 0.3, 1])) * 10 ** rng.uniform(0, rng.choice([2, 4]), n)
    return a * 10 ** (rng.choice([0, 3, 3]) * rng.uniform(-1, 1, n)), f"{m}x{n}"


def signal(a, rng):
    weights = rng.standard_normal(a.shape[1]) * (rng.random(a.shape[1]) < 0.6) / a.std(axis=0)
    return a @ weights + 0.5 * rng.standard_normal(len(a))


def relative_excess(objective, best):
    least = objective(best)
    return lambda x: (objective(x) - least) / least


def minimize_convex(objective):
    with warnings.catch_warnings(action="ignore"):
        cvxpy.Problem(cvxpy.Minimize(objective)).solve("CLARABEL")


def regression(kind, a, rng, shift):
    m, n = a.shape
    b = signal(a, rng)
    groups = np.arange(n) // 3
    alpha = m * 10 ** rng.uniform(-2.5, -0.5)
    penalty = {"least squares": None, "lasso": rp.penalties.L1(alpha), "group lasso": rp.penalties.Group(alpha, groups)}

    def cost(x):
        return anp.sum((anp.dot(a, x) - b) ** 2) / 2

    # In the coordinates of a QR factorization, the cost is perfectly conditioned.
    q, r = np.linalg.qr(a)
    best = np.linalg.solve(r, q.T @ b)
    problem = rp.Problem(Euclidean(n), lambda x: cost(x) + shift, penalty[kind])
    if penalty[kind]:
        u = cvxpy.Variable(n)
        x = best + np.linalg.inv(r) @ u
        if kind == "lasso":
            norms = cvxpy.norm1(x)
        else:
            norms = sum(cvxpy.norm(x[groups == g]) for g in set(groups))
        minimize_convex(cvxpy.sum_squares(u) / 2 + alpha * norms)
        best = x.value
    return problem, relative_excess(lambda x: cost(x) + problem.g.value(x), best)


def logistic(kind, a, rng, shift):
    m, n = a.shape
    score = signal(a, rng)
    labels = np.sign((score - score.mean()) / score.std() + rng.logistic(size=m))
    a = np.c_[a, np.ones(m)] * labels[:, None]
    alpha = np.r_[np.full(n, rng.choice([0, 1]) * m * 10 ** rng.uniform(-2.5, -1)), 0.0]

    def cost(x):
        return anp.sum(anp.logaddexp(0, -anp.dot(a, x)))

    q, r = np.linalg.qr(a)
    if alpha.any():
        u = cvxpy.Variable(n + 1)
        objective = cvxpy.sum(cvxpy.logistic(-q @ u)) + cvxpy.norm1((alpha[:, None] * np.linalg.inv(r)) @ u)
        minimize_convex(objective)
        best = u.value
    else:
        best = minimize(lambda u: np.logaddexp(0, -q @ u).sum(), np.zeros(n + 1), tol=1e-10).x
    best = np.linalg.solve(r, best)
    if cost(best) < 1:  # the classes are separable, so there is no minimum
        return logistic(kind, a[:, :2] * labels[:, None], rng, shift)
    problem = rp.Problem(Euclidean(n + 1), lambda x: cost(x) + shift, rp.penalties.L1(alpha))
    return problem, relative_excess(lambda x: cost(x) + alpha @ np.abs(x), best)


def eigenspace(kind, a, rng, shift):
    if rng.random() < 0.5:
        a = a - a.mean(axis=0)
    n = a.shape[1]
    p = int(rng.integers(1, min(n, 5)))
    _, values, axes = np.linalg.svd(a, full_matrices=False)
    while p > 1 and values[p - 1] ** 2 - values[p] ** 2 < 1e-10 * values[0] ** 2:  # float64 cannot tell these apart
        p -= 1
    matrix = a.T @ a + min(shift, 1e6) * (values[p - 1] ** 2 - values[p] ** 2) * np.eye(n)
    manifold = Sphere(n, 1) if p == 1 else (Stiefel, Grassmann)[rng.integers(2)](n, p)
    problem = rp.Problem(manifold, lambda x: -anp.sum(x * anp.dot(matrix, x)))
    return problem, lambda x: np.linalg.norm(axes[p:] @ x) ** 2


def procrustes(kind, a, rng, shift):
    a = a[:, :6]
    while a.shape[1] > 2 and np.linalg.cond(a) > 1e5:
        a = a[:, :-1]
    n = a.shape[1]
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    rotation[:, 0] *= np.linalg.det(rotation)
    b = (a + 0.1 * a.std(axis=0).min() * rng.standard_normal(a.shape)) @ rotation
    left, _, right = np.linalg.svd(a.T @ b)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))

    def cost(x):
        return anp.sum((anp.dot(a, x) - b) ** 2)

    problem = rp.Problem(SpecialOrthogonalGroup(n), lambda x: cost(x) + shift)
    return problem, lambda x: np.linalg.norm(x - left @ right) ** 2


KINDS = {
    "lasso": regression,
    "group lasso": regression,
    "logistic": logistic,
    "least squares": regression,
    "eigenspace": eigenspace,
    "procrustes": procrustes,
}


def case(seed):
    rng = np.random.default_rng(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    a, source = table(rng)
    shift = rng.choice([0, 0, 1e3, 1e6, 1e9])
    return Case(f"{kind} on {source}, shift {shift:g}", *KINDS[kind](kind, a, rng, shift))
