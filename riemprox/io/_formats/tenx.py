"""10x Genomics' counts: a folder of three files, or a group in an HDF5 file."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from scipy import sparse

from riemprox import InputError
from riemprox.support import listed, unknown

from .._table import Options, Table, flag
from .common import allow_nodes, checked, choose, other_names
from .market import matrix_market
from .text.splitting import decode, rows_of
from .unpack import contents

_MATRIX = re.compile(r".*matrix\.mtx(\.gz)?")
_GENES = "Gene Expression"


def _beside(matrix: Path, *kinds: str) -> Path | None:
    prefix = matrix.name.rpartition("matrix")[0]
    paths = (matrix.with_name(f"{prefix}{kind}.tsv{end}") for kind, end in product(kinds, ("", ".gz")))
    return next(filter(Path.exists, paths), None)


def tenx_files(path: Path) -> list[Path]:
    """The matrix, features and barcodes of a 10x folder, given the folder or its matrix. Empty for any other file."""
    matrix = path
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if _MATRIX.fullmatch(each.name))
        if not names:
            raise InputError("it is a directory with no 10x matrix.mtx.")
        if len(names) > 1:
            raise InputError(f"it is a directory with several matrices ({listed(names)}). Name one.")
        matrix = path / names[0]
    elif not _MATRIX.fullmatch(path.name):
        return []
    features = _beside(matrix, "features", "genes")
    barcodes = _beside(matrix, "barcodes")
    if features and barcodes:
        return [matrix, features, barcodes]
    if path.is_dir():
        raise InputError("it is a directory with a matrix.mtx, but without its features.tsv and barcodes.tsv.")
    return []


def tenx_folder(files: list[Path], options: Options) -> Table:
    values = matrix_market(contents(files[0], options), options).values
    texts = (decode(contents(path, options), options).strip() for path in files[1:])
    features, barcodes = (rows_of(text, "\t", options) for text in texts)
    if values.shape != (len(features), len(barcodes)):
        raise InputError(
            f"its matrix is {values.shape}, but there are {len(features)} features and {len(barcodes)} barcodes."
        )
    # A feature has its id, and may have its symbol and then its kind.
    table = Table(values.T, [row[:2][-1] for row in features], [row[0] for row in barcodes], oriented=True)
    if all(len(row) > 1 for row in features):
        table.aliases = other_names(table.features, [[row[0] for row in features]])
    return _of_one_kind(table, [row[2] for row in features if len(row) > 2], options.key, options)


def _texts(node: Any) -> list[str]:
    return [name.decode(errors="replace") for name in node[()]]


def tenx_hdf5(file: Any, genomes: list[str], options: Options) -> Table:
    """`key` chooses among the groups of an early file, which has one for each genome, or else a kind of feature."""
    if genomes == ["matrix"] and options.key != "matrix":
        group = file["matrix"]
        kind = options.key
    else:
        group = file[choose(dict.fromkeys(genomes, (2, 2)), replace(options, notes=[]))]
        kind = None
    names = next(group[key] for key in ("features/name", "gene_names", "features/id", "genes") if key in group)
    matrix = [group[key] for key in ("data", "indices", "indptr", "shape")]
    kinds = group.get("features/feature_type", {})
    ids = [group[key] for key in ("features/id", "genes") if key in group]
    allow_nodes([*matrix, group["barcodes"], names, kinds, *ids], options)
    data, indices, pointers, shape = (node[()] for node in matrix)
    options.allow(8 * float(shape.sum()), f"a matrix of shape {tuple(shape.tolist())}")
    values = checked(sparse.csr_array((data, indices, pointers), tuple(shape[::-1])), options)
    table = Table(values, _texts(names), _texts(group["barcodes"]), oriented=True)
    table.aliases = other_names(table.features, map(_texts, ids))
    if not kinds:
        return table
    return _of_one_kind(table, _texts(kinds), kind, options)


def _of_one_kind(table: Table, kinds: list[str], key: str | None, options: Options) -> Table:
    """Antibodies, guides and peaks are on other scales than genes. `key` chooses among them."""
    present = list(dict.fromkeys(kinds))
    if len(kinds) != len(table.features) or len(present) < 2 or key == "all":
        return table
    chosen = key or (_GENES if _GENES in present else present[0])
    if chosen not in present:
        raise unknown("kind of feature", chosen, [*present, "all"])
    present.remove(chosen)
    table.values = sparse.csr_array(table.values)
    table.select("features", [j for j, kind in enumerate(kinds) if kind == chosen], "are of other kinds")
    options.note(
        f"Took the {table.shape[1]} features of the kind {chosen!r}, and not {listed(present)}; "
        f"{flag('key')} chooses another kind, or all."
    )
    return table
