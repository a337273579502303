"""Each rule of the default solver and of the check, with a problem that goes worse without it.

A limit lies between the products that the problem takes with the rule and without. Rules that decide a status or an
answer, and not the work, are tested beside the others of that kind.
"""

import math

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Positive

import riemprox as rp
from corpus_problems import GROUPS
from instances import free_electrons, gaussian
from manifold_images import image
from nonsmooth_problems import total_variation
from riemprox._check.composite import CompositeCheck
from riemprox._linalg.equilibration import unrelated_normals
from riemprox.penalties import L1, L21, Box, Composed
from riemprox.toolkit._metric import Metric
from riemprox_solvers import NewtonCG
from riemprox_solvers._newton_cg.corrections import Corrections
from riemprox_solvers._newton_cg.envelope import Envelope, Trial
from support import pca, quietly

RULES = {
    # The method of multipliers
    "constraints off a bounded manifold start with a large parameter": ("linear: 7", 520),
    "the parameter grows fast while inner problems are easy": ("composite: fair_pca, seed 0", 300),
    "an inner problem is posed again under a new scaling": ("endings: unbounded ray", 320),
    "a ray that misses the constraints is left": ("endings: hyperbola, bounded at inf", 250),
    "a point that saturates the cost is shrunk": ("untidy: 194", math.inf),
    # Its Newton steps
    "damping": ("crossed: 28", 410),
    "damping by the multiplier's error": ("composite: rotations, seed 0", 380),
    "less of that while steps gain more than they promise": ("uneven sparse PCA: 46", 1400),
    "corrections back into a valley": ("untidy: 94", 3800),
    "a poor step shrinks the radius": ("linear: 12", 420),
    "slopes decide where values are rounding": ("untidy: 81", 85),
    "the search along the envelope": ("untidy: 115", 700),
    "curvature for rows near a kink": ("convex: trend filter, seed 0", 440),
    "a step is solved again with the bounds that it meets": ("linear: 1", 1000),
    # Handing over
    "no trial under a well-scaled penalty": ("proximal: feature_selection, 40 x 3000, seed 1", 115),
    "no trial while on course": ("smooth: completion, 500, seed 0", 140),
    "a misleading estimate hands over": ("untidy: 81", 85),
    "a trial's progress is kept": ("untidy: 70", 520),
    # The first-order methods
    "a correction stops at zero": ("untidy: 72", 90),
    "small problems stay in double precision": ("composite: sparse_pca in mixed units, 1, seed 1", 300),
    "lbfgs allows for directions that it has not seen": ("smooth: complex subspace, 128 x 3, seed 1", 200),
    "lbfgs lengthens a short step": ("untidy: 33", 70),
    "the Lipschitz constant is renewed": ("composite: graphical lasso, seed 0", 390),
    # Scaling and preconditioning
    "constraints may keep the point at the origin": ("crossed: 124", 1000),
    "no entry counts as far longer than it is": ("linear: 1", 430),
    "a factorization has the manifold's constraints": ("composite: larger total variation, seed 0", 285),
    "a factorization couples the entries of a group": ("composite: total variation, seed 0", 260),
    # The check
    "the manifold's normal vector rounds too": ("uneven sparse PCA: 57", math.inf),
    "a solver follows smaller slopes than the check ignores": ("uneven sparse PCA: 69", math.inf),
    "the gradient's rounding is sampled": ("composite: second differences, smooth, seed 0", 6000),
    "a dominant penalty needs no forward error": ("composite: rotations, seed 0", 380),
    "the certificate leaves out rotations": ("untidy: 76", 250),
}


def products(result):
    return result.counts["costs"] + result.counts.get("hessian_products", 0)


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_pays_on_its_problem(rule):
    name, most = RULES[rule]
    group, _, own = name.partition(": ")
    case = GROUPS[group][own]()
    result = quietly(case.problem, x0=case.x0, **{"max_iter": 1000} | case.options)
    assert result.status == case.expected and products(result) <= most
    assert not (result.converged and case.is_right) or case.is_right(result)


