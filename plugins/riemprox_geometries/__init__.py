"""The geometries that no part of the core needs. Each is offered by its address, and loads on first use."""

from pymanopt import manifolds

import riemprox as rp


@rp.hookimpl
def riemprox_geometries() -> dict[type, str]:
    places = {
        rp.manifolds.GeneralizedStiefel: "_generalized:GeneralizedStiefelGeometry",
        rp.manifolds.Hyperboloid: "_hyperboloid:HyperboloidGeometry",
        manifolds.PSDFixedRank: "_factors:FactorGeometry",
        manifolds.Elliptope: "_factors:ElliptopeGeometry",
        manifolds.FixedRankEmbedded: "_fixed_rank:FixedRankGeometry",
        manifolds.Positive: "_open:PositiveGeometry",
        manifolds.PoincareBall: "_open:BallGeometry",
        manifolds.SymmetricPositiveDefinite: "_open:DefiniteGeometry",
        manifolds.HermitianPositiveDefinite: "_open:HermitianGeometry",
        manifolds.SpecialHermitianPositiveDefinite: "_open:UnitDeterminantGeometry",
        manifolds.ComplexEuclidean: "_complex:ComplexFreeGeometry",
        manifolds.PSDFixedRankComplex: "_complex:ComplexFactorGeometry",
        manifolds.ComplexCircle: "_complex:CircleGeometry",
        manifolds.UnitaryGroup: "_complex:ComplexStiefelGeometry",
        rp.manifolds.ComplexStiefel: "_complex:ComplexStiefelGeometry",
        manifolds.ComplexGrassmann: "_complex:ComplexGrassmannGeometry",
    }
    return {manifold: f"{__name__}.{place}" for manifold, place in places.items()}
