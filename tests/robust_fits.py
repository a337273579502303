"""Robust fits `f(x) + g(c(x))` of many kinds, each made from a seed."""

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds
from scipy import linalg
from scipy.spatial.transform import Rotation

import riemprox as rp
from riemprox.penalties import L1, L21, Cauchy, Composed, Huber

LOSSES = {"l1": L1(1.0), "l21": L21(1.0), "huber": Huber(1.0, 0.1), "cauchy": Cauchy(1.0, 0.1)}


def spoiled(rng, values, noise):
    """A tenth of the rows are wild. With None for the noise, all are exact."""
    if noise is None:
        return values
    values = values + noise * rng.standard_normal(values.shape)
    values[::10] += 3 * rng.standard_normal(values[::10].shape)
    return values


def fit(manifold, loss, residuals, start, cost=None):
    return rp.Problem(manifold, cost, Composed(LOSSES[loss], residuals), start=start)


# Each of these returns a problem, and the point that was planted in it.


def regression(rng, loss, noise, size=8, offset=0.0):
    design = rng.standard_normal((12 * size, size)) * np.geomspace(0.1, 10, size)
    truth = rng.standard_normal((size, 2)) + offset
    seen = spoiled(rng, design @ truth, noise)
    return fit(manifolds.Euclidean(size, 2), loss, lambda x: design @ x - seen, np.full((size, 2), offset)), truth


def decay(rng, loss, noise):
    def curve(x):
        return x[0] * anp.exp(-x[1] * times) + x[2] * anp.exp(-x[3] * times)

    times = np.linspace(0, 6, 80)
    truth = np.array([3, 0.4, 2, 3])
    seen = spoiled(rng, curve(truth), noise)
    return fit(manifolds.Euclidean(4), loss, lambda x: curve(x) - seen, truth * rng.uniform(0.3, 3, 4)), truth


def phases(rng, loss, noise, size=12):
    probes = rng.standard_normal((10 * size, size))
    truth = linalg.orth(rng.standard_normal((size, 1)))[:, 0]
    seen = spoiled(rng, (probes @ truth) ** 2, noise)
    start = truth + 0.4 * rng.standard_normal(size) / size**0.5
    return fit(manifolds.Sphere(size), loss, lambda x: (probes @ x) ** 2 - seen, start / np.linalg.norm(start)), truth


def frame(rng, loss, noise):
    points = rng.standard_normal((60, 6))
    truth = linalg.orth(rng.standard_normal((6, 3)))
    seen = spoiled(rng, points @ truth, noise)
    start = linalg.polar(truth + 0.3 * rng.standard_normal(truth.shape))[0]
    return fit(manifolds.Stiefel(6, 3), loss, lambda x: points @ x - seen, start), truth


def rotations(rng, loss, noise, count=20):
    """From their differences, of which the Jacobian is sparse. Four are also seen themselves."""
    first = np.tile(np.arange(count), 4)
    second = (first + np.repeat([1, 2, 3, 7], count)) % count
    truth = Rotation.random(count, rng).as_matrix()
    errors = Rotation.from_rotvec(spoiled(rng, np.zeros((len(first), 3)), noise)).as_matrix()
    seen = errors @ truth[first] @ truth[second].mT

    def chords(x):
        return anp.concatenate([x[first] - seen @ x[second], x[1:5] - truth[1:5]]).reshape(-1, 9)

    start = truth @ Rotation.from_rotvec(rng.normal(0, 0.2, (count, 3))).as_matrix()
    return fit(manifolds.SpecialOrthogonalGroup(3, k=count), loss, chords, start), truth


def motion(rng, loss, noise):
    points = rng.standard_normal((50, 3))
    truth = [Rotation.from_rotvec(rng.normal(0, 0.5, 3)).as_matrix(), rng.standard_normal(3)]
    seen = spoiled(rng, points @ truth[0] + truth[1], noise)
    space = manifolds.Product([manifolds.SpecialOrthogonalGroup(3), manifolds.Euclidean(3)])
    return fit(space, loss, lambda turn, shift: points @ turn + shift - seen, [np.eye(3), np.zeros(3)]), truth


def factors(rng, loss, noise, side=24, share=0.7):
    """Any change of their common basis leaves the residuals as they are."""
    truth = list(rng.standard_normal((2, side, 2)))
    rows, columns = np.nonzero(rng.random((side, side)) < share)
    seen = spoiled(rng, np.vecdot(truth[0][rows], truth[1][columns]), noise)
    space = manifolds.Product([manifolds.Euclidean(side, 2)] * 2)
    start = [each + 0.3 * rng.standard_normal(each.shape) for each in truth]
    return fit(space, loss, lambda a, b: anp.sum(a[rows] * b[columns], axis=1) - seen, start), truth