def test_an_inner_problem_with_no_minimum_starts_again():
    problem = rp.Problem(Euclidean(2), lambda x: -anp.sum(x**6), Composed(Box(None, 4), lambda x: x @ x))
    assert rp.solve(problem, x0=[0.2, 0.1], max_iter=100).objective == pytest.approx(-64)


def test_second_order_corrections_follow_a_curved_constraint():
    problem = rp.Problem(Euclidean(2), lambda x: anp.sum((x + 2) ** 2), Composed(Box(1, 1), lambda x: x @ x))
    assert rp.solve(problem, x0=[1.01, 0.01]).iterations <= 15


def test_a_row_with_no_slope_at_the_point_gets_an_ordinary_step():
    run = rp.Run(rp.Problem(Euclidean(3), None, Composed(Box(1, None), lambda x: x[:2] * x[1:])))
    x = np.array([1e-9, 1e-9, 1.0])
    vanishing, ordinary = run.penalty_steps(run.split.inner.at(x), 1.0, x)
    assert vanishing > 1e-4 * ordinary


def test_quasi_newton_steps_end_once_the_gap_is_small():
    assert rp.solve(total_variation(1, side=16)).iterations < 155


def test_weak_columns_count_as_well_scaled():
    data = gaussian(30, 400, 0) + 2 * gaussian(30, 1, 1)
    assert quietly(rp.model("sparse_pca", data=data, n_components=8, alpha=0.3), max_iter=300).hand_overs == []


def test_lbfgs_forgets_the_flat_start_of_a_long_descent(monkeypatch):
    weights, centre = np.linspace(1, 300, 400), gaussian(400, 1, 0)[:, 0]
    problem = rp.Problem(Euclidean(400), lambda x: anp.sqrt(1 + weights @ (x - centre) ** 2 / 1e4))
    alone = {"solver": {"name": "lbfgs", "hand_over": False}, "x0": 1e5 * gaussian(400, 1, 1)[:, 0]}
    forgetting = rp.solve(problem, **alone).iterations
    monkeypatch.setattr("riemprox_solvers._smooth.lbfgs._RECENT", None)
    assert forgetting < 0.95 * rp.solve(problem, **alone).iterations


def test_a_point_that_shrinks_to_nothing_is_set_to_zero():
    result = rp.solve(rp.Problem(Euclidean(5), lambda x: anp.arange(1, 6) @ x**2))
    assert result.iterations < 30 and not result.x.any()


def test_a_tolerance_below_rounding_is_not_met():
    a, b = gaussian(30, 5, 0), gaussian(30, 1, 1)[:, 0]
    result = quietly(rp.Problem(Euclidean(5), lambda x: anp.sum((a @ x - b) ** 2)), tol=1e-30)
    assert result.status == "stalled" and "rounding" in result.message


def test_a_missed_kink_counts_for_more_than_its_change_of_the_objective():
    problem = rp.Problem(Euclidean(2), lambda x: anp.sum((x - np.array([1, 1.2])) ** 2), Composed(L1(1.0), anp.diff))
    x = np.array([1.1, 1.1 + 1e-7])
    assert rp.stationarity(problem, x) > 5 * (problem.objective(x) / 0.02 - 1)


def test_an_intercept_and_a_constant_together_hide_no_error():
    a, b = np.c_[gaussian(30, 5, 0), np.ones(30)], gaussian(30, 1, 1)[:, 0]
    best = np.linalg.lstsq(a, b)[0] + np.eye(6)[5] * 1e8
    problem = rp.Problem(Euclidean(6), lambda x: anp.sum((a @ x - b - 1e8) ** 2) + 1e12)
    assert rp.stationarity(problem, best + np.eye(6)[0]) > 1e-5


def envelope_on(problem):
    run = rp.Run(problem, rp.component("subproblem", "ssn"), rp.component("weight", "multiplier"))
    run.start = run.at(problem.start())
    return run, Envelope(run, run.start)


def test_a_failed_correction_tightens_the_subproblem(monkeypatch):
    run, envelope = envelope_on(pca())
    slacks, solve = [], run.solve
    monkeypatch.setattr(run, "solve", lambda request: slacks.append(request.slack) or solve(request))
    envelope.trial(run.start)
    envelope.trial(envelope.line_search(run.start.x, run.smooth)[0])
    assert 0 < slacks[-1] < slacks[0]


