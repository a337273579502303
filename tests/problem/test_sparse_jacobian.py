"""Traced Jacobians, against finite differences."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import defvjp, primitive
from pymanopt.manifolds import ComplexCircle, Euclidean, Product, Sphere, Stiefel
from scipy import sparse

import riemprox as rp
from riemprox._evaluation.jacobian import Jacobian, Matrices
from riemprox._problem.sparse_jacobian import NoRule, NotSparse, sparse_jacobian
from riemprox.penalties import L1, Composed
from support import differences

rng = np.random.default_rng(0)
X = rng.standard_normal((4, 3))
A = rng.standard_normal((5, 4))
STACK = rng.standard_normal((2, 3, 3))
MASK = X > 0.1
ROWS = np.array([3, -1, 0, 0, -4, 2])
COLUMNS = np.array([0, 2, -1, -1, 1, 1])


def cube(x):
    return x.reshape(2, 2, 3)


TRACED = {
    "itself": lambda x: x,
    "entry": lambda x: x[1, -1],
    "slices": lambda x: x[::-2, 1:],
    "new axes": lambda x: x[None, ..., None, 1],
    "rows": lambda x: x[ROWS],
    "rows as a list": lambda x: x[[1, 1, -1]],
    "unsigned rows": lambda x: x[np.array([1, 1, 3], np.uint8)],
    "a table of rows": lambda x: x[ROWS.reshape(2, 3)],
    "one row as an array": lambda x: x[np.array(2)],
    "pairs": lambda x: x[ROWS, COLUMNS],
    "a grid": lambda x: x[np.ix_(ROWS, COLUMNS)],
    "last axis": lambda x: x[..., COLUMNS],
    "indices apart": lambda x: cube(x)[[0, 1, 1], :, [2, 0, 0]],
    "indices around an ellipsis": lambda x: cube(x)[[0, 1, 1], ..., 1],
    "mask": lambda x: x[MASK],
    "mask of rows": lambda x: x[MASK[:, 0], 1:],
    "own mask": lambda x: x[x > 0] ** 2,
    "own order": lambda x: x[anp.argsort(x[:, 0])],
    "reshape": lambda x: anp.reshape(x, (2, 6), order="F"),
    "ravel": lambda x: anp.ravel(x.T),
    "transpose": lambda x: anp.transpose(cube(x), (2, 0, 1)),
    "swapaxes": lambda x: anp.swapaxes(cube(x), 0, -1),
    "moveaxis": lambda x: anp.moveaxis(cube(x), -1, 0),
    "rollaxis": lambda x: anp.rollaxis(cube(x), 2),
    "squeeze": lambda x: anp.squeeze(anp.expand_dims(x, 1)),
    "broadcast_to": lambda x: anp.broadcast_to(x[:1], (5, 3)),
    "roll": lambda x: anp.roll(x, -1, axis=0) - anp.roll(x, 2),
    "repeat": lambda x: anp.repeat(x, 2, axis=1),
    "tile": lambda x: anp.tile(x, (2, 2)),
    "flips": lambda x: anp.flipud(x) * anp.fliplr(x),
    "diag": lambda x: anp.diag(x[0], 1) + anp.diag(x[:3])[0],
    "diagonal": lambda x: anp.diagonal(x, 0, -1, -2),
    "triangles": lambda x: anp.triu(x, 1) - 2 * anp.tril(x),
    "atleast": lambda x: anp.atleast_2d(anp.atleast_1d(x[0, 0])),
    "concatenate": lambda x: anp.concatenate([x, np.ones((1, 3)), x[:2] * x[2:]]),
    "concatenate last": lambda x: anp.concatenate([x**2, x], axis=-1),
    "stack": lambda x: anp.stack([x[0], np.ones(3), x[1] * x[2]], axis=-1),
    "other stacks": lambda x: anp.vstack([anp.hstack([x[0], 1.0]), anp.column_stack([x, x[:, 0]])]),
    "append": lambda x: anp.append(x, x[0, 0] ** 2),
    "array": lambda x: anp.array([[x[0, 0] * x[1, 1], 2.0], [0, anp.sin(x[3, 2])]]),
    "array of rows": lambda x: anp.array([x[0], x[1] * x[0]], dtype=float),
    "broadcasting": lambda x: x[:, None, :1] * x[None, :2] / (3 + x[0, 0] ** 2) - np.ones((2, 1, 1, 1)),
    "the same twice": lambda x: x * x - x / (1 + x * x) + (x - x),
    "powers": lambda x: (1 + x**2) ** x[0] + 2.0**x,
    "functions": lambda x: anp.tanh(x) * anp.exp(-x) + anp.log1p(x**2) + anp.sinc(x) + anp.sqrt(anp.abs(x)),
    "functions of two": lambda x: anp.arctan2(x, x[0]) + anp.hypot(x[:, :1], x) + anp.logaddexp(0, x),
    "maximum": lambda x: anp.maximum(x[1:], x[0]) + anp.minimum(x[1:], 0.2),
    "steps": lambda x: anp.sign(x) * x + anp.floor(x) + x % 0.7,
    "where": lambda x: anp.where(x > 0, x**2, anp.sin(x)),
    "where with constants": lambda x: anp.where(MASK, 1.0, x) + anp.where(x[0] > 0, x, 0),
    "where, broadcast": lambda x: anp.where(MASK, x[0], x[:, :1]),
    "clip": lambda x: anp.clip(x, -0.5, np.array([0.1, 0.5, 1.0])),
    "conversions": lambda x: anp.real(anp.nan_to_num(x.astype(float))),
    "branch": lambda x: x**2 if x[0, 0] > 0 else x[::-1],
    "sums": lambda x: anp.sum(x, 0) * anp.sum(x**2, axis=-1, keepdims=True) + x.sum(),
    "sum of two axes": lambda x: anp.sum(cube(x) ** 2, axis=(2, 0)),
    "sum of one number": lambda x: anp.sum(x[0, 0] ** 2),
    "means": lambda x: anp.mean(x, axis=0) * x.mean() + anp.mean(x, 1, keepdims=True),
    "prod": lambda x: anp.prod(x, axis=1),
    "extremes": lambda x: anp.max(x, axis=0) - anp.min(x, 1)[:, None] + anp.amax(x) * anp.amin(x),
    "norms": lambda x: anp.linalg.norm(x, axis=1) * anp.linalg.norm(x) + anp.linalg.norm(x, 3, -1),
    "matrix on the left": lambda x: A @ x,
    "matrix on the right": lambda x: x.T @ A.T,
    "gram": lambda x: x.T @ x,
    "vectors": lambda x: x @ x[0] + x[:, 1] @ x[:, 2] + (x[:, 0] @ x)[0],
    "stacks of matrices": lambda x: cube(x) @ STACK + x[:2] @ STACK,
    "a stack and a vector": lambda x: cube(x) @ x[0] + x[1, :2] @ cube(x)[..., :2],
    "dot": lambda x: anp.dot(cube(x), x.T) + anp.dot(x, x[0]),
    "einsum": lambda x: anp.einsum("ek,ek->e", x[ROWS], x[COLUMNS]),
    "einsum, implicit": lambda x: anp.einsum("kj,ik", x, A),
    "einsum, outer": lambda x: anp.einsum("i,j->ji", x[0], x[:, 1]),
    "einsum, own sums": lambda x: anp.einsum("ij,kl->k", x, x),
    "einsum, ellipsis": lambda x: anp.einsum("...ij,...j->...i", STACK, x[:2]),
    "einsum, broadcast": lambda x: anp.einsum("ij,ij->i", x[:, :1], x),
}
UNTRACED = {
    "cumsum": lambda x: anp.cumsum(x, axis=0) ** 2,
    "sort": lambda x: anp.sort(x[:, 0]),
    "inverse": lambda x: anp.linalg.inv(x.T @ x),
    "three operands": lambda x: anp.einsum("ij,ij,ij->i", x, x, x),
    "dot with a stack": lambda x: anp.dot(x, STACK),
    "through complex numbers": lambda x: anp.abs(anp.exp(1j * x) + x),
    "an empty part": lambda x: anp.concatenate([x[:0], x**2]),
    "sparse product": lambda x: sparse.csr_array(A) @ x**2,
    "split": lambda x: anp.split(x, 2)[1] ** 2,
}


def inner_map(manifold, function):
    return rp.Problem(manifold, None, Composed(L1(1.0), function)).g.split().inner


def assert_right_in_a_run(inside, points):
    """Returns the matrices. One run's finder sees the points in turn."""
    matrices = Matrices(lambda: None)
    found = [Jacobian(inside, x, matrices).matrix() for x in points]
    for x, matrix in zip(points, found, strict=True):
        assert np.allclose(matrix.toarray(), differences(inside, x), atol=1e-6)
    return found


