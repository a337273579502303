"""The model `sparse_pca` beside smopt, a Python package for the Stiefel manifold, to the same stationarity."""

from contextlib import suppress
from functools import partial
from itertools import count
from time import perf_counter

import numpy as np
from sklearn.datasets import load_digits

import riemprox as rp
from instances import EXPRESSION_SETS, expression, gaussian, standardize

from .race import Group, Race, side

TOL = 1e-5
#: The peer gives up after so many evaluations, or so many times our time.
MOST_EVALUATIONS, MOST_BEHIND = 10_000, 40
#: The evaluations after which its point is tested. Each is at most a twentieth beyond the last.
TESTED = set(np.geomspace(1, MOST_EVALUATIONS, 200).astype(int).tolist())


def by_smopt(data, start, alpha, penalty, stops_at):
    """It is handed its start, while our time includes computing that."""
    import smopt

    numbers = count(1)

    def cost(x):
        if stops_at(next(numbers), x):
            raise StopIteration
        scores = data @ x
        return -float(np.vdot(scores, scores)), ((-2 * scores).T @ data).T

    def prox(x, step):
        return x - np.clip(x, -alpha * step, alpha * step)

    method = partial(smopt.slpg_l21, gamma=alpha) if penalty == "l21" else partial(smopt.slpg, prox=prox)
    with suppress(StopIteration):
        method(cost, smopt.Stiefel(*start.shape), xinit=start.copy(), gtol=0.0, maxit=MOST_EVALUATIONS, verbosity=0)
    return next(numbers) - 1


def race(data, p, alpha, penalty="l1"):
    """A first run finds where the peer is first stationary. The timed ones stop there untested."""
    model = partial(rp.model, "sparse_pca", data=data, n_components=p, alpha=alpha, penalty=penalty)
    problem = model()
    peer = partial(by_smopt, data, problem.start(), alpha, penalty)

    def ours():
        return rp.solve(model(), tol=TOL)

    deadline = perf_counter() + 1 + MOST_BEHIND * ours().seconds

    def is_stationary(number, x):
        if number not in TESTED:
            return False
        return perf_counter() > deadline or rp.stationarity(problem, problem.geometry.nearest(x, x)) <= TOL

    enough = peer(is_stationary)
    gave_up = enough >= MOST_EVALUATIONS or perf_counter() > deadline
    return Race(ours, partial(peer, lambda number, x: number == enough), "the peer gave up" * gave_up)


def drawn(m, n, p, alpha, penalty, rng, scale):
    """At each size, alpha zeroes about the same share of the loadings."""
    return race(gaussian(side(m, scale), side(n, scale), rng), p, alpha / scale**0.25, penalty)


def real(folder, name, p, alpha, rng, scale):
    return race(standardize(expression(folder, name)), p, alpha) if scale == 1 else None


def digits(rng, scale):
    pixels = load_digits().data
    return race(standardize(pixels[:, pixels.std(axis=0) > 0]), 6, 0.6) if scale == 1 else None


def _drawn(*cases, penalty="l1"):
    return {f"{m} x {n}, p={p}": partial(drawn, m, n, p, alpha, penalty) for m, n, p, alpha in cases}


def groups(folder):
    usual = _drawn((40, 3000, 4, 2.0), (50, 400, 8, 0.8), (80, 6000, 8, 2.0))
    for name, p, alpha, _ in EXPRESSION_SETS if folder else ():
        usual[name] = partial(real, folder, name, p, alpha)
    small = _drawn((30, 100, 3, 0.8), (50, 200, 5, 0.8), (60, 2000, 1, 1.2))
    small["digits, p=6"] = digits
    return [
        Group("Sparse PCA", "smopt", usual),
        Group("Small sparse PCA, and one component", "smopt", small),
        Group("Sparse PCA by rows", "smopt", _drawn((30, 100, 3, 1.2), (40, 3000, 4, 4.0), penalty="l21")),
        Group("Many sparse components", "smopt", _drawn((40, 400, 20, 0.5))),
    ]
