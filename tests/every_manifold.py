"""One of every manifold class that pymanopt exports, and ours."""

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds as m

from riemprox import manifolds as own

RNG = np.random.default_rng(0)
SUBSPACE, ROOT = RNG.standard_normal((8, 4)), RNG.standard_normal((12, 6))
B = ROOT.T @ ROOT / 12
QUOTIENTS = [
    m.Grassmann(5, 2),
    m.ComplexGrassmann(5, 2),
    m.PSDFixedRank(5, 2),
    m.PSDFixedRankComplex(5, 2),
    m.Elliptope(5, 3),
]
#: Those of the last release, under which the corpus imports this too.
RELEASED = [
    *QUOTIENTS,
    *(cls(4) for cls in (m.Euclidean, m.Symmetric, m.SkewSymmetric, m.Sphere, m.ComplexEuclidean, m.ComplexCircle)),
    *(cls(3) for cls in (m.SpecialOrthogonalGroup, m.UnitaryGroup, m.SymmetricPositiveDefinite, m.PoincareBall)),
    *(cls(3) for cls in (m.HermitianPositiveDefinite, m.SpecialHermitianPositiveDefinite)),
    *(cls(3, k=2) for cls in (m.SymmetricPositiveDefinite, m.UnitaryGroup, m.PoincareBall)),
    *(cls(5, 2) for cls in (m.Oblique, m.Stiefel, m.Positive)),
    m.SphereSubspaceIntersection(SUBSPACE),
    m.SphereSubspaceComplementIntersection(SUBSPACE),
    m.FixedRankEmbedded(5, 4, 2),
    m.Product([m.ComplexCircle(3), m.FixedRankEmbedded(4, 3, 1), m.SymmetricPositiveDefinite(2)]),
    own.GeneralizedStiefel(B, 2),
]
EVERY = [*RELEASED, own.ComplexStiefel(5, 2), own.Hyperboloid(3)] if hasattr(own, "Hyperboloid") else RELEASED


def embedded(manifold, *arrays):
    """What a point stands for, as one vector."""
    if isinstance(manifold, m.Product):
        return anp.concatenate(
            [arrays[0], embedded(manifold.manifolds[1], *arrays[1:4]) + 0j, anp.ravel(arrays[4]) + 0j]
        )
    if len(arrays) == 3:
        return anp.ravel(anp.dot(arrays[0] * arrays[1], arrays[2]))
    return anp.ravel(anp.dot(arrays[0], anp.conj(arrays[0]).T) if manifold in QUOTIENTS else arrays[0])


def flat(point):
    return [array for part in point for array in flat(part)] if isinstance(point, list | tuple) else [point]
