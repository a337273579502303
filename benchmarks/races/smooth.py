"""Smooth problems beside the quicker of pymanopt's conjugate gradients and trust regions, with one autograd cost."""

import inspect
from functools import partial

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt import manifolds as m
from pymanopt.optimizers import ConjugateGradient, TrustRegions

import riemprox as rp
import smooth_problems as problems
from report import interleaved

from .race import LIMIT, Group, Race, evaluations, side, stopped_at

#: Where pymanopt lacks what each optimizer needs: a transport, and a Hessian.
LACKING = {ConjugateGradient: m.PoincareBall, TrustRegions: m.FixedRankEmbedded}


def by_pymanopt(optimizer, manifold, cost, start, seconds, note):
    def noted(*arrays):
        value = cost(*arrays)
        if isinstance(value, float):  # and not while it is differentiated
            note(value)
        return value

    noted.__signature__ = inspect.signature(cost)
    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(noted))
    stops = {"max_time": seconds, "max_iterations": 100_000, "max_cost_evaluations": 10**6, "min_step_size": 1e-14}
    optimizer(min_gradient_norm=1e-9, verbosity=0, **stops).run(problem, initial_point=start)


def race(manifold, cost, start):
    start = manifold.random_point() if start is None else start

    def ours():
        return rp.solve(rp.Problem(manifold, cost), x0=start, max_time=LIMIT)

    result = ours()
    seconds = 0.5 + 10 * result.seconds  # an optimizer that is far behind need not finish
    optimizers = [each for each, lacking in LACKING.items() if not isinstance(manifold, lacking)]
    peers = [stopped_at(result, partial(by_pymanopt, each, manifold, cost, start, seconds)) for each in optimizers]
    peers = [peer for peer in peers if np.isclose(peer(), result.objective)] or peers
    return Race(ours, peers[np.argmin(interleaved(peers, 1))])


def sized(make, small, large):
    """`small` and `large` are the problem's arguments."""
    return lambda rng, scale: race(*make(rng, *(small if scale == 1 else large)))


SMOOTH = {
    "eigenvector": sized(problems.eigenvector, [128], [400]),
    "invariant subspace": sized(problems.invariant_subspace, [128], [400]),
    "complex subspace": sized(problems.complex_subspace, [128], [400]),
    "low rank": sized(problems.low_rank, [5, 4], [16, 13]),
    "low rank semidefinite": sized(problems.low_rank_semidefinite, [316], [1000]),
    "regression": sized(problems.regression, [200], [2000]),
    "rotations": sized(problems.rotations, [10], [100]),
    "packing": sized(problems.packing, [24], [76]),
    "PCA": sized(problems.principal_components, [200], [2000]),
    "correlations": sized(problems.correlations, [10], [32]),
    "unit columns": sized(problems.unit_columns, [5, 8], [16, 25]),
    "Karcher mean": sized(problems.karcher_mean, [20], [63]),
    "likelihood, condition 1e3": sized(problems.gaussian_likelihood, [20, 1e3], [63, 1e3]),
    "likelihood, condition 1e6": sized(problems.gaussian_likelihood, [32, 1e6], [100, 1e6]),
    "completion": sized(problems.completion, [160], [500]),
    "noisy completion": sized(problems.completion, [160, 5, 0.1], [500, 5, 0.1]),
    "completion by entries": sized(problems.completion_by_entries, [200, 5, 20_000], [2000, 5, 200_000]),
    "max-cut": sized(problems.max_cut, [250, 22], [800, 40]),
}

#: A manifold of each family, whose points have a few hundred entries times the scale.
MANIFOLDS = {
    "Euclidean": lambda scale: m.Euclidean(300 * scale),
    "Symmetric": lambda scale: m.Symmetric(side(16, scale)),
    "Sphere": lambda scale: m.Sphere(300 * scale),
    "Oblique": lambda scale: m.Oblique(10, 30 * scale),
    "Stiefel": lambda scale: m.Stiefel(60 * scale, 5),
    "SpecialOrthogonalGroup": lambda scale: m.SpecialOrthogonalGroup(side(16, scale)),
    "a stack of rotations": lambda scale: m.SpecialOrthogonalGroup(3, k=30 * scale),
    "UnitaryGroup": lambda scale: m.UnitaryGroup(side(12, scale)),
    "ComplexCircle": lambda scale: m.ComplexCircle(150 * scale),
    "ComplexStiefel": lambda scale: rp.manifolds.ComplexStiefel(30 * scale, 5),
    "GeneralizedStiefel": lambda scale: rp.manifolds.GeneralizedStiefel(
        np.diag(np.geomspace(1, 10, side(60, scale))), 5
    ),
    "SymmetricPositiveDefinite": lambda scale: m.SymmetricPositiveDefinite(side(16, scale)),
    "HermitianPositiveDefinite": lambda scale: m.HermitianPositiveDefinite(side(12, scale)),
    "Positive": lambda scale: m.Positive(30 * scale, 10),
    "PoincareBall": lambda scale: m.PoincareBall(3, k=100 * scale),
    "Hyperboloid": lambda scale: rp.manifolds.Hyperboloid(300 * scale),
}


def nearest_point(manifold, rng):
    """The weighted squared distance from a point whose entries have shrunk a little. That keeps it in an open set."""
    target = manifold.random_point()
    target = target * rng.uniform(0.97, 1, target.shape)
    weights = rng.uniform(0.1, 1, target.shape)
    return lambda x: anp.sum(weights * anp.real((x - target) * anp.conj(x - target))), np.abs(target).mean()


def on_manifold(make, rng, scale):
    manifold = make(scale)
    return race(manifold, nearest_point(manifold, rng)[0], None)


def with_l1(make, rng, scale):
    manifold = make(scale)
    cost, size = nearest_point(manifold, rng)
    problem = partial(rp.Problem, manifold, cost, rp.penalties.L1(0.1 * size), start=manifold.random_point())
    return Race(lambda: rp.solve(problem(), max_time=LIMIT), evaluations(problem()))


#: On these, pymanopt's optimizers do not reach the minimum, so there is no time to compare.
UNREACHED = ("UnitaryGroup", "Positive", "PoincareBall")
ON_EACH = {name: partial(on_manifold, make) for name, make in MANIFOLDS.items() if name not in UNREACHED}

GROUPS = [
    Group("Smooth problems", "pymanopt", SMOOTH),
    Group("Each manifold", "pymanopt", ON_EACH),
    Group(
        "Each manifold, with l1", "100 gradients", {name: partial(with_l1, make) for name, make in MANIFOLDS.items()}
    ),
]
