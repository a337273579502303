"""Costs that are a mean over rows, and the solvers that draw batches of them."""

import tracemalloc
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import ComplexCircle, Euclidean, FixedRankEmbedded, Oblique, Product, Sphere, Stiefel
from scipy import sparse

import riemprox as rp
from minibatches import factors, labelled, logistic_loss
from riemprox._run.run import Run
from riemprox.costs import Mean
from riemprox.penalties import L1, L21, Box, Composed
from support import quietly

A, Y = labelled(3000, 6, 0)
UNITS = np.geomspace(0.2, 20, 6)


def logistic(a=A, y=Y, loss=logistic_loss, **options):
    return rp.Problem(Sphere(a.shape[1]), Mean(loss, a, y, **options), L1(0.02))


def whole(a=A, y=Y):
    return rp.Problem(Sphere(a.shape[1]), lambda x: logistic_loss(x, a, y), L1(0.02))


def counted(seen):
    def loss(x, a, y):
        seen.append(len(y))
        return logistic_loss(x, a, y)

    return loss


@given(st.integers(1, 40), st.integers(1, 50))
def test_chunks_add_up_to_the_whole(rows, chunk):
    own, plain, x = logistic(A[:rows], Y[:rows], chunk=chunk).f, whole(A[:rows], Y[:rows]).f, np.cos(np.arange(6.0))
    (value, gradient), (expected, slope) = own.evaluate(x), plain.evaluate(x)
    assert value == pytest.approx(expected) and np.allclose(gradient(), slope())
    assert np.allclose(own.hessian(x, x[::-1]), plain.hessian(x, x[::-1]))
    some = np.arange(0, rows, 2)
    assert own.batch(some).evaluate(x)[0] == pytest.approx(logistic_loss(x, A[some], Y[some]))


@pytest.mark.parametrize("solver", ["auto", "amanpg", "arpg", "admm", "radmm", "manpl", "alm", "stochastic"])
def test_every_kind_of_solver_takes_a_mean(solver):
    result = rp.solve(logistic(chunk=2000), solver)
    assert result.objective == pytest.approx(rp.solve(whole()).objective, rel=1e-8)
    assert rp.stationarity(whole(), result.x) < 2e-5 and result.counts["samples"] > 3000


