"""Each rule of `dca`, `dual_newton` and `douglas_rachford`, with a problem that goes worse without it.

A limit lies between what the problem takes, or reaches, with the rule and without.
"""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

import riemprox as rp
import ruled_problems as ruled
from riemprox.toolkit import _slice
from riemprox_solvers._admm import douglas_rachford
from riemprox_solvers._counts import exchanges, quadratic, support
from riemprox_solvers._counts.hessian import WindowHessian
from support import quietly

WORK = {
    "a weight's problem gets few steps": (ruled.subset, 0, 1400),
    "a weight's problem is solved roughly": (ruled.portfolio, 0, 2800),
    "a proposal gets few steps": (ruled.robust, 1, 4000),
    "mixed units get a step for each entry": (ruled.mixed_subset, 1, 900),
    "few seeds are tried": (ruled.sphere, 0, 900),
    "Newton's steps on a support are inexact, and are shortened": (ruled.wide, 0, 1550),
    "the first proximal step is not too long": (ruled.transport, 0, 1700),
    "it grows slowly, and its gap is neither zero nor loose": (ruled.linear_transport, 0, 3000),
    "an ill-conditioned cost is handed over": (ruled.uneven_plan, 0, 2000),
    "the dual's steps are inexact, and end at rounding": (ruled.correlation, 0, 90),
    "slow conjugate gradients give way to a factorization": (ruled.long_transport, 0, 4500),
    "equations get short steps, and the check is not asked early": (ruled.cut, 1, 205),
    "the length balances the residuals": (ruled.lovasz, 0, 175),
    "changes of the length die out": (ruled.quartic, 2, 1800),
    "a bad extrapolation is taken back": (ruled.interior, 2, 500),
}
OBJECTIVES = {
    "the first weight is small": (ruled.columns, 3, -272),
    "stays are of random length": (ruled.subset, 1, 10),
    "nearer supports are proposed too": (ruled.separable, 0, 5),
    "single swaps are tried, in several places": (ruled.columns, 4, -240.5),
    "eigenvalues also guide a cost that is no trace": (ruled.ordered, 1, -90),
    "swaps of rows are judged among several": (ruled.rows, 4, -5.8),
    "the manifold's normals are stiff": (ruled.sphere, 0, -4.601),
    "features may be collinear": (ruled.collinear, 0, 0.05),
    "a phase is held still": (ruled.phases, 1, -52),
    "several seeds are tried": (ruled.blocks, 4, -6.4),
    "a step on a support is shortened": (ruled.robust, 1, 1750),
}
ENDINGS = {
    "a dual with no minimum is given up": (ruled.infeasible_plan, rp.Status.INFEASIBLE, 6000),
    "splitting that gains nothing is handed over": (ruled.infeasible_cone, rp.Status.INFEASIBLE, 3000),
    "a ray is followed, beside an entry that nothing depends on": (ruled.unbounded, rp.Status.UNBOUNDED, 1600),
}


def solved(problem, seed=0, *method, **options):
    return quietly(problem(np.random.default_rng(seed)), *method, **options)


def work(result):
    return sum(
        result.counts.get(each, 0) for each in ("gradients", "hessian_products", "prox_evaluations", "dual_products")
    )


@pytest.mark.parametrize("rule", WORK)
def test_a_rule_saves_work(rule):
    problem, seed, limit = WORK[rule]
    result = solved(problem, seed)
    assert result.converged and work(result) < limit


@pytest.mark.parametrize("rule", OBJECTIVES)
def test_a_rule_finds_a_better_support(rule):
    problem, seed, limit = OBJECTIVES[rule]
    result = solved(problem, seed)
    assert result.converged and result.objective < limit


@pytest.mark.parametrize("rule", ENDINGS)
def test_a_rule_ends_a_hopeless_run(rule):
    problem, status, limit = ENDINGS[rule]
    result = solved(problem, max_iter=400)
    assert result.status is status and work(result) < limit


def test_even_units_share_one_step():
    assert work(solved(ruled.subset, 0, {"name": "dca", "patience": 0})) < 1200


def test_seeds_of_the_present_block_are_passed_over():
    assert solved(ruled.decoy, 0, {"name": "dca", "patience": 0}).objective == pytest.approx(-5.5)


