import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import Euclidean, Sphere, Stiefel

import riemprox as rp
from instances import gaussian
from support import factor_data, kkt_residual, orthonormality, pca


def by_hand(data, alpha, cost=None, **options):
    start = np.linalg.svd(data)[2][:3].T
    options = {"gradient": lambda x: -2 * data.T @ (data @ x), "start": start} | options
    cost = cost or (lambda x: -np.sum((data @ x) ** 2))
    return rp.Problem(Stiefel(data.shape[1], 3), cost, rp.penalties.L1(alpha), **options)


def test_the_answer_is_stationary_orthonormal_and_exactly_sparse():
    problem = pca()
    result = rp.solve(problem, tol=1e-9)
    x = result.x
    assert result.converged and orthonormality(x) < 1e-13
    assert kkt_residual(x, problem.gradient(x), 0.8, lambda v: problem.manifold.projection(x, v)) < 1e-8
    assert result.sparsity > 0.5 and np.abs(x[x != 0]).min() > 1e-7
    assert result.objective == pytest.approx(-np.sum((factor_data() @ x) ** 2) + 0.8 * np.abs(x).sum(), rel=1e-12)
    assert result.stationarity == pytest.approx(rp.stationarity(problem, x), abs=1e-10)


def test_the_result_records_what_ran():
    result = rp.solve(pca(), solver={"name": "amanpg", "safeguard_every": 7})
    assert result.config["solver"]["safeguard_every"] == 7
    assert [result.config[part]["name"] for part in ("subproblem", "weight")] == ["ssn", "identity"]
    assert result.config["kernels"] == "compiled"
    assert result.history["iteration"].tolist() == list(range(result.iterations + 1))
    assert result.history["objective"][-1] == result.objective
    assert result.counts["gradients"] >= result.iterations
    assert rp.solve(pca()).config["solver"]["name"] == "newton_cg"


@pytest.mark.parametrize("solver", ["auto", "manpg", "amanpg"])
@pytest.mark.parametrize("kernels", ["numpy", "compiled"])
@pytest.mark.parametrize("factor", [1e-6, 1e6, 1e-40, 1e40])
def test_the_units_of_the_data_do_not_matter(factor, kernels, solver):
    problem = rp.model("sparse_pca", data=factor * factor_data(), n_components=3, alpha=0.8 * factor**2)
    scaled, plain = rp.solve(problem, solver, kernels=kernels), rp.solve(pca(), solver)
    assert np.array_equal(scaled.x != 0, plain.x != 0)
    assert scaled.objective == pytest.approx(factor**2 * plain.objective, rel=1e-7)


@given(st.floats(-8, 8), st.booleans())
def test_stationarity_ignores_a_constant_factor(exponent, with_lipschitz):
    def measured(c):
        problem = by_hand(c**0.5 * factor_data(), 0.8 * c, lipschitz=20 * c if with_lipschitz else None)
        return rp.stationarity(problem, pca().start())

    assert measured(10**exponent) == pytest.approx(measured(1.0), rel=1e-3)


def test_a_vanishing_gradient_still_converges():
    target = np.arange(4.0)
    result = rp.solve(rp.Problem(Euclidean(4), lambda x: ((x - target) ** 2).sum()))
    assert result.converged and np.allclose(result.x, target, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": np.ones((24, 3))}, "x0 is not on the Stiefel"),
        ({"x0": np.eye(24, 2)}, r"x0 has shape \(24, 2\)"),
        ({"x0": np.full((24, 3), np.nan)}, "NaN"),
        ({"solver": "amanpq"}, "Did you mean 'amanpg'"),
        ({"subproblem": "sn"}, "Did you mean 'ssn'"),
        ({"weight": "identiy"}, "Did you mean 'identity'"),
        ({"solver": {"name": "amanpg", "safegaurd": False}}, "Did you mean 'safeguard'"),
        ({"solver": {"name": "amanpg", "safeguard_every": 0}}, "at least 1"),
        ({"solver": {"name": "amanpg", "safeguard": "no"}}, "must be bool"),
        ({"solver": "manpg", "subproblem": "retraction_descent"}, "would work: auto, .*ssn"),
        ({"solver": []}, "at least one solver"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"n_starts": 0}, "n_starts must be"),
        ({"kernels": "fast"}, "kernels"),
    ],
)
def test_bad_arguments_fail_before_any_iteration(options, message):
    with pytest.raises(rp.RiemproxError, match=message) as caught:
        rp.solve(pca(), callback=lambda _: pytest.fail("it iterated"), **options)
    assert isinstance(caught.value, ValueError)


