import itertools

import numpy as np
import pytest

import riemprox as rp
from instances import free_electrons, gaussian, planted
from riemprox import testing
from support import BUNDLED, SPECIALISTS, kkt_residual, pca

PROBLEMS = dict(zip(("Stiefel", "Sphere", "Oblique"), testing.sample_problems(), strict=True))


@pytest.mark.parametrize("solver", BUNDLED["solver"])
@pytest.mark.parametrize("manifold", PROBLEMS)
def test_every_combination_converges_or_is_refused_with_what_would_work(manifold, solver):
    problem, tol = PROBLEMS[manifold], 1e-3 if solver == "subgradient" else 1e-6
    expected, solved, advised = rp.solve(problem, "manpg", tol=1e-9), 0, set()
    for subproblem, weight in itertools.product(["auto", *BUNDLED["subproblem"]], ["auto", *BUNDLED["weight"]]):
        parts = {"solver": solver, "subproblem": subproblem, "weight": weight}
        try:
            result = rp.solve(problem, **parts, tol=tol)
        except rp.IncompatibleError as refusal:
            kind, names = str(refusal).partition("Values of ")[2].rstrip(".").split(" that would work: ")
            advised.add((kind, names.split(", ")[-1]))
            continue
        x, solved = result.x, solved + 1
        assert result.objective == pytest.approx(expected.objective, rel=10 * tol), parts
        assert kkt_residual(x, problem.gradient(x), 1.0, lambda v, x=x: problem.manifold.projection(x, v)) < 3 * tol
    assert all(rp.solve(problem, **{"solver": solver, kind: name}, tol=1e-2).converged for kind, name in advised)
    assert solved or solver in SPECIALISTS or (solver in ("dssal1", "stochastic") and manifold != "Stiefel")


@pytest.mark.parametrize("name", [name for name in BUNDLED["solver"] if name != "cyclic_proximal"])
def test_bundled_solvers_conform(name):
    testing.check_solver(name, tol=1e-3 if name == "subgradient" else 1e-5)


@pytest.mark.parametrize("name", BUNDLED["weight"])
def test_bundled_weights_conform(name):
    testing.check_weight(name)


@pytest.mark.parametrize("subproblem", ["ssn", "uzawa", "retraction_descent"])
def test_l21_under_every_backend_that_takes_it(subproblem):
    problem = pca(alpha=1.5, penalty="l21")
    result = rp.solve(problem, subproblem=subproblem, tol=1e-7)
    assert result.objective == pytest.approx(rp.solve(problem, "admm", tol=1e-7).objective, rel=1e-9)
    assert np.array_equal(result.x.any(axis=1), result.x.all(axis=1)) and not result.x.all()


def test_manpg_never_raises_the_objective():
    problem = rp.model("sparse_pca", data=gaussian(15, 80, 0), n_components=3, alpha=0.7)
    for solver, weight in itertools.product(("manpg", "manpg_ada"), BUNDLED["weight"]):
        assert np.diff(rp.solve(problem, solver, weight=weight).history["objective"]).max() <= 1e-12


@pytest.mark.parametrize(
    ("model", "plain", "fast"),
    [("sparse_pca", "manpg", "amanpg"), ("sparse_pca", "rpg", "arpg"), ("oblique_sparse_pca", "rpg", "arpg")],
)
def test_acceleration_halves_the_iterations(model, plain, fast):
    problem = rp.model(model, data=gaussian(20, 128, 0), n_components=4, alpha=0.7 if model == "sparse_pca" else 2.0)
    slow, quick = (rp.solve(problem, solver, max_iter=50_000) for solver in (plain, fast))
    assert quick.objective == pytest.approx(slow.objective, rel=1e-4)
    assert quick.iterations <= slow.iterations / 2


@pytest.mark.parametrize("name", ["amanpg", "arpg"])
def test_the_safeguard_can_be_turned_off(name):
    guarded, vanilla = (rp.solve(pca(), {"name": name, "safeguard": on}) for on in (True, False))
    assert vanilla.objective == pytest.approx(guarded.objective, rel=1e-7)
    assert vanilla.counts["subproblems"] == vanilla.iterations
    assert guarded.counts["subproblems"] > guarded.iterations


@pytest.mark.parametrize("solver", ["soc", "admm", "sadmm"])
def test_splitting_finds_the_planted_features_untuned(solver):
    problem = rp.model("sparse_pca", data=planted(200, 200, 0) / 200**0.5, n_components=2, alpha=20.0)
    result = rp.solve(problem, solver)
    assert result.objective == pytest.approx(rp.solve(problem, "amanpg").objective, rel=1e-6)
    assert np.flatnonzero(result.x.any(axis=1)).tolist() == list(range(20))


def test_newton_steps_finish_an_ill_conditioned_problem():
    problem = rp.model("compressed_modes", hamiltonian=free_electrons(256), n_modes=4, alpha=0.1)
    loose, tight = (rp.solve(problem, "newton_cg", tol=tol) for tol in (1e-6, 1e-11))
    assert tight.counts["hessian_products"] > 0 and tight.iterations < loose.iterations + 100


@pytest.mark.parametrize("seed", range(3))
def test_the_default_stays_in_the_basin_of_its_start(seed):
    problem = rp.model("sparse_pca", data=gaussian(40, 3000, seed), n_components=4, alpha=2.5)
    default, careful = rp.solve(problem, tol=1e-11), rp.solve(problem, "amanpg")
    assert default.sparsity == pytest.approx(careful.sparsity, abs=0.02)
    assert default.objective < careful.objective + 0.1
