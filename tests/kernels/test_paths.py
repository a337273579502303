"""The compiled path as a user meets it."""

import _thread
import gc
import os
import signal
import threading
import warnings

import numpy as np
import pytest
from pymanopt.manifolds import Sphere, Stiefel
from threadpoolctl import threadpool_info, threadpool_limits

import riemprox as rp
from instances import gaussian
from riemprox import _kernels
from riemprox._kernels import threads
from riemprox._run import backend
from riemprox._steps.compiled import steps
from support import pca, python, quietly


def wide(n=700, **options):
    return rp.model("sparse_pca", data=gaussian(20, n, 1), n_components=3, alpha=1.5, **options)


@pytest.mark.parametrize("solver", ["auto", "manpg_ada", "amanpg"])
@pytest.mark.parametrize("penalty", ["l1", "l21"])
def test_the_two_paths_reach_one_answer(solver, penalty):
    compiled, plain = (rp.solve(wide(penalty=penalty), solver, tol=1e-9, kernels=each) for each in ("auto", "numpy"))
    assert (compiled.config["kernels"], plain.config["kernels"]) == ("compiled", "numpy")
    assert np.allclose(compiled.x, plain.x @ (plain.x.T @ compiled.x), atol=1e-6)  # l21 fixes only the subspace
    assert np.array_equal(compiled.x == 0, plain.x == 0)


@pytest.mark.parametrize("kernels", ["auto", "compiled", "numba"])
def test_the_smallest_problem_is_compiled_by_any_name(kernels):
    result = rp.solve(rp.model("sparse_pca", data=[[3.0, 0.1]], n_components=1, alpha=1.0), kernels=kernels)
    assert result.config["kernels"] == "compiled" and result.x.ravel().tolist() == [1, 0]


def test_a_manifold_that_the_kernels_do_not_cover_is_refused_only_if_they_are_asked_for():
    problem = rp.Problem(Sphere(3), lambda x: x[0])
    assert rp.solve(problem).config["kernels"] == "numpy"
    with pytest.raises(rp.IncompatibleError, match="one Stiefel manifold"):
        rp.solve(problem, kernels="compiled")


def test_screened_rows_are_checked_before_stopping(monkeypatch):
    monkeypatch.setattr("riemprox_solvers._proximal.cheaper_costs._WORTH_SCREENING", 0)
    data = gaussian(30, 3000, 0)
    data[:, :60] += 0.3 * np.repeat(gaussian(30, 3, 1), 20, axis=1)
    problem = rp.model("sparse_pca", data=data * np.r_[np.full(60, 4), np.ones(2940)], n_components=3, alpha=18.0)
    result = rp.solve(problem, tol=1e-11)
    assert 3 < result.x.any(axis=1).sum() < 300
    assert rp.stationarity(problem, result.x) <= 1.1e-11


@pytest.mark.parametrize("base", [rp.costs.Variance, rp.costs.Quadratic])
def test_what_a_subclass_adds_to_a_cost_is_kept(base, monkeypatch):
    monkeypatch.setattr("riemprox_solvers._proximal.cheaper_costs._WORTH_SCREENING", 0)
    data, pull = gaussian(20, 400, 0), 9 * np.eye(400, 2)

    class Tilted(base):
        def evaluate(self, x):
            value = -np.sum((data @ x) ** 2) - np.sum(pull * x)
            return value, lambda: -2 * data.T @ (data @ x) - pull

    cost = Tilted(data) if base is rp.costs.Variance else Tilted(data.T @ data, covariance=True)
    problem = rp.Problem(Stiefel(400, 2), cost, rp.penalties.L1(2.0), start=np.eye(400, 2))
    assert rp.solve(problem).objective == pytest.approx(rp.solve(problem, kernels="numpy").objective, rel=1e-9)


def test_a_cost_of_ones_own_can_offer_its_matrix(monkeypatch):
    data = gaussian(20, 300, 0)

    class Own(rp.costs.Smooth):
        concave, evaluations = True, 0

        def evaluate(self, x):
            Own.evaluations += 1
            return rp.costs.Variance(data).evaluate(x)

        def rough(self):
            other = Own()
            other.precision = float(np.finfo("f").eps)
            other.single_matrix = lambda: (data.astype("f"), False)
            return other

    model = rp.model("sparse_pca", data=data, n_components=3, alpha=1.0)
    result = rp.solve(rp.Problem(Stiefel(300, 3), Own(), model.penalty, lipschitz=model.lipschitz), x0=model.start())
    assert result.objective == pytest.approx(rp.solve(model).objective) and Own.evaluations < result.iterations


