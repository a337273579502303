"""What is named is what runs, and a stranger's parts take the same path as ours unless they change the problem."""

from dataclasses import dataclass

import numpy as np
import pytest
from pymanopt.manifolds import Stiefel

import riemprox as rp
from instances import gaussian
from riemprox.costs import Quadratic, Smooth, Variance
from riemprox.penalties import L1, L21, Box
from riemprox_subproblems import DualLBFGS, SemismoothNewton, Uzawa
from riemprox_weights import Multiplier
from support import kkt_residual, quietly

DATA = gaussian(20, 400, 1)
MODEL = rp.model("sparse_pca", data=DATA, n_components=3, alpha=1.0)


def problem(cost=None, penalty=None):
    cost, penalty = cost or Variance(DATA), penalty or L1(1.0)
    return rp.Problem(Stiefel(400, 3), cost, penalty, lipschitz=MODEL.lipschitz, start=MODEL.start())


def same_path(first, second):
    return np.array_equal(first.x, second.x) and first.counts == second.counts


def test_empty_subclasses_take_the_very_same_steps():
    parts = [type("Own", (base,), {}) for base in (Variance, L1, DualLBFGS, Multiplier)]
    own = rp.solve(problem(parts[0](DATA), parts[1](1.0)), subproblem=parts[2](), weight=parts[3]())
    assert same_path(own, rp.solve(problem()))


def test_watching_and_saving_change_no_step(tmp_path):
    seen = []
    watched = rp.solve(MODEL, callback=seen.append, checkpoint=tmp_path / "state", checkpoint_every=5)
    assert same_path(watched, rp.solve(MODEL))
    assert all(now.x.dtype == float and np.allclose(now.x.T @ now.x, np.eye(3), atol=1e-13) for now in seen)


@pytest.mark.parametrize("base", [SemismoothNewton, Uzawa, DualLBFGS])
def test_the_named_subproblem_and_weight_run_in_every_iteration(base):
    calls = []

    class Subproblem(base):
        def solve(self, run, request):
            calls.append("subproblem")
            return super().solve(run, request)

    class Weight(Multiplier):
        def diagonal(self, run, point):
            calls.append("weight")
            return super().diagonal(run, point)

    result = rp.solve(MODEL, subproblem=Subproblem(), weight=Weight())
    assert result.objective == pytest.approx(rp.solve(MODEL).objective)
    assert result.iterations <= result.counts["subproblems"] == calls.count("subproblem") <= calls.count("weight")


def test_the_config_names_the_default_subproblem_and_its_options_hold():
    plain, brief = (rp.solve(MODEL, subproblem={"name": "dual_lbfgs", "max_iter": each}) for each in (16, 1))
    assert rp.solve(MODEL).config["subproblem"] == plain.config["subproblem"]
    exact = rp.solve(MODEL, "manpg_ada", brief.config["subproblem"])
    assert exact.counts["dual_systems"] > 10 + rp.solve(MODEL, "manpg_ada", "dual_lbfgs").counts["dual_systems"]


def test_a_backend_that_keeps_no_count_is_counted_by_its_evaluations():
    class Ascent(rp.Subproblem):
        def solve(self, run, request):
            dual = rp.TangentDual(run, request)
            step = dual.evaluate(request.multiplier)
            for _ in range(7):
                step = dual.evaluate(step.multiplier - step.gap / np.max(request.steps))
            return step

    counts = [quietly(MODEL, "manpg", Ascent(), max_iter=each, finish=False).counts for each in (3, 5)]
    assert counts[1]["inner_iterations"] - counts[0]["inner_iterations"] == pytest.approx(14, abs=2)


PULL = 3 * np.eye(400, 3)


@pytest.mark.parametrize("base", [Variance, Quadratic])
@pytest.mark.parametrize("solver", ["auto", "amanpg"])
def test_a_subclass_that_changes_the_cost_inherits_no_shortcut(base, solver, monkeypatch):
    monkeypatch.setattr("riemprox_solvers._newton_cg.cheaper_costs._WORTH_SCREENING", 0)

    class Tilted(base):
        def evaluate(self, x):
            value, pullback = super().evaluate(x)
            return value + np.sum((x - PULL) ** 4), lambda: pullback() + 4 * (x - PULL) ** 3

    cost = Tilted(DATA) if base is Variance else Tilted(DATA.T @ DATA, covariance=True)
    x = MODEL.start()
    assert not (cost.concave or cost.verified or cost.restricted(np.arange(9)) or cost.hessian_diagonal(x))
    assert cost.rough() is cost
    expected = -2 * DATA.T @ DATA @ x + 12 * (x - PULL) ** 2 * x
    assert np.allclose(cost.hessian(x, x), expected, atol=1e-5)
    tilted = rp.Problem(Stiefel(400, 3), cost, L1(1.0), start=x)
    found = rp.solve(tilted, solver).x
    gradient = -2 * DATA.T @ DATA @ found + 4 * (found - PULL) ** 3
    assert np.abs(tilted.geometry.project(found, gradient + np.sign(found))[found != 0]).mean() < 0.1
    with pytest.raises(rp.IncompatibleError):
        rp.solve(problem(cost), "dssal1")


