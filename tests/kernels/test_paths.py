"""The compiled and the plain passes, as a user meets them."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import riemprox as rp
from instances import gaussian
from support import python, quietly


def wide(n=700, **options):
    return rp.model("sparse_pca", data=gaussian(20, n, 1), n_components=3, alpha=1.5, **options)


@pytest.mark.parametrize("solver", ["auto", "manpg_ada", "amanpg"])
@pytest.mark.parametrize("penalty", ["l1", "l21"])
def test_the_two_paths_reach_one_answer(solver, penalty):
    compiled, plain = (rp.solve(wide(penalty=penalty), solver, tol=1e-9, kernels=each) for each in ("auto", "numpy"))
    assert (compiled.config["kernels"], plain.config["kernels"]) == ("compiled", "numpy")
    assert np.allclose(compiled.x, plain.x @ (plain.x.T @ compiled.x), atol=1e-6)  # l21 fixes only the subspace
    assert np.array_equal(compiled.x == 0, plain.x == 0)


@pytest.mark.parametrize("kernels", ["auto", "compiled"])
def test_the_smallest_problem_is_compiled_by_any_name(kernels):
    result = rp.solve(rp.model("sparse_pca", data=[[3.0, 0.1]], n_components=1, alpha=1.0), kernels=kernels)
    assert result.config["kernels"] == "compiled" and result.x.ravel().tolist() == [1, 0]


def test_screened_rows_are_checked_before_stopping(monkeypatch):
    monkeypatch.setattr("riemprox_solvers._newton_cg.cheaper_costs._WORTH_SCREENING", 0)
    data = gaussian(30, 3000, 0)
    data[:, :60] += 0.3 * np.repeat(gaussian(30, 3, 1), 20, axis=1)
    problem = rp.model("sparse_pca", data=data * np.r_[np.full(60, 4), np.ones(2940)], n_components=3, alpha=18.0)
    result = rp.solve(problem, tol=1e-11)
    assert 3 < result.x.any(axis=1).sum() < 300
    assert rp.stationarity(problem, result.x) <= 1.1e-11


@pytest.mark.parametrize("solver", ["auto", "amanpg"])
def test_threads_change_no_bit_of_the_answer_and_none_of_the_users_settings(solver):
    problem, results = wide(5000), []
    for count in (1, 2, 3):
        with threadpool_limits(count):
            before = threadpool_info()
            results.append(quietly(problem, solver, tol=1e-9, max_iter=300))
            assert threadpool_info() == before
    assert len({(each.x.tobytes(), each.objective, each.stationarity) for each in results}) == 1


def test_the_first_solve_loads_nothing_heavy_and_says_nothing():
    script = (
        "import sys, numpy, scipy.linalg\n"
        "unavoidable = set(sys.modules)\n"
        "import riemprox as rp\n"
        "data = numpy.random.default_rng(0).normal(size=(20, 900))\n"
        "print(rp.solve(rp.model('sparse_pca', data=data, n_components=3, alpha=20)).config['kernels'])\n"
        "heavy = {'numba', 'sklearn', 'pandas', 'matplotlib', 'mpi4py', 'rich', 'threadpoolctl'}\n"
        "heavy |= {'riemprox_solvers._admm', 'riemprox_models._cca', 'riemprox.penalties._concave'}\n"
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


def test_without_the_compiled_module_the_source_runs():
    script = (
        "import sys, pytest\n"
        "from riemprox._kernels import _compiled\n"
        "name = _compiled.__name__\n"
        "[sys.modules.pop(each) for each in list(sys.modules) if each.startswith('riemprox')]\n"
        "sys.modules[name] = None\n"
        "import riemprox as rp\n"
        "problem = rp.testing.sample_problems()[0]\n"
        "print(rp.solve(problem).config['kernels'])\n"
        "pytest.raises(rp.IncompatibleError, rp.solve, problem, kernels='compiled').match('not built')"
    )
    done = python("-c", script)
    assert (done.stdout, done.stderr) == ("numpy\n", "")
