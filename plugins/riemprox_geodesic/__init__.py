"""Data whose values lie on a manifold: each base manifold's geodesics, and the models and the solver on them."""

import riemprox as rp

from ._cyclic_proximal import CyclicProximal

__all__ = ["CyclicProximal"]

# A pickle names the module of its class.
CyclicProximal.__module__ = __name__


@rp.hookimpl
def riemprox_geodesics() -> dict[str, str]:
    return {
        "real_line": "riemprox_geodesic._euclidean:LineGeodesics",
        "euclidean": "riemprox_geodesic._euclidean:EuclideanGeodesics",
        "circle": "riemprox_geodesic._circles:PhaseGeodesics",
        "sphere": "riemprox_geodesic._spheres:SphereGeodesics",
        "rotations": "riemprox_geodesic._rotations:RotationGeodesics",
        "positive_definite": "riemprox_geodesic._definite:DefiniteGeodesics",
        "poincare_ball": "riemprox_geodesic._ball:BallGeodesics",
        "hyperboloid": "riemprox_geodesic._hyperboloid:HyperboloidGeodesics",
    }


@rp.hookimpl
def riemprox_models() -> dict[str, str]:
    return {name: f"riemprox_geodesic._models:{name}" for name in ("total_variation", "median")}


@rp.hookimpl
def riemprox_solvers() -> dict[str, type[rp.Solver]]:
    return {"cyclic_proximal": CyclicProximal}
