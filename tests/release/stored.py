"""The problems and methods behind a release's stored files. A release's files depend on these staying as they are."""

import autograd.numpy as anp
import numpy as np
import pandas as pd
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


def robust_low_rank():
    misfit = rp.penalties.Composed(rp.penalties.L1(0.1), lambda u, s, vt: (u * s @ vt - data())[::2])
    return low_rank().with_penalty(misfit)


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


def wards():
    return ["north", "south", "east"] * 8


def deconvolution():
    return rp.model("blind_deconvolution", signal=data().ravel()[:60], kernel_size=5, alpha=0.1)


def fair():
    return rp.model("fair_pca", data=data(), groups=wards(), n_components=2, alpha=0.5)


def phases():
    image = np.exp(1j * (0.3 * data()[:6, :6] + np.tri(6)))
    return rp.model("total_variation", manifold="circle", data=image, alpha=0.2, observed=data()[6:12, :6] > -1)


def median():
    return rp.model("median", manifold="euclidean", data=data()[:, :3], weights=np.arange(1.0, 25.0))


def least_squares(penalty):
    return rp.Problem(Euclidean(10), lambda x: anp.sum((data() @ x - data()[::-1, 0]) ** 2), penalty)


def bounded():
    return least_squares(rp.penalties.Box(-0.2 * np.abs(data()[0]), np.abs(data()[1]).tolist()))


def grouped():
    return least_squares(rp.penalties.Group([0.5, 1.0, 2.0], [[0, 1, 2], [3, 4, 5, 6], [7, 8, 9]]))


def by_column():
    return rp.model("sparse_pca", data=data(), n_components=2, alpha=[4.0, 3.0])


def split():
    return rp.model("distributed_sparse_pca", data=data(), n_components=2, alpha=4.0, agents=2)


def unbounded():
    return rp.Problem(Euclidean(3), anp.sum, rp.penalties.L1(0.5))


RESULTS |= {"deconvolution": deconvolution, "fair": fair, "phases": phases, "bounded": bounded, "unbounded": unbounded}
CHECKPOINTS |= {
    "deconvolution": (deconvolution, "auto"),
    "fair": (fair, "auto"),
    "phases": (phases, "auto"),
    "median": (median, "auto"),
    "bounded": (bounded, "auto"),
    "grouped": (grouped, "auto"),
    "by_column": (by_column, "amanpg"),
    "split": (split, "auto"),
    "robust_low_rank": (robust_low_rank, "auto"),
    "robust_low_rank_alm": (robust_low_rank, "alm"),
    "seeded": (grouped, "amanpg"),
    "started": (pca, "amanpg"),
    "chain": (pca, [{"name": "subgradient", "max_iter": 2}, "amanpg"]),
}
#: Further arguments of `solve`, for some of the checkpoints.
OPTIONS = {"seeded": {"seed": 3}, "started": {"x0": np.eye(10, 2)}}


def frame():
    return pd.DataFrame(data(), [f"s{i}" for i in range(24)], [f"f{j}" for j in range(10)])


def untidy():
    """With gaps, and a cell and a sample that lie far out."""
    table = frame()
    table.iloc[3, 2] = 40.0
    table.iloc[7] *= 15
    return table.mask(np.arange(240).reshape(24, 10) % 17 == 5)


def counts():
    return (20 * np.exp(frame())).round()


def sheet():
    return pd.DataFrame({"age": 30 + 9 * np.cos(np.arange(24.0) ** 2), "ward": wards()}, frame().index)


#: Each estimator's arguments, its table, and whether it has the sheet's covariates.
ESTIMATORS = {
    "adjusted": ({"n_nonzero": [4, 3], "scale": True}, frame, True),
    "robust": ({"n_nonzero": 4, "robust": True}, lambda: untidy().fillna(0.0), False),
    "gaps": ({"n_nonzero": 4, "missing": "fit"}, untidy, False),
    "everything": ({"n_nonzero": 4, "missing": "fit", "robust": True, "scale": True}, untidy, True),
    "chosen": ({"n_nonzero": "auto", "random_state": 1}, frame, False),
    "rows": ({"alpha": 0.2, "penalty": "l21", "n_features": 8}, frame, False),
}
#: Each fit's table, the options of `spca`, and those of `project`.
FITS = {
    "adjusted": ("tidy.csv", "--scale --samples sheet.csv --adjust age,ward", "--samples sheet.csv"),
    "robust": ("untidy.csv", "--robust --missing mean --na=-999", "--missing mean"),
    "gaps": ("untidy.csv", "--missing fit --na=-999", "--missing fit"),
    "counts": ("counts.csv", "--normalize --log", ""),
    "everything": (
        "untidy.csv",
        "--scale --robust --missing fit --na=-999 --samples sheet.csv --adjust age,ward",
        "--missing fit --samples sheet.csv",
    ),
}
