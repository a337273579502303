"""Recorded and simplified derivatives, against autograd's own."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import hessian_vector_product, value_and_grad
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from pymanopt import manifolds as m
from pymanopt.manifolds import Euclidean

import riemprox as rp
import smooth_problems
from riemprox._check.smooth import SmoothCheck
from riemprox._problem import recording
from riemprox._problem.replay import second_derivative
from riemprox.penalties import L1, Box
from support import autograd_before

rng = np.random.default_rng(0)
N = 4
A = rng.standard_normal((N, N))
S = A + A.T
#: It is symmetric but for one entry, which is far too small to show in a norm.
NEARLY = np.diag([1e12, 1, 1, 1]) + 1e-3 * np.eye(N, k=-3)
ROW = rng.standard_normal(N)
#: Each takes two square matrices to a third.
STEPS = [
    *(lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a @ b, anp.dot),
    *(lambda a, b: -a, lambda a, b: a.T, lambda a, b: a / 4, lambda a, b: 0.3 * a, lambda a, b: 2 * a - b.T / 2),
    *(lambda a, b: S @ a, lambda a, b: anp.dot(a, S.T), lambda a, b: A.T @ a, lambda a, b: a @ A, lambda a, b: a.T @ A),
    *(lambda a, b: a @ a.T, lambda a, b: -2 * np.eye(N) @ a, lambda a, b: 0 - a, lambda a, b: a**1 + 0 * b**2),
    *(lambda a, b: a * np.full((N, N), 0.5), lambda a, b: a[0] + np.zeros((N, N)), lambda a, b: a[:, :1] * b[:1]),
    *(lambda a, b: a[:, :1] @ b[:1], lambda a, b: (a[0] @ S @ a[0]) * b, lambda a, b: anp.dot(a, b[0])[:, None] - b),
    *(lambda a, b: anp.dot(ROW, a.T) * anp.dot(b[1], a[:, 0]) + b, lambda a, b: anp.trace(-a.T @ S @ a) * b),
    *(lambda a, b: anp.sum(a.T[None], axis=0), lambda a, b: anp.sum(-a, axis=1, keepdims=True) * b),
    *(lambda a, b: anp.reshape(a.T, (N, 1, N))[:, 0] + anp.ravel(b.T).reshape(N, N), lambda a, b: a[[0, 0, 3, 1]]),
    *(lambda a, b: anp.swapaxes(a, 0, 0) + anp.swapaxes(b, -1, 0), lambda a, b: anp.transpose(a, (0, 1)) - b[::-1]),
    *(lambda a, b: anp.sin(a), lambda a, b: a / (2 + b**2), lambda a, b: anp.maximum(a, -b / 3)),
    *(lambda a, b: anp.einsum("ij,kj->ik", -a, 2 * b), lambda a, b: anp.einsum("...ij,...jk->...ik", a, b.T)),
    *(lambda a, b: anp.real(anp.conj((a + 1j * b).T) @ S @ (-1j * a)), lambda a, b: (anp.stack([a, -b]) @ a.T)[1]),
    *(lambda a, b: anp.linalg.eigh(a + a.T + S)[0] * b, lambda a, b: anp.linalg.inv(a @ a.T + np.eye(N))),
]


def random_cost(seed):
    rng = np.random.default_rng(seed)
    choices = [(STEPS[rng.integers(len(STEPS))], -rng.integers(1, 3), rng.integers(k + 2)) for k in range(6)]

    def cost(x):
        values = [anp.cos(x), x]
        for step, first, second in choices:
            values.append(step(values[first], values[second]))
        return anp.sum(anp.arctan(values[-1] / 8)) + anp.sum(values[-2] * values[-3]) + anp.sum(x**3)

    return cost


def replayed_after(cost, points):
    """The stand-in, once it has given autograd's value and gradient at each point."""
    replayed = rp.Problem(m.Euclidean(*points[0].shape), cost).f.rough()
    for x in points:
        before = x.copy()
        value, gradient = replayed.evaluate(x)
        true_value, true_gradient = value_and_grad(cost)(before)
        assert value == pytest.approx(true_value, rel=1e-12) and np.array_equal(x, before)
        assert gradient() == pytest.approx(true_gradient, rel=1e-9, abs=1e-11)
    return replayed


