"""A cost, a loss or a `c` may multiply by SciPy's sparse matrices."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import ComplexCircle, Euclidean, Stiefel
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import riemprox as rp
from riemprox.penalties import L1, Composed
from support import python

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 8)) * (RNG.random((30, 8)) < 0.4)
B = RNG.standard_normal(30)
FORMATS = ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
KINDS = [getattr(sparse, f"{name}_{kind}") for name in FORMATS for kind in ("array", "matrix")] + [aslinearoperator]
PRODUCTS = {
    "a @ x": lambda a, x: a @ x,
    "a.dot(x)": lambda a, x: a.dot(x),
    "x.T @ a.T": lambda a, x: (x.T @ a.T).T,
}


def derivatives(matrix, product, x):
    problem = rp.Problem(Euclidean(*x.shape), lambda z: anp.sum(anp.sin(product(matrix, z))))
    return problem.gradient(x), problem.f.hessian(x, x)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize("shape", [(8,), (8, 3)])
def test_derivatives_are_those_of_the_formula(kind, product, shape):
    x = np.random.default_rng(1).standard_normal(shape)
    gradient, curvature = derivatives(kind(A), PRODUCTS[product], x)
    assert np.allclose(gradient, A.T @ np.cos(A @ x), atol=1e-12)
    assert np.allclose(curvature, -A.T @ (np.sin(A @ x) * (A @ x)), atol=1e-12)


@pytest.mark.parametrize("product", [lambda a, x: a * x, lambda a, x: x * a.T])
def test_the_star_of_the_older_classes(product):
    assert np.allclose(derivatives(sparse.csr_matrix(A), product, B[:8])[0], A.T @ np.cos(A @ B[:8]))


@pytest.mark.parametrize(
    "state",
    [
        lambda a: rp.Problem(Euclidean(8), lambda x: anp.sum((a @ x - B) ** 2), L1(1.0)),
        lambda a: rp.Problem(Euclidean(8), None, Composed(L1(1.0), lambda x: a @ x - B)),
        lambda a: rp.Problem(Stiefel(8, 2), lambda x: anp.trace(x.T @ a.T @ a @ x)),
        lambda a: rp.Problem(ComplexCircle(8), lambda x: anp.sum(anp.abs((1 + 2j) * a @ x - 9 * B) ** 2)),
        lambda a: rp.Problem(Euclidean(8), lambda x: anp.sum(anp.abs((1 + 2j) * a @ x - 1j * B) ** 2)),
        lambda a: rp.Problem(Euclidean(8), rp.costs.Mean(lambda x, rows, b: anp.mean((rows @ x - b) ** 2), a, B)),
    ],
)
def test_the_answer_is_that_of_the_dense_matrix(state):
    assert rp.solve(state(sparse.csr_array(A))).objective == pytest.approx(rp.solve(state(A)).objective, rel=1e-6)


@pytest.mark.parametrize("product", ["a @ x", "x @ a", "sparse.linalg.aslinearoperator(a) @ x"])
def test_the_first_solve_of_a_process(product):
    script = f"""
import numpy as np, pymanopt, riemprox as rp
from scipy import sparse
class OnDisk(sparse.spmatrix): ...  # as anndata has one, without products
a = sparse.diags_array(np.arange(1.0, 61), format="csr")
result = rp.solve(rp.Problem(pymanopt.manifolds.Euclidean(60), lambda x: (({product} - 1) ** 2).sum()))
assert np.allclose(result.x, 1 / a.diagonal(), atol=1e-4)
"""
    done = python("-W", "error::UserWarning", "-c", script)
    assert done.returncode == 0, done.stderr