def test_where_values_are_rounding_an_uphill_correction_is_refused():
    problem = rp.Problem(Euclidean(2), lambda x: 1e30 + x @ (x * [1, 4]), L1(0.1), start=np.full(2, 5.0))
    run, envelope = envelope_on(problem)
    now = envelope.trial(run.start)
    uphill = run.at(envelope.candidate(now, -2 * now.step.direction, 1.0))
    assert not envelope.accepted(now, uphill, corrected=True)
    assert envelope.accepted(now, run.at(now.step.target), corrected=False)


def test_only_a_cost_with_its_own_curvature_gets_early_newton_steps_and_more_secants():
    modes = rp.solve(rp.model("compressed_modes", hamiltonian=free_electrons(400), n_modes=8, alpha=0.1))
    axes = rp.solve(GROUPS["composite"]["many components, seed 0"]().problem)
    assert modes.iterations < 400 and modes.counts["hessian_products"] > 20 and modes.config["solver"]["memory"] == 6
    assert axes.iterations > 200 and axes.counts["hessian_products"] < 20


@pytest.mark.parametrize(("share", "expected"), [(0, [0, 9, 26, 59]), (1 / 64, list(range(0, 70, 9)))])
def test_the_pause_doubles_only_after_a_newton_step_that_is_of_no_use(share, expected):
    run = rp.Run(rp.model("compressed_modes", hamiltonian=free_electrons(20), n_modes=2, alpha=0.1))
    run.start = point = run.at(run.problem.start())
    step = rp.TangentDual(run, run.request(point, 1 / run.lipschitz)).exact()
    corrections, newton_at = Corrections(run, 4, 0.1, 1.0, 5), []
    for iteration in range(70):
        before = run.counts["hessian_products"]
        next(corrections.propose(Trial(point, step, step.energy, step.residual, 0.0), 0.1, run.smooth))
        corrections.learn(None, share)
        newton_at += [iteration] * (run.counts["hessian_products"] > before)
    assert newton_at == expected


def test_a_newton_step_is_shortened_until_it_moves_a_support_by_a_few_cells():
    modes = rp.solve(rp.model("compressed_modes", hamiltonian=free_electrons(2000), n_modes=6, alpha=0.1))
    assert modes.iterations < 350 and modes.objective == pytest.approx(8.5014838, abs=1e-6)


def test_a_newton_step_is_solved_again_without_the_entries_that_cross_zero():
    times = np.linspace(0, 1, 150)
    blur = np.exp(-((times[:, None] - times) ** 2) / 0.003)
    rng = np.random.default_rng(2)
    seen = blur @ (rng.random(150) < 0.05) + 0.01 * rng.standard_normal(150)
    problem = rp.Problem(Euclidean(150), lambda x: anp.sum((blur @ x - seen) ** 2) / 2, rp.penalties.L1(0.02))
    found = rp.solve(problem, NewtonCG(hand_over=False), x0=np.zeros(150))
    assert found.iterations < 300
    assert np.abs(blur.T @ (blur @ found.x - seen)).max() == pytest.approx(0.02, rel=1e-3)


def test_proximal_steps_approach_the_boundary_of_positive_entries_by_themselves():
    rng = np.random.default_rng(0)
    target, weights = rng.uniform(0, 2, (50, 4)), rng.uniform(0.1, 1, (50, 4))
    problem = rp.Problem(Positive(50, 4), lambda x: anp.sum(weights * (x - target) ** 2), L1(0.3))
    found = rp.solve(problem, x0=np.ones((50, 4)))
    assert found.converged and not found.hand_overs and found.x.min() > 0
    assert np.allclose(found.x, np.maximum(target - 0.15 / weights, 0), atol=1e-4)


def test_quasi_newton_steps_aim_low_enough_to_spare_newton_steps():
    case = GROUPS["composite"]["k-means, seed 0"]()
    assert rp.solve(case.problem, x0=case.x0, **case.options).counts["inner_iterations"] < 22


