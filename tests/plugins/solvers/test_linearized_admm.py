"""Splitting with affine terms, and sums with the nuclear norm, against cvxpy."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product, Sphere

import riemprox as rp
from riemprox.penalties import L1, L21, MCP, Box, Composed, Huber, LInf, Nuclear, Quantile
from support import quietly

rng = np.random.default_rng(0)
LOW_RANK = np.outer(rng.uniform(1, 2, 8), rng.uniform(1, 2, 6))
DATA = LOW_RANK + 5 * rng.standard_normal((8, 6)) * (rng.random((8, 6)) < 0.1)
A = rng.standard_normal((10, 8))
B = rng.standard_normal((10, 6))
TURN = np.linalg.qr(A.T @ A)[0]
ALONE = {"name": "ladmm", "hand_over": False}


def near(x):
    return anp.sum((x - DATA) ** 2) / 2


#: The cost, the penalty, and the objective for cvxpy.
SUMS = {
    "robust pca": (
        None,
        Nuclear(1.0) + Composed(L1(0.4), lambda x: DATA - x),
        lambda x: cp.normNuc(x) + 0.4 * cp.sum(cp.abs(DATA - x)),
    ),
    "sparse and of low rank": (
        near,
        L1(0.8) + Nuclear(2.0),
        lambda x: cp.sum_squares(x - DATA) / 2 + 0.8 * cp.sum(cp.abs(x)) + 2 * cp.normNuc(x),
    ),
    "no term on the point": (
        None,
        Composed(Nuclear(0.5), lambda x: 3 * TURN @ x + 1) + Composed(L21(2.0), lambda x: (x - DATA).T),
        lambda x: 0.5 * cp.normNuc(3 * TURN @ x + 1) + 2 * cp.sum(cp.norm(x - DATA, axis=0)),
    ),
    "any matrix": (
        near,
        Composed(Quantile(1.0, 0.3), lambda x: A @ x - B) + L1(0.1),
        lambda x: (
            (cp.sum_squares(x - DATA) / 2 + cp.sum(cp.maximum(0.3 * (A @ x - B), 0.7 * (B - A @ x))))
            + 0.1 * cp.sum(cp.abs(x))
        ),
    ),
    "three terms": (
        near,
        Composed(LInf(3.0), lambda x: x - 1) + Composed(Huber(2.0), lambda x: x[1:] - x[:-1]) + Nuclear(1.0),
        lambda x: (
            cp.sum_squares(x - DATA) / 2 + 3 * cp.max(cp.abs(x - 1)) + cp.sum(cp.huber(x[1:] - x[:-1])) + cp.normNuc(x)
        ),
    ),
    "one term": (near, L1(1.5), lambda x: cp.sum_squares(x - DATA) / 2 + 1.5 * cp.sum(cp.abs(x))),
}


def minimum(objective, shape=(8, 6)):
    x = cp.Variable(shape)
    return cp.Problem(cp.Minimize(objective(x))).solve(cp.CLARABEL), x.value


@pytest.mark.parametrize("name", SUMS)
def test_ladmm_finds_cvxpys_minimum(name):
    cost, penalty, objective = SUMS[name]
    least, _ = minimum(objective)
    for solver in (ALONE, "auto"):
        assert rp.solve(rp.Problem(Euclidean(8, 6), cost, penalty), solver).objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(("unit", "weight"), [(1e-6, 1.0), (1e6, 1e-8)])
def test_ladmm_in_any_units(unit, weight):
    penalty = weight * (Nuclear(1.0) + Composed(L1(0.4), lambda x: unit * DATA - x))
    result = rp.solve(rp.Problem(Euclidean(8, 6), None, penalty), ALONE)
    assert result.objective / unit / weight == pytest.approx(minimum(SUMS["robust pca"][2])[0], rel=1e-5)


def test_ladmm_on_a_product():
    penalty = [Nuclear(1.0), L1(0.4)]
    problem = rp.Problem(Product([Euclidean(8, 6), Euclidean(8, 6)]), lambda a, b: near(a + b), penalty)
    least, _ = minimum(lambda x: cp.normNuc(x) + cp.sum(cp.huber(x - DATA, 0.4)) / 2)
    assert rp.solve(problem, ALONE).objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    ("manifold", "penalty", "cause"),
    [
        (Sphere(8, 6), L1(1.0) + Nuclear(1.0), "flat"),
        (Euclidean(8, 6), Nuclear(1.0) + Composed(L1(1.0), lambda x: anp.maximum(x, -100)), "affine"),
        (Euclidean(8, 6), Nuclear(1.0) + MCP(1.0), "convex"),
        (Euclidean(8, 6), Nuclear(1.0) + Box(0, 1), "finite"),
    ],
)
def test_ladmm_refuses_what_it_cannot_solve(manifold, penalty, cause):
    with pytest.raises(rp.IncompatibleError, match=cause):
        rp.solve(rp.Problem(manifold, near, penalty), "ladmm")


@pytest.mark.parametrize("solver", ["admm", "sadmm", "radmm", "soc"])
def test_the_other_splitting_methods_keep_an_offset(solver):
    least, x = minimum(lambda x: cp.sum_squares(x - DATA[:, 0]) / 2 + 0.3 * cp.norm1(A @ x - 5 * B[:, 0]), 8)
    misfit = Composed(L1(0.3), lambda x: A @ x - 5 * B[:, 0])
    result = quietly(
        rp.Problem(Euclidean(8), lambda x: anp.sum((x - DATA[:, 0]) ** 2) / 2, misfit), solver, max_iter=500
    )
    assert result.objective == pytest.approx(least, rel=1e-5 if result.converged else 1e-3)
    assert np.allclose(result.x, x, atol=0.02)


@pytest.mark.parametrize("solver", ["ladmm", "alm"])
@pytest.mark.parametrize("stop", [{}, {"tol": 1e-2}, {"max_iter": 8}])
def test_polishing_leaves_the_small_entries_of_a_matrix_of_low_rank(solver, stop):
    small = np.outer([1, 2, 0.5, 1, 3, 2, 1, 1], [1, 1e-2, 2, 1e-7, 1e-4, 1])
    problem = rp.Problem(Euclidean(8, 6), None, Nuclear(1.0) + Composed(L1(2.0), lambda x: small - x))
    result = quietly(problem, solver, **stop)
    assert result.x.all()
    if not stop:  # with so heavy a misfit, the data is the minimum
        assert np.allclose(result.x, small, atol=1e-5)


def test_polishing_leaves_a_small_row_of_a_matrix_of_low_rank():
    small = np.outer([1, 2, 1e-3, 1, 1e-5, 2, 1, 1e-7], [1, 1e-2, 2, 1, 1e-4, 1])
    problem = rp.Problem(Euclidean(8, 6), None, Nuclear(1.0) + Composed(L1(2.0), lambda x: small - x))
    assert rp.solve(problem, "ladmm").x.all()


def test_beside_the_nuclear_norm_the_zeros_of_l1_are_exact():
    cost, _, objective = SUMS["sparse and of low rank"]
    _, x = minimum(lambda x: objective(x) + 0.9 * cp.sum(cp.abs(x)))
    found = rp.solve(rp.Problem(Euclidean(8, 6), cost, L1(1.7) + Nuclear(2.0))).x
    assert (abs(x) < 1e-7).any()
    assert np.allclose(found, x, atol=1e-3)
    assert not found[abs(x) < 1e-9].any()


@pytest.mark.parametrize(
    ("penalty", "in_cvxpy"), [(L1(1.0), cp.norm1), (Huber(1.0), lambda r: cp.sum(cp.huber(r)) / 2)], ids=["l1", "huber"]
)
def test_one_term_with_no_cost_balances_itself(penalty, in_cvxpy):
    design, seen = B[:, :3], A[:, 0]
    x = cp.Variable(3)
    least = cp.Problem(cp.Minimize(in_cvxpy(design @ x - seen))).solve(cp.CLARABEL)
    result = rp.solve(rp.Problem(Euclidean(3), None, Composed(penalty, lambda x: design @ x - seen)), ALONE)
    assert result.status == "converged"
    assert result.objective == pytest.approx(least, rel=1e-5)
