"""The corpus: problems of every class, each made from its name alone, in terms that the last release understands."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds
from scipy.optimize import linprog
from sklearn.datasets import load_wine, make_blobs

import convex_problems as convex
import crossed
import hard_endings
import nonsmooth_problems as nonsmooth
import riemprox as rp
import untidy
from instances import free_electrons, gaussian
from riemprox.penalties import L1, Box, Composed, NonnegativeL1
from smooth_problems import SMOOTH

#: These take many seconds, and have a smaller twin.
SLOW = ("1000", "2000", "50000", "MaxCut", "6000")
#: Problems with 20 to 37 variables: a linear program with huge multipliers, a design whose cost has a pole outside its
#: constraints, and an orthogonal regression from a far start.
CUTEST = ("DEGENLPA", "LAUNCH", "ORTHREGA")


@dataclass
class Case:
    problem: rp.Problem
    x0: object = None
    #: Judges a converged result, by means that owe nothing to riemprox; None where there are none.
    is_right: Callable | None = None
    #: The status that is true of the problem.
    expected: str = "converged"
    options: dict = field(default_factory=dict)


def smooth(make, seed):
    manifold, cost, start = make(np.random.default_rng(seed))
    return Case(rp.Problem(manifold, cost), start)


def model(make, seed):
    return Case(make(seed))


def untidy_case(seed):
    case = untidy.case(seed)
    return Case(case.problem, is_right=lambda result: case.error(result.x) <= 1e-6, options={"max_iter": 1000})


def crossed_case(seed):
    case = crossed.case(seed)
    return Case(case.problem, is_right=lambda result: case.error(result) <= 1e-3, options={"max_iter": 300})


def linear_program(seed):
    """Every other one is degenerate, and every other pair is in mixed units."""
    rng, (mixed, degenerate) = np.random.default_rng(seed), divmod(seed % 4, 2)
    rows, columns = (10 ** (mixed * rng.uniform(-3, 3, count)) for count in (8, 20))
    a, inside = rng.normal(size=(8, 20)), rng.random(20) * (rng.random(20) < (0.25 if degenerate else 1))
    c = a.T @ rng.normal(size=8) + rng.random(20) * (rng.random(20) < (0.5 if degenerate else 1))
    best, b = linprog(c, A_eq=a, b_eq=a @ inside).fun, rows * (a @ inside)
    limits = Box(0, None) + Composed(Box(b, b), rows[:, None] * a * columns)
    problem = rp.Problem(manifolds.Euclidean(20), lambda x: (c * columns) @ x, limits)
    return Case(problem, is_right=lambda result: abs(result.objective - best) <= 1e-6 * max(abs(best), 1))


def hard_ending(name):
    case = hard_endings.CASES[name]()
    return Case(case.problem, case.x0, case.is_right, case.status)


def k_means(seed):
    points = load_wine().data if seed % 2 else make_blobs(120, 5, centers=3, cluster_std=3.0, random_state=seed)[0]
    return hard_endings.k_means_problem(points, 3, seed)


def nonnegative_pca(seed, p):
    data = np.abs(gaussian(20, 40, seed))
    return rp.Problem(manifolds.Stiefel(40, p), lambda x: -anp.sum((data @ x) ** 2), NonnegativeL1(0.05))


def fair_pca(seed):
    data = gaussian(90, 12, seed) * np.linspace(1, 3, 12)
    return rp.model("fair_pca", data=data, groups=np.arange(90) % 3, n_components=3)


def communities(seed):
    rng, group = np.random.default_rng(seed), np.arange(60) % 3
    edges = np.triu(rng.random((60, 60)) < np.where(group == group[:, None], 0.4, 0.06), 1)
    return rp.model("community_detection", adjacency=1.0 * (edges | edges.T), n_communities=3, alpha=0.1)


def robust_low_rank(seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(20, 2)) @ rng.normal(size=(2, 15)) + 5 * (rng.random((20, 15)) < 0.05)
    u, s, vt = np.linalg.svd(table, full_matrices=False)
    misfit = Composed(L1(1.0), lambda u, s, vt: (u * s) @ vt - table)
    return rp.Problem(manifolds.FixedRankEmbedded(20, 15, 2), None, misfit, start=(u[:, :2], s[:2], vt[:2]))


def raw_pca(seed, alpha):
    """Features in mixed units."""
    data = gaussian(30, 60, seed) * np.geomspace(0.03, 30, 60)
    return rp.model("sparse_pca", data=data, n_components=3, alpha=alpha)


def uneven_pca(seed):
    """Every other one has a dominant feature, and the rest have features over six decades."""
    rng = np.random.default_rng(seed)
    n = rng.integers(6, 30)
    data = rng.normal(size=(60, n)) + 2 * rng.normal(size=(60, 2)) @ (rng.random((2, n)) < 0.4)
    data *= np.where(np.arange(n) == 2, 10 ** rng.uniform(4, 11), 1) if seed % 2 else 10 ** rng.uniform(-3, 3, n)
    data = (data - data.mean(axis=0)) / 59**0.5
    problem = rp.model("sparse_pca", data=data, n_components=3, alpha=10 ** rng.uniform(-2, 0))
    return Case(problem, options={"max_iter": 1500})


def flat_convex(make, seed):
    return Case(make(np.random.default_rng(seed))[0]())


def least_absolute(seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(200, 12)) * np.geomspace(0.01, 100, 12) + 5
    target = table @ rng.normal(size=12) + rng.standard_cauchy(200)
    return rp.Problem(manifolds.Euclidean(12), None, Composed(L1(1.0), lambda x: table @ x - target))


def ill_conditioned(seed, penalty):
    """The eigenvalues of a second difference spread widely, and no diagonal scaling evens them out."""
    matrix, start = free_electrons(300).toarray(), np.linalg.qr(gaussian(300, 2, seed))[0]
    return rp.Problem(manifolds.Stiefel(300, 2), lambda x: anp.sum(x * (matrix @ x)), penalty, start=start)


CONVEX = {
    "total variation": partial(convex.total_variation, n=32),
    "total variation by functions": partial(convex.total_variation, by_function=True, n=16),
    "trend filter": partial(convex.trend_filter, n=300),
    "linear program": partial(convex.linear_program, m=25, n=75),
}
FIELD = {
    "total variation": partial(nonsmooth.total_variation, side=12),
    "rotations": partial(nonsmooth.synchronization, count=30, observed=0.5),
    "spectral_clustering": partial(nonsmooth.clusters, n=60, count=3),
    "graphical lasso": partial(nonsmooth.graphical_lasso, n=25),
    **{f"robust_subspace, {c}": partial(nonsmooth.subspace, codimension=c) for c in (1, 3)},
    "k-means": k_means,
    **{f"nonnegative PCA, {p}": partial(nonnegative_pca, p=p) for p in (1, 3)},
    "fair_pca": fair_pca,
    "community_detection": communities,
    "robust low rank": robust_low_rank,
    "larger total variation": partial(nonsmooth.total_variation, side=24),
    "least absolute deviations": least_absolute,
    "control": lambda seed: hard_endings.control(100 + 300 * seed),
    "many components": partial(nonsmooth.components, model="sparse_pca", m=40, n=300, p=20, alpha=0.3),
    **{
        f"second differences, {name}": partial(ill_conditioned, penalty=g)
        for name, g in (("smooth", None), ("l1", L1(1e-3)))
    },
    **{f"sparse_pca in mixed units, {alpha:g}": partial(raw_pca, alpha=alpha) for alpha in (1e-3, 1.0)},
}


def _seeded(problems, wrap, seeds):
    quick = {name: make for name, make in problems.items() if not any(size in name for size in SLOW)}
    return {f"{name}, seed {seed}": partial(wrap, make, seed) for name, make in quick.items() for seed in range(seeds)}


#: By group, the function that makes each case.
GROUPS = {
    "smooth": _seeded(SMOOTH, smooth, 2),
    "proximal": _seeded({name: make for name, make in nonsmooth.WITH_A_PROX.items() if "modes" not in name}, model, 3)
    | {
        f"compressed_modes, {n} x {p}": partial(model, partial(nonsmooth.modes, n=n, p=p), 0)
        for n, p in ((256, 4), (400, 8), (100, 20))
    },
    "composite": _seeded(FIELD, model, 2),
    "convex": _seeded(CONVEX, flat_convex, 2),
    "crossed": {str(seed): partial(crossed_case, seed) for seed in range(len(crossed.PAIRS))},
    "untidy": {str(seed): partial(untidy_case, seed) for seed in range(240)},
    "uneven sparse PCA": {str(seed): partial(uneven_pca, seed) for seed in range(40, 100)},
    "linear": {str(seed): partial(linear_program, seed) for seed in range(16)},
    "endings": {name: partial(hard_ending, name) for name in hard_endings.CASES},
}


@cache
def every_group():
    """With the problems of S2MPJ, which need a package that the tests do without."""
    import hock_schittkowski as hs

    def program(name, **options):
        source = hs.s2mpj_load(name)
        x0 = np.clip(source.x0, source.xl, source.xu)
        return Case(hs.as_problem(source), x0, lambda result: hs.is_local_minimum(source, result.x), options=options)

    return GROUPS | {
        "hock-schittkowski": {name: partial(program, name) for name in hs.NAMES},
        "cutest": {name: partial(program, name, max_iter=150) for name in CUTEST},
    }
