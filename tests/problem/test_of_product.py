"""Functions of the factors of a matrix of fixed rank, which is never formed."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product
from scipy import sparse

import crossed
import riemprox as rp
from riemprox._evaluation.jacobian import Jacobian, Matrices
from riemprox.penalties import L1, Box, Composed, Huber
from support import differences, quietly

rng = np.random.default_rng(0)
DATA = rng.standard_normal((7, 5))
U, S, VT = np.linalg.svd(DATA, full_matrices=False)
MANIFOLD = FixedRankEmbedded(7, 5, 2)
ROWS, COLUMNS = np.nonzero(rng.random((7, 5)) < 0.7)


def entries(u, s, vt):
    return anp.sum((u * s)[ROWS] * vt.T[COLUMNS], 1)


def distance(u, s, vt):
    return anp.sum((u * s @ vt - DATA) ** 2) / 2


def capped(u, s, vt):
    """It depends on more than the product only where the least singular value is within (40, 60)."""
    return entries(u, s, vt) + anp.maximum(100 - (s[1] - 50) ** 2, 0) ** 2 / 1e3


OF_PRODUCT = {
    "entries": entries,
    "the whole point": lambda x: anp.tanh(entries(*x)),
    "overflowing": lambda u, s, vt: anp.exp(entries(u, s, vt) / 20),
    "diag": lambda u, s, vt: (u @ anp.diag(s) @ vt)[1:3],
}
OTHERS = {
    "s": lambda u, s, vt: s,
    "u": lambda u, s, vt: u**2,
    "projector": lambda u, s, vt: vt.T @ vt,
    "without s": lambda u, s, vt: u @ vt,
    "one component": lambda u, s, vt: s[0] * anp.outer(u[:, 0], vt[0]),
    "beside the entries": lambda u, s, vt: anp.concatenate([entries(u, s, vt) - 1e6, s]),
    "only in one place": capped,
}


@pytest.mark.parametrize("name", OF_PRODUCT | OTHERS)
def test_the_derivative_on_factors(name):
    function = (OF_PRODUCT | OTHERS)[name]
    form = rp.Problem(MANIFOLD, None, Composed(L1(1.0), function)).factored()
    inside = form.g.split().inner
    assert form.geometry.shape == (12, 2)
    matrices = Matrices(lambda: None)
    for s in ([2.0, 1], [3, 1], [70, 45]):
        point = U[:, :2], np.array(s, float), VT[:2]
        x = form.geometry.pack(point)
        value = function(point) if name == "the whole point" else function(*point)
        assert np.allclose(inside(x), value)
        expected = differences(inside, x, 1e-5)
        jacobian = Jacobian(inside, x, matrices)
        u = np.random.default_rng(1).standard_normal(value.shape)
        assert np.allclose(jacobian.here.pull(u).ravel(), u.ravel() @ expected, atol=1e-4)
        assert np.allclose(jacobian.here.push(x**2).ravel(), expected @ x.ravel() ** 2, atol=1e-3, rtol=1e-4)
        assert np.allclose(jacobian.matrix().toarray(), expected, atol=1e-4)


@pytest.mark.parametrize("name", OF_PRODUCT)
def test_a_function_of_the_product_has_a_sparse_jacobian(name):
    form = rp.Problem(MANIFOLD, None, Composed(L1(1.0), OF_PRODUCT[name])).factored()
    matrix = form.g.split().inner.traced_jacobian(form.geometry.pack((U[:, :2], S[:2], VT[:2])))
    assert np.diff(matrix.indptr).max() == 4


#: Each with the singular values of its minimum, whose vectors are the data's.
CLOSED_FORMS = {
    "nuclear": (Composed(L1(0.5), lambda u, s, vt: s), S[:2] - 0.5),
    "ridge": (Composed(Huber(1.0, 100), lambda u, s, vt: u * s @ vt), S[:2] / 2),
    "bound": (Composed(Box(upper=S[:2].mean()), lambda u, s, vt: s), [S[:2].mean(), S[1]]),
    "turning": (Composed(L1(0.5), lambda u, s, vt: U[:, 2:].T @ u @ u.T), S[:2]),
    "sum": (Composed(L1(0.5), lambda x: x[1]) + 2 * Composed(Huber(0.5, 100), lambda x: x[1]), (S[:2] - 0.5) / 2),
}


@pytest.mark.parametrize("solver", ["auto", "alm"])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_minima_in_closed_form(name, solver, monkeypatch):
    monkeypatch.setattr("riemprox._problem.problem._SMALL_MATRIX", 0)
    penalty, values = CLOSED_FORMS[name]
    problem = rp.Problem(MANIFOLD, distance, penalty)
    result = rp.solve(problem, solver, max_iter=500)
    u, s, vt = result.x
    assert np.allclose(u * s @ vt, U[:, :2] * values @ VT[:2], atol=1e-3)
    assert np.allclose(u.T @ u, np.eye(2))
    assert "g" not in vars(problem)  # the penalty was never put on the whole matrix


def test_a_solver_for_the_whole_matrix_and_a_factor_of_a_product_agree():
    penalty, values = CLOSED_FORMS["nuclear"]
    whole = rp.solve(rp.Problem(MANIFOLD, distance, penalty), "manpl")
    assert np.allclose(whole.x[1], values, atol=1e-3)
    pair = rp.Problem(Product([MANIFOLD, Euclidean(2)]), lambda x: distance(*x[0]) + x[1] @ x[1], [penalty, None])
    assert pair.factored() is not pair
    assert np.allclose(rp.solve(pair).x[0][1], values, atol=1e-3)


def test_another_penalty_brings_the_whole_matrix_back():
    problem = rp.Problem(MANIFOLD, distance, CLOSED_FORMS["nuclear"][0])
    point = U[:, :2], S[:2], VT[:2]
    other = problem.with_penalty(L1(1.0))
    assert other.objective(point) == pytest.approx(distance(*point) + abs(U[:, :2] * S[:2] @ VT[:2]).sum())
    assert other.with_penalty(problem.penalty).objective(point) == pytest.approx(distance(*point) + S[:2].sum() / 2)


def few_entries(n, kind):
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(rng.choice(300**2, 3000, replace=False), 300)
    observed = sparse.coo_array((np.cos(rows) * np.sin(columns), (rows * (n // 300), columns * (n // 300))), (n, n))
    problem = rp.model("matrix_completion", observed=observed, rank=1, loss="huber")
    if kind == "with s":
        return problem.with_penalty(problem.penalty + Composed(L1(0.1), lambda u, s, vt: s))
    return problem


@pytest.mark.parametrize(("kind", "solver"), [("product", "auto"), ("with s", "alm")])
def test_a_huge_matrix_is_never_formed(kind, solver, tmp_path):
    for n in (3000, 50_000):  # the first fails before the second could exhaust the memory
        tracemalloc.start()
        try:
            problem = few_entries(n, kind)
            result = quietly(problem, solver, max_iter=2, checkpoint=tmp_path / str(n))
            result.save(tmp_path / "result.npz")
            assert np.isfinite(problem.fingerprint()).all()
            assert problem.objective(result.x) == pytest.approx(result.objective)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert peak < 8 * n * 1000
        assert result.objective < problem.objective(problem.start())


def test_a_small_matrix_under_constraints_stays_whole_and_finds_them_from_far():
    case = crossed.case(205)
    assert case.error(rp.solve(case.problem, max_iter=150)) <= 1e-3
