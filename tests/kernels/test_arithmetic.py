"""Each kernel against NumPy, at sizes on both sides of every vector, block and tile."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymanopt.manifolds import Stiefel
from scipy import sparse

import riemprox as rp
from instances import free_electrons, gaussian
from riemprox._kernels import native
from riemprox._steps.compiled.penalty import CompiledL1
from riemprox._steps.compiled.stiefel import CompiledStiefel
from riemprox_solvers._proximal import cheaper_costs
from riemprox_solvers._proximal import envelope as descent
from support import python, quietly

SEEDS, COLUMNS = st.integers(0, 2**31), st.integers(1, 10)
LENGTHS = st.sampled_from([10, 15, 16, 17, 47, 48, 100, 511, 513, 1025, 4200])
SHAPES = st.sampled_from(["one", "columns", "entries"])


def both(n, p, seed):
    rng, plain = np.random.default_rng(seed), rp.geometry.StiefelGeometry(Stiefel(n, p))
    return plain, CompiledStiefel(plain.manifold), plain.random_point(rng), rng


def test_the_kernels_were_built():
    assert rp._kernels.unavailable is None


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "slice": lambda a: np.hstack([a, a + np.nan])[:, : a.shape[1]],
    "reversed": lambda a: a[::-1].copy()[::-1],
}


@settings(max_examples=150)
@given(st.integers(1, 70), LENGTHS | COLUMNS, COLUMNS, st.sampled_from("fd"), st.sampled_from(list(LAYOUTS)), SEEDS)
def test_dense_products(m, n, p, dtype, layout, seed):
    rng, tol = np.random.default_rng(seed), 10 * max(m, n) * np.finfo(dtype).eps
    a, x, y = (rng.standard_normal(shape) for shape in ((m, n), (n, p), (m, p)))
    data = native.Data(LAYOUTS[layout](a.astype(dtype)))
    for transposed, vectors, expected in ((False, x, a @ x), (True, y, a.T @ y)):
        alone = data.multiply(vectors, transposed, -2.0, 1)
        assert np.allclose(alone, -2 * expected, rtol=0, atol=tol)
        assert np.array_equal(alone, data.multiply(vectors, transposed, -2.0, 3))


@settings(max_examples=60)
@given(st.integers(1, 30), st.integers(1, 60), st.integers(1, 70), st.sampled_from([0, 0.1, 1]), st.booleans(), SEEDS)
def test_sparse_products(m, n, p, density, wide_indices, seed):
    rng, index = np.random.default_rng(seed), np.int64 if wide_indices else np.int32
    a = sparse.csr_array(rng.standard_normal((m, n)) * (rng.random((m, n)) < density))
    data = native.Data(a.indptr.astype(index), a.indices.astype(index), a.data, n)
    x, y = rng.standard_normal((n, p)), rng.standard_normal((m, p))
    assert np.allclose(data.multiply(x, False, 3.0, 1), 3 * (a @ x), atol=1e-12)
    assert np.allclose(data.multiply(y, True, 3.0, 1), 3 * (a.T @ y), atol=1e-12)
    transpose, total = a.T.tocsr(), np.ones((n, n), order="F")
    native.Data(transpose.indptr.astype(index), transpose.indices.astype(index), transpose.data, m).add_gram_of_rows(
        total
    )
    assert np.allclose(np.triu(total), np.triu(1 + (a.T @ a).toarray()), atol=1e-12)


@pytest.mark.parametrize("density", [0.005, 0.05, 0.2, 0.9])
@pytest.mark.parametrize("shape", [(1100, 70), (3, 600), (700, 1)])
def test_gram_matrices_of_sparse_data(shape, density):
    a = sparse.random_array(shape, density=density, random_state=0, format="csr")
    data = rp.costs.Matrix(a, mean := a.mean(axis=0))
    centred = a.toarray() - mean
    assert np.allclose(data.gram(), centred.T @ centred) and np.allclose(data.gram(of_rows=True), centred @ centred.T)


@given(LENGTHS, COLUMNS, st.sampled_from([1e-9, 0.01, 10.0]), SEEDS)
def test_geometry(n, p, distance, seed):
    plain, compiled, x, rng = both(n, p, seed)
    v = x + distance * rng.standard_normal(x.shape)
    multiplier = plain.constraint(x, v)
    calls = [
        ("inner", x, v),
        ("cross", x, v[:, :1]),
        ("constraint", x, v),
        ("constraint", v, v),
        ("normal", x, multiplier),
        ("nearest", v, x),
        ("curvature_bound", x, -multiplier, 0.3),
    ]
    for method, *arguments in calls:
        assert np.allclose(getattr(compiled, method)(*arguments), getattr(plain, method)(*arguments), atol=1e-11)
    for total in (x.copy("F"), x.copy("C")):
        compiled.add_multiple(total, -0.3, v)
        assert np.allclose(total, x - 0.3 * v)


def test_a_multiple_of_an_overlapping_array_is_added_as_numpy_does():
    _, compiled, x, _ = both(12, 3, 0)
    expected = x[:, 1:] + 2 * x[:, :-1]
    compiled.add_multiple(x[:, 1:], 2.0, x[:, :-1])
    assert np.allclose(x[:, 1:], expected)


def test_the_geometry_broadcasts_as_numpys_does():
    plain, compiled, x, _ = both(12, 3, 0)
    stack = np.stack([x, -x])
    for method, *arguments in [("inner", x[:, 0], x[:, 1]), ("constraint", stack, x), ("normal", stack, np.eye(3))]:
        assert np.allclose(getattr(compiled, method)(*arguments), getattr(plain, method)(*arguments))


@given(st.sampled_from([40, 257, 700]), st.sampled_from([1, 2, 3, 4, 5, 8, 9, 17, 33]), st.floats(0, 1), SEEDS)
def test_the_newton_system_is_solved(n, p, density, seed):
    plain, _, x, rng = both(n, p, seed)
    scaling = rng.random(x.shape) * (rng.random(x.shape) < density)
    right = plain.constraint(x, rng.standard_normal(x.shape))
    found = native.NewtonSystem.factor(x, scaling, 1e-3)(right)
    assert np.array_equal(found, found.T)
    assert np.allclose(plain.constraint(x, scaling * (x @ found)) + 1e-3 * found, right, atol=1e-11)


def test_a_newton_system_that_is_not_definite_is_not_factored():
    x = np.eye(5, 2)
    assert [native.NewtonSystem.factor(x, np.full((5, 2), weight), 0.0) for weight in (0, -1, np.nan)] == [None] * 3


def request(x, rng, steps_shape, alpha_shape):
    n, p = x.shape
    shapes = {"one": (), "columns": (1, p), "entries": (n, p)}
    steps, alpha = (rng.uniform(0.5, 1, shapes[shape]) for shape in (steps_shape, alpha_shape))
    problem = rp.Problem(Stiefel(n, p), lambda x: 0.0, rp.penalties.L1(alpha / n**0.5))
    return problem, rp.StepRequest(x, rng.standard_normal(x.shape) / n**0.5, steps + 0.0, np.eye(p) / 3)


@given(LENGTHS, COLUMNS, SHAPES, SHAPES, SEEDS)
def test_the_dual(n, p, steps_shape, alpha_shape, seed):
    *_, x, rng = both(n, p, seed)
    problem, asked = request(x, rng, steps_shape, alpha_shape)
    runs = [rp.Run(problem, kernels=kernels) for kernels in ("numpy", "compiled")]
    plain, fused = (rp.TangentDual(run, asked).evaluate(asked.multiplier) for run in runs)
    assert isinstance(runs[1].penalty, CompiledL1)
    assert runs[1].penalty.value(x) == pytest.approx(problem.g.value(x))
    assert np.array_equal(plain.target == 0, fused.target == 0)
    for field in ("target", "direction", "gap", "norm", "energy", "residual"):
        assert np.allclose(getattr(fused, field), getattr(plain, field), atol=1e-12)


@given(LENGTHS, COLUMNS, st.sampled_from(["l1", "l21"]), SEEDS)
def test_an_inexact_step(n, p, penalty, seed):
    problem = rp.model("sparse_pca", data=gaussian(12, n, seed), n_components=p, alpha=0.3, penalty=penalty)
    parts = rp.component("subproblem", {"name": "ssn", "tol": 0}), rp.component("weight", "multiplier")
    found = []
    for kernels in ("numpy", "compiled"):
        run = rp.Run(problem, *parts, kernels=kernels)
        run.start = run.at(problem.start())
        found.append(run.envelope_step(run.start, 0.7, 1e-6))
    (plain, expected), (fused, envelope) = found
    assert np.allclose(*np.broadcast_arrays(plain.steps, fused.steps))
    assert np.allclose(plain.target, fused.target, atol=1e-4)
    assert envelope == pytest.approx(expected, rel=1e-8)
    assert fused.residual == pytest.approx(plain.residual, rel=1e-3, abs=1e-9)


@given(LENGTHS, COLUMNS, SHAPES, st.integers(0, 5), st.integers(0, 3), st.sampled_from([1e-30, 1.0, 1e30]), SEEDS)
def test_secants(n, p, steps_shape, moves, memory, unit, seed):
    plain, compiled, x, rng = both(n, p, seed)
    steps, curvatures = unit * request(x, rng, steps_shape, "one")[1].steps, rng.uniform(0.1, 1, x.shape)
    points = [np.asfortranarray(rng.standard_normal(x.shape)) for _ in range(moves + 1)]
    taken = [rp.StepRequest(z, z, steps, np.eye(p)).answer(np.maximum(z, 0), direction=-curvatures * z) for z in points]
    corrections = []
    for secants in (plain.secants(memory), compiled.secants(memory)):
        for i in range(moves):
            secants.learn(points[i], points[i + 1], taken[i], taken[i + 1])
        corrections.append(secants.correction(taken[-1]))
    assert np.allclose(*corrections, atol=1e-4)


def counts(m, n):
    rng = np.random.default_rng(0)
    return sparse.csr_array(rng.poisson(2, (m, n)) * (rng.random((m, n)) < 0.2) / m**0.5)


def centred(values):
    return rp.costs.Matrix(values, np.asarray(values.mean(axis=0)))


DATA = {
    "wide": lambda: gaussian(20, 700, 1),
    "by columns": lambda: np.asfortranarray(gaussian(20, 701, 1)),
    "tall": lambda: gaussian(400, 90, 1),
    "centred": lambda: centred(gaussian(20, 300, 1) + 0.1),
    "sparse": lambda: counts(30, 300),
    "sparse, centred and weighted": lambda: centred(counts(30, 300)).scaled_rows(np.linspace(0.5, 1.5, 30)),
}


def problem_on(kind, p, penalty):
    if kind == "modes":
        start = np.linalg.qr(np.random.default_rng(0).standard_normal((60, p)))[0]
        cost, weight = rp.costs.Quadratic(free_electrons(60)), {"name": penalty, "alpha": 0.05}
        return rp.Problem(Stiefel(60, p), cost, rp.component("penalty", weight), start=start, lipschitz=6.0)
    data = DATA[kind]()
    return rp.model("sparse_pca", data=data, n_components=p, alpha=data.shape[1] / 600, penalty=penalty)


@pytest.mark.parametrize("single", [True, False], ids=["float32", "float64"])
@pytest.mark.parametrize(("p", "penalty"), [(1, "l1"), (3, "l1"), (5, "l1"), (3, "l21")])
@pytest.mark.parametrize("kind", [*DATA, "modes"])
def test_many_steps_in_one_kernel_are_numpys_steps(kind, p, penalty, single, monkeypatch):
    problem, solver, seen = problem_on(kind, p, penalty), {"name": "newton_cg", "single_precision": single}, []
    monkeypatch.setattr(descent, "_SLACK", 1e-4)  # an inexact step depends on the guess that it starts from
    monkeypatch.setattr(cheaper_costs, "_WORTH_ROUNDING", 0)
    plain = quietly(problem, solver, {"name": "ssn", "tol": 0}, max_iter=6, kernels="numpy")
    monkeypatch.setattr(descent.EnvelopeDescent, "corrected_step", None)  # so the kernel takes every step
    together, watched = (quietly(problem, solver, max_iter=6, callback=each) for each in (None, seen.append))
    assert together.history["iteration"].tolist() == list(range(7)) and len(seen) == 6
    assert np.allclose(together.history["objective"], watched.history["objective"], rtol=1e-6)
    assert np.allclose(together.history["objective"], plain.history["objective"], rtol=1e-4)


@pytest.mark.parametrize("name", native.supported_instruction_sets)
def test_every_instruction_set_of_this_machine(name):
    """The tests above have just run on the one in use."""
    environment = os.environ | {"RIEMPROX_INSTRUCTION_SET": name}
    assert python("-P", "-m", "riemprox", "--version", env=environment).stdout.endswith(f"kernels: compiled, {name}\n")
    if name != native.instruction_set:
        others = ["-k", "not every_instruction_set", "-p", "no:cacheprovider"]
        done = python("-P", "-m", "pytest", "-q", __file__, *others, env=environment)
        assert done.returncode == 0, done.stdout + done.stderr


def test_an_instruction_set_that_the_machine_lacks_is_not_run():
    done = python("-P", "-m", "riemprox", "--version", env=os.environ | {"RIEMPROX_INSTRUCTION_SET": "x86-64-v9"})
    assert "kernels: numpy" in done.stdout and native.supported_instruction_sets[0] in done.stdout
