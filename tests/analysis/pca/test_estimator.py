import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import riemprox as rp
from riemprox import SparsePCA
from support import factor_data, orthonormality

WIDE = factor_data(30, 600) * np.random.default_rng(1).lognormal(size=600) + 5
CANCER = load_breast_cancer().data


@parametrize_with_checks([SparsePCA(), SparsePCA(2, alpha=0.1), SparsePCA(2, n_nonzero=2, scale=True)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("data", [WIDE, load_wine().data], ids=["wide", "tall"])
def test_no_penalty_is_pca(data):
    ours, peer = SparsePCA(4, alpha=0).fit(data), PCA(4, svd_solver="full").fit(data)
    for name in ("components_", "mean_", "explained_variance_", "explained_variance_ratio_"):
        assert np.allclose(getattr(ours, name), getattr(peer, name), atol=1e-8)
    assert np.allclose(ours.transform(data), peer.transform(data), atol=1e-6)
    assert np.allclose(ours.inverse_transform(ours.transform(data)), peer.inverse_transform(peer.transform(data)))
    assert ours.score(data) == pytest.approx(peer.explained_variance_ratio_.sum())


@pytest.mark.parametrize(("scale", "matrix", "alpha"), [(True, np.corrcoef, 1.0), (False, np.cov, 20.0)])
def test_alpha_is_on_the_scale_of_the_covariance(scale, matrix, alpha):
    fit = SparsePCA(2, alpha=alpha, scale=scale).fit(CANCER)
    problem = rp.model("sparse_pca", covariance=matrix(CANCER.T), n_components=2, alpha=alpha)
    assert rp.stationarity(problem, fit.components_.T) <= 1.01e-5 and fit.alpha_ == alpha


@pytest.mark.parametrize("wish", [{"alpha": 1.0}, {"n_nonzero": 6}])
def test_variance_is_adjusted_and_ordered(wish):
    fit = SparsePCA(4, scale=True, **wish).fit(CANCER)
    adjusted = np.linalg.qr(fit.transform(CANCER), mode="r").diagonal() ** 2 / (len(CANCER) - 1)
    assert np.allclose(fit.explained_variance_, adjusted) and (np.diff(adjusted) < 0).all()
    assert np.allclose(fit.explained_variance_ratio_, adjusted / 30)
    assert np.array_equal(fit.components_.max(axis=1), np.abs(fit.components_).max(axis=1))


@given(st.integers(1, 120), st.integers(1, 5), st.booleans())
def test_a_count_is_met_with_orthonormal_loadings(count, p, scale):
    loadings = SparsePCA(p, n_nonzero=count, scale=scale).fit(WIDE).components_.T
    assert np.count_nonzero(loadings, axis=0).tolist() == [count] * p and orthonormality(loadings) < 1e-12


@given(st.floats(0, 0.99))
def test_a_sparsity_is_met(sparsity):
    assert (SparsePCA(3, sparsity=sparsity).fit(WIDE).components_ == 0).mean() == pytest.approx(sparsity, abs=0.002)


@given(st.integers(2, 7), st.integers(1, 7), st.integers(1, 7), st.integers(1, 8), st.integers(0, 99))
@example(2, 7, 7, 8, 0)
@pytest.mark.filterwarnings("ignore:.*cannot be met")
def test_loadings_stay_orthonormal_on_tiny_and_rank_deficient_data(m, n, p, count, seed):
    data = np.random.default_rng(seed).standard_normal((m, n))
    assert orthonormality(SparsePCA(min(p, n), n_nonzero=count).fit(data).components_.T) < 1e-10


def test_the_first_component_matches_an_exhaustive_search():
    correlation = np.corrcoef(load_wine().data.T)
    best = max(np.linalg.eigvalsh(correlation[np.ix_(s, s)])[-1] for s in itertools.combinations(range(13), 4))
    assert SparsePCA(1, n_nonzero=4, scale=True).fit(load_wine().data).explained_variance_[0] == pytest.approx(best)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_change_the_default_support(factor):
    data = np.hstack([WIDE, WIDE[:, :300]])  # duplicate columns tie
    assert np.array_equal(*(SparsePCA(3).fit(c * data).components_ != 0 for c in (1, factor)))


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"n_nonzero": 50}, r"reached \[30, 30\]"),
        ({"sparsity": 0.999}, "reached 0.967"),
        ({"alpha": 1e30}, "single"),
    ],
)
def test_a_wish_out_of_reach_warns(wish, message):
    with pytest.warns(UserWarning, match=message):
        assert orthonormality(SparsePCA(2, **wish).fit(CANCER).components_.T) < 1e-10


