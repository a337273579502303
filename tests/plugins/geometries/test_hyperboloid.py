"""The hyperboloid, against the Poincare ball and against differences."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import PoincareBall

import riemprox as rp
from manifold_images import image
from riemprox.manifolds import Hyperboloid

SPACE = Hyperboloid(3)


def from_ball(points):
    squares = (points**2).sum(axis=-1, keepdims=True)
    return np.concatenate([1 + squares, 2 * points], axis=-1) / (1 - squares)


def to_ball(points):
    return points[..., 1:] / (1 + points[..., :1])


@pytest.mark.parametrize("seed", range(3))
def test_its_operations_are_those_of_hyperbolic_space(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-0.5, 0.5, (2, 3))
    x, y = from_ball(a), from_ball(b)
    log = SPACE.log(x, y)
    assert SPACE.dist(x, y) == pytest.approx(PoincareBall(3).dist(a, b)) == SPACE.norm(x, log)
    assert np.allclose(SPACE.exp(x, log), y) and np.allclose(SPACE.transport(x, y, log), -SPACE.log(y, x))
    assert np.allclose(to_ball(SPACE.pair_mean(x, y)), PoincareBall(3).pair_mean(a, b))
    assert SPACE.dist(x, SPACE.exp(x, 1e-9 * log)) == pytest.approx(1e-9 * SPACE.dist(x, y), rel=1e-5)


@pytest.mark.parametrize("manifold", [SPACE, rp.manifolds.ComplexStiefel(4, 2)], ids=str)
def test_pymanopt_gets_the_hessian(manifold):
    x, target = (rp.Problem(manifold, None).start(seed) for seed in (0, 1))
    cost = pymanopt.function.autograd(manifold)(lambda x: anp.sum(anp.abs(x - 2 * target) ** 4))
    v = manifold.projection(x, target)
    # Both retractions are of the second order.
    bend = (cost(manifold.retraction(x, 1e-4 * v)) + cost(manifold.retraction(x, -1e-4 * v)) - 2 * cost(x)) / 1e-8
    product = pymanopt.Problem(manifold, cost).riemannian_hessian(x, v)
    assert manifold.inner_product(x, v, product) == pytest.approx(bend, rel=1e-4)


@pytest.mark.parametrize("distance", [0.0, 3.0, 18.0])
@pytest.mark.parametrize(
    ("model", "shape", "more"), [("total_variation", (6, 6), {"alpha": 0.3}), ("median", (36,), {})]
)
def test_the_models_agree_with_the_balls_wherever_the_data_is(distance, model, shape, more):
    data = image("ball", 6)[2].reshape(*shape, 2)
    boost = np.eye(3)
    boost[:2, :2] = np.cosh(distance) * np.eye(2) + np.sinh(distance) * np.eye(2)[::-1]
    expected = rp.solve(rp.model(model, manifold="poincare_ball", data=data, **more))
    found = rp.solve(rp.model(model, manifold="hyperboloid", data=from_ball(data) @ boost, **more))
    assert found.objective == pytest.approx(expected.objective, rel=1e-5)
    pairs = zip(found.x.reshape(-1, 3), (from_ball(expected.x) @ boost).reshape(-1, 3), strict=True)
    assert max(Hyperboloid(2).dist(*pair) for pair in pairs) < 2e-3


@pytest.mark.parametrize("point", [[-1.0, 0, 0], [1.0, 1, 0], [0.0, 0, 1]])
def test_the_lower_sheet_and_other_points_are_refused(point):
    with pytest.raises(rp.InputError, match=r"data\[1\] is not on the Hyperboloid"):
        rp.model("median", manifold="hyperboloid", data=[[1.0, 0, 0], point])
    with pytest.raises(rp.InputError, match="not on the Hyperboloid"):
        rp.solve(rp.Problem(Hyperboloid(2), anp.sum), x0=point)