@pytest.mark.parametrize("name", TRACED)
def test_each_operation(name):
    for x in (X, -X, np.asfortranarray(X)):
        assert np.allclose(sparse_jacobian(TRACED[name], x).toarray(), differences(TRACED[name], x), atol=1e-6)


@pytest.mark.parametrize("name", UNTRACED)
def test_an_operation_with_no_rule_is_found_by_products(name):
    inside = inner_map(Euclidean(4, 3), UNTRACED[name])
    assert inside.traced_jacobian(X) is None
    assert_right_in_a_run(inside, [X, -2 * X])


@pytest.mark.parametrize("name", ["transpose", "sum", "norm", "clip", "dot"])
def test_a_primitive_is_not_known_by_its_name(name):
    def own(x, other):
        return np.cumsum(x, axis=0) * other

    own.__name__ = name
    own = primitive(own)
    defvjp(own, lambda value, x, other: lambda u: anp.cumsum((u * other)[::-1], axis=0)[::-1])
    with pytest.raises(NoRule):
        sparse_jacobian(lambda x: own(x, np.eye(3)), X[:3])


def test_a_constant_with_an_infinite_slope_adds_nothing():
    def padded(x):
        return anp.sqrt(anp.concatenate([1 + x**2, np.zeros((1, 3))]))

    assert_right_in_a_run(inner_map(Euclidean(4, 3), padded), [X])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[1:] * x[:-1],
        lambda x: anp.maximum(x[1:], 0) - anp.maximum(x[:-1], 1),
        lambda x: x[1:] if x[0] <= 0 else x[:-1] ** 2,
        lambda x: x[anp.argsort(x + np.arange(60) / 100)],
        lambda x: anp.diff(x) * x[1:],
    ],
)
def test_the_pattern_can_change_after_the_first_point(function):
    others = np.random.default_rng(1).standard_normal((3, 60))
    first = np.zeros(60)
    inside = inner_map(Euclidean(60), function)
    matrices = Matrices(lambda: None)
    Jacobian(inside, first, matrices).matrix()
    for x in (*others, -others[0]):
        assert np.allclose(Jacobian(inside, x, matrices).matrix().toarray(), differences(inside, x), atol=1e-6)


