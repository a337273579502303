"""PyTorch and JAX, with the real packages: `make frameworks`."""

import importlib
import importlib.util
from types import SimpleNamespace

import autograd.numpy as anp
import cloudpickle
import numpy as np
import pymanopt
import pytest
from pymanopt import manifolds as m

import riemprox as rp
from every_manifold import EVERY, QUOTIENTS, embedded, flat
from riemprox.penalties import L1, Box, Composed
from support import python

pytestmark = pytest.mark.frameworks
RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((6, 3)), RNG.standard_normal((6, 6))


def framework(name):
    if not importlib.util.find_spec(name):
        pytest.skip(f"{name} is not installed")
    xp = importlib.import_module("torch" if name == "torch" else "jax.numpy")
    return SimpleNamespace(xp=xp, decorate=pymanopt.function.pytorch if name == "torch" else pymanopt.function.jax)


@pytest.fixture(params=["torch", "jax"])
def each(request):
    return framework(request.param)


@pytest.fixture
def torch():
    return framework("torch").xp


@pytest.fixture
def jax():
    framework("jax")
    return importlib.import_module("jax")


def stands_for(xp, manifold, *arrays):
    """`embedded`, in a framework."""
    if isinstance(manifold, m.Product):
        return xp.concatenate(
            [arrays[0], stands_for(xp, manifold.manifolds[1], *arrays[1:4]) + 0j, arrays[4].ravel() + 0j]
        )
    if len(arrays) == 3:
        return ((arrays[0] * arrays[1]) @ arrays[2]).ravel()
    return (arrays[0] @ arrays[0].conj().T if manifold in QUOTIENTS else arrays[0]).ravel()


@pytest.mark.parametrize("manifold", EVERY, ids=lambda manifold: type(manifold).__name__)
def test_a_cost_and_a_map_have_autograds_derivatives_on_every_manifold(each, manifold):
    xp, start = each.xp, rp.Problem(manifold, None).start(1)
    target = embedded(manifold, *flat(rp.Problem(manifold, None).start(2)))

    def problem(xp, image, decorate):
        def cost(*x):
            miss = image(manifold, *x) - (target if xp is anp else xp.asarray(target))
            return xp.sum(xp.real(miss * xp.conj(miss)) ** 2)

        return rp.Problem(manifold, decorate(cost), Composed(L1(0.1), lambda *x: image(manifold, *x)[:3] ** 2))

    own = problem(xp, lambda *x: stands_for(xp, *x), each.decorate(manifold))
    reference = problem(anp, embedded, lambda cost: cost)
    x = own.geometry.pack(start)
    direction, found = own.geometry.project(x, RNG.standard_normal(x.shape)), []
    for one in (own, reference):
        (value, gradient), here = one.f.evaluate(x), one.g.split().inner.at(x)
        u = np.cos(np.arange(here.value.size)).reshape(here.value.shape)
        parts = (
            value,
            gradient(),
            one.f.hessian(x, direction),
            here.push(direction),
            here.pull(u),
            here.bend(u)(direction),
        )
        found.append(np.concatenate([np.ravel(part) for part in parts]))
    assert np.allclose(*found, rtol=1e-5, atol=1e-7) and own.f.hessian_precision == reference.f.hessian_precision


def test_a_linear_cost(each):
    manifold, a = m.Stiefel(6, 3), each.xp.asarray(A)
    result = rp.solve(rp.Problem(manifold, each.decorate(manifold)(lambda x: -(a * x).sum())))
    assert result.objective == pytest.approx(-np.linalg.svd(A)[1].sum())


def test_a_cost_that_ignores_a_factor_or_takes_the_whole_point(each):
    manifold, b = m.Product([m.Sphere(6), m.Euclidean(2)]), each.xp.asarray(B + B.T)
    for cost in (each.decorate(manifold)(lambda x, y: x @ b @ x), lambda point: point[0] @ (b @ point[0])):
        result = rp.solve(rp.Problem(manifold, cost, [None, L1(1.0)]))
        assert result.objective == pytest.approx(np.linalg.eigvalsh(B + B.T)[0]) and not result.x[1].any()


