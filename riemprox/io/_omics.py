"""Formats of single-cell and expression data: 10x, h5ad, GEO and GCT."""

import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy import sparse

from riemprox import InputError
from riemprox.support import listed, unknown

from . import _rules, _text
from ._cells import MISSING, Grid, check_width, convert
from ._grids import netcdf
from ._market import matrix_market
from ._matrices import checked, choose
from ._table import Columns, Options, Table, flag, library, unknown_name
from ._unpack import contents

_TENX_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")
_GENES = "Gene Expression"


def tenx_files(path: Path) -> list[Path] | None:
    """The matrix, features and barcodes of a 10x folder, given the folder or its matrix."""
    matrices = sorted(
        each for each in (path.iterdir() if path.is_dir() else [path]) if _TENX_MATRIX.fullmatch(each.name)
    )
    if path.is_dir() and len(matrices) != 1:
        found = (
            f"several matrices ({listed([each.name for each in matrices])}). Name one"
            if matrices
            else "no 10x matrix.mtx"
        )
        raise InputError(f"it is a directory with {found}.")
    for matrix in matrices:
        prefix = matrix.name.rpartition("matrix")[0]
        options = (
            [f"{prefix}{kind}.tsv{end}" for kind in kinds for end in ("", ".gz")]
            for kinds in (("features", "genes"), ("barcodes",))
        )
        beside = [
            next((matrix.with_name(name) for name in names if matrix.with_name(name).exists()), None)
            for names in options
        ]
        if beside[0] and beside[1]:
            return [matrix, beside[0], beside[1]]
        if path.is_dir():
            raise InputError("it is a directory with a matrix.mtx, but without its features.tsv and barcodes.tsv.")
    return None


def tenx_folder(files: list[Path], options: Options, notes: list[str]) -> Table:
    values = matrix_market(contents(files[0], options), options, notes).values
    texts = (_text.decode(contents(path, options), options, notes).strip() for path in files[1:])
    features, barcodes = (_text.cells(text, "\t", options) for text in texts)
    if values.shape != (len(features), len(barcodes)):
        raise InputError(
            f"its matrix is {values.shape}, but there are {len(features)} features and {len(barcodes)} barcodes."
        )
    table = Table(values.T, [row[:2][-1] for row in features], [row[0] for row in barcodes], oriented=True)
    if all(len(row) > 1 for row in features):
        table.aliases = _other_names(table.features, [[row[0] for row in features]])
    return _of_one_kind(table, [row[2] for row in features if len(row) > 2], options.key, notes)


def _other_names(features: list[str], candidates: Iterable[list[str]]) -> list[str]:
    """The first that are not the features' own names again."""
    return next((names for names in candidates if names != features and any(names)), [])


def _of_one_kind(table: Table, kinds: list[str], key: str | None, notes: list[str]) -> Table:
    """Antibodies, guides and peaks are on other scales than genes. `key` chooses among them."""
    present = list(dict.fromkeys(kinds))
    if len(kinds) != len(table.features) or len(present) < 2 or key == "all":
        return table
    chosen = key or (_GENES if _GENES in present else present[0])
    if chosen not in present:
        raise unknown("kind of feature", chosen, [*present, "all"])
    kept = [j for j, kind in enumerate(kinds) if kind == chosen]
    notes.append(
        f"Took the {len(kept)} features of the kind {chosen!r}, and not {listed([k for k in present if k != chosen])}; "
        f"{flag('key')} chooses another kind, or all."
    )
    features = [table.features[j] for j in kept]
    aliases = [table.aliases[j] for j in kept] if table.aliases else []
    return replace(table, values=sparse.csr_array(table.values)[:, kept], features=features, aliases=aliases)


def arrays_in(node: Any) -> list[Any]:
    """Those at or below a node of an HDF5 file or a zarr folder."""
    if hasattr(node, "dtype"):
        return [node]
    return [array for name in node for array in arrays_in(node[name])]


def _allow(nodes: list[Any], options: Options) -> None:
    parts = [part for node in nodes for part in arrays_in(node)]
    options.allow(
        sum(part.size * (max(part.dtype.itemsize, 8) + 60 * (part.dtype.kind in "SO")) for part in parts), "its matrix"
    )


def _tenx_group(group: Any, options: Options, key: str | None, notes: list[str]) -> Table:
    names = group[next(key for key in ("features/name", "gene_names", "features/id", "genes") if key in group)]
    nodes = [group[key] for key in ("data", "indices", "indptr", "shape", "barcodes")]
    kinds = [group["features/feature_type"]] if "features/feature_type" in group else []
    ids = [group[key] for key in ("features/id", "genes") if key in group]
    _allow([*nodes, names, *kinds, *ids], options)
    data, indices, pointers, shape, barcodes = (node[()] for node in nodes)
    options.allow(8 * float(shape.sum()), f"a matrix of shape {tuple(shape.tolist())}")
    values = checked(sparse.csr_array((data, indices, pointers), tuple(shape[::-1])), options)
    features, samples = ([name.decode(errors="replace") for name in each] for each in (names[()], barcodes))
    listing = [kind.decode(errors="replace") for node in kinds for kind in node[()]]
    aliases = _other_names(features, ([name.decode(errors="replace") for name in node[()]] for node in ids))
    return _of_one_kind(Table(values, features, samples, oriented=True, aliases=aliases), listing, key, notes)


def _groups(cells: Any) -> list[str]:
    return ["" if str(cell) in ("nan", "<NA>") else str(cell) for cell in cells]


