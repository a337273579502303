"""Ready-made problems. Each uses its data exactly as given, and supplies a default start."""

from collections.abc import Callable
from typing import Any

import riemprox as rp

from ._cca import sparse_cca
from ._deconvolution import blind_deconvolution
from ._fair_pca import fair_pca
from ._graphs import community_detection, spectral_clustering
from ._manifold_valued import median, total_variation
from ._oblique import oblique_sparse_pca
from ._sparse_pca import feature_selection, sparse_pca
from ._staged import Complement
from ._subspaces import compressed_modes, robust_subspace

__all__: list[str] = []


@rp.hookimpl
def riemprox_models() -> dict[str, Callable[..., rp.Problem]]:
    models: tuple[Any, ...] = (
        sparse_pca,
        oblique_sparse_pca,
        compressed_modes,
        feature_selection,
        blind_deconvolution,
        robust_subspace,
        sparse_cca,
        spectral_clustering,
        community_detection,
        fair_pca,
        total_variation,
        median,
    )
    return {model.__name__: model for model in models}


@rp.hookimpl
def riemprox_geometries() -> dict[type, Any]:
    return {Complement: lambda manifold: rp.geometry.SubsphereGeometry(manifold, manifold.excluded)}