def test_columns_that_share_one_row_are_not_taken_for_a_point():
    manifold = rp.manifolds.GeneralizedStiefel(np.eye(4) + 0.5, 2)
    geometry = rp.Problem(manifold, np.sum).geometry
    near = geometry.random_point(np.random.default_rng(0))
    z = np.outer(np.eye(4)[0], [1.0, 2.0])
    assert support.on_support(geometry, z, near, z != 0) is None


def test_rounding_is_not_taken_for_curvature():
    assert solved(ruled.rounded_cut, 1).counts["factorizations"] < 8


def test_a_restored_answer_keeps_its_rank():
    values = np.linalg.eigvalsh(solved(ruled.cut).x)
    assert np.all((values > 1e-2) | (values < 1e-12))


def test_a_dual_that_is_too_hard_is_tried_with_a_shorter_step(monkeypatch):
    monkeypatch.setattr(_slice, "_MOST_STEPS", 9)
    result = solved(ruled.transport, 1)
    assert result.converged and not result.hand_overs


class TestBudgets:
    """They are for large problems. So each is made small here."""

    def test_products_for_a_dual_step(self, monkeypatch):
        monkeypatch.setattr(_slice, "_MOST_PRODUCTS", 1)
        result = solved(ruled.correlation)
        assert result.converged and result.counts["dual_products"] == result.counts["inner_iterations"]

    def test_a_dual_factorization(self, monkeypatch):
        monkeypatch.setattr(_slice, "_SLOW", 1)
        monkeypatch.setattr(_slice, "_MOST_WORK", 0)
        result = solved(ruled.transport)
        assert result.converged and not result.counts.get("factorizations")

    def test_the_splitting_factorization(self, monkeypatch):
        monkeypatch.setattr(douglas_rachford, "_MOST_WORK", 0)
        assert solved(ruled.lovasz, max_iter=2).hand_overs == [(1, "alm")]

    def test_a_search(self, monkeypatch):
        fits = []
        fit = quadratic.QuadraticModel.fit
        monkeypatch.setattr(quadratic.QuadraticModel, "fit", lambda *given: fits.append(1) or fit(*given))
        monkeypatch.setattr(exchanges, "MOST_WORK", 1)
        assert solved(ruled.subset).converged and len(fits) < 50

    def test_a_fit_that_is_cut_short_goes_on_when_the_check_refuses_it(self, monkeypatch):
        whole = solved(ruled.wide, 0, {"name": "dca", "patience": 0})
        monkeypatch.setattr(support, "_MOST_PRODUCTS", 1)
        short = solved(ruled.wide, 0, {"name": "dca", "patience": 0})
        assert short.converged and short.iterations > whole.iterations


@pytest.mark.parametrize(("quartic", "products"), [(0.0, 1 + 10), (1e-4, 1 + 30)])
def test_a_window_keeps_the_curvatures_that_have_not_changed(quartic, products):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((60, 50))
    run = rp.Run(rp.Problem(Euclidean(50), lambda x: anp.sum((design @ x) ** 2) / 2 + quartic * anp.sum(x**4)))
    hessian = WindowHessian(run)
    for places in (rng.permutation(30), 10 + rng.permutation(30)):
        x = rng.standard_normal(50)
        before = run.counts["hessian_products"]
        found = hessian.among(run.at(x), places, np.ones(30))
        exact = design.T @ design + np.diag(12 * quartic * x**2)
        assert np.allclose(found, exact[np.ix_(places, places)], rtol=0, atol=1e-10)
    assert run.counts["hessian_products"] - before == products


@pytest.mark.parametrize(("excess", "contradict"), [(1e-9, False), (1e-4, True)])
def test_totals_that_differ_only_in_their_last_written_digits_are_no_contradiction(excess, contradict):
    marginals = rp.penalties.Simplex(1 / 3, axis=1) + rp.penalties.Simplex(1 / 4 + excess, axis=0)
    run = rp.Run(rp.Problem(Euclidean(3, 4), None, marginals))
    assert rp.toolkit.Slice.of(run).are_contradictory() == contradict
