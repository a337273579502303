"""Ready-made problems. Each uses its data exactly as given, and supplies a default start."""

from typing import Any

import riemprox as rp

from ._staged import Complement

__all__: list[str] = []


@rp.hookimpl
def riemprox_models() -> dict[str, str]:
    files = {
        "sparse_pca": "_sparse_pca",
        "oblique_sparse_pca": "_oblique",
        "compressed_modes": "_subspaces",
        "feature_selection": "_sparse_pca",
        "blind_deconvolution": "_deconvolution",
        "robust_subspace": "_subspaces",
        "sparse_cca": "_cca",
        "spectral_clustering": "_graphs",
        "community_detection": "_graphs",
        "matrix_completion": "_completion",
        "planted_completion": "_planted",
        "fair_pca": "_fair_pca",
    }
    return {name: f"{__name__}.{file}:{name}" for name, file in files.items()}


@rp.hookimpl
def riemprox_geometries() -> dict[type, Any]:
    return {Complement: lambda manifold: rp.geometry.SubsphereGeometry(manifold, manifold.excluded)}
