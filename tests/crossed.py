"""Seeded problems that cross manifolds with forms of penalty, and a check that owes nothing to riemprox."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt import manifolds as m

import riemprox as rp
from every_manifold import QUOTIENTS, RELEASED, embedded, flat
from riemprox import penalties as P

MANIFOLDS = [*RELEASED, m.Euclidean(12), m.Product([m.Sphere(3), m.Euclidean(4)])]
FORMS = ["plain", "sum", "linear", "nonlinear", "equality", "inequality", "bounds", "largest"]
PAIRS = list(product(MANIFOLDS, FORMS))
SCALABLE = m.Euclidean | m.Symmetric | m.SkewSymmetric | m.ComplexEuclidean | m.Positive | m.SymmetricPositiveDefinite
SCALABLE |= m.HermitianPositiveDefinite | m.FixedRankEmbedded


class Term(NamedTuple):
    penalty: object
    #: Its `c`, of the arrays that make up a point.
    inner: Callable
    #: Given `c(x)` and a multiplier: by how much, relatively, that fails to be a subgradient there.
    fault: Callable


def l1(alpha, unit):
    def fault(c, y):
        misfit = np.sum(alpha * np.abs(c) - np.real(np.conj(y) * c)) / (alpha * (np.abs(c).sum() + unit))
        return max(np.abs(y).max() / alpha - 1, misfit)

    return P.L1(alpha), fault


def largest(alpha, unit):
    def fault(c, y):
        return max(abs(y.sum() / alpha - 1), -y.min() / alpha, np.sum(y * (c.max() - c)) / (alpha * unit))

    return P.Max(alpha), fault


def box(lower, upper, unit, force):
    """Violations count a thousand times, since they must be far below `tol`."""

    def fault(c, y):
        slack = np.where(y > 0, upper - c, np.where(y < 0, c - lower, 0.0))
        loose = np.minimum(np.abs(slack) / unit, np.abs(y) / force).max()
        return max(1e3 * np.max(np.maximum(lower - c, c - upper)) / unit, loose)

    return P.Box(lower, upper), fault


@dataclass
class Case:
    name: str
    problem: rp.Problem
    cost: Callable
    terms: list[Term]
    #: The objective's unit over the point's.
    force: float

    def error(self, result):
        """The worst of the optimality conditions, from `x` and `multipliers` alone."""
        manifold, arrays = self.problem.manifold, flat(result.x)
        pairs = list(zip(self.terms, result.multipliers, strict=True))
        assert all(np.shape(term.inner(*arrays)) == np.shape(y) for term, y in pairs)

        def lagrangian(*arrays):
            return self.cost(*arrays) + sum(anp.sum(anp.real(np.conj(y) * term.inner(*arrays))) for term, y in pairs)

        smooth = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(lagrangian))
        if isinstance(manifold, m.UnitaryGroup):  # pymanopt's projection is that of the real group
            turn = result.x.conj().mT @ smooth.euclidean_gradient(result.x)
            slope = np.linalg.norm(turn - turn.conj().mT)
        elif type(manifold) in (m.SymmetricPositiveDefinite, m.HermitianPositiveDefinite):
            # The same norm, with no inverse: near the boundary, pymanopt's is mostly rounding.
            root, gradient = np.linalg.cholesky(result.x), smooth.euclidean_gradient(result.x)
            slope = np.linalg.norm(root.conj().mT @ (gradient + gradient.conj().mT) @ root) / 2
        else:
            slope = manifold.norm(result.x, smooth.riemannian_gradient(result.x))
        steepness = slope / self.steepness(result.x)
        return max([steepness, *(term.fault(term.inner(*arrays), y) for term, y in pairs)])

    def steepness(self, x):
        """In the manifold's own metric, which on cones has no unit of length."""
        cone = m.Positive | m.SymmetricPositiveDefinite | m.HermitianPositiveDefinite
        return self.force * (np.abs(x).max() if isinstance(self.problem.manifold, cone) else 1.0)


