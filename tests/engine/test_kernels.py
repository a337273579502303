import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import Stiefel
from threadpoolctl import threadpool_info, threadpool_limits

import riemprox as rp
from instances import gaussian
from riemprox._kernels import jit, products, threads
from riemprox._steps.compiled.stiefel import CompiledL1, CompiledStiefel
from riemprox_solvers import _envelope
from support import python

SEEDS, COLUMNS = st.integers(0, 2**31), st.integers(1, 9)
LENGTHS = st.sampled_from([10, 15, 16, 17, 47, 48, 100, 1023, 1025, 2500])


def both(n, p, seed):
    rng, plain = np.random.default_rng(seed), rp.geometry.StiefelGeometry(Stiefel(n, p))
    return plain, CompiledStiefel(plain.manifold), plain.random_point(rng), rng


@given(st.integers(1, 20), LENGTHS, COLUMNS, st.sampled_from([np.float32, np.float64]), SEEDS)
def test_products(m, n, p, dtype, seed):
    rng, tol = np.random.default_rng(seed), 1e3 * np.finfo(dtype).eps
    a, x, y = (
        rng.standard_normal((m, n)).astype(dtype),
        rng.standard_normal((n, p)),
        rng.standard_normal((m, p)),
    )
    assert np.allclose(products.forward(a, x), a @ x, rtol=0, atol=10 * tol)
    assert np.allclose(products.adjoint(a, y), a.T @ y, rtol=0, atol=tol)


@given(LENGTHS, COLUMNS, st.sampled_from([1e-9, 0.01, 10.0]), SEEDS)
def test_geometry(n, p, distance, seed):
    plain, compiled, x, rng = both(n, p, seed)
    v, scaling = x + distance * rng.standard_normal(x.shape), rng.random(x.shape)
    multiplier = plain.constraint(x, v)
    calls = [
        ("inner", x, v),
        ("constraint", x, v),
        ("normal", x, multiplier),
        ("nearest", v, x),
        ("_blocks", x, scaling),
    ]
    for method, *arguments in calls:
        assert np.allclose(getattr(compiled, method)(*arguments), getattr(plain, method)(*arguments), atol=1e-11)
    total = x.copy("F")
    compiled.add_multiple(total, -0.3, v)
    assert np.allclose(total, x - 0.3 * v)


def request(x, rng, steps_shape, alpha_shape):
    n, p = x.shape
    shapes = {"one": (), "columns": (1, p), "entries": (n, p)}
    steps, alpha = (rng.uniform(0.5, 1, shapes[shape]) for shape in (steps_shape, alpha_shape))
    problem = rp.Problem(Stiefel(n, p), lambda x: 0.0, rp.penalties.L1(alpha / n**0.5))
    return problem, rp.StepRequest(x, rng.standard_normal(x.shape) / n**0.5, steps + 0.0, np.eye(p) / 3)


SHAPES = st.sampled_from(["one", "columns", "entries"])


@given(LENGTHS, COLUMNS, SHAPES, SHAPES, SEEDS)
def test_the_fused_dual(n, p, steps_shape, alpha_shape, seed):
    *_, x, rng = both(n, p, seed)
    problem, asked = request(x, rng, steps_shape, alpha_shape)
    runs = [rp.Run(problem, kernels=kernels) for kernels in ("numpy", "numba")]
    plain, fused = (rp.TangentDual(run, asked).evaluate(asked.multiplier) for run in runs)
    assert isinstance(runs[1].penalty, CompiledL1)
    assert runs[1].penalty.value(x) == pytest.approx(problem.g.value(x))
    assert np.array_equal(plain.target == 0, fused.target == 0)
    for field in ("target", "direction", "gap", "norm", "energy", "residual"):
        assert np.allclose(getattr(fused, field), getattr(plain, field), atol=1e-12)


@given(LENGTHS, COLUMNS, st.sampled_from(["l1", "l21"]), SEEDS)
def test_a_loose_step_in_one_kernel(n, p, penalty, seed):
    problem = rp.model("sparse_pca", data=gaussian(12, n, seed), n_components=p, alpha=0.3, penalty=penalty)
    found = []
    for kernels in ("numpy", "numba"):
        run = rp.Run(
            problem,
            rp.component("subproblem", {"name": "ssn", "tol": 0}),
            rp.component("weight", "multiplier"),
            kernels=kernels,
        )
        run.start = run.at(problem.start())
        found.append(run.envelope_step(run.start, 0.7, 1e-6))
    (plain, expected), (fused, envelope) = found
    assert np.allclose(*np.broadcast_arrays(plain.steps, fused.steps)) and np.allclose(
        plain.target, fused.target, atol=1e-4
    )
    assert envelope == pytest.approx(expected, rel=1e-8) and fused.residual == pytest.approx(
        plain.residual, rel=1e-3, abs=1e-9
    )


@given(LENGTHS, COLUMNS, SHAPES, st.integers(0, 5), st.sampled_from([1e-30, 1.0, 1e30]), SEEDS)
def test_secants(n, p, steps_shape, moves, unit, seed):
    plain, compiled, x, rng = both(n, p, seed)
    steps, curvatures = unit * request(x, rng, steps_shape, "one")[1].steps, rng.uniform(0.1, 1, x.shape)
    points = [np.asfortranarray(rng.standard_normal(x.shape)) for _ in range(moves + 1)]
    taken = [rp.StepRequest(z, z, steps, np.eye(p)).answer(np.maximum(z, 0), direction=-curvatures * z) for z in points]
    corrections = []
    for secants in (plain.secants(3), compiled.secants(3)):
        for i in range(moves):
            secants.learn(points[i], points[i + 1], taken[i], taken[i + 1])
        corrections.append(secants.correction(taken[-1]))
    assert np.allclose(*corrections, atol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "manpg_ada", "amanpg"])