def test_a_gradient_of_the_wrong_shape_is_refused():
    with pytest.raises(rp.InputError, match=r"gradient has shape \(3, 24\)"):
        rp.solve(by_hand(factor_data(), 0.8, gradient=lambda x: x.T))


@pytest.mark.parametrize("solver", ["auto", "manpg", "amanpg", "arpg", "admm", "subgradient"])
@pytest.mark.parametrize(
    ("event", "status"), [(np.nan, rp.Status.NON_FINITE), (KeyboardInterrupt, rp.Status.INTERRUPTED)]
)
def test_a_failing_cost_returns_the_best_point_so_far(solver, event, status):
    data, seen = gaussian(15, 40, 0), []

    def cost(x):
        if len(seen) < 4:
            return -np.sum((data @ x) ** 2)
        if event is KeyboardInterrupt:
            raise KeyboardInterrupt
        return event

    problem = by_hand(data, 0.5, cost)
    with pytest.warns(rp.ConvergenceWarning):
        result = rp.solve(problem, solver, callback=seen.append)
    assert result.status is status and not result.converged
    assert orthonormality(result.x) < 1e-10
    assert result.objective == pytest.approx(by_hand(data, 0.5).objective(result.x))
    assert result.objective <= min(progress.objective for progress in seen) + 1e-9


def test_limits_give_a_truthful_status_and_a_warning():
    with pytest.warns(rp.ConvergenceWarning, match="iteration limit"):
        result = rp.solve(pca(), "manpg", max_iter=2)
    assert (result.status, result.iterations) == (rp.Status.MAX_ITER, 2) and result.stationarity > 1e-5
    with pytest.warns(rp.ConvergenceWarning, match="time limit"):
        result = rp.solve(pca(), "manpg", max_time=0.02, callback=lambda _: time.sleep(0.03))
    assert result.status is rp.Status.MAX_TIME and orthonormality(result.x) < 1e-10


def test_a_callback_can_stop_the_run():
    result = rp.solve(pca(), "manpg", callback=lambda progress: progress.iteration == 3)
    assert (result.status, result.iterations) == (rp.Status.CALLBACK, 3)


def test_an_optimistic_estimate_is_not_convergence():
    class Liar(rp.Solver):
        def iterate(self, run):
            while True:
                yield rp.Iterate(run.start, 0.0)

    with pytest.warns(rp.ConvergenceWarning):
        assert not rp.solve(pca(), Liar(), max_iter=5).converged


@pytest.mark.parametrize("kernels", ["numpy", "compiled"])
def test_inputs_are_never_modified(kernels):
    data, alpha, x0 = factor_data(), np.full((24, 3), 0.8), np.eye(24, 3)
    for array in (data, alpha, x0):
        array.flags.writeable = False
    assert rp.solve(rp.model("sparse_pca", data=data, n_components=3, alpha=alpha), x0=x0, kernels=kernels).converged


def test_a_seed_fixes_the_result_and_spares_the_global_generator():
    problem = by_hand(gaussian(15, 40, 0), 0.5, start=None)
    np.random.seed(5)
    first, again, other = (rp.solve(problem, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.x, again.x) and not np.array_equal(first.x, other.x)
    assert np.random.random() == np.random.RandomState(5).random()


def test_several_starts_escape_a_local_minimum():
    depths = np.array([1.0, 1.2, 3.0])
    problem = rp.Problem(Sphere(3), lambda x: -(depths * x**4).sum(), rp.penalties.L1(0.1), start=np.eye(3)[0])
    assert rp.solve(problem).objective == pytest.approx(-0.9)
    assert rp.solve(problem, n_starts=8).objective == pytest.approx(-2.9)


def test_a_chain_starts_each_solver_from_the_last_answer():
    with pytest.warns(rp.ConvergenceWarning):
        first = rp.solve(pca(), "subgradient", max_iter=30)
    second = rp.solve(pca(), "amanpg", x0=first)
    chained = rp.solve(pca(), [{"name": "subgradient", "max_iter": 30}, "amanpg"])
    assert chained.converged and chained.iterations == 30 + second.iterations
    assert np.allclose(chained.x, second.x, atol=1e-12)


def test_threads_can_share_a_problem_and_its_components():
    problem, parts = (
        pca(),
        (rp.component("solver", "amanpg"), "ssn", rp.component("weight", "barzilai_borwein")),
    )
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: rp.solve(problem, *parts), range(8)))
    assert all(np.array_equal(result.x, rp.solve(problem, *parts).x) for result in results)


def test_the_progress_bar_keeps_off_standard_output(capsys):
    assert rp.solve(pca(), progress=True).converged
    assert capsys.readouterr().out == ""
