"""Binary formats, each read by its own library. None of them unpickles, and each checks its size first."""

import importlib
import io
import math
import zipfile
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from .._base.errors import InputError, unknown
from ._cells import Columns, parse
from ._table import Options, Table, flag, listed


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"this format needs {name}. Install riemprox with its 'formats' extra.") from error


def _choose(shapes: Mapping[str, tuple[int, ...]], options: Options, notes: list[str]) -> str:
    if options.key is not None:
        if options.key not in shapes:
            raise unknown("array", options.key, shapes)
        return options.key
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    matrices = [name for name in matrices if min(shapes[name]) > 1] or matrices
    usual = [name for name in ("A", "X", "data") if name in matrices]
    if len(usual or matrices) != 1:
        found = f"several matrices ({listed(matrices)}). Choose with {flag('key')}" if matrices else "no matrix"
        raise InputError(f"it holds {found}.")
    notes.append(f"Took the array {(usual or matrices)[0]!r}.")
    return (usual or matrices)[0]


def _npy_shape(stream: Any, options: Options) -> tuple[int, ...]:
    version = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    options.allow(math.prod(shape) * max(dtype.itemsize, 8), f"an array of shape {shape}")
    return shape


def _unzipped(raw: bytes, options: Options) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    options.allow(sum(member.file_size for member in archive.infolist()), "unpacked, it")
    return archive


def _checked(matrix: Any, options: Options) -> Any:
    options.allow(8 * sum(matrix.shape), f"a sparse matrix of shape {matrix.shape}")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def npy(raw: bytes, options: Options, notes: list[str]) -> Table:
    _npy_shape(io.BytesIO(raw), options)
    return Table(np.load(io.BytesIO(raw), allow_pickle=False))


def npz(raw: bytes, options: Options, notes: list[str]) -> Table:
    archive = _unzipped(raw, options)
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    shapes = {name.removesuffix(".npy"): _npy_shape(archive.open(name), options) for name in members}
    if {"format", "shape", "data"} <= shapes.keys():
        return Table(_checked(sparse.load_npz(io.BytesIO(raw)), options))
    arrays = np.load(io.BytesIO(raw), allow_pickle=False)
    table = Table(arrays[_choose(shapes, options, notes)])
    for key, attribute in (("feature_names", "features"), ("sample_names", "samples")):
        try:
            setattr(table, attribute, arrays[key].astype(str).ravel().tolist() if key in shapes else [])
        except ValueError:
            notes.append(f"Ignored {key!r}: it is stored as a pickle, which riemprox never loads.")
    if options.features_in_rows:
        table.features, table.samples = table.samples, table.features
    return table


def matrix_market(raw: bytes, options: Options, notes: list[str]) -> Table:
    rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(raw))
    options.allow(16 * entries + 8 * (rows + columns), f"a matrix of shape {rows, columns}")
    return Table(scipy.io.mmread(io.BytesIO(raw)))


def matlab(raw: bytes, options: Options, notes: list[str]) -> Table:
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    listing = [item for item in scipy.io.whosmat(io.BytesIO(raw)) if item[2] not in ("cell", "struct", "char")]
    name = _choose({name: shape for name, shape, _ in listing}, options, notes)
    shape, kind = next(item[1:] for item in listing if item[0] == name)
    options.allow(8 * (sum(shape) if kind == "sparse" else math.prod(shape)), f"a matrix of shape {shape}")
    values = scipy.io.loadmat(io.BytesIO(raw), variable_names=[name])[name]
    return Table(_checked(values, options) if sparse.issparse(values) else values)


def excel(raw: bytes, options: Options, notes: list[str]) -> Columns:
    _unzipped(raw, options)
    book = _library("openpyxl").load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    name = options.key or book.sheetnames[0]
    if name not in book.sheetnames:
        raise unknown("sheet", name, book.sheetnames)
    if len(book.sheetnames) > 1:
        notes.append(f"Took the sheet {name!r} of {listed(book.sheetnames)}; {flag('key')} chooses another.")
    sheet = book[name]
    sheet.reset_dimensions()
    stored = list(sheet.iter_rows(min_row=options.skip_rows + 1, values_only=True))
    width = max(map(len, stored), default=0)
    options.allow(8 * width * len(stored), "its sheet")
    rows = [["" if cell is None else str(cell) for cell in row] + [""] * (width - len(row)) for row in stored]
    used = [j for j in range(width) if any(row[j] for row in rows)]
    return parse([[row[j] for j in used] for row in rows], options, notes)


def parquet(raw: bytes, options: Options, notes: list[str]) -> Columns:
    source = _library("pyarrow.parquet").ParquetFile(io.BytesIO(raw))
    options.allow(8 * source.metadata.num_rows * source.metadata.num_columns, "its table")
    frame = source.read().to_pandas()
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index()
    table = Columns([str(name) for name in frame.columns], np.full(frame.shape, np.nan))
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            table.numbers[:, j] = column.to_numpy(float, na_value=np.nan)
        else:
            table.text[j] = column.astype(str).tolist()
    return table


def h5ad(raw: bytes, options: Options, notes: list[str]) -> Table:
    h5py, read = _library("h5py"), _library("anndata.io").read_elem
    with h5py.File(io.BytesIO(raw)) as file:
        path = f"layers/{options.key}" if options.key else "X"
        if path not in file:
            raise unknown("layer", options.key or "X", file.get("layers", []))
        nodes = [file[path]] + [file[axis][file[axis].attrs["_index"]] for axis in ("var", "obs")]
        parts = [part for node in nodes for part in ([node] if isinstance(node, h5py.Dataset) else node.values())]
        options.allow(sum(8 * part.size for part in parts), "its matrix")
        values, features, samples = map(read, nodes)
    values = _checked(values, options) if sparse.issparse(values) else values
    return Table(values, list(map(str, features)), list(map(str, samples)))


def reader_for(raw: bytes) -> Callable[[bytes, Options, list[str]], Table | Columns] | None:
    """The reader that a file's first bytes call for; None for text."""
    if raw.startswith(b"PK"):
        return excel if "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(raw)).namelist() else npz
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old Excel workbook. Save it as .xlsx or CSV.")
    if raw[:1] == b"\x80" and raw[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05"):
        raise InputError("it is a pickle, which riemprox never loads. Save it as CSV, NPY or parquet.")
    marks = {
        b"\x93NUMPY": npy,
        b"%%MatrixMarket": matrix_market,
        b"MATLAB ": matlab,
        b"PAR1": parquet,
        b"\x89HDF": h5ad,
    }
    return next((reader for mark, reader in marks.items() if raw.startswith(mark)), None)  # type: ignore[return-value]
