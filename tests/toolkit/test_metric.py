"""The metric, the local model and the linearized step, against dense solves and a convex solver."""

import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Sphere
from scipy import linalg, sparse

import riemprox as rp
from riemprox._evaluation.evaluator import jacobian_at
from riemprox._linalg import gram
from riemprox.penalties import L1, Composed, Linearization, PointMap
from riemprox.toolkit._linearized import MOST_STEPS, rounds
from riemprox.toolkit._metric import Metric


def solved_on(normals, matrix, rhs):
    """The minimizer of `d' matrix d / 2 - rhs' d` that is orthogonal to the rows of `normals`."""
    basis = linalg.null_space(normals) if len(normals) else np.eye(len(rhs))
    return basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T @ rhs)


def at_random(manifold, cost, penalty, rng):
    problem = rp.Problem(manifold, cost, penalty)
    run = rp.Run(problem)
    run.start = run.at(problem.geometry.random_point(rng))
    return run, run.start.x


@pytest.mark.parametrize("manifold", [Euclidean(150), Sphere(150)], ids=["flat", "sphere"])
@pytest.mark.parametrize("kind", ["dense", "sparse", "function", "put off"])
@pytest.mark.parametrize("fixed", [0, 10])
def test_the_metric_solves_its_system(manifold, kind, fixed, monkeypatch):
    rng = np.random.default_rng(0)
    differences = np.diff(np.eye(150), axis=0)
    matrix = rng.standard_normal((40, 150)) if kind == "dense" else differences
    operator = {"sparse": sparse.csr_array(matrix), "function": lambda x: x[1:] - x[:-1]}.get(kind, matrix)
    if kind == "put off":
        monkeypatch.setattr(gram, "CHEAP_WORK", 0)
    run, x = at_random(manifold, None, Composed(L1(1.0), operator), rng)
    scaling = rng.uniform(1, 2, 150)
    weights = 10 ** rng.uniform(2, 4, len(matrix))
    residual = rng.standard_normal(150)
    metric = Metric(run, jacobian_at(run, x), scaling, weights, np.arange(150) >= fixed if fixed else None)
    normals = [*np.eye(150)[:fixed], x] if isinstance(manifold, Sphere) else np.eye(150)[:fixed]
    expected = solved_on(normals, np.diag(scaling) + matrix.T * weights @ matrix, residual)
    assert (metric.inverse is None) == (kind == "put off")
    # Under the diagonal alone, these are far too few products.
    assert np.allclose(metric.solve(residual, 1e-10, 35), expected, atol=1e-7)


class EachRow(PointMap):
    """A matrix on each row of the point. It offers its derivative in one of two ways."""

    linear = True

    def __init__(self, blocks, matrix_free):
        self.blocks = blocks
        self.matrix_free = matrix_free

    def at(self, x):
        def push(direction):
            return np.einsum("iab,ib->ia", self.blocks, direction)

        return Linearization(push(x), push, lambda u: np.einsum("iab,ia->ib", self.blocks, u))

    def jacobian(self, x):
        return sparse.bsr_array((self.blocks, np.arange(len(x)), np.arange(len(x) + 1)))

    def row_blocks(self, x, weights):
        return np.einsum("iab,ia,iac->ibc", self.blocks, weights, self.blocks)


@pytest.mark.parametrize("matrix_free", [False, True], ids=["frames", "row blocks"])
def test_a_map_of_blocks_is_inverted_in_one_product(matrix_free):
    rng = np.random.default_rng(0)
    blocks = rng.standard_normal((60, 2, 3))
    run, x = at_random(Euclidean(60, 3), None, Composed(L1(1.0), EachRow(blocks, matrix_free)), rng)
    weights = rng.uniform(10, 100, (60, 2))
    residual = rng.standard_normal(x.shape)
    metric = Metric(run, jacobian_at(run, x), 2.0, weights)
    matrix = linalg.block_diag(*blocks)
    expected = np.linalg.solve(2 * np.eye(180) + matrix.T * weights.ravel() @ matrix, residual.ravel())
    assert (metric.in_frames is None) == matrix_free
    assert np.allclose(metric.solve(residual, 1e-12, 1).ravel(), expected)


def rayleigh(seed):
    """The local model of `x' A x` on a sphere near its minimum, with its Hessian and gradient as dense arrays."""
    rng = np.random.default_rng(seed)
    matrix = np.diag(np.arange(1.0, 21) ** 2)
    x = np.eye(20)[0] + 0.005 * rng.standard_normal(20)
    x /= np.linalg.norm(x)
    run = rp.Run(rp.Problem(Sphere(20), lambda z: z @ matrix @ z))
    run.start = run.at(x)
    model = rp.LocalModel(run, run.start, run.split.inner.at(x), np.zeros(20), 1.0)
    hessian = 2 * (matrix - x @ matrix @ x * np.eye(20))
    return model, x, hessian, hessian @ x


@pytest.mark.parametrize("seed", range(3))
def test_the_local_model_takes_the_riemannian_newton_step(seed):
    model, x, hessian, gradient = rayleigh(seed)
    expected = solved_on([x], hessian, -gradient)
    step = model.newton(1e-10, 100)
    assert np.allclose(model.gradient, gradient)
    assert np.allclose(step.direction, expected, atol=1e-9)
    assert step.fall == pytest.approx(-gradient @ expected / 2)
    assert not step.cut
    assert np.allclose(model.move(step.direction).x, (x + expected) / np.linalg.norm(x + expected))


def test_a_step_that_is_cut_ends_on_the_radius_and_falls_as_promised():
    model, _, hessian, gradient = rayleigh(0)
    direction, fall, _, cut = model.newton(1e-10, 100, radius=0.01)
    assert cut
    assert np.linalg.norm(direction) == pytest.approx(0.01)
    assert fall == pytest.approx(-gradient @ direction - direction @ hessian @ direction / 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_rounds_reach_the_linearized_step(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((15, 10))
    gradient = rng.standard_normal(10)
    scaling = rng.uniform(1, 4, 10)
    run, x = at_random(Sphere(10), None, Composed(L1(0.3), lambda z: (matrix @ z) ** 2 - 0.5), rng)
    d = cp.Variable(10)
    linearized = (matrix @ x) ** 2 - 0.5 + (2 * (matrix @ x)[:, None] * matrix) @ d
    objective = gradient @ d + scaling @ d**2 / 2 + 0.3 * cp.norm1(linearized)
    cp.Problem(cp.Minimize(objective), [x @ d == 0]).solve(cp.CLARABEL)
    *_, last = rounds(run, x, gradient, scaling, 1.0, np.zeros(15), MOST_STEPS)
    assert np.allclose(last.direction, d.value, atol=1e-5)
    assert np.abs(last.dual).max() <= 0.3 + 1e-6