def test_a_cholesky_that_fails_shortens_the_step(each):
    xp, manifold, tried = each.xp, m.Euclidean(1), []

    @each.decorate(manifold)
    def cost(x):
        tried.append(x)
        return 50 * x[0] - 2 * xp.log(xp.linalg.cholesky(x.reshape(1, 1))).sum()

    for solver in ("auto", "amanpg"):
        assert rp.solve(rp.Problem(manifold, cost), solver, x0=np.array([3.0])).x == pytest.approx(0.02, rel=1e-3)


def test_a_constraint_and_a_mean(each):
    xp, a, y = each.xp, RNG.standard_normal((400, 4)).astype(np.float32), RNG.standard_normal(400)
    found = []
    for lib in (xp, anp):
        cost = rp.costs.Mean(lambda x, a, y, lib=lib: lib.mean(lib.tanh(a @ x - y) ** 2), a, y, chunk=150)
        limit = Composed(Box(None, 0.1), lambda x, lib=lib: lib.sin(x[0]) ** 2)
        ways = ((L1(0.01), "stochastic"), (limit, "auto"))
        found.append([rp.solve(rp.Problem(m.Sphere(4), cost, penalty), solver).objective for penalty, solver in ways])
    assert found[0] == pytest.approx(found[1], rel=1e-7)


def test_a_problem_goes_to_a_worker_after_it_was_solved(each):
    b = each.xp.asarray(B + B.T)
    problem = rp.Problem(m.Sphere(6), lambda x: x @ (b @ x), L1(0.1))
    assert rp.solve(problem).objective == rp.solve(cloudpickle.loads(cloudpickle.dumps(problem))).objective


def test_a_random_cost_is_noticed(each):
    a = each.xp.asarray(RNG.standard_normal((50, 6)))
    with pytest.raises(rp.InputError, match=r"random.*Mean"):
        rp.solve(rp.Problem(m.Sphere(6), lambda x: each.xp.tanh(a[RNG.integers(0, 50, 5)] @ x).sum()))


def test_views_and_modules(torch):
    manifold, layer = m.Stiefel(6, 3), torch.nn.Linear(18, 4).double()
    weight, bias = (each.detach().numpy() for each in (layer.weight, layer.bias))
    expected = rp.solve(rp.Problem(manifold, lambda x: anp.sum(anp.tanh(weight @ anp.ravel(x) + bias)), L1(0.05)))

    def cost(x):
        return layer(x.view(-1)).tanh().sum()

    for given in (cost, decorated := pymanopt.function.pytorch(manifold)(cost)):
        assert rp.solve(rp.Problem(manifold, given, L1(0.05))).objective == pytest.approx(expected.objective)
    assert rp.solve(rp.Problem.from_pymanopt(pymanopt.Problem(manifold, decorated), L1(0.05))).converged
    assert rp.solve(rp.Problem(m.Sphere(18), None, Composed(L1(1.0), layer))).objective < 1e-5
    assert layer.weight.grad is None
    with pytest.raises(rp.InputError, match=r"\.double\(\)"):
        rp.solve(rp.Problem(m.Sphere(4), lambda x: torch.nn.Linear(4, 1)(x).sum()))


def test_tensors_from_a_cost_that_has_its_own_gradient(torch):
    b = torch.tensor(B + B.T, requires_grad=True)
    for wrap in (torch.tensor, lambda x: x):
        problem = rp.Problem(m.Sphere(6), lambda x, w=wrap: w(x) @ b @ w(x), gradient=lambda x, w=wrap: 2 * b @ w(x))
        assert rp.solve(problem).objective == pytest.approx(np.linalg.eigvalsh(B + B.T)[0])


