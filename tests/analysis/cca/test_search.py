"""The search for a pair, against exhaustive searches and generalized eigenproblems."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg

import riemprox as rp
from claims import two_tables
from riemprox.analysis.cca.search import Search
from riemprox.analysis.cca.selection import Side
from riemprox.analysis.cca.starts import _best_sums
from riemprox.analysis.cca.view import View


def best_value(views, supports, ridge):
    """The largest covariance on these features. Each has variance one, whatever its limited column has."""
    roots = []
    for view, features in zip(views, supports, strict=True):
        metric = (1 - ridge) * view.columns[:, features].T @ view.columns[:, features]
        np.fill_diagonal(metric, 1.0)
        roots.append(linalg.solve_triangular(linalg.cholesky(metric, lower=True), view.columns.T[features], lower=True))
    return np.linalg.norm(roots[0] @ roots[1].T, 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_of_ridges_finds_what_an_exhaustive_search_does(seed):
    views = [View(table, "T", count=2) for table in two_tables(np.random.default_rng(seed), 40, (6, 5), 3, 1.0)]
    supports = [(list(a), list(b)) for a in combinations(range(6), 2) for b in combinations(range(5), 2)]
    for ridge, pair in zip((1.0, 0.5, 0.0), Search(views).best([2, 2], (1.0, 0.5, 0.0)), strict=True):
        best = max(best_value(views, each, ridge) for each in supports)
        assert 0.98 * best < pair.value < best + 1e-12


@pytest.mark.parametrize(("widths", "counts"), [((30, 8), (6, 8)), ((200, 20), (160, 4)), ((1100, 450), (5, 3))])
def test_the_weights_are_the_best_on_their_features_also_with_wild_values(widths, counts):
    tables = [np.exp(table) for table in two_tables(np.random.default_rng(0), 50, widths, 4, 1.0)]
    views = [View(table, "T", count=count) for table, count in zip(tables, counts, strict=True)]
    assert views[0].columns is not views[0].unlimited
    for ridge, pair in zip((0.9, 0.1), Search(views).best(counts, (0.9, 0.1)), strict=True):
        supports = [np.flatnonzero(weights) for weights in pair.weights]
        assert tuple(map(len, supports)) == counts
        assert pair.value == pytest.approx(best_value(views, supports, ridge))
        assert pair.value == pytest.approx((views[0].columns @ pair.weights[0]) @ (views[1].columns @ pair.weights[1]))


@pytest.mark.filterwarnings("error")
def test_a_count_beyond_the_rank_takes_only_independent_features():
    rng = np.random.default_rng(0)
    factors, y = two_tables(rng, 60, (3, 4), 2, 1.0)
    cca = rp.SparseCCA(1, n_nonzero=(7, None), ridge=0).fit(factors @ rng.standard_normal((3, 12)), y)
    assert np.count_nonzero(cca.x_weights_) == 3
    assert cca.correlations_ == pytest.approx(rp.SparseCCA(1).fit(factors, y).correlations_)


def test_each_count_on_a_path_has_the_weights_of_a_ridge_regression():
    x, y = two_tables(np.random.default_rng(0), 40, (12, 1), 3, 1.0)
    view, counts = View(x, "X"), np.array([1, 4, 12])
    features, weights = Side(view).path(np.tile(y.T, (2, 1)), np.array([0.0, 0.5]), counts)
    for ridge, own in zip((0.0, 0.5), weights, strict=True):
        for count, row in zip(counts, own, strict=True):
            columns = view.columns[:, features[row != 0]]
            metric = (1 - ridge) * columns.T @ columns + ridge * np.eye(count)
            assert np.allclose(row[row != 0], np.linalg.solve(metric, columns.T @ y[:, 0]))


@pytest.mark.parametrize("width", [5, 200, 333, 1600])
def test_screening_by_groups_loses_none_of_the_strongest_partners(width):
    squares = np.random.default_rng(0).random((30, width))
    squares[0, :: max(width // 16, 1)] += 1  # all in one group
    squares[1, -3:] += 1  # in none
    assert np.allclose(_best_sums(squares), np.sort(squares)[:, ::-1][:, :12].cumsum(axis=1))