@pytest.mark.parametrize("wish", [{"alpha": 0.5}, {"sparsity": 0.5}])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_constant_features_get_zero_loadings(wish, form):
    data = np.column_stack([np.full(len(CANCER), 0.1), CANCER])
    with pytest.warns(UserWarning, match="1 constant feature"):
        fit = SparsePCA(3, scale=True, **wish).fit(form(data))
    assert not fit.components_[:, 0].any() and np.isfinite(fit.transform(data)).all()


@pytest.mark.parametrize("wish", [{"alpha": 1.0}, {"n_nonzero": 20}, {"n_nonzero": 20, "penalty": "l21"}])
@pytest.mark.parametrize("scale", [False, True])
def test_sparse_input_gives_the_dense_result(wish, scale):
    data = np.maximum(WIDE - 5, 0) * 10
    dense, thin = (SparsePCA(3, scale=scale, tol=1e-9, **wish).fit(x) for x in (data, sparse.csc_matrix(data)))
    assert np.allclose(dense.components_, thin.components_, atol=1e-6)
    assert np.allclose(thin.transform(sparse.csr_array(data)), thin.transform(data))
    assert thin.score(sparse.csr_array(data)) == pytest.approx(thin.score(data))


def test_sparse_input_never_becomes_dense():
    data = sparse.csr_array(np.random.default_rng(0).random((3000, 4000), dtype=np.float32) < 0.005, dtype=float)
    tracemalloc.start()
    SparsePCA(2, n_nonzero=30).fit_transform(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 4000 * 8 / 10


@pytest.mark.parametrize(
    "wish",
    [
        {"n_nonzero": 9, "penalty": "l21"},
        {"n_features": 9, "alpha": 0.01},
        {"n_features": 9, "sparsity": 0.7},
    ],
)
def test_feature_selection_keeps_that_many_features(wish):
    assert SparsePCA(3, scale=True, **wish).fit(CANCER).components_.any(axis=0).sum() == 9


def test_the_path_trades_variance_for_sparsity():
    path = SparsePCA(3, scale=True).path(CANCER, n_alphas=6)
    assert path.converged.all() and path.components.shape == (6, 3, 30)
    assert (np.diff(path.sparsity) >= 0).all() and (np.diff(path.explained_variance_ratio.sum(axis=1)) < 1e-9).all()


def test_names_pipelines_searches_and_pickles():
    frame, labels = load_wine(return_X_y=True, as_frame=True)
    fit = pickle.loads(pickle.dumps(SparsePCA(2, n_nonzero=4, scale=True).set_output(transform="pandas").fit(frame)))
    scores = fit.transform(frame)
    assert list(scores) == ["sparsepca0", "sparsepca1"] and list(fit.feature_names_in_) == list(frame)
    pd.testing.assert_frame_equal(fit.transform(frame[5:6]), scores[5:6])
    pipeline = make_pipeline(SparsePCA(2, scale=True), LogisticRegression())
    assert GridSearchCV(pipeline, {"sparsepca__n_nonzero": [1, 5]}, cv=3).fit(frame, labels).best_score_ > 0.85


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"alpha": 1, "n_nonzero": 3}, "at most one"),
        ({"sparsity": 1.0}, "below 1"),
        ({"n_nonzero": 0}, "n_nonzero must"),
        ({"n_components": 31}, "only 30"),
        ({"solver": "amanpq"}, "Did you mean"),
    ],
)
def test_bad_parameters(wish, message):
    with pytest.raises(rp.InputError, match=message):
        SparsePCA(**wish).fit(CANCER)


def test_a_warning_from_deep_in_a_fit_names_the_callers_line():
    with pytest.warns(UserWarning, match="cannot be met") as caught:
        SparsePCA(1, n_nonzero=99).fit(np.random.default_rng(0).standard_normal((10, 4)))
    assert caught[0].filename == __file__
