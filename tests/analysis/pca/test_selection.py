import itertools

import dask.array as da
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse

from atlas import planted_cells
from exhaustive import mixed_units, shares
from riemprox import SparsePCA
from riemprox.analysis.pca import pool, selection
from riemprox.analysis.pca.covariance import Formed, OfTable, covariance_of
from riemprox.analysis.pca.starts import rough_axes
from riemprox.costs import Matrix
from support import orthonormality


def sectors(seed, m=150, sizes=(30, 22, 16, 12, 40)):
    """Groups of correlated features with uneven loadings, and noise."""
    rng = np.random.default_rng(seed)
    factors = np.repeat(rng.standard_normal((m, len(sizes))), sizes, axis=1)
    return factors * rng.uniform(0.2, 1.2, sum(sizes)) + rng.standard_normal((m, sum(sizes)))


def test_one_component_equals_enumeration():
    rng, missed = np.random.default_rng(0), 0
    for draw in range(100):
        n, count = rng.integers(7, 13), rng.integers(2, 6)
        data = rng.standard_normal((rng.integers(8, 50), n)) @ (np.eye(n) + draw % 3 / 2 * rng.standard_normal((n, n)))
        matrix, supports = (
            (np.corrcoef if draw % 2 else np.cov)(data.T),
            np.array([*itertools.combinations(range(n), count)]),
        )
        best = np.linalg.eigvalsh(matrix[supports[:, :, None], supports[:, None]]).max()
        missed += SparsePCA(1, n_nonzero=count, scale=bool(draw % 2)).fit(data).explained_variance_[0] < best * (
            1 - 1e-9
        )
    assert missed <= 1


@pytest.mark.parametrize("seed", [*range(1000, 1030), 20, 244])
def test_each_component_in_mixed_units_has_its_share_of_an_exhaustive_search(seed):
    assert shares(*mixed_units(seed)).min() >= 0.95


@pytest.mark.parametrize("seed", range(8))
def test_so_it_has_among_more_features_than_can_be_enumerated_at_once(seed):
    data = mixed_units(seed, (18, 18))[0]
    assert shares(data, {"n_components": 4, "n_nonzero": 4}).min() >= 0.95


def test_so_it_has_where_the_best_features_are_those_of_three_earlier_components():
    assert shares(*mixed_units(800031, (14, 22), 4)).min() >= 0.95