@pytest.mark.parametrize("solver", ["auto", "amanpg"])
def test_threads_change_no_bit_of_the_answer_and_none_of_the_users_settings(solver, monkeypatch):
    problem, results = wide(5000), []
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1000)
    for count in (1, 2, 3):
        with threadpool_limits(count):
            before = threadpool_info()
            assert threads.threads_for(10**6) == min(
                each["num_threads"] for each in before if each["user_api"] == "blas"
            )
            results.append(quietly(problem, solver, tol=1e-9, max_iter=300))
            assert threadpool_info() == before
    assert len({(each.x.tobytes(), each.objective, each.stationarity) for each in results}) == 1


def endless(monkeypatch):
    """A solve that stays in the kernel for many seconds if nothing stops it, and the steps of its calls."""
    taken, descend = [], steps.KernelSteps.descend

    def counted(*arguments):
        taken.append(None)
        taken[-1] = len(found[1]) if (found := descend(*arguments)) else 0
        return found

    monkeypatch.setattr(steps.KernelSteps, "descend", counted)
    return rp.model("sparse_pca", data=gaussian(100, 6000, 0), n_components=24, alpha=0.5), taken


def test_a_time_limit_ends_the_kernel_before_its_work_is_done(monkeypatch):
    problem, taken = endless(monkeypatch)
    monkeypatch.setattr(steps, "_WORK_PER_CALL", 10**15)
    monkeypatch.setattr(steps, "perf_counter", lambda: 1e300)  # as if the limit passed when the kernel began
    quietly(problem, {"name": "newton_cg", "screening": False}, max_time=1000, max_iter=2)
    assert taken == [0, 0]


def test_other_threads_run_meanwhile_and_ctrl_c_ends_the_run(monkeypatch, request):
    gc.disable()  # hypothesis has a callback there, in which an interrupt would be lost
    request.addfinalizer(gc.enable)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    problem, taken = endless(monkeypatch)

    def interrupt():
        while not (taken and taken[-1] is None):
            pass
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    result = quietly(problem, {"name": "newton_cg", "screening": False})
    assert result.status is rp.Status.INTERRUPTED and len(taken) == 1


def test_the_first_solve_loads_nothing_heavy_and_says_nothing():
    script = (
        "import sys, numpy, scipy.linalg\n"
        "unavoidable = set(sys.modules)\n"
        "import riemprox as rp\n"
        "data = numpy.random.default_rng(0).normal(size=(20, 900))\n"
        "print(rp.solve(rp.model('sparse_pca', data=data, n_components=3, alpha=20)).config['kernels'])\n"
        "heavy = {'numba', 'sklearn', 'pandas', 'matplotlib', 'mpi4py', 'rich', 'threadpoolctl'}\n"
        "heavy |= {'riemprox_solvers._splitting', 'riemprox_models._cca', 'riemprox.penalties._concave'}\n"
        "print((heavy | {'scipy.sparse', 'scipy.optimize', 'scipy.fft'}) & sys.modules.keys() - unavoidable)"
    )
    done = python("-P", "-c", script)
    assert (done.stdout, done.stderr) == ("compiled\nset()\n", "")


@pytest.mark.parametrize("before", ["pass", "gc.disable()", "gc.freeze()"])
def test_importing_leaves_the_garbage_collector_as_it_was(before):
    state = "print(gc.isenabled(), gc.get_freeze_count() > 0)"
    first, second = python("-c", f"import gc; {before}; {state}; import riemprox; {state}").stdout.splitlines()
    assert first == second


def test_the_same_call_gives_the_same_bits_wherever_its_arrays_lie():
    data = gaussian(30, 333, 0)

    def shifted(entries):
        moved = np.empty(data.size + entries)[entries:].reshape(data.shape)
        moved[...] = data
        return moved

    problems = (rp.model("sparse_pca", data=shifted(k), n_components=3, alpha=1.0) for k in range(8))
    assert len({rp.solve(problem, tol=1e-9).x.tobytes() for problem in problems}) == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_can_use_threads():
    script = (
        "import os, numpy as np\n"
        "from riemprox._kernels import native\n"
        "product = lambda: native.Data(np.ones((50, 50))).multiply(np.ones((50, 1)), False, 1.0, 2).sum()\n"
        "product()\n"
        "os.wait() if os.fork() else print(product())"
    )
    assert python("-P", "-c", script).stdout == "2500.0\n"


def test_without_the_kernels_the_user_is_told_once_and_only_when_it_matters(monkeypatch):
    expected = rp.solve(wide()).objective
    monkeypatch.setattr(_kernels, "unavailable", "they were not built")
    backend._warn_once.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rp.solve(pca())
        rp.solve(wide(), kernels="numpy")
        assert not caught
        results = [rp.solve(wide()) for _ in range(2)]
    assert len(caught) == 1 and "they were not built" in str(caught[0].message)
    assert all(each.config["kernels"] == "numpy" and each.objective == pytest.approx(expected) for each in results)
    with pytest.raises(rp.IncompatibleError, match="they were not built"):
        rp.solve(wide(), kernels="compiled")
