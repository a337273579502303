"""The derivatives that riemprox gives autograd, of indexing, `inv` and `solve`, against finite differences."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad, hessian, make_jvp

import riemprox._problem.tracing  # noqa: F401
from support import differences

rng = np.random.default_rng(0)
X = rng.standard_normal((4, 3))
INDICES = [
    *(1, np.int64(-1), np.array(2), True, (1, -1), (..., None, 0), slice(None, None, -2), (), [], [0, 0, -4]),
    *(np.array([3, -1, 0, 0]), np.array([[1, 1], [1, -3]]), np.array([1, 1], np.uint8), np.array([], int)),
    *(([0, 0, 1], [2, -1, 0]), ((0, 0), (1, 1)), (slice(1, 3), [0, 0]), np.ix_([0, 0], [1, 1]), (0, [1, 1])),
    *(X > 0, X[:, 0] > 0, [True, False, True, True], (..., X[0] > 0)),
]


@pytest.mark.parametrize("index", INDICES, ids=range(len(INDICES)))
def test_indexing(index):
    def number(x):
        return anp.sum(anp.sin(x[index]) * x[index]) + anp.sum(x**2)

    assert np.allclose(grad(number)(X).ravel(), differences(number, X), atol=1e-6)
    second = differences(grad(number), X)
    assert np.allclose(hessian(number)(X).reshape(12, 12), second, atol=1e-6)
    assert np.allclose(make_jvp(grad(number))(X)(X)[1].ravel(), second @ X.ravel(), atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, complex])
@pytest.mark.parametrize("taken", [2, 500])
def test_repeated_indices_add_up_in_any_type(dtype, taken):
    index = np.repeat(np.random.default_rng(1).integers(-100, 100, taken), 2)
    gradient = grad(lambda x: anp.real(anp.sum(x[index])))(np.ones(100, dtype))
    assert gradient.dtype == dtype
    assert np.array_equal(gradient, [np.sum(index % 100 == i) for i in range(100)])


def test_many_indices_do_without_add_at(monkeypatch):
    class Slow:
        def __getattr__(self, name):
            assert name != "add"
            return getattr(np, name)

    monkeypatch.setattr("riemprox._problem.indexing.np", Slow())
    gradient = grad(lambda x: anp.sum(x[np.array([0, 0, 3])]) + anp.sum(x[1:, 0]) + x[[1, 1], [2, 2]].sum())(X)
    assert np.array_equal(gradient, [[2, 2, 2], [1, 0, 2], [1, 0, 0], [2, 1, 1]])


def invertible(*stack):
    return 3 * np.eye(2) + np.random.default_rng(1).standard_normal((*stack, 2, 2))


def assert_two_derivatives(function, x):
    def number(z):
        return anp.sum(anp.sin(function(z)))

    assert grad(number)(x).shape == x.shape
    assert np.allclose(grad(number)(x).ravel(), differences(number, x), atol=1e-6)
    assert np.allclose(hessian(number)(x).reshape(x.size, -1), differences(grad(number), x), atol=1e-5)


@pytest.mark.parametrize("stack", [(), (3,)])
@pytest.mark.parametrize("function", [anp.linalg.inv, anp.linalg.det, lambda a: anp.linalg.slogdet(a)[1]])
def test_inverses_and_determinants(function, stack):
    assert_two_derivatives(function, invertible(*stack))


@pytest.mark.parametrize("stack", [(), (2,), (1,)])
@pytest.mark.parametrize("shape", [(2,), (2, 2), (2, 3), (2, 2, 1)])
def test_solve_with_any_broadcasting(stack, shape):
    matrix = invertible(*stack)
    right = np.random.default_rng(2).standard_normal(shape)
    assert_two_derivatives(lambda a: anp.linalg.solve(a, right), matrix)
    assert_two_derivatives(lambda b: anp.linalg.solve(matrix, b), right)


def test_complex_matrices():
    def function(x):
        matrix = x + 1j * x.T**2
        return anp.abs(anp.linalg.inv(matrix) + anp.linalg.solve(matrix, x[0]) + anp.linalg.solve(x, matrix))

    assert_two_derivatives(function, invertible())
