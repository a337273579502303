import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Stiefel
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import riemprox as rp
from instances import free_electrons, gaussian, planted
from riemprox import testing
from support import factor_data, orthonormality, pca

FORMS = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.coo_matrix, aslinearoperator]
ARGUMENTS = {
    "sparse_pca": {"data": factor_data(), "n_components": 3, "alpha": 0.8},
    "oblique_sparse_pca": {"data": factor_data(), "n_components": 3, "alpha": 0.8},
    "feature_selection": {"data": factor_data(), "n_components": 3, "alpha": 1.5},
    "distributed_sparse_pca": {"data": factor_data(), "n_components": 3, "alpha": 0.8, "agents": 3},
    "compressed_modes": {"hamiltonian": free_electrons(32).toarray(), "n_modes": 2, "alpha": 0.1},
    "blind_deconvolution": {
        "signal": np.convolve(np.arange(60) % 17 == 0, [1, -2, 1]),
        "kernel_size": 3,
        "alpha": 0.1,
    },
    "robust_subspace": {"data": np.vstack([factor_data()[:, :3] * [1, 1, 0], factor_data()[:9, 9:12]])},
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_bundled_models_conform(name):
    testing.check_model(name, **ARGUMENTS[name])


@pytest.mark.parametrize("name", ["sparse_pca", "oblique_sparse_pca", "compressed_modes", "blind_deconvolution"])
def test_hessian_products_match_differences_of_gradients(name):
    problem, rng = rp.model(name, **ARGUMENTS[name]), np.random.default_rng(0)
    x = problem.geometry.random_point(rng)
    direction = rng.standard_normal(x.shape)
    assert np.allclose(problem.f.hessian(x, direction), rp.costs.Smooth.hessian(problem.f, x, direction), atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(40, 24), (15, 60)])
def test_sparse_pca_from_any_form_of_data_or_covariance(form, shape):
    data, options = factor_data(*shape), {"n_components": 3, "alpha": 0.8}
    expected = rp.solve(rp.model("sparse_pca", data=data, **options), tol=1e-9).x
    for given in ({"data": form(data)}, {"covariance": form(data.T @ data)}):
        problem = rp.model("sparse_pca", **given, **options)
        assert np.allclose(rp.solve(problem, "amanpg", weight="hessian_diagonal", tol=1e-9).x, expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(40, 24), (10, 900)])
def test_no_penalty_gives_the_principal_components_in_order(shape):
    data = gaussian(*shape, 0)
    x = rp.solve(rp.model("sparse_pca", data=data, n_components=4, alpha=0)).x
    assert np.allclose(np.abs(np.linalg.svd(data, full_matrices=False)[2][:4] @ x), np.eye(4), atol=1e-8)


AWKWARD = {
    "one component": (factor_data(), 1, 0.8),
    "p = n": (factor_data(30, 6), 6, 0.3),
    "one feature": (factor_data()[:, :1], 1, 0.3),
    "rank below p": (factor_data()[:2], 4, 0.01),
    "one sample": (factor_data()[:1], 2, 0.01),
    "zero columns": (factor_data() * (np.arange(24) % 3 > 0), 3, 0.5),
    "duplicate columns": (np.tile(factor_data(), 2), 3, 1.0),
    "all zero": (np.zeros((4, 6)), 2, 1.0),
    "integers": (np.round(20 * factor_data()).astype(int), 3, 300),
    "huge alpha": (factor_data(), 3, 1e9),
}


