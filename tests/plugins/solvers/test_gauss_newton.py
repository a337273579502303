"""`gauss_newton` against CVXPY, SciPy and planted answers, and each of its rules with a problem that needs it."""

import gc
import weakref

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean
from scipy import optimize, sparse

import riemprox as rp
import robust_fits as fits
from riemprox.penalties import L1, L21, Cauchy, Composed, Huber
from riemprox_solvers import GaussNewton
from riemprox_subproblems import Cholesky, ConjugateGradients
from support import quietly

ALONE = GaussNewton(hand_over=False)
rng = np.random.default_rng(0)
DESIGNS = {
    "dense and tall": rng.standard_normal((150, 6)) * np.geomspace(0.1, 10, 6),
    "sparse": sparse.csr_array(rng.standard_normal((150, 40)) * (rng.random((150, 40)) < 0.08)),
}
CONVEX = {
    "l1": (L1(0.7), lambda r: 0.7 * cp.sum(cp.abs(r))),
    "l21": (L21(0.7), lambda r: 0.7 * cp.sum(cp.norm(r, axis=1))),
    "huber": (Huber(0.7, 0.1), lambda r: 0.35 * cp.sum(cp.huber(r, 0.1))),
    "quantile": ({"name": "quantile", "alpha": 1.0, "q": 0.8}, lambda r: cp.sum(cp.maximum(0.8 * r, -0.2 * r))),
}


def made(make, loss, noise, seed=0, **options):
    return make(np.random.default_rng(seed), loss, noise, **options)


@pytest.mark.parametrize("ridge", [0.0, 0.5])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("loss", CONVEX)
def test_convex_fits_are_cvxpys(loss, design, ridge):
    rng = np.random.default_rng(1)
    matrix = DESIGNS[design]
    shape = matrix.shape[1], 2
    seen = fits.spoiled(rng, matrix @ rng.standard_normal(shape), 0.05)
    penalty, in_cvxpy = CONVEX[loss]
    cost = (lambda x: ridge * anp.sum(x**2)) if ridge else None
    problem = rp.Problem(Euclidean(*shape), cost, Composed(penalty, lambda x: matrix @ x - seen))
    x = cp.Variable(shape)
    least = cp.Problem(cp.Minimize(in_cvxpy(matrix @ x - seen) + ridge * cp.sum_squares(x))).solve(cp.CLARABEL)
    assert rp.solve(problem, ALONE).objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("make", [fits.decay, fits.logarithms, fits.regression])
@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_smooth_losses_are_scipys(loss, make):
    problem, truth = made(make, loss, 0.05, seed=1)

    def residuals(flat):
        return problem.penalty.operator(flat.reshape(truth.shape)).ravel()

    expected = optimize.least_squares(residuals, truth.ravel(), loss=loss, f_scale=0.1, ftol=1e-14, xtol=1e-14)
    result = rp.solve(problem, ALONE, x0=1.2 * truth)  # from far away, Cauchy's loss may lead to another minimum
    assert result.objective == pytest.approx(expected.cost, rel=1e-8)
    assert np.allclose(result.x.ravel(), expected.x, rtol=1e-3)


@pytest.mark.parametrize(("penalty", "loss"), [(Huber, "huber"), (Cauchy, "cauchy")])
def test_a_loss_of_rows_is_scipys_loss_of_their_norms(penalty, loss):
    points = fits.spoiled(np.random.default_rng(0), np.ones((30, 3)), 0.3)
    problem = rp.Problem(Euclidean(3), None, Composed(penalty(1.0, 0.5, rows=True), lambda x: points - x))
    expected = optimize.least_squares(lambda x: np.linalg.norm(points - x, axis=1), np.ones(3), loss=loss, f_scale=0.5)
    assert rp.solve(problem, ALONE).objective == pytest.approx(expected.cost, rel=1e-6)


ON_MANIFOLDS = [fits.phases, fits.frame, fits.rotations, fits.motion, fits.factors]


@pytest.mark.parametrize("make", [*ON_MANIFOLDS, fits.subspace, fits.decay, fits.logarithms])
@pytest.mark.parametrize("loss", ["l1", "l21"])
def test_a_planted_point_is_recovered_among_wild_rows(loss, make):
    """The residuals are compared, since some of these points have symmetries."""
    problem, truth = made(make, loss, 0.0, seed=1)
    result = rp.solve(problem, ALONE)
    found, planted = (problem.penalty.operator(*(x if isinstance(x, list) else [x])) for x in (result.x, truth))
    assert np.allclose(found, planted, atol=1e-4)


@pytest.mark.parametrize("make", [*ON_MANIFOLDS, fits.regression, fits.decay])
@pytest.mark.parametrize("loss", ["l1", "huber", "cauchy"])
def test_an_exact_fit_converges_at_once(loss, make):
    result = rp.solve(made(make, loss, None, seed=3)[0], max_iter=30)
    assert result.objective < 1e-9
    assert result.iterations <= 12


