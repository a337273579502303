"""No run converges on a gradient, a Hessian or a prox that is wrong, and one that is only noisy raises no alarm."""

import warnings
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import defvjp, primitive
from pymanopt.manifolds import Euclidean, Product, Sphere
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime, isotonic_regression

import riemprox as rp
from riemprox.costs import Quadratic, Smooth
from riemprox.penalties import L1, Box, Composed

RNG = np.random.default_rng(5)
A, B = RNG.standard_normal((50, 12)), RNG.standard_normal(50)
UNITS = np.logspace(-4, 4, 12)


def cost(x):
    return anp.sum((A @ x - B) ** 2)


def gradient(x):
    return 2 * A.T @ (A @ x - B)


def solved(*parts, x0=None, **functions):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rp.solve(rp.Problem(Euclidean(12), *parts, **functions), x0=x0, max_iter=300)


@primitive
def wrong_square(r):
    return r**2


defvjp(wrong_square, lambda _, r: lambda u: 2.01 * u * r)


class WrongSmooth(Smooth):
    def evaluate(self, x):
        return cost(x), lambda: 1.01 * gradient(x)


class Shifted(Quadratic):
    def evaluate(self, x):
        value, pullback = super().evaluate(x)
        return value - 2 * B @ A @ x + x.sum(), lambda: pullback() - 2 * A.T @ B


WRONG_GRADIENTS = {
    "by 2%": lambda: solved(cost, L1(3.0), gradient=lambda x: 1.02 * gradient(x)),
    "by 0.1%": lambda: solved(cost, L1(3.0), gradient=lambda x: 0.999 * gradient(x)),
    "a small ridge is forgotten": lambda: solved(lambda x: cost(x) + 0.05 * x @ x, gradient=gradient),
    "in one entry": lambda: solved(cost, gradient=lambda x: gradient(x) + 0.05 * (np.arange(12) == 7)),
    "in mixed units": lambda: solved(
        lambda x: cost(x * UNITS), gradient=lambda x: (gradient(x * UNITS) + 0.2) * UNITS, x0=1 / UNITS
    ),
    "by a primitive": lambda: solved(lambda x: anp.sum(wrong_square(A @ x - B)), L1(3.0)),
    "in a Smooth": lambda: solved(WrongSmooth(), L1(3.0)),
    "in a subclass": lambda: solved(Shifted(A.T @ A), L1(3.0)),
}


@pytest.mark.parametrize("name", WRONG_GRADIENTS)
def test_a_wrong_gradient_never_converges(name):
    result = WRONG_GRADIENTS[name]()
    assert not result.converged and "gradient" in result.message and "disagrees" in result.message


def single(function):
    return lambda x: np.float32(function(x.astype(np.float32)))


def simulated(x):
    end = solve_ivp(lambda _, y: A @ x - y, (0, 1), np.zeros(50), rtol=1e-7, atol=1e-9).y[:, -1]
    return np.sum((end / (1 - np.exp(-1)) - B) ** 2)


RIGHT_GRADIENTS = {
    "float32": (single(cost), single(gradient)),
    "a float32 gradient": (cost, single(gradient)),
    "simulated": (simulated, gradient),
    "rippled": (lambda x: cost(x) + 1e-7 * np.sin(1e5 * x).sum(), gradient),
    "rounded": (lambda x: round(cost(x), 6), gradient),
    "by forward differences": (cost, lambda x: approx_fprime(x, cost)),
}


@pytest.mark.parametrize("name", RIGHT_GRADIENTS)
@pytest.mark.parametrize("penalty", [None, L1(3.0)])
def test_noise_is_no_wrong_gradient(name, penalty):
    noisy, slope = RIGHT_GRADIENTS[name]
    result = solved(noisy, penalty, gradient=slope)
    assert "`gradient` disagrees" not in result.message
    assert np.allclose(result.x, solved(cost, penalty).x, atol=2e-3)


@pytest.mark.parametrize("factor", [0.7, 1e9])
def test_a_wrong_hessian_does_not_judge_the_answer(factor):
    scales = np.logspace(-2, 0, 12)
    result = solved(
        lambda x: cost(x * scales) + 1e4,
        gradient=lambda x: gradient(x * scales) * scales,
        hessian=lambda x, d: factor * 2 * scales * (A.T @ A @ (scales * d)),
    )
    assert result.converged and "`hessian` disagrees" in result.message
    assert np.allclose(result.x * scales, np.linalg.lstsq(A, B)[0], atol=1e-4)


def shrunk(v, threshold):
    return v - np.clip(v, -threshold, threshold)


def l1(x):
    return 2 * np.abs(x).sum()


@dataclass
class Own:
    value: object
    prox: object