@pytest.mark.parametrize("kernels", ["numpy", "compiled"])
@pytest.mark.parametrize("solver", ["auto", "manpg_ada", "amanpg"])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data(case, solver, kernels):
    data, p, alpha = AWKWARD[case]
    problem = rp.model("sparse_pca", data=data, n_components=p, alpha=alpha)
    result = rp.solve(problem, solver, kernels=kernels)
    assert orthonormality(result.x) < 1e-10 and rp.stationarity(problem, result.x) <= 1.01e-5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"data": np.array([[1, np.nan], [np.inf, 2]])},
            r"2 NaN or infinite value\(s\), the first at index \(0, 1\)",
        ),
        ({"data": sparse.csr_array([[1, np.nan]])}, "NaN"),
        ({"data": factor_data(10, 24) * 1e160}, "too large to square"),
        ({"data": np.ones(5)}, "2-D"),
        ({"data": None}, "exactly one"),
        ({"data": None, "covariance": np.tri(4)}, "symmetric"),
        ({"n_components": 25}, "only 24 features"),
        ({"alpha": -1}, "nonnegative"),
        ({"alpha": [1, 2]}, "alpha has shape"),
        ({"alpah": 1}, "Did you mean 'alpha'"),
        ({"n_features": 2}, "too few"),
    ],
)
def test_bad_arguments_name_their_cause(change, message):
    with pytest.raises(rp.InputError, match=message):
        rp.model("sparse_pca", **ARGUMENTS["sparse_pca"] | change)


def test_wide_data_never_becomes_square():
    data = gaussian(10, 6000, 0)
    tracemalloc.start()
    rp.solve(rp.model("sparse_pca", data=data, n_components=2, alpha=3.0), kernels="numpy", tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 * 8 / 20


@pytest.mark.parametrize("solver", ["auto", "amanpg", "sadmm"])
@pytest.mark.parametrize("deflation", [False, True])
def test_two_stages_keep_the_planted_features(solver, deflation):
    options = {"n_components": 2, "alpha": 1.0, "deflation": deflation}
    data = planted(200, 120, 0) / 200**0.5
    assert rp.solve(rp.model("sparse_pca", data=data, **options), solver).x.any(axis=1).sum() > 20
    result = rp.solve(rp.model("sparse_pca", data=data, n_features=20, **options), solver)
    assert np.flatnonzero(result.x.any(axis=1)).tolist() == list(range(20))
    assert orthonormality(result.x) < 1e-10


def test_deflation_begins_with_the_best_single_component():
    x = rp.solve(pca(deflation=True), tol=1e-9).x
    assert np.allclose(x[:, :1], rp.solve(pca(p=1), tol=1e-9).x, atol=1e-7) and orthonormality(x) < 1e-10


PUBLISHED = {64: 1.424, 128: 1.885, 256: 2.489, 512: 3.286}


@pytest.mark.parametrize("form", [lambda h: h.toarray(), sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("n", PUBLISHED)
def test_compressed_modes_reach_the_published_values(n, form):
    problem = rp.model("compressed_modes", hamiltonian=form(free_electrons(n)), n_modes=4, alpha=0.1)
    assert rp.solve(problem).objective == pytest.approx(PUBLISHED[n], abs=0.002)


@pytest.mark.parametrize("n", PUBLISHED)
def test_compressed_modes_by_hand_with_no_lipschitz_constant(n):
    h = free_electrons(n).toarray()
    problem = rp.Problem(Stiefel(n, 4), lambda x: anp.trace(x.T @ h @ x), rp.penalties.L1(0.1))
    assert rp.solve(problem).objective == pytest.approx(PUBLISHED[n], abs=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_blind_deconvolution_recovers_a_planted_kernel(seed):
    rng = np.random.default_rng(seed)
    kernel = rng.standard_normal(10)
    kernel /= np.linalg.norm(kernel)
    spikes = rng.standard_normal(1500) * (rng.random(1500) < 0.03)
    signal = sum(weight * np.roll(spikes, shift) for shift, weight in enumerate(kernel))
    found, _ = rp.solve(rp.model("blind_deconvolution", signal=signal, kernel_size=10, alpha=0.1)).x
    assert np.abs(np.correlate(found, kernel, "full")).max() > 0.99


@pytest.mark.parametrize(("n", "codimension"), [(10, 1), (20, 3)])
def test_robust_subspace_among_half_outliers(n, codimension):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((n, n - codimension)))[0]
    points = np.vstack([rng.standard_normal((300, n - codimension)) @ basis.T, rng.standard_normal((300, n))])
    problem = rp.model(
        "robust_subspace", data=points / np.linalg.norm(points, axis=1)[:, None], codimension=codimension
    )
    assert np.linalg.norm(basis.T @ problem.start()) > 1e-2
    assert np.linalg.norm(basis.T @ rp.solve(problem).x) < 1e-4