def test_a_fit_that_is_exact_to_twelve_digits_converges():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((80, 6))
    truth = rng.standard_normal(6)
    seen = design @ truth + 1e-12 * rng.standard_normal(80)
    result = rp.solve(rp.Problem(Euclidean(6), None, Composed(L1(1.0), lambda x: design @ x - seen)), ALONE)
    assert np.allclose(result.x, truth, rtol=0, atol=1e-11)


def test_terms_of_every_kind_add_up_to_cvxpys_minimum():
    """Some groups have no weight, and so no kink."""
    rng = np.random.default_rng(2)
    designs = rng.standard_normal((3, 40, 6))
    seen = rng.standard_t(2, (3, 40, 2))
    alpha = rng.uniform(0, 2, 40) * (rng.random(40) < 0.7)
    losses = L21(alpha), Huber(1.0, 0.3), rp.penalties.ElasticNet(0.5, 0.4)
    terms = [Composed(loss, lambda x, k=k: designs[k] @ x - seen[k]) for k, loss in enumerate(losses)]
    x = cp.Variable((6, 2))
    rows, robust, net = (design @ x - each for design, each in zip(designs, seen, strict=True))
    total = alpha @ cp.norm(rows, axis=1) + cp.sum(cp.huber(robust, 0.3)) / 2
    total += 0.2 * cp.sum(cp.abs(net)) + 0.15 * cp.sum_squares(net)
    result = rp.solve(rp.Problem(Euclidean(6, 2), None, terms[0] + terms[1] + terms[2]), ALONE)
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL), rel=1e-6)
    assert result.iterations <= 20


def test_noise_in_every_residual_takes_few_systems():
    """The fit passes through as many of them as it has unknowns, and must find which."""
    assert rp.solve(made(fits.factors, "l1", 0.1, side=60, share=0.4)[0], ALONE).iterations <= 22


def test_a_system_is_freed_without_the_garbage_collector():
    alive = weakref.WeakSet()
    most = []

    class Watched(Cholesky):
        def solve(self, run, request):
            alive.add(request)
            most.append(len(alive))
            return super().solve(run, request)

    gc.disable()
    try:
        rp.solve(made(fits.factors, "l1", 0.05)[0], ALONE, Watched())
    finally:
        gc.enable()
    assert max(most) == 1


def test_a_subspace_may_be_planted_from_the_seed_of_the_probe():
    problem, truth = made(fits.subspace, "l21", None, seed=0)
    assert problem.objective(truth) < 1e-10


@pytest.mark.parametrize("loss", ["l1", "huber", "cauchy"])
def test_a_function_with_a_domain_needs_no_other_solver(loss):
    for seed in range(4):
        assert rp.solve(made(fits.logarithms, loss, 0.05, seed)[0], ALONE).iterations <= 25


def test_a_checkpoint_goes_on_where_it_stopped(tmp_path):
    problem, _ = made(fits.regression, "l1", 0.05)
    whole = rp.solve(problem, ALONE)
    quietly(problem, ALONE, max_iter=6, checkpoint=tmp_path / "run")
    resumed = rp.solve(problem, ALONE, checkpoint=tmp_path / "run")
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-6)
    assert resumed.iterations <= whole.iterations + 2


def work(result):
    counts = result.counts
    products = counts["costs"] + counts.get("hessian_products", 0)
    return {"iterations": result.iterations, "products": products, "cg": counts["inner_iterations"]}


def rule(make, loss, noise, seed=0, *, offset=None, subproblem=None, tol=1e-5, **most):
    """A problem, and a limit that lies between its work with the rule and without."""
    options = {"offset": offset} if offset else {}
    return lambda: made(make, loss, noise, seed, **options)[0], {"subproblem": subproblem, "tol": tol}, most


