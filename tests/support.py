"""Small problems, and checks that do not rely on the code under test."""

import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
from packaging.version import Version
from scipy.optimize import lsq_linear

import riemprox as rp
from instances import standardize

ROOT = Path(__file__).parent.parent
BUNDLED = {
    "solver": [
        *("auto", "manpg", "manpg_ada", "amanpg", "rpg", "arpg", "soc", "admm", "sadmm", "radmm", "manpl"),
        *("subgradient", "newton_cg", "alm", "stochastic", "lbfgs", "dssal1", "cyclic_proximal"),
        *("gauss_newton", "ladmm", "dual_newton", "douglas_rachford", "dca", "truncated_newton"),
    ],
    "subproblem": ["ssn", "dual_lbfgs", "uzawa", "conditional_gradient", "retraction_descent", "cholesky", "cg"],
    "weight": [
        "identity",
        "equilibrated",
        "hessian_diagonal",
        "multiplier",
        "barzilai_borwein",
        "jacobian",
        "lagrangian",
    ],
    "penalty": [
        *("l1", "l21", "group", "elastic_net", "nonnegative_l1", "box", "mcp", "scad", "nuclear", "spectral", "max"),
        *("linf", "quantile", "huber", "cauchy", "simplex", "positive_semidefinite", "largest_eigenvalue"),
        *("cardinality", "l0"),
    ],
}
#: The solvers that take no plain l1 problem on a manifold.
SPECIALISTS = ("lbfgs", "cyclic_proximal", "ladmm", "dual_newton", "douglas_rachford", "dca", "truncated_newton")
#: For each example, what must hold of its variables when it has run.
EXAMPLE_CLAIMS = {
    "analyst": lambda v: (v["sparse"].components_ != 0).sum() == 48,
    "blind_deconvolution": lambda v: abs(v["np"].correlate(v["found"], v["kernel"], "full")).max() > 0.99,
    "compressed_modes": lambda v: abs(v["result"].objective - 2.489) < 0.002,
    "feature_selection": lambda v: 3 < v["result"].x.any(axis=1).sum() < 50,
    "graphical_lasso": lambda v: v["missed"] == 0 and v["false"] <= 2,
    "nonnegative_factorization": lambda v: v["score"] == 1 and v["result"].sparsity == 0.75,
    "orthonormal_layer": lambda v: v["accuracy"] > 0.85 and v["zeros"] > 0.6 and orthonormality(v["layer"]) < 1e-10,
    "phase_retrieval": lambda v: v["error"] < 0.03 and np.array_equal(v["found"] != 0, v["truth"] != 0),
    "rotation_synchronization": lambda v: v["error"] < 0.5,
    "sphere_denoising": lambda v: v["error"] < v["before"] / 2.5,
    "phase_image": lambda v: v["error"] < v["before"] / 2.5,
    "tensor_field": lambda v: v["error"] < v["before"] / 2,
    "pose_graph": lambda v: np.array_equal(v["rejected"], v["false"]),
    "privacy": lambda v: min(v["errors"]["manpg_ada"]) < 1e-10 and min(v["errors"]["dssal1"]) > 0.5,
    "robust_completion": lambda v: v["error"] < 1e-4,
    "robust_subspace": lambda v: abs(v["basis"][:, 2] @ v["result"].x) > 1 - 1e-9,
    "spectral_clustering": lambda v: v["adjusted_rand_score"](v["truth"], v["labels"]) > 0.9,
}


def factor_data(m=40, n=24, seed=0):
    """Three blocks of correlated features, of falling strength, and noise. Its minimum is well separated."""
    rng = np.random.default_rng(seed)
    pattern = np.zeros((3, n))
    for j, (start, stop) in enumerate([(0, n // 3), (n // 3, 7 * n // 12), (7 * n // 12, 3 * n // 4)]):
        pattern[j, start:stop] = 2.0
    return standardize(rng.standard_normal((m, 3)) @ pattern + rng.standard_normal((m, n)))


def pca(p=3, alpha=0.8, **options):
    return rp.model("sparse_pca", data=factor_data(), n_components=p, alpha=alpha, **options)


def quietly(problem, *parts, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.ConvergenceWarning)
        return rp.solve(problem, *parts, **options)


def orthonormality(x):
    return np.abs(x.T @ x - np.eye(x.shape[1])).max()


def kkt_residual(x, gradient, alpha, project):
    """The least norm of the tangent part of `gradient + alpha * s`, over subgradients s of the l1 norm."""
    fixed = project(gradient + alpha * np.sign(x)).ravel()
    free = [project(alpha * np.eye(1, x.size, i).reshape(x.shape)).ravel() for i in np.flatnonzero(x.ravel() == 0)]
    if free:
        fixed = lsq_linear(np.array(free).T, -fixed, bounds=(-1, 1), method="bvls").fun
    return np.linalg.norm(fixed) / np.linalg.norm(gradient)


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def autograd_before(release):
    return Version(version("autograd")) < Version(release)


def differences(function, x, step=1e-6):
    """The dense Jacobian on flattened arrays, by central differences."""
    moves = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.array([np.ravel(function(x + move) - function(x - move)) for move in moves]).T / (2 * step)