@pytest.mark.parametrize("penalty", ["l1", "l21"])
def test_the_two_paths_reach_one_answer(solver, penalty):
    problem = rp.model("sparse_pca", data=gaussian(20, 700, 1), n_components=3, alpha=1.5, penalty=penalty)
    compiled, plain = (rp.solve(problem, solver, tol=1e-9, kernels=kernels) for kernels in ("auto", "numpy"))
    assert (compiled.config["kernels"], plain.config["kernels"]) == ("numba", "numpy")
    assert np.allclose(compiled.x, plain.x @ (plain.x.T @ compiled.x), atol=1e-6)  # l21 fixes only the subspace
    assert np.array_equal(compiled.x == 0, plain.x == 0)


def test_screened_rows_are_checked_before_stopping():
    data = gaussian(30, 3000, 0)
    data[:, :60] += 0.3 * np.repeat(gaussian(30, 3, 1), 20, axis=1)
    problem = rp.model("sparse_pca", data=data * np.r_[np.full(60, 4), np.ones(2940)], n_components=3, alpha=18.0)
    result = rp.solve(problem, tol=1e-11)
    assert 3 < result.x.any(axis=1).sum() < 300
    assert rp.stationarity(problem, result.x) <= 1.1e-11


def test_threads_change_neither_the_answer_nor_the_users_settings(monkeypatch):
    problem = rp.model("sparse_pca", data=gaussian(20, 700, 1), n_components=3, alpha=1.5)
    alone = rp.solve(problem, tol=1e-9)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 1000)
    with threadpool_limits(2):
        before = threadpool_info()
        assert len(threads.shared(lambda *span: span, 64, 10**6)) == min(2, *(x["num_threads"] for x in before))
        assert np.allclose(rp.solve(problem, tol=1e-9).x, alone.x, atol=1e-6)
        assert threadpool_info() == before


def test_a_kernel_compiles_where_nothing_can_be_cached(capsys, monkeypatch):
    monkeypatch.setattr(jit._Notice, "given", False)
    homeless = eval("lambda x: x + 1")  # no source file, so numba finds no place for a cache
    assert jit.kernel("int64(int64)")(homeless)(2) == 3
    assert "compiling" in capsys.readouterr().err


def test_a_later_process_compiles_nothing():
    done = python("-c", "import riemprox._steps.compiled.stiefel")
    assert (done.returncode, done.stderr) == (0, "")


def test_small_problems_and_the_import_load_nothing_heavy():
    script = (
        "import sys, numpy, riemprox as rp\n"
        "rp.solve(rp.model('sparse_pca', data=numpy.tri(9), n_components=2, alpha=1))\n"
        "print({'numba', 'sklearn', 'pandas', 'matplotlib', 'mpi4py'} & sys.modules.keys())"
    )
    assert python("-c", script, env=os.environ).stdout == "set()\n"


def test_the_path_depends_on_the_problem_and_kernels_alone():
    script = (
        "import numpy, riemprox as rp\n"
        "data = numpy.random.default_rng(0).normal(size=(30, 100))\n"
        "problem = rp.model('sparse_pca', data=data, n_components=3, alpha=20)\n"
        "results = [rp.solve(problem) for _ in range(30)]\n"
        "compiled = rp.solve(problem, kernels='numba', max_time=0.3)\n"
        "results.append(rp.solve(problem))\n"
        "print({r.config['kernels'] for r in results}, len({r.x.tobytes() for r in results}), compiled.iterations > 0)"
    )
    # Loading the kernels takes no part of the time limit.
    assert python("-c", script).stdout == "{'numpy'} 1 True\n"


@pytest.mark.parametrize("p", [1, 2, 3, 5])
@pytest.mark.parametrize("shape", [(20, 700), (400, 90)], ids=["data", "gram"])
@pytest.mark.parametrize(("penalty", "shared"), [("l1", False), ("l1", True), ("l21", False)])
def test_many_steps_in_one_kernel_are_the_steps_taken_one_by_one(shape, p, penalty, shared, monkeypatch):
    problem = rp.model("sparse_pca", data=gaussian(*shape, 1), n_components=p, alpha=shape[1] / 600, penalty=penalty)
    seen = []
    monkeypatch.setattr(_envelope, "_SLACK", 1e-3)  # a loose step depends on the guess that it starts from
    if shared:
        monkeypatch.setattr(threads, "_WORK_PER_THREAD", 100)
    with pytest.warns(rp.ConvergenceWarning):
        burst, watched = (rp.solve(problem, max_iter=9, kernels="numba", callback=each) for each in (None, seen.append))
        with monkeypatch.context() as patch:
            patch.setattr(rp.Run, "corrected_steps", lambda *_: None)
            single = rp.solve(problem, max_iter=9, kernels="numba")
    assert burst.history["iteration"].tolist() == list(range(10)) and len(seen) == 9
    # The last row is the point returned, which is the best of those that left the kernel.
    assert np.allclose(burst.history["objective"][:-1], watched.history["objective"][:-1], rtol=1e-6)
    assert np.allclose(burst.history["objective"][:-1], single.history["objective"][:-1], rtol=1e-4)
    assert burst.counts["costs"] < watched.counts["costs"]
    compiled, plain = (rp.solve(problem, tol=1e-8, kernels=kernels) for kernels in ("numba", "numpy"))
    assert compiled.objective == pytest.approx(plain.objective, rel=1e-9)