@dataclass(frozen=True, eq=False)
class Heavier(L1):
    def value(self, x):
        return 2 * super().value(x)


class HeavierThroughout(Heavier):
    def envelope(self, v, step):
        return L1(self.alpha).envelope(v, step)

    def prox(self, v, step):
        return super().prox(v, 2 * step)


def in_ball(x):
    return 0.0 if np.linalg.norm(x) <= 1 + 1e-12 else np.inf


WRONG_PROXES = {
    "no step": Own(l1, lambda v, step: shrunk(v, 2)),
    "no weight": Own(l1, shrunk),
    "a tenth more": Own(l1, lambda v, step: shrunk(v, 2.2 * step)),
    "over the step": Own(l1, lambda v, step: shrunk(v, 2 / step)),
    "a hard threshold": Own(l1, lambda v, step: v * (np.abs(v) > 2 * step)),
    "no sign": Own(l1, lambda v, step: np.maximum(v - 2 * step, 0)),
    "nothing": Own(l1, lambda v, step: v),
    "by entries, for a norm": Own(lambda x: 2 * np.linalg.norm(x), lambda v, step: shrunk(v, 2 * step)),
    "half of a square": Own(lambda x: x @ x, lambda v, step: v / (1 + step)),
    "a smaller ball": Own(in_ball, lambda v, step: v / max(2 * np.linalg.norm(v), 1)),
    "an inherited prox": Heavier(1.0),
    "a wrong envelope": HeavierThroughout(1.0),
}


@pytest.mark.parametrize("name", WRONG_PROXES)
def test_a_wrong_prox_is_refused(name):
    with pytest.raises(rp.InputError, match="`prox` disagrees with its `value`"):
        solved(cost, WRONG_PROXES[name])


@pytest.mark.parametrize(
    "state",
    [
        lambda g: rp.Problem(Euclidean(12), cost, Box(-1, 1) + g),
        lambda g: rp.Problem(Euclidean(12), cost, Composed(g, A)),
        lambda g: rp.Problem(Euclidean(12), cost, 3 * Composed(g, anp.sin)),
        lambda g: rp.Problem(Product([Sphere(3), Euclidean(12)]), lambda u, x: cost(x), [None, g]),
    ],
)
def test_a_wrong_prox_is_refused_wherever_it_stands(state):
    with pytest.raises(rp.InputError, match="`prox` disagrees"):
        state(WRONG_PROXES["no step"])


@pytest.mark.parametrize(
    ("penalty", "unit"),
    [
        (Own(l1, lambda v, step: shrunk(v, 2.02 * step)), 1.0),
        (Own(l1, lambda v, step: np.clip(shrunk(v, 2 * step), -20, 20)), 1e3),
    ],
)
def test_a_prox_that_is_wrong_only_slightly_or_far_away_never_converges(penalty, unit):
    result = solved(lambda x: unit * cost(x / unit), penalty)
    assert not result.converged and "`prox` disagrees" in result.message


def by_bisection(v, step):
    """The projection on the simplex, to eight digits."""
    low, high = v.min() - 1, v.max()
    while high - low > 1e-8:
        middle = (low + high) / 2
        low, high = (middle, high) if np.maximum(v - middle, 0).sum() > 1 else (low, middle)
    return np.maximum(v - low, 0)


RIGHT_PROXES = {
    "l1": Own(l1, lambda v, step: shrunk(v, 2 * step)),
    "in place": Own(l1, lambda v, step: np.subtract(v, np.clip(v, -2 * step, 2 * step), out=v)),
    "a norm": Own(np.linalg.norm, lambda v, step: v * max(1 - step / np.linalg.norm(v), 0)),
    "a ball": Own(in_ball, lambda v, step: v / max(np.linalg.norm(v), 1)),
    "a constant": Own(lambda x: 1e9 + x @ x, lambda v, step: v / (1 + 2 * step)),
    "a barrier": Own(lambda x: -np.log(x).sum(), lambda v, step: (v + np.sqrt(v**2 + 4 * step)) / 2),
    "an order": Own(lambda x: 0.0 if (np.diff(x) >= 0).all() else np.inf, lambda v, _: isotonic_regression(v).x),
    "a count": Own(np.count_nonzero, lambda v, step: v * (v**2 > 2 * step)),
    "an inexact simplex": Own(lambda x: 0.0 if x.min() >= 0 and abs(x.sum() - 1) < 1e-6 else np.inf, by_bisection),
}


@pytest.mark.parametrize("name", RIGHT_PROXES)
def test_a_right_prox_raises_no_alarm(name):
    assert "prox" not in solved(cost, RIGHT_PROXES[name], x0=np.full(12, 1 / 12)).message