class WithARidge:
    def value(self, x):
        return super().value(x) + 10 * np.sum(x[:50] ** 2)

    def prox(self, v, step):
        shrunk = super().prox(v, step)
        shrunk[:50] /= 1 + 20 * step
        return shrunk


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_a_subclass_that_changes_the_penalty_inherits_no_shortcut(alpha):
    class Mixed(WithARidge, L1):
        pass

    penalty, x = Mixed(alpha), MODEL.start()
    assert not any(map(penalty.provides, ("prox_jacobian", "curvature", "envelope", "subgradient", "force")))
    assert not (penalty.entrywise or penalty.homogeneous or penalty.vanishes or penalty.verified)
    assert (2 * penalty).value(x) == pytest.approx(2 * penalty.value(x))
    stated = problem(penalty=penalty)
    found = rp.solve(stated).x
    gradient = -2 * DATA.T @ DATA @ found + 20 * found * (np.arange(400) < 50)[:, None]
    assert kkt_residual(found, gradient, alpha, lambda vector: stated.geometry.project(found, vector)) < 1e-4


def test_a_subclass_keeps_what_it_states_again_and_what_limits_it():
    @dataclass(frozen=True, eq=False)
    class Watched(L21):
        curvature = L21.curvature

        def value(self, x):
            return super().value(x)

    class Bounded(Box):
        def value(self, x):
            return super().value(x)

    assert Watched(1.0).provides("curvature") and not Watched(1.0).provides("prox_jacobian")
    assert Bounded(0, 1).constrains


class Own(Smooth):
    """It offers float32 and screening, and notes what it is evaluated on."""

    concave = True

    def __init__(self, data, seen):
        self.data, self.seen, self.entries = data, seen, data.size
        self.dtype, self.precision = data.dtype.type, float(np.finfo(data.dtype).eps)

    def evaluate(self, x):
        self.seen.add((x.dtype.name, len(x)))
        scores = self.data @ x
        return -float(np.sum(scores**2)), lambda: -2 * self.data.T @ scores

    def rough(self):
        return Own(self.data.astype(np.float32), self.seen)

    def restricted(self, rows):
        return Own(self.data[:, rows], self.seen)


def test_a_cost_of_ones_own_gets_single_precision_and_screening(monkeypatch):
    monkeypatch.setattr("riemprox_solvers._newton_cg.cheaper_costs._WORTH_SCREENING", 0)
    data, seen = gaussian(30, 3000, 0) * np.r_[np.full(60, 4), np.ones(2940)], set()
    model = rp.model("sparse_pca", data=data, n_components=3, alpha=14.0)
    own = rp.Problem(model.manifold, Own(data, seen), model.penalty, lipschitz=model.lipschitz, start=model.start())
    result = rp.solve(own, tol=1e-9)
    assert result.objective == pytest.approx(rp.solve(model).objective) and rp.stationarity(model, result.x) < 2e-9
    assert ("float32", 3000) in seen and min(rows for _, rows in seen) < 900


def test_a_cost_that_overrides_only_its_value_is_refused():
    class Tilted(Variance):
        def value(self, x):
            return super().value(x) + x.sum()

    with pytest.raises(rp.InputError, match=r"Tilted\.value disagrees"):
        rp.solve(problem(Tilted(DATA)))


def test_a_penalty_has_one_value_wherever_the_point_is_stored():
    x, memory, values = DATA.ravel().astype(np.float32), np.empty(DATA.size + 16, np.float32), set()
    for offset in range(16):
        memory[offset : offset + x.size] = x
        values.add(L1(1.0).value(memory[offset : offset + x.size]))
    assert len(values) == 1


def test_a_rough_copy_on_which_steps_go_round_in_circles_is_left():
    rng = np.random.default_rng(0)

    class Jittery(Variance):
        concave = True

        def evaluate(self, x):
            value, gradient = super().evaluate(x)
            return value, lambda: gradient() + 1e-4 * rng.standard_normal(x.shape)

    class Own(Variance):
        def rough(self):
            copy = Jittery(DATA)
            copy.precision = 1e-4
            return copy

    result = rp.solve(problem(Own(DATA)), max_iter=400)
    assert result.converged and result.objective == pytest.approx(rp.solve(problem()).objective, rel=1e-6)