def test_on_a_product_the_columns_go_factor_by_factor():
    manifold = Product([Sphere(3), Stiefel(4, 2), Euclidean(2)])
    inside = inner_map(manifold, lambda a, b, c: b[ROWS] * c + a[COLUMNS, None] ** 2)
    x = np.random.default_rng(1).standard_normal(13)
    expected = differences(lambda z: z[3:11].reshape(4, 2)[ROWS] * z[11:] + z[COLUMNS % 3, None] ** 2, x)
    assert np.allclose(inside.traced_jacobian(x).toarray(), expected, atol=1e-6)


def test_a_factors_own_function_has_that_factors_columns():
    penalties = [None, Composed(L1(1.0), lambda b: b[1:] * b[:-1])]
    inside = rp.Problem(Product([Sphere(3), Euclidean(4)]), None, penalties).g.split().inner
    assert_right_in_a_run(inside, np.random.default_rng(1).standard_normal((2, 7)))


@pytest.mark.parametrize("function", [lambda z: z[1:] * anp.conj(z[:-1]), lambda z: anp.abs(z[1:] - z[0]), anp.imag])
def test_complex_points(function):
    assert_right_in_a_run(inner_map(ComplexCircle(4), function), np.random.default_rng(1).standard_normal((2, 4, 2)))


def test_a_large_jacobian_is_exact_and_has_no_more_entries_than_it_needs():
    x = np.random.default_rng(1).standard_normal(50_000)
    expected = sparse.diags_array([x[1:], x[:-1]], offsets=[0, 1], shape=(49_999, 50_000))
    matrix = sparse_jacobian(lambda x: x[1:] * x[:-1] + 0 * x[0], x)
    assert matrix.nnz == 2 * 49_999
    assert abs(matrix - expected).max() == 0


@pytest.mark.parametrize("function", [lambda x: x / anp.sum(x**2), lambda x: np.ones((500, 500)) @ x])
def test_a_large_dense_jacobian_is_not_formed(function):
    with pytest.raises(NotSparse):
        sparse_jacobian(function, np.ones(500))


def test_a_matrix_that_has_proved_too_full_is_not_searched_again():
    rng = np.random.default_rng(0)
    products = []
    matrices = Matrices(lambda: products.append(1))
    for _ in range(2):
        products.clear()
        matrix = rng.standard_normal((60, 300)) * (rng.random((60, 300)) < 0.4)
        found = matrices.find("key", matrix.dot, matrix.T.dot, (60,), (300,))
    assert np.array_equal(found.matrix, matrix) and len(products) <= 61
