"""The problems and methods behind a release's stored files. A release's files depend on these staying as they are."""

import autograd.numpy as anp
import numpy as np
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product, Sphere

import riemprox as rp

#: The iteration at which each checkpointed run was stopped.
STOPPED_AT = 4


def data():
    """Made by a formula, since a generator's stream may change between NumPy versions."""
    i, j = np.ogrid[:24, :10]
    return np.sin(1.0 + i * i * (1 + j // 4)) + 0.4 * np.cos(i * (j + 1.3) ** 2)


def pca():
    return rp.model("sparse_pca", data=data(), n_components=2, alpha=4.0)


def composed():
    return pca().with_penalty(rp.penalties.Composed(rp.penalties.L1(2.0), np.diff(np.eye(10), axis=0)))


def product():
    def cost(u, v):
        return ((u[:, None] * v - data()[:3]) ** 2).sum()

    return rp.Problem(Product([Sphere(3), Euclidean(10)]), cost, [None, rp.penalties.L1(0.5)])


def simplex(total=1.0):
    """Infeasible with a negative total."""
    penalty = rp.penalties.Box(0, None) + rp.penalties.Composed(rp.penalties.Box(total, total), anp.sum)
    return rp.Problem(Euclidean(10), lambda x: anp.sum((data() @ x - data()[::-1, 0]) ** 2), penalty)


def low_rank():
    return rp.Problem(FixedRankEmbedded(24, 10, 2), lambda u, s, vt: anp.sum((u * s @ vt - data()) ** 2))


def wide_pca():
    """Large enough for the compiled kernels of every release."""
    i, j = np.ogrid[:24, :1100]
    wide = np.sin(1.0 + i * i * (1 + j % 3)) * (j < 300) + 0.4 * np.cos(i * (j + 1.3) ** 2)
    return rp.model("sparse_pca", data=wide, n_components=2, alpha=25.0)


def mean():
    loss = rp.costs.Mean(lambda x, a, y: anp.mean((a @ x - y) ** 2), data()[:, 1:], data()[:, 0])
    return rp.Problem(Euclidean(9), loss, rp.penalties.L1(0.01))


def two_tables():
    return data()[:, ::2], data()[:, 1::2]


RESULTS = {"result": pca, "product": product, "low_rank": low_rank, "infeasible": lambda: simplex(-1.0)}
CHECKPOINTS = {
    "auto": (pca, "auto"),
    "auto_composed": (composed, "auto"),
    "manpg_ada": (pca, "manpg_ada"),
    "amanpg_options": (pca, {"name": "amanpg", "safeguard_every": 7}),
    "admm": (pca, "admm"),
    "dssal1": (pca, {"name": "dssal1", "agents": 2}),
    "alm": (simplex, "alm"),
    "alm_plain": (pca, "alm"),
    "auto_compiled": (wide_pca, "auto"),
    "lbfgs": (low_rank, "lbfgs"),
    "radmm": (composed, "radmm"),
    "manpl": (composed, "manpl"),
    "stochastic": (mean, "stochastic"),
}