def subspace(rng, loss, noise, size=40):
    """Its Jacobian is dense, and too large to be formed at once."""
    truth = linalg.orth(rng.standard_normal((size, 2)))
    points = spoiled(rng, 5 * rng.standard_normal((60, 2)) @ truth.T, noise)
    start = np.linalg.svd(points)[2][:2].T
    return fit(manifolds.Grassmann(size, 2), loss, lambda x: points - points @ x @ x.T, start), truth


def signal(rng, loss, noise):
    """Its jumps count, beside a smooth cost."""
    truth = np.repeat(rng.standard_normal((4, 2)), 15, axis=0)
    seen = truth + (0.1 + noise) * rng.standard_normal(truth.shape)
    return fit(
        manifolds.Euclidean(60, 2), loss, lambda x: x[1:] - x[:-1], seen, lambda x: anp.sum((x - seen) ** 2)
    ), truth


def wells(rng, loss, noise):
    """The cost is concave at the start."""
    design = rng.standard_normal((8, 6)) / 10
    seen = noise * rng.standard_normal(8)
    start = rng.normal(0, 0.2, 6)
    return fit(
        manifolds.Euclidean(6), loss, lambda x: design @ x - seen, start, lambda x: anp.sum((x**2 - 1) ** 2)
    ), None


def valley(rng, loss, noise):
    """Rosenbrock's residuals."""

    def residuals(x):
        return anp.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]]) + shifts

    shifts = noise * rng.standard_normal(6)
    return fit(manifolds.Euclidean(4), loss, residuals, rng.normal(0, 2, 4)), np.ones(4)


def logarithms(rng, loss, noise):
    """A random point is outside the function's domain, and at a minimum the Lagrangian's Hessian vanishes."""
    design = rng.standard_normal((40, 3))
    truth = rng.uniform(0.01, 0.1, 3)
    seen = spoiled(rng, design @ np.log(truth), noise)
    return fit(manifolds.Euclidean(3), loss, lambda x: design @ anp.log(x) - seen, np.ones(3)), truth


def large_residuals(rng, loss, noise):
    """After Brown and Dennis. They stay so large that the curvature of `c` is most of the Hessian."""
    times = np.arange(1, 21) / 5
    seen = np.array([np.exp(times), np.cos(times)]) + noise * rng.standard_normal((2, 20))

    def residuals(x):
        return (x[0] + times * x[1] - seen[0]) ** 2 + (x[2] + np.sin(times) * x[3] - seen[1]) ** 2

    return fit(manifolds.Euclidean(4), loss, residuals, np.array([25.0, 5, -5, -1])), None


def components(rng, loss, noise):
    """A concave cost on a curved manifold."""
    data = rng.standard_normal((30, 20))
    start = linalg.orth(rng.standard_normal((20, 2)))
    problem = fit(manifolds.Stiefel(20, 2), loss, lambda x: x[1:] - x[:-1], start, lambda x: -anp.sum((data @ x) ** 2))
    return problem, None


def counts(rng, loss, noise):
    """Poisson's likelihood from far above, so that its curvature changes by decades."""
    seen = rng.poisson(np.exp(np.repeat(rng.uniform(0, 4, (4, 2)), 15, axis=0)))
    start = rng.uniform(2, 14, seen.shape)
    return fit(
        manifolds.Euclidean(60, 2), loss, lambda x: x[1:] - x[:-1], start, lambda x: anp.sum(anp.exp(x) - seen * x)
    ), None


def directions(rng, loss, noise):
    """The cost is linear, so all of its curvature is the manifold's."""
    seen = np.repeat(rng.standard_normal((4, 3)), 15, axis=0) + noise * rng.standard_normal((60, 3))
    start = seen / np.linalg.norm(seen, axis=1, keepdims=True)
    space = rp.manifolds.Power(manifolds.Sphere(3), (60,))
    return fit(space, loss, lambda x: x[1:] - x[:-1], start, lambda x: -anp.sum(seen * x)), None


def atoms(rng, loss, noise, size=20):
    """An orthogonal dictionary from a random start, which is near a saddle."""
    codes = rng.standard_normal((1000, size)) * (rng.random((1000, size)) < 0.25)
    truth, start = (linalg.orth(each) for each in rng.standard_normal((2, size, size)))
    samples = codes @ truth.T + noise * rng.standard_normal(codes.shape)
    return fit(manifolds.Stiefel(size, size), loss, lambda x: samples @ x, start), truth
