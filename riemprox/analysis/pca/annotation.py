"""AnnData: its layers and genes are chosen, and a fit is stored where scanpy stores its own."""

from typing import Any

import numpy as np
import pandas as pd

from riemprox import Array, InputError
from riemprox.support import unknown

from ..algebra import scattered
from ..preparation.arrays import columns_of
from ..preparation.names import feature_places, is_annotated


def _of_layer(adata: Any, layer: str | None) -> Any:
    """The values of an AnnData's layer, or of its X."""
    if layer is None:
        if adata.X is None:
            raise InputError("The AnnData has no X. Name a layer.")
        return adata.X
    if layer not in adata.layers:
        # Recent versions of anndata list X among the layers, as None.
        raise unknown("layer", layer, [name for name in adata.layers if name is not None])
    return adata.layers[layer]


def like_the_fit(table: Any, layer: str | None, genes: list[str] | None) -> Any:
    """Of an AnnData, the `genes` in the `layer` that a fit had. Any other table is taken to be that layer."""
    if layer is None or not is_annotated(table):
        return table
    if layer not in table.layers:
        raise InputError(
            f"The fit was to the layer {layer!r}, which this AnnData lacks. Add it, or give the values that stand for "
            "it, such as adata.to_df()."
        )
    places = feature_places("X", table, genes)
    return table.layers[layer] if places is None else columns_of(table.layers[layer], places)


def chosen(adata: Any, layer: str | None, mask_var: Any) -> tuple[Any, Array]:
    """The values of the genes that are to be fitted, and a mask of those."""
    if not is_annotated(adata):
        raise InputError(f"annotate takes an AnnData, not a {type(adata).__name__}.")
    if adata.isbacked and adata.is_view:
        raise InputError("A view of a backed AnnData cannot be annotated. Use fit_transform, which can read it.")
    values = _of_layer(adata, layer)
    if mask_var is None:
        return values, np.ones(adata.n_vars, dtype=bool)
    mask = mask_var
    if isinstance(mask, str):
        if mask not in adata.var:
            raise unknown("column of var", mask, list(adata.var))
        mask = adata.var[mask]
    if isinstance(mask, pd.Series) and mask.index.is_unique and adata.var_names.isin(mask.index).all():
        mask = mask.reindex(adata.var_names)
    mask = np.asarray(mask)
    if mask.dtype != bool or mask.shape != (adata.n_vars,) or not mask.any():
        raise InputError(f"mask_var must be true or false for each of the {adata.n_vars} genes, and true for some.")
    return columns_of(values, np.flatnonzero(mask)), mask


def store(adata: Any, key: str, pca: Any, scores: Any, mask: Any, arguments: dict[str, Any]) -> None:
    settings = pca.get_params() | arguments
    adata.obsm[f"X_{key}"] = np.asarray(scores)
    adata.varm[key] = scattered(pca.components_.T, mask, adata.n_vars)
    adata.uns[key] = {
        "variance": pca.explained_variance_,
        "variance_ratio": pca.explained_variance_ratio_,
        "params": {name: value for name, value in settings.items() if isinstance(value, str | int | float)},
    }