def test_many_columns_get_more_secants():
    """The gain is on expression data, as with 40 components of the colon set."""
    problem = rp.model("sparse_pca", data=gaussian(40, 60, 0), n_components=27, alpha=0.3)
    assert quietly(problem, max_iter=1).config["solver"]["memory"] == 9


def test_where_values_are_rounding_a_correction_up_a_steep_wall_is_refused():
    weights, start = np.array([1.0, 1e6]), np.array([5.0, 1e-7])
    problem = rp.Problem(Euclidean(2), lambda x: 1e30 + x @ (x * weights), L1(1e-9), start=start)
    run, envelope = envelope_on(problem)
    now = envelope.trial(run.start)
    up_the_wall = run.at(envelope.candidate(now, np.array([-4.0, 1e-3]), 1.0))
    assert not envelope.accepted(now, up_the_wall, corrected=True)
    assert envelope.accepted(now, run.at(now.step.target), corrected=False)


def calls_of(monkeypatch, cls, name):
    calls, method = [], getattr(cls, name)
    monkeypatch.setattr(cls, name, lambda *arguments: calls.append(name) or method(*arguments))
    return calls


def test_a_point_that_is_far_from_stationary_gets_a_brief_search_for_multipliers(monkeypatch):
    solves = calls_of(monkeypatch, Metric, "solve")
    quietly(total_variation(0, side=8), max_iter=3)
    assert 0 < len(solves) <= 16


def test_a_well_scaled_check_does_not_probe_the_penaltys_hessian(monkeypatch):
    products = calls_of(monkeypatch, L21, "curvature")
    rp.solve(rp.model("feature_selection", data=gaussian(30, 100, 0), n_components=3, alpha=1.0), "manpg")
    assert 0 < len(products) <= 8


def variation_of(name, side, **others):
    base, _, noisy = image(name, side, noise=others.pop("noise", 0.2))
    return rp.model("total_variation", manifold=base, data=noisy, alpha=0.4, **others)


def test_a_sum_of_norms_gets_primal_dual_newton_steps():
    assert rp.solve(variation_of("sphere", 40), {"name": "alm", "memory": 0}).iterations < 54


def test_blocks_of_the_jacobian_are_factored_on_the_tangent_space():
    assert rp.solve(variation_of("rotations", 12)).counts["hessian_products"] < 150


def test_each_point_of_fixed_size_has_one_curvature():
    run = rp.Run(problem := variation_of("circle", 8))
    scaling = run.units(run.at(problem.geometry.pack(problem.start())), np.zeros((112, 1)))
    assert np.allclose(scaling, 1, atol=0.3)


def test_the_penalty_gives_a_scale_to_entries_that_the_cost_ignores():
    observed = np.pad(np.zeros((8, 8)), 2, constant_values=1)
    assert rp.solve(variation_of("euclidean", 12, observed=observed), "alm").counts["inner_iterations"] < 40


def test_a_smoothed_start_escapes_the_windings_of_noise():
    problem = variation_of("circle", 48, noise=0.5)
    assert rp.solve(problem).objective < rp.solve(problem, x0=image("circle", 48, noise=0.5)[2]).objective - 0.1


def test_a_solver_that_is_not_audited_is_measured_only_at_its_end(monkeypatch):
    searches = calls_of(monkeypatch, CompositeCheck, "polish")
    quietly(variation_of("sphere", 3), "cyclic_proximal", max_iter=1100)
    assert len(searches) <= 2


@pytest.mark.parametrize("penalty", [None, Box(-5, 5)], ids=str)
def test_a_saddle_is_found_along_an_entry_in_which_the_probe_is_small(penalty):
    entry = np.abs(np.abs(unrelated_normals((3000,))) - 0.005).argmin()
    weights = (1 + np.random.default_rng(0).random(3000)) * (np.arange(3000) != entry)
    problem = rp.Problem(Euclidean(3000), lambda x: weights @ (x - 1) ** 2 + (x[entry] ** 2 - 1) ** 2, penalty)
    assert rp.solve(problem, x0=np.zeros(3000)).objective < 1e-6