def hidden_block(seed, samples, features, size, correlation):
    """Sparse values, with six factors that fill the principal axes; and a block that has no part in those."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((samples, features))
    data += 0.25 * rng.standard_normal((samples, 6)) @ rng.standard_normal((6, features))
    block = np.sort(rng.choice(features, size, replace=False))
    own = rng.standard_normal((samples, size)) * (1 / correlation - 1) ** 0.5
    data[:, block] = (rng.standard_normal((samples, 1)) + own) * rng.choice([-1, 1], size)
    return data * (np.abs(data) > 0.5 * data.std(axis=0)), block


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda data: da.from_array(data, (250, -1))])
@pytest.mark.parametrize(
    ("size", "correlation", "large"), [(3, 0.85, 0), (10, 0.7, 0), (10, 0.7, pool.LARGE)], ids=["3", "10", "on trial"]
)
def test_a_block_outside_the_pool_is_found(monkeypatch, form, size, correlation, large):
    monkeypatch.setattr(pool, "LARGE", large)
    monkeypatch.setattr(pool, "_POOL", 100)
    data, block = hidden_block(size, 600, 2000, size, correlation)
    assert np.array_equal(np.flatnonzero(SparsePCA(1, n_nonzero=size, scale=True).fit(form(data)).components_), block)


def test_a_block_is_found_with_shared_features_although_few_are_compared_with_all():
    data, block = hidden_block(0, 600, 3000, 6, 0.8)
    found = SparsePCA(2, n_nonzero=12, penalty="l21", scale=True).fit(data).components_
    assert found[:, block].any(axis=0).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_small_block_is_found_among_thousands(seed):
    rng = np.random.default_rng(seed)
    data, block = rng.standard_normal((100, 5000)), np.sort(rng.choice(5000, 5, replace=False))
    data[:, block] = rng.standard_normal((100, 1)) + 0.3 * data[:, block]
    assert np.array_equal(np.flatnonzero(SparsePCA(1, n_nonzero=5, scale=True).fit(data).components_), block)


@given(st.integers(0, 999), st.integers(2, 60), st.integers(1, 4), st.booleans(), st.sampled_from([1, 6]))
def test_order_does_not_matter(seed, count, p, scale, width):
    data, rng = np.hstack([sectors(seed + i, 40) for i in range(width)]), np.random.default_rng(seed)
    rows, columns = (rng.permutation(size) for size in data.shape)
    plain, shuffled = (SparsePCA(p, n_nonzero=count, scale=scale).fit(x) for x in (data, data[rows][:, columns]))
    assert np.allclose(np.abs(plain.components_[:, columns]), np.abs(shuffled.components_), atol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("max_time", [None, 0])
@given(seed=st.integers(0, 9999))
@example(seed=28)  # rounding in an earlier component looked like one more direction to avoid
@example(seed=69)  # the arbitrary direction had been taken by another component
def test_components_beyond_the_rank_are_orthonormal(seed, max_time):
    rng = np.random.default_rng(seed)
    samples, features, rank = rng.integers(2, 9), rng.integers(2, 9), rng.integers(1, 3)
    data = rng.normal(size=(samples, rank)) @ rng.normal(size=(rank, features))
    p, count = (int(rng.integers(1, features + 1)) for _ in range(2))
    assert orthonormality(SparsePCA(p, n_nonzero=count, max_time=max_time).fit(data).components_.T) < 1e-9


def test_one_more_feature_never_costs_variance():
    totals = [SparsePCA(4, n_nonzero=k, scale=True).fit(sectors(0)).explained_variance_.sum() for k in range(8, 32)]
    assert (np.divide(totals[1:], totals[:-1]) > 0.99).all()


def test_an_earlier_component_gives_way_to_later_ones():
    """Greedily, the first takes the best of two correlated blocks, and leaves the second their remains."""
    loadings = np.zeros((8, 2))
    loadings[:4, 0] = loadings[4:, 1] = 1.0
    loadings[[3, 4]] = [[1.1, 0.8], [0.8, 1.1]]
    rng = np.random.default_rng(0)
    data = rng.standard_normal((3000, 2)) @ loadings.T + 0.3 * rng.standard_normal((3000, 8))
    first = SparsePCA(1, n_nonzero=3).fit(data).components_[0] != 0
    left = data[:, ~first] - np.outer(
        scores := data @ SparsePCA(1, n_nonzero=3).fit(data).components_[0], scores @ data[:, ~first]
    ) / (scores @ scores)
    greedy = scores.var(ddof=1) + SparsePCA(1, n_nonzero=3).fit(left).explained_variance_[0]
    assert SparsePCA(2, n_nonzero=3).fit(data).explained_variance_.sum() > 1.01 * greedy


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("scale", [False, True])
def test_large_data_is_searched_on_a_pool(monkeypatch, form, scale):
    monkeypatch.setattr(pool, "LARGE", 0)
    monkeypatch.setattr(pool, "_POOL", 100)
    rng = np.random.default_rng(0)
    data = rng.standard_normal((1100, 1500)) * (rng.random((1100, 1500)) < 0.1)
    data[:, 700:730] += np.repeat(rng.standard_normal((1100, 3)) * (rng.random((1100, 3)) < 0.1), 10, axis=1)
    found = SparsePCA(3, n_nonzero=10, scale=scale).fit(form(data)).components_
    assert np.flatnonzero(found.any(axis=0)).tolist() == list(range(700, 730))


@pytest.mark.parametrize(("outside", "pools"), [(1.0, 2), (0.101, 1)])
def test_a_pool_is_renewed_only_for_a_real_gain(outside, pools, monkeypatch):
    """The pool takes nine strong features of a factor, and one weak one that is noisy. It leaves out the last."""
    loadings, noise = np.r_[np.full(9, 3.0), 0.1, outside, np.zeros(20)], np.r_[np.full(10, 3.0), 0.1, np.full(20, 2.5)]
    matrix, formed = np.outer(loadings, loadings) + np.diag(noise**2), []
    covariance = with_covariance(matrix)
    monkeypatch.setattr(pool, "rough_axes", lambda _, count: np.eye(31, count) + 0.1 * noise[:, None])
    monkeypatch.setattr(covariance, "block", lambda index: formed.append(index) or matrix[np.ix_(index, index)])
    found = pool.pooled_search(covariance, [10], 12).loadings[:, 0]
    assert len(formed) == pools and np.flatnonzero(found).tolist() == [*range(9), 8 + pools]


@pytest.mark.parametrize("wish", [{"alpha": 0.0}, {"n_nonzero": 4}])
def test_sparse_input_with_a_large_mean(wish):
    data = sectors(0, 500, (5, 4))
    data[:, 0] += 1.7e9
    dense, thin = (SparsePCA(2, scale=True, **wish).fit(x) for x in (data, sparse.csr_array(data)))
    assert np.allclose(dense.components_, thin.components_, atol=1e-7)
    assert np.allclose(thin.transform(sparse.csr_array(data)), dense.transform(data), atol=1e-7)
    assert thin.score(sparse.csr_array(data)) == pytest.approx(dense.score(data))


@pytest.mark.parametrize("wish", [{"n_nonzero": 3}, {"alpha": 0.0}, {"alpha": 0.1}, {"n_nonzero": 5, "penalty": "l21"}])
@pytest.mark.parametrize("large", [1e8, 1e11])
def test_columns_many_decades_apart(wish, large):
    data = sectors(1, 60, (4, 4)) * np.r_[1, 1, large, 1, 1, 1, 1, 1]
    fit = SparsePCA(3, **wish).fit(data)
    rest = np.linalg.qr(np.roll(data - data.mean(axis=0), -2, axis=1), mode="r")[1:, 1:]
    most = np.linalg.svd(rest, compute_uv=False)[0] ** 2 / 59
    assert fit.result_.converged and orthonormality(fit.components_.T) < 1e-10
    assert 0.5 * most < fit.explained_variance_[1] < 1.0001 * most
    assert wish.get("alpha") != 0 or fit.explained_variance_[1] == pytest.approx(most, rel=1e-4)


def test_float32_rounding_is_no_variation():
    data = sectors(0, 80, (4, 4)).astype(np.float32)
    data[:, 0] = np.float32(0.3) * data[:, 1] / data[:, 1]
    assert len(set(data[:, 0])) > 1
    with pytest.warns(UserWarning, match="1 constant feature"):
        assert not SparsePCA(3, alpha=0.0, scale=True).fit(data).components_[:, 0].any()


@pytest.mark.parametrize("largest_unit", [1.0, 1e6])
def test_rough_axes_have_nearly_the_variances_of_the_principal_ones(largest_unit):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(400, 600)) + rng.normal(size=(400, 4)) @ rng.normal(size=(4, 600)) / 2
    table[:, 0] *= largest_unit
    variances = np.square(rough_axes(OfTable(Matrix(table)), 6)).sum(axis=0)
    assert np.allclose(variances[:4], np.linalg.svd(table, compute_uv=False)[:4] ** 2, rtol=0.02)


def test_a_table_of_many_samples_is_large_once_its_features_cannot_all_be_compared():
    assert [pool.is_large(shape) for shape in ((3000, 15_000), (3000, 8000), (200, 50_000))] == [True, False, False]


def test_a_pool_is_tried_where_it_saves_work():
    shapes = (3000, 8000), (200, 50_000), (100, 12_000), (3000, 2000)
    assert [pool.pool_size(shape, [50] * 10) for shape in shapes] == [1500, 1500, None, None]
    assert pool.pool_size((3000, 8000), [200]) is None


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda data: da.from_array(data, (250, -1))])
def test_features_are_not_all_compared_where_a_pool_suffices(monkeypatch, form):
    data = planted_cells(900, 800, 2)[0].toarray()
    data = data[:, data.any(axis=0)]
    expected = SparsePCA(2, n_nonzero=20).fit(data)
    monkeypatch.setattr(pool, "_POOL", 120)
    monkeypatch.setattr("riemprox.io._row_blocks.SMALL_TABLE", 9000)
    monkeypatch.delattr(selection, "covariance_of")
    assert np.allclose(SparsePCA(2, n_nonzero=20).fit(form(data)).components_, expected.components_, atol=1e-6)


def with_covariance(matrix):
    return OfTable(Matrix(np.linalg.cholesky(matrix).T))


@pytest.mark.parametrize(
    ("correlation", "rival", "is_kept"),
    [(0.8, 0.7, True), (0.8, 0.82, False), (0.1, 0.0, False)],
    ids=["a weaker block", "a slightly stronger one", "too weak for a sketch"],
)
def test_a_pool_on_trial_is_kept_only_if_no_other_block_can_win(correlation, rival, is_kept, monkeypatch):
    matrix = np.eye(60)
    matrix[:10, :10] += correlation * (1 - np.eye(10))
    matrix[50:, 50:] += rival * (1 - np.eye(10))
    monkeypatch.setattr(pool, "pool_keys", lambda *_: np.arange(60, 0, -1))
    assert bool(pool.pooled_search(with_covariance(matrix), [10], 20, on_trial=True)) == is_kept


def test_a_pool_on_trial_is_given_up_if_it_lacks_part_of_a_block(monkeypatch):
    matrix = np.eye(60)
    matrix[11:21, 11:21] += 0.8 * (1 - np.eye(10))
    monkeypatch.setattr(pool, "pool_keys", lambda *_: np.arange(60, 0, -1))
    assert pool.pooled_search(with_covariance(matrix), [10], 20, on_trial=True) is None


def test_a_sparse_covariance_is_formed_only_if_all_features_are_to_be_compared():
    data = Matrix(sparse.random_array((1000, 800), density=0.1, random_state=np.random.default_rng(0)))
    assert isinstance(covariance_of(data), Formed)
    assert isinstance(covariance_of(data, comparisons=1e7), OfTable)
