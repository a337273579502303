import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Sphere, Symmetric

import riemprox as rp
from riemprox import testing
from riemprox.penalties import Box, Composed, Max, Simplex

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((12, 8)), RNG.standard_normal(12)


@given(st.integers(0, 2**31), st.sampled_from([0, 1, 2, -1, None]), st.booleans(), st.sampled_from([1e-9, 1, 1e9]))
def test_the_projection_is_optimal_and_has_its_derivative(seed, axis, uneven, units):
    rng = np.random.default_rng(seed)
    v, direction = units * rng.standard_normal((2, 3, 4, 2))
    totals = units * rng.uniform(0.1, 3, np.shape(v.sum(axis)))
    g, step = Simplex(totals, axis), 10 ** rng.uniform(-2, 2, v.shape) if uneven else 0.7
    z = g.prox(v, step)
    assert z.min() >= 0 and np.allclose(z.sum(axis), totals, 1e-14, 0) and g.value(z) == 0 < g.value(1.001 * z)
    pull = (v - z) / step  # it must be largest, and so equal, in all positive entries
    assert np.allclose((pull.max(axis, keepdims=True) - pull)[z > 0], 0, atol=1e-10 * units)
    change = (g.prox(v + 1e-8 * direction, step) - g.prox(v - 1e-8 * direction, step)) / 2e-8
    assert np.allclose(g.prox_jacobian(v, step)(direction), change, atol=1e-4 * units)


@pytest.mark.parametrize("penalty", [Simplex(), Simplex([1, 0, 2]), Simplex(2, 1), {"name": "simplex", "axis": None}])
def test_it_conforms(penalty):
    testing.check_penalty(penalty)


def test_an_offset_costs_no_digits():
    assert np.array_equal(Simplex().prox(2.0**40 + np.array([0.5, 0.0, -2.0]), 1.0), [0.75, 0.25, 0])


X = cp.Variable(8)
CASES = {
    "alone": (Euclidean(8), Simplex(), 0, []),
    "capped": (Euclidean(8), Simplex() + Box(None, 0.2), 0, [X <= 0.2]),
    "minimax": (Euclidean(8), Simplex() + Composed(Max(9.0), A), 9 * cp.max(A @ X), []),
    "composed": (Euclidean(8), Composed(Simplex(), np.eye(8)[::-1]), 0, []),
}


@pytest.mark.parametrize("name", CASES)
def test_least_squares_agree_with_a_convex_solver(name):
    manifold, penalty, term, constraints = CASES[name]
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ X - B) + term), [X >= 0, X.sum() == 1, *constraints])
    result = rp.solve(rp.Problem(manifold, lambda x: anp.sum((A @ x - B) ** 2), penalty))
    assert result.objective == pytest.approx(best.solve(cp.CLARABEL), rel=1e-5) and result.violation < 1e-14


def test_the_start_is_inside_so_an_entropy_gives_the_softmax():
    result = rp.solve(rp.Problem(Euclidean(12), lambda x: anp.sum(x * (anp.log(x) - B)), Simplex()))
    assert np.allclose(result.x, np.exp(B) / np.exp(B).sum(), atol=1e-5)


def test_on_other_manifolds():
    best = cp.Problem(cp.Minimize(A[0] @ X), [X >= 0, X.sum() == 2, cp.norm(X) <= 1]).solve(cp.CLARABEL)
    assert rp.solve(rp.Problem(Sphere(8), lambda x: A[0] @ x, Simplex(2.0))).objective == pytest.approx(best)
    y = cp.Variable((8, 8), symmetric=True)
    best = cp.Problem(cp.Minimize(cp.sum_squares(y - A[:8])), [y >= 0, y.sum(0) == 1]).solve(cp.CLARABEL)
    result = rp.solve(rp.Problem(Symmetric(8), lambda x: anp.sum((x - A[:8]) ** 2), Simplex()))
    assert result.objective == pytest.approx(best)


def test_in_a_sum_each_has_one_multiplier_with_the_points_shape():
    problem = rp.Problem(Euclidean(12, 8), lambda x: anp.sum((x - A) ** 2), Simplex(3, 0) + Simplex(2, 1))
    result = rp.solve(problem)
    by_column, by_row = result.multipliers
    assert np.allclose(problem.gradient(result.x) + by_column + by_row, 0, atol=1e-4) and result.sparsity > 0.3
    assert np.allclose((by_row.max(axis=1, keepdims=True) - by_row)[result.x > 0], 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((-1,), "nonnegative"), ((1, 0.5), "axis must"), ((1, 2), "axis 2"), ((np.ones(4), 0), r"have shape \(3,\)")],
)
def test_bad_input(arguments, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.Problem(Euclidean(4, 3), None, Simplex(*arguments))


def test_complex_numbers_have_no_simplex():
    with pytest.raises(rp.IncompatibleError, match="no meaning"):
        rp.Problem(ComplexEuclidean(3), None, Simplex())
