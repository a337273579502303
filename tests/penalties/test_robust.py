"""Huber and Cauchy, and penalties as sums of magnitudes."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import ComplexCircle, Euclidean
from scipy import optimize, special

import riemprox as rp
from riemprox import penalties as P
from riemprox import testing
from support import BUNDLED, differences, factor_data

rng = np.random.default_rng(0)
V = 2 * rng.standard_normal((5, 3))
BY_ENTRY = rng.uniform(0.2, 2, (5, 3))
BY_ROW = rng.uniform(0.2, 2, 5)
DELTA = 1.5
LOSSES = {P.Huber: special.huber, P.Cauchy: lambda delta, r: delta**2 / 2 * np.log(1 + r**2 / delta**2)}
FORMS = {
    "entries": (0.7, False),
    "a weight for each entry": (BY_ENTRY, False),
    "a weight for each column": (np.array([0.0, 1.0, 2.0]), False),
    "rows": (0.7, True),
    "a weight for each row": (BY_ROW, True),
}


@pytest.fixture(params=[(kind, form) for kind in LOSSES for form in FORMS], ids=lambda p: f"{p[0].__name__}, {p[1]}")
def robust(request):
    kind, form = request.param
    alpha, rows = FORMS[form]
    return kind(alpha, DELTA, rows)


def sizes_of(g, v):
    return np.linalg.norm(v, axis=-1) if g.rows else np.abs(v)


def as_matrix(derivative, like):
    return differences(derivative if callable(derivative) else lambda d: derivative * d, 0 * like, 1.0)


def test_the_value_is_the_formula(robust):
    assert np.isclose(robust.value(V), np.sum(robust.alpha * LOSSES[type(robust)](DELTA, sizes_of(robust, V))))
    assert np.allclose(robust.subgradient(V).ravel(), differences(robust.value, V), atol=1e-7)


@pytest.mark.parametrize("step", [1e-3, 1.0, 7.9, 11.5, 30.0, 1e4])
def test_no_point_on_a_grid_beats_the_prox(robust, step):
    loss = LOSSES[type(robust)]
    for v in (0 * V, V, 4 * V, 7 * V, 200 * V):
        z = robust.prox(v, step)
        sizes = sizes_of(robust, v)
        grid = np.multiply.outer(np.r_[0, np.geomspace(1e-6, 0.1, 300), np.linspace(0.1, 1, 900)], sizes)
        least = np.min(step * robust.alpha * loss(DELTA, grid) + (grid - sizes) ** 2 / 2, axis=0)
        reached = step * robust.alpha * loss(DELTA, sizes_of(robust, z)) + sizes_of(robust, z - v) ** 2 / 2
        assert (reached <= least * (1 + 1e-7)).all()
        assert np.allclose(z + step * robust.subgradient(z), v, rtol=1e-10, atol=0)


def test_the_derivatives_of_the_prox_and_the_envelope(robust):
    v = V * [[1], [1], [0], [0.1], [5]]
    step = 0.8
    expected = differences(lambda w: robust.prox(w, step), v)
    assert np.allclose(as_matrix(robust.prox_jacobian(v, step), v), expected, atol=1e-7)
    target, gradient, hessian = robust.envelope(v, step)
    assert np.allclose(target, robust.prox(v, step))
    assert np.allclose(gradient, (v - target) / step)
    assert np.allclose(as_matrix(hessian, v), (np.eye(v.size) - expected) / step, atol=1e-7)


def test_conformance(robust):
    testing.check_penalty(robust, V.shape)


def test_multiples_and_pickles(robust):
    assert np.allclose((3 * robust).prox(V, 0.2), robust.prox(V, 0.6))
    assert np.array_equal(pickle.loads(pickle.dumps(robust)).prox(V, 0.5), robust.prox(V, 0.5))


@pytest.mark.parametrize("kind", LOSSES)
def test_each_entry_of_a_vector_is_a_row(kind):
    assert np.allclose(kind(BY_ROW, rows=True).prox(V[:, 0], 0.5), kind(BY_ROW).prox(V[:, 0], 0.5))


@pytest.mark.parametrize("kind", LOSSES)
def test_complex_entries_count_by_their_moduli(kind):
    z = np.exp(1j * V[:, 0])
    problem = rp.Problem(ComplexCircle(5), None, P.Composed(kind(BY_ROW, DELTA), lambda x: x - V[:, 1]))
    assert np.isclose(problem.objective(z), BY_ROW @ LOSSES[kind](DELTA, abs(z - V[:, 1])))


@pytest.mark.parametrize("kind", LOSSES)
def test_bad_options_are_named(kind):
    for delta in (0, -1, np.nan, np.inf, "1"):
        with pytest.raises(rp.InputError, match="delta"):
            kind(1.0, delta)
    with pytest.raises(rp.InputError, match="alpha"):
        kind(-1.0)
    with pytest.raises(rp.InputError, match="each row"):
        rp.Problem(Euclidean(5, 3), None, kind(np.ones(3), rows=True))


@pytest.mark.parametrize("name", ["huber", "cauchy"])
def test_from_a_config(name, tmp_path):
    data = factor_data()
    np.save(tmp_path / "data.npy", data)
    (tmp_path / "run.toml").write_text(
        '[model]\nname = "sparse_pca"\ndata = "data.npy"\nn_components = 2\nalpha = 1.0\n'
        f'[penalty]\nname = "{name}"\nalpha = 2.0\ndelta = 0.1\nrows = true\n'
    )
    result = rp.run(tmp_path / "run.toml")
    loss = LOSSES[P.Huber if name == "huber" else P.Cauchy]
    expected = 2 * loss(0.1, np.linalg.norm(result.x, axis=1)).sum() - np.sum((data @ result.x) ** 2)
    assert result.converged
    assert np.isclose(result.objective, expected)
    assert result.config["penalty"] == {"name": name, "alpha": 2.0, "delta": 0.1, "rows": True}


DESIGN = rng.standard_normal((30, 4))
SEEN = DESIGN @ V[:4] + 0.3 * rng.standard_normal((30, 3)) + 20 * (rng.random((30, 1)) < 0.15)


@pytest.mark.parametrize("solver", ["auto", "alm", "ladmm"])
@pytest.mark.parametrize("rows", [False, True])
def test_huber_regression_is_cvxpys(solver, rows):
    alpha = np.random.default_rng(1).uniform(0.5, 2, 30 if rows else (30, 3))
    x = cp.Variable((4, 3))
    residuals = DESIGN @ x - SEEN
    losses = cp.huber(cp.norm(residuals, axis=1) if rows else residuals, 0.5) / 2
    least = cp.Problem(cp.Minimize(cp.sum(cp.multiply(alpha, losses)))).solve(cp.CLARABEL)
    misfit = P.Composed(P.Huber(alpha, 0.5, rows), lambda x: DESIGN @ x - SEEN)
    result = rp.solve(rp.Problem(Euclidean(4, 3), None, misfit), solver)
    assert result.objective == pytest.approx(least, rel=1e-7)
    assert np.allclose(result.x, x.value, atol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "alm"])
def test_cauchy_regression_is_scipys(solver):
    def residuals(x):
        return DESIGN @ x - SEEN[:, 0]

    theirs = optimize.least_squares(residuals, V[:4, 0], loss="cauchy", f_scale=0.5, ftol=1e-14)
    result = rp.solve(rp.Problem(Euclidean(4), None, P.Composed(P.Cauchy(1.0, 0.5), residuals)), solver, x0=V[:4, 0])
    assert result.objective == pytest.approx(theirs.cost, rel=1e-9)


@pytest.mark.parametrize("solver", ["auto", "manpg", "amanpg"])
def test_on_the_point_itself_the_minimum_is_the_prox(robust, solver):
    problem = rp.Problem(Euclidean(5, 3), lambda x: ((x - V) ** 2).sum() / 2, robust)
    assert np.allclose(rp.solve(problem, solver).x, robust.prox(V, 1.0), atol=1e-4)


WITH_MAGNITUDES = [
    *(P.L1(BY_ENTRY), P.L21(BY_ROW), P.L21(0.5), P.ElasticNet(BY_ENTRY, 0.3), P.Quantile(BY_ENTRY, 0.2)),
    *(P.Group(0.5, groups=[0, 1, 0, 2, 1]), P.Group([1.0, 2.0, 3.0], groups=np.arange(15).reshape(5, 3) % 7 % 3)),
    *(kind(alpha, DELTA, rows) for kind in LOSSES for alpha, rows in [(BY_ENTRY, False), (BY_ROW, True)]),
]


def assert_magnitudes(g, v):
    loss, dots, spread, tilt = g.magnitudes(v.shape)
    sizes = np.sqrt(dots(v, v))
    losses, slopes, bends = loss(sizes)
    assert np.isclose(losses.sum() + np.sum(tilt * v), g.value(v))
    assert np.allclose((spread(slopes / sizes) * v + tilt).ravel(), differences(g.value, v), atol=1e-6)
    assert np.allclose(bends, (loss(sizes + 1e-6)[1] - loss(sizes - 1e-6)[1]) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("g", WITH_MAGNITUDES, ids=lambda g: type(g).__name__)
def test_magnitudes_have_the_value_and_its_derivatives(g):
    assert_magnitudes(g, V)
    assert_magnitudes(2.5 * g, V)


@pytest.mark.parametrize("name", BUNDLED["penalty"])
def test_which_penalties_have_magnitudes(name):
    sets = {"box": {"lower": 0}, "simplex": {}, "positive_semidefinite": {}, "cardinality": {"k": 2}}
    options = (sets | {"group": {"alpha": 0.5, "groups": [0, 1, 0, 2, 1]}}).get(name, {"alpha": 0.5})
    g = rp.component("penalty", {"name": name} | options)
    expected = name in ("l1", "l21", "group", "elastic_net", "quantile", "huber", "cauchy")
    assert g.provides("magnitudes") == (2 * g).provides("magnitudes") == expected
    if expected:
        assert_magnitudes(g, V[:, 0])


@pytest.mark.parametrize("parent", [P.L1, P.L21, P.ElasticNet, P.Quantile, P.Huber, P.Cauchy])
def test_a_subclass_with_its_own_value_or_prox_loses_them(parent):
    class Same(parent):
        pass

    class Raised(parent):
        def value(self, x):
            return super().value(x) + 1

    class OwnProx(parent):
        def prox(self, v, step):
            return super().prox(v, step)

    assert_magnitudes(2 * Same(0.5), V)
    for changed in (Raised(0.5), OwnProx(0.5), 2 * Raised(0.5)):
        assert not changed.provides("magnitudes")


def test_a_changed_loss_is_the_one_that_is_minimized():
    class Shifted(P.Huber):
        def value(self, x):
            return super().value(x - 1)

        def prox(self, v, step):
            return super().prox(v - 1, step) + 1

    problem = rp.Problem(Euclidean(4), None, P.Composed(Shifted(1.0), lambda x: DESIGN @ x - SEEN[:, 0]))
    same = problem.with_penalty(P.Composed(P.Huber(1.0), lambda x: DESIGN @ x - SEEN[:, 0] - 1))
    assert rp.solve(problem).objective == pytest.approx(rp.solve(same).objective)
    with pytest.raises(rp.IncompatibleError, match="magnitudes"):
        rp.solve(problem, "gauss_newton")


@pytest.mark.parametrize("beside_a_constraint", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_curved_loss_with_only_a_prox_converges(seed, beside_a_constraint):
    class Net(P.Penalty):
        def value(self, x):
            return float(np.sum(x**2 + np.abs(x)))

        def prox(self, v, step):
            return np.sign(v) * np.maximum(np.abs(v) - step, 0) / (1 + 2 * step)

    unknown = cp.Variable(4)
    misfit = DESIGN @ unknown - SEEN[:, 0]
    constraints = []
    penalty = P.Composed(Net(), lambda x: DESIGN @ x - SEEN[:, 0])
    if beside_a_constraint:
        constraints = [cp.sum(unknown) == 1]
        penalty += P.Composed(P.Box(1, 1), lambda x: x.sum())
    best = cp.Problem(cp.Minimize(cp.sum_squares(misfit) + cp.norm1(misfit)), constraints).solve(cp.CLARABEL)
    result = rp.solve(rp.Problem(Euclidean(4), None, penalty), seed=seed, max_iter=100)
    assert result.converged and result.objective == pytest.approx(best)


def test_the_conformance_check_finds_wrong_magnitudes():
    class Wrong(P.L1):
        def magnitudes(self, shape):
            return P.L21(self.alpha).magnitudes(shape)

    with pytest.raises(AssertionError, match="magnitudes"):
        testing.check_penalty(Wrong(0.5))