def test_other_manifolds_constraints_and_kinds_of_array():
    rng = np.random.default_rng(0)
    truth, (i, j) = np.outer(np.arange(1.0, 6), np.arange(1.0, 5)), np.indices((5, 4)).reshape(2, -1)
    cells = Mean(
        lambda u, s, vt, i, j, z: anp.mean(((u[i] * s * vt.T[j]).sum(axis=1) - z) ** 2), i, j, truth[i, j], chunk=7
    )
    assert rp.solve(rp.Problem(FixedRankEmbedded(5, 4, 1), cells)).objective < 1e-9
    signals = np.exp(1j * np.arange(3)) + 0.1 * rng.standard_normal((200, 3))
    phases = rp.Problem(ComplexCircle(3), Mean(lambda z, s: anp.mean(anp.abs(s - z) ** 2), signals))
    assert np.allclose(np.angle(rp.solve(phases, "stochastic").x), np.angle(signals.mean(axis=0)), atol=1e-4)
    shifted = Mean(lambda point, a, y: anp.mean((a @ point[0] + point[1] - y) ** 2), pd.DataFrame(A + 3), list(Y))
    pair = rp.Problem(Product([Euclidean(6), Euclidean(1)]), shifted, [Composed(Box(-9, 9), anp.sum), None])
    assert np.allclose(np.concatenate(rp.solve(pair).x), np.linalg.lstsq(np.c_[A + 3, 0 * Y + 1], Y)[0], atol=1e-4)

    def gradient(x, a, y):
        return a.T @ (-y / (1 + np.exp(y * (a @ x)))) / len(y)

    stored = logistic(sparse.coo_matrix(A), Y, gradient=gradient, chunk=1000)
    assert rp.solve(stored, "stochastic").objective == pytest.approx(rp.solve(whole()).objective)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: logistic(A, Y[1:]), r"same number of rows.*3000, 2999"),
        (lambda: logistic(loss=lambda x, a, y: anp.sum((a @ x - y) ** 2)), "If it is a sum"),
        (lambda: logistic(np.where(np.arange(3000)[:, None] == 2500, np.nan, A)), "not finite at the start"),
        (lambda: logistic(loss=lambda x, a, y: logistic_loss(x, a, y) * np.random.default_rng().random()), "random"),
        (lambda: rp.Problem(Sphere(6), Mean(logistic_loss, A, Y), gradient=abs), r"Mean\(\.\.\., gradient=\)"),
        (whole, "mean over rows"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(make(), "stochastic")


def test_a_cost_or_a_gradient_that_draws_its_own_batch_is_pointed_to_mean():
    rng = np.random.default_rng(0)

    def drawn(x):
        rows = rng.integers(0, 3000, 64)
        return logistic_loss(x, A[rows], Y[rows])

    # At the origin, every batch has the same loss.
    for problem in (rp.Problem(Sphere(6), drawn), rp.Problem(Euclidean(6), drawn, start=np.zeros(6))):
        with pytest.raises(rp.InputError, match=r"is random.*rp\.costs\.Mean"):
            rp.solve(problem)


def test_rounding_noise_in_a_gradient_at_its_minimum_is_not_called_random():
    rng = np.random.default_rng(0)

    def gradient(x):
        return 2 * (x - 1) + 1e-14 * rng.standard_normal(3)

    problem = rp.Problem(Euclidean(3), lambda x: 1 + np.sum((x - 1) ** 2), gradient=gradient)
    assert rp.solve(problem, x0=np.ones(3)).converged


def test_few_passes_come_near_and_all_are_counted():
    (a, y), seen = labelled(200_000, 8, 1), []
    best = rp.solve(whole(a, y), tol=1e-3).objective
    for reduced in (True, False):
        seen.clear()
        solver = {"name": "stochastic", "batch": 256, "variance_reduction": reduced}
        result = quietly(logistic(a, y, counted(seen)), solver, max_iter=120)
        assert result.objective == pytest.approx(logistic(a, y).objective(result.x)) == pytest.approx(best, rel=1e-3)
        assert result.counts["samples"] <= 5 * len(y) and result.sparsity > 0


@pytest.mark.parametrize("own_draws", [False, True])
def test_the_loop_makes_few_passes_for_a_plugin_that_yields_bare_points(own_draws):
    (a, y), seen = labelled(50_000, 6, 1), []
    reference = whole(a, y)

    @dataclass(frozen=True)
    class Bare(rp.Solver):
        def iterate(self, run):
            x = run.start.x
            while True:
                rows = run.rng.integers(0, len(y), 64)
                point = run.at(x, whole(a[rows], y[rows]).f if own_draws else run.batch(64))
                yield (x := run.move(point, run.step(point, 0.05)).x)

    result = quietly(logistic(a, y, counted(seen)), Bare(), max_iter=300)
    assert sum(seen) < 5.5 * len(y) and result.counts["samples"] >= 0.99 * sum(seen)
    assert (
        result.objective
        == pytest.approx(reference.objective(result.x))
        == pytest.approx(rp.solve(reference).objective, rel=0.01)
    )


@pytest.mark.parametrize(("manifold", "penalty"), [(Stiefel(6, 2), L21(0.05)), (Oblique(6, 2), L1(0.05))])
def test_batches_converge_in_mixed_units(manifold, penalty):
    cost = Mean(lambda x, a, b: anp.mean((a @ x - b) ** 2), A * UNITS, A[:, :2] + Y[:, None])
    problem = rp.Problem(manifold, cost, penalty)
    result = rp.solve(problem, "stochastic", max_iter=1500)
    assert result.objective == pytest.approx(rp.solve(problem, x0=result.x, tol=1e-8).objective, rel=1e-8)


@given(st.integers(0, 999), st.sampled_from([2, 9, 50]), st.floats(0, 6))
def test_the_equilibrated_weight_bounds_the_hessian_in_any_units(seed, n, decades):
    rng = np.random.default_rng(seed)
    a = (rng.standard_normal((200, n)) + 0.3 * rng.standard_normal((200, 1))) * 10 ** rng.uniform(0, decades, n)
    hessian = a.T @ a
    run = Run(rp.Problem(Euclidean(n), lambda x: x @ hessian @ x / 2, L1(1.0)))
    weight = rp.component("weight", "equilibrated").diagonal(run, run.at(np.ones(n))) * np.ones(n)
    values = np.linalg.eigvalsh(hessian / np.sqrt(np.outer(weight, weight)))
    assert 0.9 < values[-1] < 1.5 and values[-1] / values[0] < 40 * np.linalg.cond(np.corrcoef(a.T))


def test_a_feature_that_the_sampled_rows_lack_gets_the_shortest_step():
    a = np.c_[A * UNITS, np.zeros(3000)]
    run = Run(logistic(a))
    weight = run.curvatures(run.at(np.eye(7)[0]))
    assert weight[-1] == weight.max() > 100 * weight.min()


def test_even_units_take_the_steps_of_the_identity_weight():
    plain, default = (rp.solve(logistic(), "stochastic", weight=weight) for weight in ("identity", "auto"))
    assert np.array_equal(plain.x, default.x)


@pytest.mark.parametrize("reduced", [True, False])
def test_the_seed_fixes_the_run_and_a_checkpoint_resumes_it(tmp_path, reduced):
    solver = {"name": "stochastic", "batch": 32, "variance_reduction": reduced}
    problem, options = logistic(A * UNITS), {"x0": np.eye(6)[5], "tol": 1e-9}
    first, again, other = (quietly(problem, solver, max_iter=60, seed=seed, **options) for seed in (1, 1, 2))
    assert np.array_equal(first.x, again.x) and not np.array_equal(first.x, other.x)
    for stop in (7, 33, 60):
        resumed = quietly(problem, solver, max_iter=stop, seed=1, checkpoint=tmp_path / "run", **options)
    assert np.array_equal(resumed.history["objective"], first.history["objective"])
    assert resumed.objective <= first.objective + 1e-12


def test_stochastic_calls_the_chosen_backend_and_a_study_counts_its_batches():
    study = rp.compare(logistic(), solver=["stochastic"], subproblem=["ssn", "uzawa"])
    ssn, uzawa = study.values()
    assert ssn.counts["inner_iterations"] != uzawa.counts["inner_iterations"]
    assert study.curves["stochastic/ssn"]["gradients"][-1] == pytest.approx(ssn.counts["samples"] / 3000, rel=0.1)


def test_a_mapped_file_is_never_held_whole(tmp_path):
    data = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float32, (200_000, 24))
    data[:] = factors(200_000, 24, 0)
    expected = rp.solve(rp.model("sparse_pca", data=np.array(data), n_components=2, alpha=1e5)).objective
    tracemalloc.start()
    problem = rp.model("sparse_pca", data=data, n_components=2, alpha=1e5)
    found = [rp.solve(problem, solver, tol=1e-3) for solver in ("auto", {"name": "stochastic", "batch": 2000})]
    quietly(logistic(data, np.sign(data[:, 0])), "amanpg", max_iter=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [each.objective for each in found] == pytest.approx([expected] * 2, rel=1e-4) and peak < 8 * data.size / 2
    assert found[0].counts["samples"] == 200_000 < found[1].counts["samples"]
