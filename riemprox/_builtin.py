"""Offers the core's penalties, geometries and command through the same entry point as any plugin."""

from typing import Any

from pymanopt import manifolds

from . import geometry, penalties
from .geometry import _complex, _fixed_rank, _generalized, _linear, _open, _spheres
from .hooks import hookimpl
from .manifolds import GeneralizedStiefel


@hookimpl
def riemprox_penalties() -> dict[str, Any]:
    return {
        "l1": penalties.L1,
        "l21": penalties.L21,
        "group": penalties.Group,
        "elastic_net": penalties.ElasticNet,
        "nonnegative_l1": penalties.NonnegativeL1,
        "box": penalties.Box,
        "mcp": "riemprox.penalties:MCP",
        "scad": "riemprox.penalties:SCAD",
        "nuclear": "riemprox.penalties:Nuclear",
        "spectral": "riemprox.penalties:Spectral",
        "max": "riemprox.penalties:Max",
        "linf": "riemprox.penalties:LInf",
        "quantile": penalties.Quantile,
    }


@hookimpl
def riemprox_geometries() -> dict[type, Any]:
    return {
        manifolds.Euclidean: geometry.LinearGeometry,
        manifolds.Symmetric: geometry.LinearGeometry,
        manifolds.SkewSymmetric: geometry.LinearGeometry,
        manifolds.Sphere: geometry.SphereGeometry,
        manifolds.SphereSubspaceIntersection: geometry.SubsphereGeometry,
        manifolds.SphereSubspaceComplementIntersection: geometry.SubsphereGeometry,
        manifolds.Oblique: geometry.ObliqueGeometry,
        manifolds.Stiefel: geometry.StiefelGeometry,
        manifolds.Grassmann: geometry.GrassmannGeometry,
        manifolds.SpecialOrthogonalGroup: geometry.RotationGeometry,
        GeneralizedStiefel: _generalized.GeneralizedStiefelGeometry,
        manifolds.PSDFixedRank: _linear.FactorGeometry,
        manifolds.Elliptope: _spheres.ElliptopeGeometry,
        manifolds.FixedRankEmbedded: _fixed_rank.FixedRankGeometry,
        manifolds.Positive: _open.PositiveGeometry,
        manifolds.PoincareBall: _open.BallGeometry,
        manifolds.SymmetricPositiveDefinite: _open.DefiniteGeometry,
        manifolds.HermitianPositiveDefinite: _open.HermitianGeometry,
        manifolds.SpecialHermitianPositiveDefinite: _open.UnitDeterminantGeometry,
        manifolds.ComplexEuclidean: _complex.ComplexFreeGeometry,
        manifolds.PSDFixedRankComplex: _complex.ComplexFactorGeometry,
        manifolds.ComplexCircle: _complex.CircleGeometry,
        manifolds.UnitaryGroup: _complex.UnitaryGeometry,
        manifolds.ComplexGrassmann: _complex.ComplexGrassmannGeometry,
    }


@hookimpl
def riemprox_commands() -> dict[str, str]:
    return {"plugins": "riemprox._cli.plugins:plugins"}
