from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as m

import riemprox as rp
from riemprox import testing
from riemprox.manifolds import ComplexStiefel, GeneralizedStiefel
from riemprox.penalties import L0, Cardinality, Composed

COUNTS = [Cardinality(2), Cardinality([0, 3]), Cardinality(1, rows=True), L0(0.4), L0([0.1, 2]), 2 * L0(0.5, rows=True)]


@pytest.mark.parametrize("g", COUNTS, ids=repr)
@given(seed=st.integers(0, 2**31))
def test_no_support_is_better_than_the_proxs(g, seed):
    v = np.random.default_rng(seed).standard_normal((3, 2))

    def objective(z):
        return g.value(z) + np.sum((z - v) ** 2) / 1.4

    assert objective(g.prox(v, 0.7)) == min(
        objective(v * np.reshape(kept, (3, 2))) for kept in product((0, 1), repeat=6)
    )


@pytest.mark.parametrize("g", [*COUNTS, {"name": "cardinality", "k": 1}, {"name": "l0", "alpha": 1}], ids=repr)
def test_they_conform(g):
    testing.check_penalty(g, (5, 2))


def test_values():
    x = np.array([[1e-300, 0], [0, 0], [2, 3]])
    assert [g.value(x) for g in COUNTS] == [0, np.inf, np.inf, pytest.approx(1.2), 2.2, 2]
    assert Cardinality(2).value(np.array([x, x])) == 0 < Cardinality(2).value(x.ravel())


@pytest.mark.parametrize(
    ("manifold", "g"),
    [
        (m.Sphere(4), Cardinality(0)),
        (m.Oblique(4, 2), Cardinality([2, 0])),
        (m.Stiefel(5, 3), Cardinality(2, rows=True)),
        (ComplexStiefel(5, 3), Cardinality(2, rows=True)),
        (GeneralizedStiefel(np.eye(5), 3), Cardinality(2, rows=True)),
        (GeneralizedStiefel(np.eye(5) + 0.1, 2), Cardinality(1)),
        (m.Product([m.Euclidean(2), m.Sphere(3)]), [None, Cardinality(0)]),
    ],
    ids=str,
)
def test_a_count_that_no_point_can_meet_is_refused(manifold, g):
    with pytest.raises(rp.InputError, match="every point of the"):
        rp.Problem(manifold, None, g)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Cardinality(2.5), "whole number"),
        (lambda: Cardinality(-1), "at least 0"),
        (lambda: Cardinality([1, 2], rows=True), "whole number"),
        (lambda: Cardinality(1, rows="yes"), "true or false"),
        (lambda: L0(-1), "nonnegative"),
        (lambda: Composed(L0(1), np.eye(2)), "the point itself"),
        (lambda: rp.Problem(m.Euclidean(4, 3), None, Cardinality([1, 2])), "one for each column"),
        (lambda: rp.Problem(m.Euclidean(4), None, L0(1) + Cardinality(2)), "only one"),
        (lambda: rp.Problem(m.Positive(4, 2), None, L0(1)), "cannot be counted"),
        (lambda: rp.Problem(m.FixedRankEmbedded(4, 3, 1), None, L0(1)), "cannot be counted"),
        (lambda: rp.solve(rp.Problem(m.Euclidean(4), None, L0(1)), "alm"), "would work: auto, dca"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(rp.InputError, match=cause):
        make()
