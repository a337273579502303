"""radmm, manpl and fair_pca."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import riemprox as rp
from instances import half_outliers
from nonsmooth_problems import clusters
from riemprox import testing
from riemprox._run.run import Run


def groups(seed, n, count=2):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(20, 200, count)
    blocks = [rng.normal(size=(m, n)) @ (rng.normal(size=(n, n)) * np.geomspace(1, 0.1, n)[:, None]) for m in sizes]
    return np.vstack(blocks), np.repeat(np.arange(count), sizes)


def fair(seed, n, count, p, **options):
    data, labels = groups(seed, n, count)
    return rp.model("fair_pca", data=data, groups=labels, n_components=p, **options)


def relaxed(data, labels, p):
    projector = cp.Variable((data.shape[1],) * 2, PSD=True)
    covariances = [data[labels == k].T @ data[labels == k] / np.sum(labels == k) for k in set(labels)]
    losses = [np.linalg.eigvalsh(each)[-p:].sum() - cp.trace(each @ projector) for each in covariances]
    limits = [np.eye(data.shape[1]) >> projector, cp.trace(projector) == p]
    return cp.Problem(cp.Minimize(cp.max(cp.hstack(losses))), limits).solve(solver="CLARABEL")


@pytest.mark.parametrize(
    ("solver", "make"),
    [
        ("radmm", lambda: rp.model("robust_subspace", data=half_outliers(300, 10, 1, 0)[0])),
        ("radmm", lambda: rp.model("robust_subspace", data=1e5 * half_outliers(200, 20, 1, 1)[0])),
        ("manpl", lambda: rp.model("robust_subspace", data=1e-5 * half_outliers(300, 10, 1, 0)[0])),
        ("manpl", lambda: clusters(0, 30, 3)),
        ("manpl", lambda: fair(0, 8, 4, 2, alpha=0.1)),
    ],
)
def test_a_baseline_reaches_the_default_solvers_objective(solver, make):
    result = rp.solve(make(), solver)
    assert result.iterations > 1 and result.objective == pytest.approx(rp.solve(make()).objective, rel=1e-5)


def test_the_linearized_step_is_within_its_gap_of_a_convex_solvers():
    data = half_outliers(40, 6, 1, 0)[0]
    problem, length = rp.model("robust_subspace", data=data), 0.05
    x, v = problem.start(), cp.Variable((6, 1))
    model = cp.norm1(data @ (x + v)) + cp.sum_squares(v) / (2 * length)
    most = problem.objective(x) - cp.Problem(cp.Minimize(model), [x.T @ v == 0]).solve(solver="CLARABEL")
    for accuracy in (0.2, 1e-5):
        run = Run(problem)
        v.value = run.linearized_step(run.at(x), length, accuracy).direction
        assert most / (1 + accuracy) - 1e-7 <= problem.objective(x) - model.value <= most + 1e-7


@pytest.mark.parametrize(
    ("data", "labels", "p"),
    [
        (*groups(0, 8), 3),
        (*groups(6, 4), 2),  # from the pooled axes, this one ends in a local minimum
        (np.vstack([np.diag([5, 3, 1, 0.1]), np.diag([5, 0.1, 1, 4])]), np.repeat([0, 1], 4), 2),  # eigenvalues cross
    ],
)
def test_fair_pca_of_two_groups_matches_its_relaxation(data, labels, p):
    problem = rp.model("fair_pca", data=data, groups=labels, n_components=p)
    for solver in ("auto", "manpl"):
        assert rp.solve(problem, solver).objective == pytest.approx(relaxed(data, labels, p), rel=1e-6)


def test_fair_pca_takes_labels_from_a_file_and_refuses_bad_ones(tmp_path):
    data, labels = groups(1, 5)
    pd.DataFrame(data).add_prefix("v").assign(sex=np.array(["f", "m"])[labels]).to_csv(tmp_path / "a.csv", index=False)
    sources = {"data": tmp_path / "a.csv", "groups": {"file": tmp_path / "a.csv", "label": "sex"}}
    result = rp.run({"model": {"name": "fair_pca", "n_components": 2} | sources})
    assert result.objective == pytest.approx(relaxed(data, labels, 2), rel=1e-6)
    for bad, message in ((labels[1:], "one label for each"), (np.where(labels, np.nan, 1), "no label for sample")):
        with pytest.raises(rp.InputError, match=message):
            rp.model("fair_pca", data=data, groups=bad, n_components=2)
    testing.check_model("fair_pca", data=data, groups=labels, n_components=2, alpha=0.3)


def test_check_solver_catches_one_that_claims_a_map_and_ignores_it():
    @dataclass(frozen=True)
    class Careless(rp.Solver):
        step_kind = None
        needs = (rp.needs.FINITE_PENALTY,)

        def iterate(self, run):
            point, outer = run.start, run.penalty.split().outer
            for _ in range(300):
                request = run.request(point, 1 / run.lipschitz)
                yield (point := run.move(point, rp.TangentDual(run, request, penalty=outer).newton()))

    testing.check_solver(Careless(), testing.sample_problems())
    with pytest.raises(AssertionError, match=r"Composed.*did not converge"):
        testing.check_solver(Careless())
