"""Offers the core's penalties, geometries and command through the same entry point as any plugin."""

from typing import Any

from pymanopt import manifolds

from . import geometry, penalties
from .hooks import hookimpl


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
        "largest_eigenvalue": "riemprox.penalties:LargestEigenvalue",
        "positive_semidefinite": "riemprox.penalties:PositiveSemidefinite",
        "simplex": "riemprox.penalties:Simplex",
        "cardinality": "riemprox.penalties:Cardinality",
        "l0": "riemprox.penalties:L0",
        "max": "riemprox.penalties:Max",
        "linf": "riemprox.penalties:LInf",
        "huber": "riemprox.penalties:Huber",
        "cauchy": "riemprox.penalties:Cauchy",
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
    }


@hookimpl
def riemprox_commands() -> dict[str, str]:
    return {"plugins": "riemprox._cli.plugins:plugins"}