def case(seed):
    rng, (manifold, form) = np.random.default_rng(seed), PAIRS[seed % len(PAIRS)]
    unit = 10.0 ** rng.choice([0, -4, 4]) if isinstance(manifold, SCALABLE) else 1.0
    factor, row_unit = 10.0 ** rng.choice([0, 0, -6, 6], 2)
    offset = rng.choice([0, 1e4]) * unit if type(manifold) is m.Euclidean else 0.0
    shift, convex, force = rng.choice([0, 0, 1e4]) * factor, rng.random() < 0.5, factor / unit

    def entries(*arrays):
        if isinstance(manifold, m.Product) and len(arrays) == 2:
            return anp.concatenate(arrays)
        return embedded(manifold, *arrays)

    def real(*arrays):
        """Of order one, whatever the units and the offset."""
        values = (entries(*arrays) - offset) / unit
        return anp.concatenate([anp.real(values), anp.imag(values)]) if anp.iscomplexobj(values) else values

    def drawn():
        geometry = rp.Problem(manifold, None).geometry
        return real(*flat(geometry.unpack(geometry.random_point(rng)))) * unit + offset

    target, feasible = drawn(), drawn()
    target = target + 0.05 * rng.standard_normal(target.size)
    weights, rows = rng.uniform(0.5, 2, target.size), rng.standard_normal((3, target.size)) / target.size**0.5

    def cost(*arrays):
        error = real(*arrays) - target
        return shift + factor * anp.sum(weights * error**2 + (0.0 if convex else 0.4) * anp.cos(4 * error))

    def composed(pair, inner):
        return Term(P.Composed(pair[0], inner), inner, pair[1])

    def direct(pair):
        """On the point itself, where that has a meaning."""
        if manifold in QUOTIENTS or isinstance(manifold, m.Product):
            return composed(pair, entries)
        return Term(
            pair[0], lambda *arrays: anp.dot(arrays[0] * arrays[1], arrays[2]) if arrays[1:] else arrays[0], pair[1]
        )

    def mixed(*arrays):
        return row_unit * anp.dot(rows, real(*arrays))

    def bent(*arrays):
        return row_unit * anp.sin(anp.dot(rows, real(*arrays) - target) + 0.1)

    def distance(*arrays):
        return row_unit * anp.sum((real(*arrays) - feasible) ** 2)

    def linear():
        shape = np.shape(manifold.random_point()) if not isinstance(manifold, m.Product | m.FixedRankEmbedded) else ()
        if manifold in QUOTIENTS or not shape:
            return composed(l1(0.3 * factor / row_unit, row_unit), mixed)
        steps = row_unit * np.diff(np.eye(shape[max(len(shape) - 2, 0)]), axis=0)
        penalty, fault = l1(0.1 * force / row_unit, row_unit * unit)
        return Term(P.Composed(penalty, steps), lambda x: anp.matmul(steps, x), fault)

    def limit(lower, upper, inner):
        return composed(box(lower, upper, row_unit, factor / row_unit), inner)

    def bounds():
        low, high = (each * unit + offset for each in (feasible.min() - 0.05, feasible.max() + 0.05))
        if np.iscomplexobj(entries(*flat(manifold.random_point()))):
            return [composed(box(feasible.min() - 0.05, feasible.max() + 0.05, 1.0, factor), real)]
        return [
            direct(box(low, high, unit, force)),
            limit(*[row_unit * rows[0] @ feasible] * 2, lambda *a: mixed(*a)[0]),
        ]

    sparse, level = direct(l1(0.1 * force, unit)), row_unit * rows @ feasible
    terms = {
        "plain": lambda: [sparse],
        "sum": lambda: [sparse, linear()],
        "linear": lambda: [linear()],
        "nonlinear": lambda: [composed(l1(0.5 * factor / row_unit, row_unit), bent)],
        "equality": lambda: [limit(level[:2], level[:2], lambda *arrays: mixed(*arrays)[:2])],
        "inequality": lambda: [limit(-np.inf, 0.5 * row_unit, distance), limit(level - 0.1 * row_unit, np.inf, mixed)],
        "bounds": bounds,
        "largest": lambda: [composed(largest(factor / row_unit, row_unit), bent)],
    }[form]()
    penalty = sum(term.penalty for term in terms)
    name = f"{seed}: {form} on {type(manifold).__name__}, {'' if convex else 'non'}convex"
    name += f", units {unit:g} {factor:g} {row_unit:g}, offset {offset:g}, shift {shift:g}"
    problem = rp.Problem(manifold, pymanopt.function.autograd(manifold)(cost), penalty)
    return Case(name, problem, cost, terms, force)
