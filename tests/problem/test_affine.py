"""A function is taken to be affine only if it is, everywhere."""

from contextlib import suppress

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad
from autograd.extend import defvjp, primitive
from pymanopt.manifolds import ComplexCircle, Euclidean, Product
from scipy import sparse

import riemprox as rp
from riemprox._problem.affine import is_affine
from riemprox.penalties import L1, Composed

A = np.random.default_rng(0).standard_normal((5, 4))
X = np.random.default_rng(1).standard_normal(4)


def guarded(x):
    with suppress(ValueError):
        return anp.maximum(x, -100)
    return x


AFFINE = {
    "product": lambda x: A @ x - 1,
    "sparse product": lambda x: sparse.csr_array(A) @ x,
    "differences": lambda x: (x[1:] - x[:-1]) / 2 + anp.diff(x),
    "sums": lambda x: anp.cumsum(x) - anp.mean(x) + x.sum() + anp.trace(anp.outer(x, A[0])),
    "einsum": lambda x: anp.einsum("ij,j,i->i", A, x, A[:, 0]),
    "joins": lambda x: anp.concatenate([x, anp.ones_like(x), -x[[0, 0]]]),
    "stack": lambda x: anp.stack([x, 2 * x]),
    "array": lambda x: anp.array([x[0] - x[1], 1.0]),
    "complex": lambda x: (1 + 2j) * x,
}
BENT = {
    "square": lambda x: x * x,
    "inner": lambda x: x @ x,
    "bilinear": lambda x: x[0] * x[1:],
    "einsum": lambda x: anp.einsum("i,i,i->i", x, A[0], x),
    "quotient": lambda x: 1 / (x + 100),
    "ratio": lambda x: x / (x[0] + 100),
    "power": lambda x: x**2,
    "abs": lambda x: abs(x + 100),
    "maximum": lambda x: anp.maximum(x, -100),
    "clip": lambda x: anp.clip(x, -100, 100),
    "where": lambda x: anp.where(x > -100, x, 0),
    "mask": lambda x: x * (x > -100),
    "numpy's mask": lambda x: x * np.greater(x, -100),
    "branch": lambda x: x if x[0] > -100 else -x,
    "builtin max": lambda x: x * 0 + max(x[0], -100),
    "sign": lambda x: x * anp.sign(x + 100),
    "floor": lambda x: x - anp.floor(x / 100 + 0.5),
    "remainder": lambda x: (x + 50) % 100,
    "sort": anp.sort,
    "order": lambda x: x[anp.argsort(x)],
    "gradient": grad(lambda x: anp.sum(x**3)),
    "caught": guarded,
    "whole numbers": lambda x: x + anp.array(x / 100, dtype=int),
    "sum in whole numbers": lambda x: x + anp.cumsum(x / 100, dtype=int),
}


def inner_map(manifold, function):
    return rp.Problem(manifold, None, Composed(L1(1.0), function)).g.split().inner


@pytest.mark.parametrize("name", AFFINE)
def test_affine_functions_are_recognized(name):
    inside = inner_map(Euclidean(4), AFFINE[name])
    assert inside.linear
    assert np.allclose(inside(1e3 * X) - inside(X), inside.at(-X).push(999 * X))


@pytest.mark.parametrize("name", BENT)
def test_no_other_is_called_affine_though_it_bends_far_away(name):
    assert not is_affine(BENT[name], X)


@pytest.mark.parametrize("name", ["inner", "diff", "transpose", "_product"])
def test_a_primitive_is_not_known_by_its_name(name):
    def own(x):
        return np.sin(x)

    own.__name__ = name
    own = primitive(own)
    defvjp(own, lambda value, x: lambda u: u * anp.cos(x))
    assert not inner_map(Euclidean(4), own).linear


def test_on_products_and_complex_points():
    pair = Product([Euclidean(4), Euclidean(5)])
    assert inner_map(pair, lambda a, b: A @ a - b).linear
    assert not inner_map(pair, lambda a, b: A @ a * b).linear
    assert not inner_map(ComplexCircle(4), lambda z: z * anp.conj(z[0])).linear