RULES = {
    # Damping
    "the first damping is slight": rule(fits.regression, "cauchy", 0.05, iterations=10),
    "there is a first damping": rule(fits.factors, "l21", 0.05, 2, products=140),
    "damping falls after a whole step": rule(fits.signal, "l21", 1e-3, 5, subproblem="cg", cg=3200),
    "damping falls along the path": rule(fits.factors, "l21", 0.05, 2, cg=110),
    "damping rises after a shortened step": rule(fits.decay, "huber", 1e-6, products=120),
    "damping rises to a share of the curvature": rule(fits.phases, "l1", 0.5, 2, products=150),
    # The path
    "a loss with no kink is not smoothed": rule(fits.factors, "huber", 0.05, products=70),
    "the corrector": rule(fits.regression, "l1", 0.05, iterations=16),
    "a short step is corrected again": rule(fits.regression, "l1", 1e-4, 1, iterations=14),
    "a long one is not": rule(fits.subspace, "l21", 0.5, cg=13),
    "nor is one whose solves are slow": rule(fits.signal, "l1", 0.5, 1, subproblem="cg", cg=900),
    "a step stays inside": rule(fits.regression, "l1", 0.05, products=74),
    "a short step leaves the path": rule(fits.motion, "l1", 0.5, 1, cg=110),
    "a doubled step is far from the path": rule(fits.atoms, "l1", 0.0, cg=75),
    "the path waits until less is left than the gap": rule(fits.counts, "l1", 0.0, 3, iterations=36),
    "an exact fit needs no path": rule(fits.factors, "l1", None, 1, iterations=6),
    "a step that strays from the model is refused": rule(fits.motion, "l1", 0.5, 1, products=195),
    "a guess keeps room": rule(fits.factors, "l21", 0.05, 2, products=200),
    "rounding in cones": rule(fits.signal, "l21", 0.05, tol=1e-13, iterations=25),
    "the smoothing waits for the steps": rule(fits.factors, "l21", 0.05, 2, products=150),
    "only what was mispredicted is left": rule(fits.regression, "l1", 0.05, 2, offset=1e8, iterations=28),
    "what was not solved for is left": rule(fits.signal, "l1", 1e-3, 1, subproblem="cg", cg=1500),
    "the path goes on into rounding": rule(fits.regression, "l1", 0.05, 1, offset=1e7, iterations=30),
    # The model and the step
    "the guess follows the steps": rule(fits.decay, "huber", 0.05, iterations=35),
    "a smooth loss has its own curvature": rule(fits.subspace, "huber", 0.05, iterations=20),
    "the cost has the manifold's curvature": rule(fits.directions, "l21", 0.3, 4, products=100),
    "a model that errs takes in the curvature of c": rule(fits.decay, "huber", 0.5, 2, iterations=20),
    "and that of the manifold": rule(fits.rotations, "l21", 0.5, 2, iterations=25),
    "one that does not err does without": rule(fits.decay, "l1", 0.5, 3, iterations=25),
    "that waits until the objective settles": rule(fits.frame, "l1", 0.0, 2, cg=19),
    "that goes again if the model is concave": rule(fits.factors, "l1", 0.5, 3, products=180),
    "a step that gains more than it promised is doubled": rule(fits.regression, "cauchy", 0.5, 3, products=180),
    "the model is trusted where values are rounding": rule(fits.logarithms, "cauchy", 0.5, 1, products=78),
    "rounding includes the terms of c": rule(fits.regression, "l1", 0.05, offset=1e7, iterations=30),
    # What the check gets
    "the multiplier is that after the step": rule(fits.regression, "l1", 0.05, iterations=30),
    "the multiplier goes to the path's end": rule(fits.regression, "l1", 0.0, 1, offset=1e8, iterations=20),
    "the gap counts many times": rule(fits.motion, "l1", 1e-4, 4, iterations=14),
    "an imbalance puts the check off": rule(fits.motion, "l1", 1e-4, products=70),
    "a margin spares the check a symmetry": rule(fits.factors, "cauchy", 0.05, products=66),
    # The system
    "one digit is enough": rule(fits.subspace, "cauchy", 0.05, cg=40),
    "the last system gets more digits": rule(fits.subspace, "l1", 0.0, iterations=20),
    "it gets no more than tol asks": rule(fits.subspace, "l21", 0.0, cg=21),
    "a diagonal stands in for the cost": rule(fits.signal, "huber", 0.05, cg=50),
    "that diagonal is renewed": rule(fits.counts, "huber", 0.0, cg=600),
    "a probed diagonal is denoised": rule(fits.subspace, "l1", 0.0, cg=60),
    "a slow system asks for a better inverse": rule(fits.subspace, "l1", 0.05, cg=600),
    # Handing over
    "a concave model hands over": rule(fits.components, "cauchy", 0.05, 1, cg=50),
    "slow progress hands over": rule(fits.large_residuals, "l1", 0.05, 1, iterations=90),
    "alm starts near the last point": rule(fits.factors, "huber", 0.05, 1, tol=1e-10, products=700),
    "alm starts from the last multiplier": rule(fits.factors, "huber", 0.05, 1, tol=1e-10, products=300),
}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_pays_on_its_problem(name):
    make, options, most = RULES[name]
    spent = work(rp.solve(make(), "gauss_newton", max_iter=100, **options))
    for measure, limit in most.items():
        assert spent[measure] <= limit


def test_an_inverse_that_was_probed_serves_again_while_it_is_good():
    result = rp.solve(made(fits.subspace, "l21", 0.05)[0], ALONE)
    assert result.counts["subproblems"] <= result.iterations / 2


def test_each_system_that_runs_out_of_products_adds_to_the_waste():
    wasted = []

    class Watched(ConjugateGradients):
        def solve(self, run, request):
            wasted.append(request.wasted)

    quietly(made(fits.signal, "l1", 0.05)[0], GaussNewton(max_cg=3, hand_over=False), Watched(), max_iter=20)
    assert wasted == sorted(wasted)
    assert wasted[-1] >= 15
