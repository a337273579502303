"""`Composed(..., jacobian=)`."""

import pickle
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import ComplexCircle, Euclidean, FixedRankEmbedded, Product, Sphere
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import riemprox as rp
from riemprox.penalties import L1, Box, Composed, Huber
from support import differences, quietly

rng = np.random.default_rng(0)
A = rng.standard_normal((20, 6))
B = A @ rng.uniform(10, 20, 6) + rng.standard_normal(20)
FORMS = [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, aslinearoperator]


def residuals(x):
    return A @ np.asarray(x, dtype=float).ravel() - B  # which autograd cannot follow


def jacobian(x):
    return A


def fit(derivative, function=residuals, loss=L1):
    return rp.Problem(Euclidean(2, 3), None, Composed(loss(1.0), function, jacobian=derivative))


@pytest.fixture(scope="module")
def least():
    return cp.Problem(cp.Minimize(cp.norm1(A @ cp.Variable(6) - B))).solve(cp.CLARABEL)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("parts", [("auto",), ("gauss_newton", "cholesky"), ("alm", "cg")], ids=" ".join)
def test_each_form_gives_cvxpys_minimum(form, parts, least):
    assert rp.solve(fit(lambda x: form(A)), *parts).objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
def test_on_a_product_the_columns_go_factor_by_factor(form):
    def function(a, b):
        return b @ a * b[:, 0] - np.arange(1, 5)

    def derivative(a, b):
        by_b = b[:, :1] * a + np.outer(b @ a, [1, 0, 0])
        return form(np.hstack([b * b[:, :1], sparse.block_diag(by_b[:, None]).toarray()]))

    def problem(**given):
        manifold = Product([Sphere(3), Euclidean(4, 3)])
        return rp.Problem(manifold, lambda a, b: ((b - A[:4, :3]) ** 2).sum(), Composed(L1(0.5), function, **given))

    x0 = [np.ones(3) / 3**0.5, A[:4, :3]]
    expected = rp.solve(problem(), x0=x0).objective
    assert rp.solve(problem(jacobian=derivative), x0=x0).objective == pytest.approx(expected, rel=1e-6)


def test_a_factor_a_multiple_and_a_sum_keep_it(least):
    term = pickle.loads(pickle.dumps(Composed(L1(1.0), residuals, jacobian=jacobian)))
    problem = rp.Problem(Product([Sphere(2), Euclidean(6)]), lambda a, b: a[0], [None, 2 * term + term])
    assert rp.solve(problem).objective == pytest.approx(3 * least - 1, rel=1e-6)


def test_one_number_may_have_a_gradient_for_its_jacobian():
    ball = Composed(Box(upper=1), lambda x: float(x @ x), jacobian=lambda x: 2 * x)
    assert np.allclose(rp.solve(rp.Problem(Euclidean(2), lambda x: 3 * x[0] + 4 * x[1], ball)).x, [-0.6, -0.8])


@pytest.mark.parametrize("wrong", [A.T, A[1:], A.reshape(20, 2, 3), sparse.csr_array(A.T), A + 0j, None, "A", [A, 1]])
def test_a_wrong_shape_or_type_is_named(wrong):
    with pytest.raises(rp.InputError, match=r"^The jacobian must be a real matrix of shape \(20, 6\)"):
        fit(lambda x: wrong)


def test_other_misuses_are_named():
    with pytest.raises(rp.InputError, match="jacobian is a function"):
        Composed(L1(1.0), residuals, jacobian=A)
    with pytest.raises(rp.InputError, match="jacobian is a function"):
        Composed(L1(1.0), A, jacobian=jacobian)
    with pytest.raises(rp.InputError, match="jacobian fails"):
        fit(lambda: A)
    with pytest.raises(rp.InputError, match="jacobian has NaN"):
        fit(lambda x: np.nan * A)
    for manifold in (ComplexCircle(6), FixedRankEmbedded(3, 2, 1)):
        with pytest.raises(rp.InputError, match="pullback and not a jacobian"):
            rp.Problem(manifold, None, Composed(L1(1.0), residuals, jacobian=jacobian))


ONE_OFF = A + np.eye(20, 6, 5)


@pytest.mark.parametrize("wrong", [-A, 1.01 * A, 0 * A, ONE_OFF, A.reshape(20, 2, 3).mT.reshape(20, 6)])
def test_a_wrong_jacobian_is_refused(wrong):
    with pytest.raises(rp.InputError, match="jacobian is wrong"):
        fit(lambda x: wrong)


def in_domain(x):
    return residuals(x) + 0 * np.log(x.min())


def bent(x):
    return residuals(x) + np.maximum(x[0, 0] - 5, 0) ** 2 / 10


HIDDEN = {
    "only far from the first point": (bent, jacobian),
    "where the first point is outside the domain": (in_domain, lambda x: ONE_OFF),
    "by a column that is lost far from the first point": (residuals, lambda x: A * (np.arange(6) < 5 + (x.max() < 5))),
    "slightly": (residuals, lambda x: A + 2e-4 * (A > 0)),
}


@pytest.mark.filterwarnings("ignore:Composed's `pullback` or `jacobian` disagrees")
@pytest.mark.parametrize("solver", ["gauss_newton", "alm"])
@pytest.mark.parametrize("name", HIDDEN)
def test_a_jacobian_that_is_wrong_at_the_answer_does_not_converge(name, solver):
    function, derivative = HIDDEN[name]
    x0 = np.full((2, 3), 15.0)
    right = rp.solve(fit(lambda x: differences(function, x), function, Huber), solver, x0=x0)
    with suppress(rp.InputError):
        result = quietly(fit(derivative, function, Huber), solver, x0=x0, max_iter=60)
        assert not result.converged or result.objective == pytest.approx(right.objective, rel=1e-6)


@pytest.mark.parametrize("form", ["jacobian", "pullback", "in a sum"])
def test_a_point_that_is_stationary_only_for_a_wrong_jacobian_is_no_answer(form):
    def wrong_far_out(x):
        return ONE_OFF if x.max() > 5 else A

    misfit = Composed(Huber(1.0), residuals, jacobian=wrong_far_out)
    if form == "pullback":
        misfit = Composed(Huber(1.0), residuals, pullback=lambda x, u: (u @ wrong_far_out(x)).reshape(2, 3))
    if form == "in a sum":
        misfit = misfit + Composed(Huber(1e-9), lambda x: x**2)
    start = np.linalg.solve(ONE_OFF.T @ A, ONE_OFF.T @ B)
    start = optimize.root(lambda x: ONE_OFF.T @ np.clip(residuals(x), -1, 1), start, tol=1e-14).x
    with pytest.warns(UserWarning, match="`jacobian` disagrees"):
        result = quietly(rp.Problem(Euclidean(2, 3), None, misfit), x0=start.reshape(2, 3), max_iter=20, tol=1e-2)
    assert result.status is rp.Status.STALLED
    assert "wrong jacobian" in result.message
