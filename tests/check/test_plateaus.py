"""A saturated cost is no minimum, while a flat minimum and an entry that never matters are no fault."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Positive, Product, Sphere

import riemprox as rp
from riemprox.penalties import L1, Box, Composed
from support import quietly

RNG = np.random.default_rng(3)
T = np.linspace(800, 1300, 201)
A, B = RNG.standard_normal((30, 4)), RNG.standard_normal(30)
UNUSED = A * [1, 0, 1, 0]
LEAST_SQUARES = np.linalg.lstsq(A[:, ::2], B)[1][0]


def peak(p, width=None):
    return p[0] * anp.exp(-(((T - p[1]) / (width or p[2])) ** 2) / 2)


def misfit(p, width=None):
    return peak(p, width) - peak([2.0, 1040.0, 6.0])


def flat(cost, x0, penalty=None):
    return rp.Problem(Euclidean(len(x0)), cost, penalty, start=np.array(x0, dtype=float))


def hinge(z):
    return anp.maximum(z, 0.0)


#: Each with its least objective.
PLATEAUS = {
    "a peak": (flat(lambda p: anp.sum(misfit(p) ** 2), [1, 1, 1]), 0),
    "a peak that is far too wide": (flat(lambda p: anp.sum(misfit(p) ** 2), [1, 1000, 1e40]), 0),
    "a peak of known width": (flat(lambda p: anp.sum(misfit(p, 6.0) ** 2), [1, 1]), 0),
    "a peak, in bounds": (flat(lambda p: anp.sum(misfit(p) ** 2), [1, 1, 1], Box(0.1, 5000)), 0),
    "a peak, robustly": (flat(None, [1, 1, 1], Composed(L1(1.0), misfit)), 0),
    "a peak, under a constraint": (
        flat(lambda p: anp.sum(misfit(p) ** 2), [1, 1, 1], Composed(Box(None, 9), lambda p: p[0] + p[2])),
        0,
    ),
    "a peak, on an open set": (
        rp.Problem(Positive(3, 1), lambda p: anp.sum(misfit(p[:, 0]) ** 2), start=np.ones((3, 1))),
        0,
    ),
    "a well that no line meets": (
        flat(lambda x: -anp.exp(-anp.sum((x - np.array([300, -70, 9])) ** 2)), [1, 1, 1]),
        -1,
    ),
    "a well with a tiny slope": (flat(lambda x: -anp.exp(-anp.sum(x**2)), [15, 15]), -1),
    "a well below a constant": (flat(lambda x: 5 - anp.exp(-anp.sum((x - 1) ** 2)), [9, 7]), 4),
    "a decay": (flat(lambda p: anp.sum((p[0] + anp.exp(-p[1] * T) - anp.exp(-T / 900)) ** 2), [0, 1]), 0),
    "tanh": (flat(lambda x: (x[0] - 1) ** 2 + (anp.tanh(x[1]) - 0.9) ** 2, [0, 500]), 0),
    "tanh of a sum": (flat(lambda x: (x[0] - x[1]) ** 2 + (anp.tanh(x[0] + x[1]) - 0.9) ** 2, [70, 70]), 0),
    "a clipped entry": (flat(lambda x: (anp.clip(x[0], -1, 1) - 0.9) ** 2 + x[1] ** 2, [700, 1]), 0),
    "no minimizer": (flat(lambda x: 1 + anp.exp(-x[0]), [100]), -np.inf),
    "on a sphere": (
        rp.Problem(Sphere(3), lambda x: -anp.exp(2000 * (x[0] - 1)), start=np.array([0.0, 0.6, 0.8])),
        -1,
    ),
    "on a product": (
        rp.Problem(
            Product([Sphere(3), Euclidean(3)]),
            lambda u, p: u[0] + anp.sum(misfit(p) ** 2),
            start=[np.array([0.6, 0.8, 0.0]), np.ones(3)],
        ),
        -1,
    ),
}
MINIMA = {
    "an entry that is not read": (flat(lambda x: (x[0] - 1) ** 2 + 3, [0, 5]), 3),
    "columns of zeros": (flat(lambda x: anp.sum((UNUSED @ x - B) ** 2), [1, 2, 3, 4]), LEAST_SQUARES),
    "columns of zeros, in bounds": (flat(lambda x: anp.sum((UNUSED @ x - B) ** 2), [1] * 4, Box(-9, 9)), LEAST_SQUARES),
    "repeated columns": (flat(lambda x: anp.sum((A[:, [0, 0, 2]] @ x - B) ** 2), [1, 2, 3]), LEAST_SQUARES),
    "a constant": (flat(lambda x: 0 * anp.sum(x) + 2, [1, 2]), 2),
    "a dead zone": (flat(lambda x: anp.sum(hinge(anp.abs(x) - 1) ** 2) + 1, [0.2, -0.5]), 1),
    "a squared hinge at zero": (flat(lambda x: anp.sum(hinge(1 - x) ** 2), [3, 40]), 0),
    "a cubed hinge": (flat(lambda x: hinge(1 - x[0]) ** 3 + x[1] ** 2 + 1, [3, 40]), 1),
    "a quartic": (flat(lambda x: anp.sum((x - 1) ** 4) + 1, [1, 1]), 1),
    "an eighth power": (flat(lambda x: anp.sum((x - 1) ** 8) + 1, [1, 1, 1]), 1),
    "a twelfth power": (flat(lambda x: anp.sum((x - 1) ** 12) + 1, [2, 0.5, 1.4]), 1),
    "a peak of no height": (flat(lambda p: anp.sum((peak(p) + 1) ** 2), [0, 1000, 3], Box([0, 0, 1], None)), len(T)),
    "a peak that is fitted": (flat(lambda p: anp.sum(misfit(p) ** 2) + 1, [1, 1036, 5, 7]), 1),
    "a slack": (flat(lambda x: (x[0] - 2) ** 2, [0, 0], Composed(Box(None, 1), lambda x: x[0] + x[1] ** 2)), 1),
    "a pole of a sphere": (rp.Problem(Sphere(4), lambda x: x[0]), -1),
}


@pytest.mark.parametrize("name", PLATEAUS)
def test_a_plateau_is_left_or_named(name):
    problem, least = PLATEAUS[name]
    result = quietly(problem, max_iter=300)
    if result.converged:
        assert result.objective == pytest.approx(least, abs=1e-6)
    else:
        assert result.status == "stalled" and ("saturated" in result.message or "underflowed" in result.message)


def test_a_flat_stretch_with_a_way_down_is_left():
    assert rp.solve(PLATEAUS["a clipped entry"][0]).x[0] == pytest.approx(0.9, abs=1e-4)


@pytest.mark.parametrize("name", MINIMA)
@pytest.mark.filterwarnings("error")
def test_a_flat_minimum_converges(name):
    problem, least = MINIMA[name]
    assert rp.solve(problem).objective == pytest.approx(least, abs=1e-6)


@pytest.mark.frameworks
def test_a_well_that_underflows_in_pytorch():
    torch = pytest.importorskip("torch")
    centre = torch.tensor([300.0, -70.0, 9.0], dtype=torch.float64)
    result = quietly(flat(lambda x: -torch.exp(-torch.sum((x - centre) ** 2)), [1, 1, 1]))
    assert result.status == "stalled" and "saturated" in result.message