def test_a_cost_that_loses_its_graph_gets_advice(torch):
    for cost in (lambda x: torch.from_numpy(x).sum(), lambda x: x.detach().square()[0]):
        with pytest.raises(rp.InputError, match="keep their graph"):
            rp.solve(rp.Problem(m.Sphere(3), cost))


def test_differences_take_over_from_a_backward_pass_in_numpy(torch):
    class Cube(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            context.x = x.detach().numpy().copy()
            return x**3

        @staticmethod
        def backward(context, u):
            return torch.from_numpy(3 * context.x**2 * u.detach().numpy())

    problem = rp.Problem(m.Euclidean(3), lambda x: Cube.apply(x).sum() + x @ x, Composed(L1(1.0), Cube.apply))
    x, direction = np.array([1.0, 2, 3]), np.ones(3)
    assert problem.f.hessian(x, direction) == pytest.approx(6 * x + 2)
    assert problem.g.split().inner.at(x).push(direction) == pytest.approx(3 * x**2)


def test_undecorated_jax_on_a_complex_manifold(jax):
    h = RNG.standard_normal(5) + 1j * RNG.standard_normal(5)
    result = rp.solve(rp.Problem(m.ComplexCircle(5), lambda z: -jax.numpy.vdot(h, z).real))
    assert np.allclose(result.x, h / abs(h), atol=1e-4)
    with pytest.raises(rp.InputError, match="conjugate"):
        rp.solve(rp.Problem(m.ComplexCircle(5), lambda z: -jax.numpy.vdot(h, np.asarray(z)).real))


def test_jax_is_compiled_once_where_it_can_be_and_again_if_a_variable_changes(jax):
    calls, scale, b = [], [1.0], jax.numpy.asarray(B + B.T)

    def cost(x):
        calls.append(x)
        return scale[0] * jax.numpy.vdot(x, b @ x)

    problem, least = rp.Problem(m.Sphere(6), cost), np.linalg.eigvalsh(B + B.T)[0]
    assert rp.solve(problem, "manpg").counts["gradients"] > 3 * len(calls)
    scale[0] = 2.0
    assert rp.solve(problem).objective == pytest.approx(2 * least)
    branching = rp.Problem(m.Sphere(6), lambda x: jax.numpy.vdot(x, b @ x) if x[0] < 2 else x[0])
    assert rp.solve(branching).objective == pytest.approx(least)


def test_differences_take_over_from_a_jax_function_with_one_derivative(jax):
    @jax.custom_vjp
    def cube(x):
        return x**3

    def backward(x, u):
        return (u * jax.pure_callback(lambda x: 3 * np.asarray(x) ** 2, x, x),)

    cube.defvjp(lambda x: (x**3, x), backward)
    problem, x = rp.Problem(m.Euclidean(3), lambda x: cube(x).sum(), Composed(L1(1.0), cube)), np.array([1.0, 2, 3])
    assert problem.f.hessian(x, np.ones(3)) == pytest.approx(6 * x)
    assert problem.g.split().inner.at(x).push(np.ones(3)) == pytest.approx(3 * x**2)


def test_neither_is_imported_until_it_is_used(jax, torch):
    program = """
import sys, riemprox as rp, pymanopt
manifold = pymanopt.manifolds.Sphere(3)
rp.solve(rp.Problem(manifold, lambda x: x[0]))
assert not {"torch", "jax"} & sys.modules.keys()
import jax.numpy as jnp
assert jnp.ones(1).dtype == "float64"
for decorate in (pymanopt.function.jax, pymanopt.function.pytorch):
    problem = pymanopt.Problem(manifold, decorate(manifold)(lambda x: x[0]))
    assert pymanopt.optimizers.SteepestDescent(verbosity=0).run(problem).cost < -0.999
"""
    done = python("-c", program)
    assert done.returncode == 0, done.stderr