def normal(count, *shape):
    return np.random.default_rng(1).standard_normal((count, *shape))


@pytest.mark.parametrize("in_place", [False, True])
def test_random_costs_are_recorded_with_autograds_gradient_and_hessian(in_place, monkeypatch):
    """Recordings are run as they are, since the confirmation would hide a wrong rule."""
    if in_place:
        monkeypatch.setattr(recording, "_LARGE", 2)
    first, x, vector = normal(3, N, N) / 2
    for seed in range(40 * in_place, 40 + 40 * in_place):
        cost = random_cost(seed)
        hessian = hessian_vector_product(cost)
        for function in (lambda z: list(value_and_grad(cost)(z)), lambda v: [hessian(vector, v)]):  # noqa: B023
            replay = recording.recorded(function, first)[1].compiled()
            for found, expected in zip(replay(x), function(x), strict=False):
                assert found == pytest.approx(expected, rel=1e-9, abs=1e-10), seed
        product = replayed_after(cost, [first, vector]).hessian_at(x)
        for direction in normal(5, N, N):
            assert product(direction) == pytest.approx(hessian(x, direction), rel=1e-9, abs=1e-10), seed


@pytest.mark.parametrize(
    "form",
    [
        lambda x, a: -(v := x[:, 0]) @ a @ v,
        lambda x, a: anp.sum(x * (a @ x)) / 2,
        lambda x, a: -anp.trace(x.T @ a @ x),
        lambda x, a: anp.trace(anp.dot(x.T, anp.dot(a, x))),
    ],
)
def test_a_quadratic_form_spares_a_product_only_if_its_matrix_is_symmetric(form):
    def products(matrix):
        replayed = replayed_after(lambda x: form(x, matrix), normal(3, N, 2))
        return sum(call.primitive in (anp.matmul, anp.dot) for call in replayed._recording.program._calls)

    assert products(S) + 1 == products(A) == products(NEARLY)


@pytest.mark.parametrize("name", ["packing 24 points", "PCA, 200 x 3", "complex subspace, 128 x 3", "Karcher mean, 20"])
def test_replayed_hessian_products_are_autograds(name):
    rng = np.random.default_rng(0)
    problem = rp.Problem(*smooth_problems.SMOOTH[name](rng)[:2])
    x = problem.geometry.random_point(rng)

    def cost(z):
        return problem.f._cost(z)

    product, directions = second_derivative(cost, x, 1.0), rng.standard_normal((8, *x.shape))
    directions[3] = 0.0  # the one that a recording is confirmed with
    for direction in directions:
        assert np.allclose(product(direction), hessian_vector_product(cost)(x, direction))


def piecewise(x):
    return anp.sum(anp.where(x > 0, x**2, anp.cos(x))) + anp.max(x)


def test_a_cost_in_pieces_stays_recorded():
    assert replayed_after(piecewise, normal(20, 4))._replay or autograd_before("1.9.1")  # which cannot record `where`


@primitive
def hidden_sine(x):
    return np.sin(x)


defvjp(hidden_sine, lambda value, x: lambda u: u * np.cos(getval(x)))


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: piecewise(x) + (x[0] ** 3 if x[1] > -1.2 else 0),
        lambda x: anp.sum(x**2) + max(x[2], x[3], 1.0),
        lambda x: anp.mean(x[x > -1.4] ** 2),
        lambda x: ROW[x > 0].sum() * anp.sum(x**2),
        lambda x: x[anp.argmax(x)] ** 2,
        lambda x: x[0] ** 2 + x[1] + x[2] + x[3] ** 2 + x[0],
        lambda x: anp.sum(hidden_sine(x)),
    ],
    ids=["if", "max", "mask", "mask of data", "argmax", "constant parts", "hidden derivative"],
)
def test_a_cost_that_takes_other_ways_gets_the_gradient_of_each(cost):
    replayed_after(cost, np.r_[0.1 * normal(2, 4), normal(30, 4)])


