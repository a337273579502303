"""Sparse components of an AnnData, stored where scanpy stores its own."""

from typing import Any

import numpy as np

from .._base.errors import InputError, unknown
from .._linalg.row_blocks import in_blocks


def _mask(adata: Any, mask_var: Any) -> Any:
    if isinstance(mask_var, str) and mask_var not in adata.var:
        raise unknown("column of var", mask_var, list(adata.var))
    mask = np.asarray(adata.var[mask_var] if isinstance(mask_var, str) else mask_var)
    if mask.dtype != bool or mask.shape != (adata.n_vars,) or not mask.any():
        raise InputError(f"mask_var must be true or false for each of the {adata.n_vars} genes, and true for some.")
    return mask


def annotate(pca: Any, adata: Any, layer: str | None, mask_var: Any, key: str, arguments: dict[str, Any]) -> None:
    if not hasattr(adata, "obsm"):
        raise InputError(f"annotate takes an AnnData, not a {type(adata).__name__}.")
    if layer is not None and layer not in adata.layers:
        raise unknown("layer", layer, list(adata.layers))
    values, genes = adata.X if layer is None else adata.layers[layer], np.arange(adata.n_vars)
    if mask_var is not None:
        genes = genes[_mask(adata, mask_var)]
        values = (in_blocks(values) or values)[:, genes]
    scores = np.asarray(pca.fit_transform(values, **arguments))
    loadings = np.zeros((adata.n_vars, pca.n_components_))
    loadings[genes] = pca.components_.T
    settings = {"layer": layer, "mask_var": mask_var if isinstance(mask_var, str) else None, "scale": pca.scale}
    adata.obsm[f"X_{key}"], adata.varm[key] = scores, loadings
    adata.uns[key] = {
        "variance": pca.explained_variance_,
        "variance_ratio": pca.explained_variance_ratio_,
        "params": {name: value for name, value in settings.items() if value is not None},
    }
