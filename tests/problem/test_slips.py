"""A slip in a user's function is named, and a function with none raises no alarm."""

import warnings

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import Euclidean, Sphere, Stiefel

import riemprox as rp
from riemprox._check.kinks import has_kink
from riemprox._check.slips import gradient_slip
from riemprox.penalties import L1, Box, Composed
from support import autograd_before, quietly

A = (A := np.random.default_rng(0).normal(size=(12, 12))) + A.T


def quadratic(gradient, alpha=0.5, **options):
    return rp.Problem(Sphere(12), lambda x: x @ A @ x, L1(alpha), gradient=gradient, **options)


def silently(problem, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return rp.solve(problem, **options)


@pytest.mark.parametrize("factor", [-1, 0.5, 3])
def test_a_gradient_off_by_a_factor(factor):
    words = f"`gradient` disagrees with differences of the cost, by a factor of {factor}"
    with pytest.warns(UserWarning, match=words):
        result = quietly(quadratic(lambda x: factor * 2 * A @ x), max_iter=1000)
    assert result.status == "stalled" and words in result.message and result.stationarity <= 1


def test_a_factor_that_shows_only_at_the_start():
    with pytest.warns(UserWarning, match="factor of 0.5"):
        result = quietly(quadratic(lambda x: A @ x, alpha=0.0))
    assert result.status == "stalled" and result.objective == pytest.approx(np.linalg.eigvalsh(A)[0])


def test_wrong_entries_are_named_even_if_they_are_right_at_the_start():
    def gradient(x):
        return 2 * (x - 1) + 4 * x**3 * (np.arange(8) != 5)

    problem = rp.Problem(Euclidean(8), lambda x: np.sum((x - 1) ** 2 + x**4), gradient=gradient)
    with pytest.warns(UserWarning, match="in entry 5"):
        assert not quietly(problem, x0=np.zeros(8), max_iter=200).converged


def test_the_wrong_entry_is_named_on_a_curved_manifold():
    def gradient(x):
        found = 2 * A @ x
        found[4, 1] += 5
        return found

    with pytest.warns(UserWarning, match=r"in entry \(4, 1\)\."):
        quietly(rp.Problem(Stiefel(12, 2), lambda x: np.sum(x * (A @ x)), gradient=gradient), max_iter=1)


def test_a_warning_points_to_the_callers_line():
    with pytest.warns(rp.ConvergenceWarning) as caught:
        rp.solve(quadratic(None), max_iter=1)
    assert caught[0].filename == __file__


def test_an_approximate_hessian_is_named_and_still_works():
    problem = rp.Problem(Euclidean(3), lambda x: np.sum(np.cosh(x - 1)), gradient=lambda x: np.sinh(x - 1))
    rough = rp.Problem(
        Euclidean(3), problem.cost, gradient=problem.gradient, hessian=lambda x, d: 2 * np.cosh(x - 1) * d
    )
    with pytest.warns(UserWarning, match="`hessian` disagrees .* factor of 2"):
        assert np.allclose(rp.solve(rough).x, 1, atol=1e-4)


def test_a_wrong_pullback_is_refused_with_its_factor():
    with pytest.raises(rp.InputError, match=r"pullback is wrong.*factor of -1"):
        rp.Problem(Euclidean(4), None, Composed(L1(1.0), np.sin, lambda x, u: -np.cos(x) * u))


@given(st.integers(0, 2**31), st.sampled_from(["exact", "float32", "noisy", "approximate"]), st.booleans())
def test_no_false_alarm(seed, kind, bounded):
    rng = np.random.default_rng(seed)
    units, shift = 10 ** rng.uniform(-3, 3, 6), rng.choice([0, 1e4, 1e9])
    centre = units * (1 + rng.choice([0, 1e3]))

    def cost(x):
        value = np.sum(np.cosh((x - centre) / units)) + shift
        return {"float32": float(np.float32(value)), "noisy": value * (1 + 1e-7 * rng.normal())}.get(kind, value)

    def gradient(x):
        return np.sinh((x - centre) / units) / units * (1.000001 if kind == "approximate" else 1)

    problem = rp.Problem(Euclidean(6), cost, Box(centre + units / 9, None) if bounded else None, gradient=gradient)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        assert "disagrees" not in rp.solve(problem, x0=centre + units, max_iter=30).message


def test_a_riemannian_gradient_is_no_slip_and_the_check_is_cheap():
    calls = []

    def gradient(x):
        return 2 * A @ x - 2 * x @ (x.T @ A @ x)

    problem = rp.Problem(Stiefel(12, 2), lambda x: calls.append(x) or np.sum(x * (A @ x)), gradient=gradient)
    assert gradient_slip(rp.Run(problem), problem.start(), at_answer=False) is None
    assert len(calls) <= 6 and silently(problem).converged


@pytest.mark.skipif(autograd_before("1.9"), reason="it cannot differentiate these at all, which is an error")
def test_numpy_in_place_of_autograd_is_pointed_out():
    b = np.arange(80.0)
    with pytest.warns(UserWarning, match="The cost .* autograd.numpy"):
        rp.solve(rp.Problem(Sphere(80), lambda x: np.linalg.norm(x - b)))
    with pytest.warns(UserWarning, match="Composed's function .* autograd.numpy"):
        rp.Problem(Sphere(80), None, Composed(Box(0, 1), lambda x: np.linalg.norm(x - b)))
    assert silently(rp.Problem(Sphere(80), lambda x: anp.linalg.norm(x - b) + x[0] * x[1])).converged


@pytest.mark.parametrize("rare", [slice(0, 400), slice(3600, None), slice(1234, 1237)])
def test_a_loss_that_is_no_mean_is_refused_in_any_order(rare):
    a, labels = np.random.default_rng(0).normal(size=(4000, 3)), np.zeros(4000)
    labels[rare] = 1

    def loss(w, a, y):
        return anp.sum((1 + 8 * y) * (a @ w - y) ** 2) / np.sum(1 + 8 * y)

    with pytest.raises(rp.InputError, match="must return the mean"):
        rp.solve(rp.Problem(Euclidean(3), rp.costs.Mean(loss, a, labels, chunk=400)))


def least_squares(w, a, y):
    return ((a @ w - y) ** 2).mean()


def test_a_table_with_a_bool_column():
    rng = np.random.default_rng(0)
    table, y = pd.DataFrame({"age": rng.normal(size=50), "smokes": rng.random(50) < 0.5}), rng.normal(size=50)
    result = rp.solve(rp.Problem(Euclidean(2), rp.costs.Mean(least_squares, table, y)))
    assert np.allclose(result.x, np.linalg.lstsq(table.to_numpy(float), y)[0], atol=1e-5)


@pytest.mark.frameworks
def test_float32_tensors_as_the_arrays_of_a_mean():
    torch = pytest.importorskip("torch")
    a, y = torch.tensor(A[:, :3], dtype=torch.float32), torch.tensor(A[:, 3], dtype=torch.float32)
    for loss in (least_squares, lambda w, a, y: torch.mean((a @ w - y) ** 2)):
        result = rp.solve(rp.Problem(Euclidean(3), rp.costs.Mean(loss, a, y)))
        assert np.allclose(result.x, np.linalg.lstsq(A[:, :3], A[:, 3])[0], atol=1e-4)


@pytest.mark.frameworks
def test_a_graph_that_misses_part_of_the_cost():
    torch = pytest.importorskip("torch")
    problem = rp.Problem(Euclidean(3), lambda x: torch.sum((x.detach() - 1) ** 2) + torch.sum(x**2))
    with pytest.warns(UserWarning, match="PyTorch's gradient misses part of the cost"):
        assert not quietly(problem, max_iter=200).converged


@pytest.mark.frameworks
def test_jax_sees_a_variable_that_has_changed():
    jnp, level = pytest.importorskip("jax.numpy"), [1.0]
    above = Composed(Box(0, None), lambda x: jnp.asarray(x) - level[0])
    problem = rp.Problem(Euclidean(3), lambda x: level[0] * jnp.sum(jnp.asarray(x) ** 2), above)
    first, level[0] = rp.solve(problem), 2.0
    assert problem.violation(first.x) == pytest.approx(1) and problem.cost(first.x) == pytest.approx(6)
    assert np.allclose(rp.solve(problem).x, 2)


def test_a_pullback_is_held_to_a_thousandth():
    rp.Problem(Euclidean(4), None, Composed(L1(1.0), np.sin, lambda x, u: 1.0001 * np.cos(x) * u))
    with pytest.raises(rp.InputError, match=r"pullback is wrong.*by 0\.4%"):
        rp.Problem(Euclidean(4), None, Composed(L1(1.0), np.sin, lambda x, u: 1.004 * np.cos(x) * u))
    with pytest.raises(rp.InputError, match=r"pullback is wrong.*factor of 1\.004"):
        rp.Problem(Euclidean(30), None, Composed(L1(1.0), np.sin, lambda x, u: 1.004 * np.cos(x) * u))


def slip(cost, gradient, x):
    run = rp.Run(rp.Problem(Euclidean(len(x)), cost, gradient=gradient))
    run.start = run.at(np.array(x, dtype=float))
    return gradient_slip(run, run.start.x, at_answer=True)


def test_a_subgradient_at_a_kink_is_no_slip():
    assert not slip(lambda x: np.maximum(x, 0).sum(), lambda x: 1.0 * (x > 0), [0])


def test_differences_that_follow_a_ripple_accuse_nobody():
    assert not slip(lambda x: np.sum(x + 1e-6 * np.sin(1e4 * x)), np.ones_like, [1, 2, 3])


def test_a_cost_that_varies_on_a_small_scale_is_compared_on_that_scale():
    assert not slip(lambda x: np.sin(1e5 * x).sum(), lambda x: 1e5 * np.cos(1e5 * x), [1, 2])
    assert slip(lambda x: np.sin(1e5 * x).sum(), lambda x: 2e5 * np.cos(1e5 * x), [1, 2])


def test_differences_that_disagree_with_each_other_accuse_nobody():
    assert not slip(lambda x: np.sum(x + np.sin(1e13 * x)), np.ones_like, [0, 0, 0])


def test_a_tiny_error_at_a_stationary_point_is_no_slip():
    assert not slip(lambda x: np.sum((x - 1) ** 2), lambda x: 2 * (x - 1) + 1e-6, [1 + 1e-7, 1 - 1e-7])


def test_many_entries_are_not_compared_one_by_one():
    calls = []
    assert slip(lambda x: calls.append(x) or x @ x, lambda x: 2 * x + 9 * (np.arange(1000) == 3), np.ones(1000))
    assert len(calls) < 50


def test_a_kink_is_told_from_a_sharp_bend():
    for rounding, found in ((0.0, True), (1e-14, False)):
        run = rp.Run(rp.Problem(Euclidean(1), lambda x, r=rounding: anp.sum(anp.sqrt((x - 1) ** 2 + r))))
        assert has_kink(run, run.at(np.array([1.001]))) == found


@pytest.mark.filterwarnings("ignore::riemprox.ConvergenceWarning")
@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (lambda: quadratic(lambda x: A @ x), "disagrees"),
        (lambda: quadratic(lambda x: (2 * A @ x).astype(np.float32)), "float32"),
        (lambda: rp.Problem(Sphere(60), lambda x: sum(x[i] ** 3 for i in range(60))), "one entry at a time"),
    ],
)
def test_a_warning_of_a_slip_points_to_the_callers_line(problem, words):
    with pytest.warns(UserWarning, match=words) as caught:
        rp.solve(problem(), max_iter=1)
    assert {each.filename for each in caught} == {__file__}