def test_a_change_that_autograd_cannot_see_is_soon_noticed():
    scale = [1.0]
    replayed = replayed_after(lambda x: scale[0] * anp.sum(x**2), normal(3, 4))
    scale[0] = 3.0
    assert [replayed.evaluate(np.ones(4))[0] for _ in range(8)][-1] == 12


def test_a_stale_recording_gives_no_curvature():
    scale = [1.0]
    replayed = replayed_after(lambda x: scale[0] * anp.sum(x**2), normal(3, 4))
    scale[0] = -1.0
    assert np.array_equal(replayed.hessian_at(ROW)(ROW), -2 * ROW)


def test_results_share_no_memory_with_the_argument():
    replayed = replayed_after(lambda x: anp.sum(x**2) / 2, normal(3, 4))
    product = replayed.hessian_at(ROW)
    results = [replayed.evaluate(ROW)[1](), *(product(ROW) for _ in range(6))]
    assert not any(np.shares_memory(each, ROW) for each in results)


def test_numpy_taking_an_array_apart_ends_a_recording(monkeypatch):
    monkeypatch.setattr(recording, "_MOST_CALLS", 100)
    with pytest.raises(recording.Unrepeatable):
        recording.recorded(lambda x: [sum(x)], np.ones(200))


@pytest.mark.parametrize(
    ("penalty", "slope"), [(None, 0), (L1(0.25), 0.25), (L1(2**-24), 2**-24), (Box(-9, 9), 0)], ids=str
)
def test_a_branch_that_the_recording_missed_hides_no_saddle(penalty, slope):
    def cost(x):
        """It cancels the penalty's slope in x[0]."""
        across = x[0] - 2
        bowl = anp.sum(np.arange(1.0, 9) * (x[1:] - 5) ** 2) + across**2 + across**4 - slope * across
        if getval(x[1]) > 4:  # at the start it is not, and the value differs only where x[0] has moved
            return bowl - 30 * anp.tanh(x[1] - 4) ** 3 * across**2
        return bowl

    start = np.append(2.0, np.full(8, -20.0))
    found = rp.solve(rp.Problem(Euclidean(9), cost, penalty), x0=start)
    assert found.config["solver"]["name"] == ("newton_cg" if penalty else "lbfgs")
    assert found.converged and cost(found.x) < -10


def test_a_penalty_with_only_a_prox_gets_the_recorded_gradient():
    design = np.random.default_rng(0).standard_normal((32, 30))
    traced = []

    def cost(x):
        traced.append(getval(x) is not x)
        return anp.sum((design @ x - 1) ** 2)

    found = rp.solve(rp.Problem(Euclidean(30), cost, Box(-1, 1)), x0=np.zeros(30))
    assert found.converged and sum(traced) < found.counts["gradients"] / 2


@pytest.mark.parametrize("look", [float, "{:.3f}".format, lambda value: np.array([value], dtype=float)])
def test_functions_may_log_the_value_of_a_traced_number(look):
    def logged(value):
        look(getattr(value, "_value", value))
        return value

    def solved(log):
        penalty = rp.penalties.Composed(rp.penalties.L1(0.1), lambda x: anp.tanh(A @ x) * log(1 + x[0] ** 2))
        return rp.solve(rp.Problem(m.Sphere(N), lambda x: log(x @ S @ x), penalty), "alm")

    assert solved(logged).objective == pytest.approx(solved(lambda value: value).objective)


@pytest.mark.parametrize("missed", [0.0, 1e-6])
def test_the_check_borrows_a_recordings_curvature_only_if_it_is_the_costs(missed):
    def cost(x):
        return anp.sum((x - 1) ** 2) - (missed * (x[0] - 1) ** 2 if getval(x[1]) > 0 else 0)

    run = rp.Run(rp.Problem(Euclidean(3), cost))
    copy = run.smooth.rough()
    for x in (np.full(3, -1.0), np.full(3, -2.0)):
        copy.evaluate(x)
    candidate = SmoothCheck(run, None).polish(run.at(np.ones(3), copy))
    assert candidate.stand_in is (None if missed else copy)
