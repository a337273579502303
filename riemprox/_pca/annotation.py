"""AnnData: its genes are matched by name, and a fit is stored where scanpy stores its own."""

from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, listed, unknown
from .._data.arrays import as_blocks, is_annotated, unwrapped


def _columns(table: Any, columns: Any) -> Any:
    """Still unread, if the table can be read in blocks."""
    blocks = as_blocks(table)
    return (unwrapped(table) if blocks is None else blocks)[:, columns]


def with_genes(table: Any, genes: list[str] | None) -> Any:
    """The columns of an AnnData that a fit had. One with no name in common, or any other table, goes by position."""
    if (
        genes is None
        or not is_annotated(table)
        or list(names := table.var_names) == genes
        or not names.isin(genes).any()
    ):
        return table
    if absent := sorted(set(genes) - set(names)):
        raise InputError(f"X lacks {len(absent)} of the fit's {len(genes)} genes: {listed(absent)}.")
    if not (wanted := names[names.isin(genes)]).is_unique:
        raise InputError("X repeats names of genes, so they cannot be matched. Call var_names_make_unique() first.")
    return _columns(table, np.flatnonzero(names.isin(genes))[wanted.get_indexer(genes)])


class Chosen(NamedTuple):
    values: Any
    mask: Any


def chosen(adata: Any, layer: str | None, mask_var: Any) -> Chosen:
    if not hasattr(adata, "obsm"):
        raise InputError(f"annotate takes an AnnData, not a {type(adata).__name__}.")
    if adata.isbacked and adata.is_view:
        raise InputError("A view of a backed AnnData cannot be annotated. Use fit_transform, which can read it.")
    if layer is not None and layer not in adata.layers:
        raise unknown("layer", layer, list(adata.layers))
    if (values := adata.X if layer is None else adata.layers[layer]) is None:
        raise InputError("The AnnData has no X. Name a layer.")
    if mask_var is None:
        return Chosen(values, np.ones(adata.n_vars, dtype=bool))
    if isinstance(mask_var, str) and mask_var not in adata.var:
        raise unknown("column of var", mask_var, list(adata.var))
    mask = adata.var[mask_var] if isinstance(mask_var, str) else mask_var
    is_labelled = hasattr(mask, "reindex") and mask.index.is_unique and adata.var_names.isin(mask.index).all()
    mask = np.asarray(mask.reindex(adata.var_names) if is_labelled else mask)
    if mask.dtype != bool or mask.shape != (adata.n_vars,) or not mask.any():
        raise InputError(f"mask_var must be true or false for each of the {adata.n_vars} genes, and true for some.")
    return Chosen(_columns(values, np.flatnonzero(mask)), mask)


def store(adata: Any, key: str, pca: Any, scores: Any, mask: Any, arguments: dict[str, Any]) -> None:
    loadings = np.zeros((adata.n_vars, pca.n_components_))
    loadings[mask] = pca.components_.T
    settings = pca.get_params() | arguments
    adata.obsm[f"X_{key}"], adata.varm[key] = np.asarray(scores), loadings
    adata.uns[key] = {
        "variance": pca.explained_variance_,
        "variance_ratio": pca.explained_variance_ratio_,
        "params": {name: value for name, value in settings.items() if isinstance(value, str | int | float)},
    }
