"""Each pass gives what its formula says, compiled or not, on the arrays that it is built for and on others."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riemprox as rp
from instances import gaussian
from riemprox import _kernels
from riemprox._linalg import tiles
from riemprox._linalg.matrix import Matrix

FORMULAS = {
    "shrink": (2, lambda v, t: np.sign(v) * np.maximum(np.abs(v) - t, 0)),
    "scaled": (2, np.multiply),
    "prox_argument": (4, lambda x, g, n, t: x - t * g + t * n),
    "difference_in_support": (3, lambda a, b, s: np.where(s == 0, 0, a - b)),
    "sum_stopped_at_zero": (2, lambda a, b: np.where(np.sign(a + b) * np.sign(a) > 0, a + b, 0)),
}
KINDS = st.sampled_from([np.float32, np.float64])
CHOICES = pytest.mark.parametrize("kernels", ["compiled", "numpy"])


@CHOICES
@pytest.mark.parametrize("name", FORMULAS)
@given(st.integers(1, 40), st.integers(1, 5), KINDS, st.sampled_from("CF"), st.integers(0, 3))
def test_an_entrywise_pass(kernels, name, n, p, dtype, order, form):
    rng, (count, formula) = np.random.default_rng(n), FORMULAS[name]
    arrays = [np.asarray(rng.normal(size=(n, p)), dtype, order) for _ in range(count - 1)]
    last = rng.integers(0, 3, [(n, p), (1, p), (n, 1), (p,)][form]) / 2
    arrays.append(np.asarray(last, dtype, order))
    with _kernels.chosen(kernels):
        found = getattr(_kernels, name)(*arrays)
    assert found.dtype == dtype and np.allclose(found, formula(*arrays), atol=20 * np.finfo(dtype).eps)


def test_the_solvers_arrays_reach_the_compiled_module(monkeypatch):
    calls = []
    monkeypatch.setattr(_kernels.passes, "np", _Counting(calls))
    problem = rp.model("sparse_pca", data=gaussian(20, 700, 1), n_components=3, alpha=1.5)
    iterations = rp.solve(problem).iterations
    assert len(calls) < iterations
    rp.solve(problem, kernels="numpy")
    assert len(calls) > 5 * iterations


class _Counting:
    def __init__(self, calls):
        self.calls = calls

    def __getattr__(self, name):
        self.calls.append(name)
        return getattr(np, name)


@CHOICES
@given(st.integers(1, 9), KINDS)
def test_the_diagonal_dominates(kernels, p, dtype):
    matrix = np.random.default_rng(p).normal(size=(p, p)).astype(dtype)
    with _kernels.chosen(kernels):
        matrix = _kernels.mean_of(matrix, matrix.T)
        (bound,) = _kernels.dominating_diagonal(matrix, matrix.diagonal()[None].copy(), 0.3)
    assert bound.min() >= np.float32(0.29999) and np.linalg.eigvalsh(np.diag(bound) + matrix)[0] > -1e-5


@CHOICES
def test_a_triangles_inverse_follows_its_newest_columns(kernels):
    triangle, inverse = np.triu(np.random.default_rng(0).uniform(1, 2, (5, 5))), np.zeros((3, 3))
    for newest in range(5):
        held = [max(range(slot, newest + 1, 3), default=0) for slot in range(3)]
        with _kernels.chosen(kernels):
            _kernels.replace_in_inverse(inverse, triangle[held, newest], newest % 3, triangle[newest, newest])
    assert np.allclose(inverse, np.linalg.inv(triangle[np.ix_(held, held)]))


@pytest.mark.parametrize(("m", "n", "p"), [(30, 9001, 5), (401, 1003, 7), (3, 70_000, 6)])
def test_products_in_tiles(m, n, p):
    rng = np.random.default_rng(0)
    a, x, y = rng.normal(size=(m, n)), rng.normal(size=(p, n)).T, rng.normal(size=(m, p))
    assert np.allclose(tiles.times(a, x), a @ x) and np.allclose(tiles.transposed_times(a, y), a.T @ y)


@CHOICES
def test_shapes_that_do_not_broadcast_are_refused(kernels):
    with _kernels.chosen(kernels), pytest.raises(ValueError, match="broadcast"):
        rp.passes.scaled(np.ones((5, 3), order="F"), np.ones((4, 2), order="F"))


@pytest.mark.parametrize("shape", [(90,), (90, 3)])
def test_variance_reads_large_data_once_and_gets_the_same(monkeypatch, shape):
    rng = np.random.default_rng(0)
    values, x = rng.standard_normal((70, 90)), rng.standard_normal(shape)
    matrix = Matrix(values, values.mean(axis=0)).scaled_rows(rng.random(70))
    assert not tiles.bands(values, x)
    monkeypatch.setattr(tiles, "_CACHED", 1000)
    assert len(tiles.bands(values, x)) == 3
    cost, a = rp.costs.Variance(matrix), matrix.toarray()
    value, gradient = cost.evaluate(x)
    assert value == pytest.approx(-np.sum((a @ x) ** 2))
    assert np.allclose(gradient(), -2 * a.T @ a @ x) and np.allclose(cost.hessian(0 * x, x), gradient())