def _require_groups(options: Options, columns: set[str]) -> None:
    for name in options.groups:
        if name not in columns:
            raise unknown_name("column of obs", name, columns)


def _early_h5ad(file: Any, raw: bytes, options: Options) -> Table:
    """Before anndata 0.8 the parts did not describe themselves, so the library must read the file as a whole."""
    _allow([file], options)
    with warnings.catch_warnings(action="ignore"):  # that the format is old
        whole = library("anndata").read_h5ad(io.BytesIO(raw))
    _require_groups(options, set(whole.obs))
    layers = {name: layer for name, layer in whole.layers.items() if name is not None}  # None is X itself
    matrices = {"X": whole.X} | ({} if whole.raw is None else {"raw": whole.raw.X}) | layers
    if (values := matrices.get(options.key or "X")) is None:
        raise unknown("layer", options.key or "X", matrices)
    var = whole.raw.var if options.key == "raw" and "raw" not in layers else whole.var
    values = checked(values, options) if sparse.issparse(values) else values
    labels = {name: _groups(whole.obs[name]) for name in options.groups}
    table = Table(values, list(map(str, var.index)), list(map(str, whole.obs_names)), labels=labels, oriented=True)
    headings = _rules.alias_headings(list(var))
    table.aliases = _other_names(table.features, (_groups(var[name]) for name in headings))
    return table


def is_current_anndata(file: Any) -> bool:
    return all(axis in file and str(file[axis].attrs.get("encoding-version", "")) >= "0.2" for axis in ("obs", "var"))


def matrix_path(file: Any, options: Options) -> str:
    """Where an AnnData has the matrix that `key` names: a layer, or raw."""
    paths = {name: path for name, path in (("X", "X"), ("raw", "raw/X")) if path in file}
    layers = {name: f"layers/{name}" for name in file.get("layers", [])}
    paths = paths | layers
    if options.key is None and "X" not in paths:
        raise InputError(f"it has no matrix X. Choose one of its layers ({listed(list(paths))}) with {flag('key')}.")
    if (options.key or "X") not in paths:
        raise unknown("layer", str(options.key), paths)
    return paths[options.key] if options.key else "X"


def annotated(file: Any, options: Options, *, lazy: bool = False) -> Table:
    """An AnnData in HDF5 or zarr. With `lazy`, its matrix stays in the file."""
    read = library("anndata.io").read_elem
    path = matrix_path(file, options)
    var = file["raw/var" if path == "raw/X" else "var"]  # raw has all the genes, from before any were selected
    nodes = [file[path]] + [axis[axis.attrs["_index"]] for axis in (var, file["obs"])]
    _require_groups(options, set(file["obs"]) - {file["obs"].attrs["_index"]})
    nodes += [file["obs"][name] for name in options.groups]
    _allow(nodes[lazy:], options)
    features, samples, *groups = map(read, nodes[1:])
    if lazy:
        values = nodes[0] if hasattr(nodes[0], "dtype") else library("anndata.io").sparse_dataset(nodes[0])
    else:
        values = read(nodes[0])
    table = Table(
        checked(values, options) if sparse.issparse(values) else values,
        list(map(str, features)),
        list(map(str, samples)),
    )
    table.labels, table.oriented = dict(zip(options.groups, map(_groups, groups), strict=True)), True
    others = [var[name] for name in _rules.alias_headings(list(var))]
    _allow(others, options)
    table.aliases = _other_names(table.features, (_groups(read(node)) for node in others))
    return table


def hdf5(raw: bytes, options: Options, notes: list[str]) -> Table:
    with library("h5py").File(io.BytesIO(raw)) as file:
        if "obs" in file and "var" in file:
            return annotated(file, options) if is_current_anndata(file) else _early_h5ad(file, raw, options)
        if "_NCProperties" in file.attrs or any("DIMENSION_LIST" in node.attrs for node in arrays_in(file)):
            return netcdf(raw, options, notes)
        genomes = [
            name for name, node in file.items() if hasattr(node, "keys") and {"barcodes", "indptr"} <= node.keys()
        ]
        if not genomes:
            raise InputError(
                "it is an HDF5 file, but not h5ad, 10x or NetCDF. Convert it (a loom file too) to h5ad or CSV."
            )
        kind = options.key if genomes == ["matrix"] and options.key != "matrix" else None
        genome = choose(dict.fromkeys(genomes, (2, 2)), replace(options, key=None) if kind else options, [])
        return _tenx_group(file[genome], options, kind, notes)


def gct(text: str, options: Options, notes: list[str]) -> Columns:
    _, sizes, header, *rows = (row for row in _text.cells(text, "\t", options) if any(row))
    features, samples, *extra = map(int, " ".join(sizes).split())
    described, labelled = extra or (1, 0)
    width = 1 + described + samples
    if len(rows) != features + labelled or len(header) < width:
        raise InputError(f"it declares {features} features and {samples} samples, but its table has another size.")
    for number, row in enumerate(rows, 1):
        check_width(row, width, number)
    descriptions = [row[1] for row in rows[labelled:]] if described and not extra else []
    header, *rows = (row[:1] + row[1 + described : width] for row in (header, *rows))
    table = convert(Grid(header, rows[labelled:], {row[0]: row for row in rows[:labelled]}, 1 + samples, "."))
    # The description is a symbol in GTEx's files, and a sentence or "na" in many others.
    aliases = [cell if " " not in cell and cell.lower() not in MISSING else "" for cell in descriptions]
    return replace(table, features_in_rows=True, aliases=_other_names(table.cells(0), [aliases]))
