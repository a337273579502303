"""An AnnData, in an h5ad file or a zarr folder."""

import io
import warnings
from typing import Any

from riemprox import InputError
from riemprox.support import listed, unknown

from .._names import alias_headings
from .._table import Options, Table, flag, library, require_name
from .common import allow_nodes, checked, is_array, other_names


def is_current_anndata(file: Any) -> bool:
    if is_array(file):
        return False
    return all(axis in file and str(file[axis].attrs.get("encoding-version", "")) >= "0.2" for axis in ("obs", "var"))


def matrix_path(file: Any, options: Options) -> str:
    """Where an AnnData has the matrix that `key` names: a layer, or raw."""
    paths = {name: path for name, path in (("X", "X"), ("raw", "raw/X")) if path in file}
    paths |= {name: f"layers/{name}" for name in file.get("layers", [])}
    if options.key is None and "X" not in paths:
        raise InputError(f"it has no matrix X. Choose one of its layers ({listed(list(paths))}) with {flag('key')}.")
    if (options.key or "X") not in paths:
        raise unknown("layer", str(options.key), paths)
    return paths[options.key] if options.key else "X"


def _labels(cells: Any) -> list[str]:
    return ["" if cell in ("nan", "<NA>") else cell for cell in map(str, cells)]


def annotated(file: Any, options: Options, *, lazy: bool = False) -> Table:
    """With `lazy`, its matrix stays in the file."""
    elements = library("anndata.io")
    read = elements.read_elem
    path = matrix_path(file, options)
    var = file["raw/var" if path == "raw/X" else "var"]  # raw has all the genes, from before any were selected
    obs = file["obs"]
    values = file[path]
    indexes = [axis[axis.attrs["_index"]] for axis in (var, obs)]
    for name in options.groups:
        require_name("column of obs", name, set(obs) - {obs.attrs["_index"]})
    nodes = indexes + [obs[name] for name in options.groups]
    if lazy:
        allow_nodes(nodes, options)
        if not is_array(values):
            values = elements.sparse_dataset(values)
    else:
        allow_nodes([values, *nodes], options)
        values = checked(read(values), options)
    features, samples = (list(map(str, read(index))) for index in indexes)
    table = Table(values, features, samples, oriented=True)
    table.labels = {name: _labels(read(obs[name])) for name in options.groups}
    aliases = [var[name] for name in alias_headings(list(var))]
    allow_nodes(aliases, options)
    table.aliases = other_names(features, (_labels(read(node)) for node in aliases))
    return table


def early_h5ad(file: Any, raw: bytes, options: Options) -> Table:
    """Before anndata 0.8 the parts did not describe themselves, so the library must read the file as a whole."""
    allow_nodes([file], options)
    with warnings.catch_warnings(action="ignore"):  # that the format is old
        whole = library("anndata").read_h5ad(io.BytesIO(raw))
    for name in options.groups:
        require_name("column of obs", name, set(whole.obs))
    # Each with the table that describes its features.
    matrices = {"X": (whole.X, whole.var)}
    if whole.raw is not None:
        matrices["raw"] = whole.raw.X, whole.raw.var
    matrices |= {name: (layer, whole.var) for name, layer in whole.layers.items() if name is not None}  # None is X
    key = options.key or "X"
    values, var = matrices.get(key, (None, None))
    if values is None:
        raise unknown("layer", key, matrices)
    table = Table(checked(values, options), list(map(str, var.index)), list(map(str, whole.obs_names)), oriented=True)
    table.labels = {name: _labels(whole.obs[name]) for name in options.groups}
    table.aliases = other_names(table.features, (_labels(var[name]) for name in alias_headings(list(var))))
    return table
