"""R's .rds and .RData files: data frames, matrices and dgCMatrix, also inside lists."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError
from riemprox.support import listed

from .._table import Columns, Options, Table, library
from .common import checked, choose, typed_columns


def r_data(raw: bytes, options: Options) -> Table | Columns:
    objects = _objects(raw, options)
    shapes = {name: tuple(getattr(value, "Dim", getattr(value, "shape", ()))) for name, value in objects.items()}
    if all(len(shape) < 2 for shape in shapes.values()):
        raise InputError(
            "it holds no matrix or data frame. From a Seurat or Bioconductor object, save the matrix itself."
        )
    name = choose(shapes, options)
    if len(shapes[name]) > 2:
        raise InputError(f"{name!r} is an array of shape {shapes[name]}. Save a slice of it as a matrix.")
    value = objects[name]
    if hasattr(value, "iloc"):
        return _frame_columns(value)
    if hasattr(value, "Dim"):
        return _sparse_matrix(value, options)
    values = np.ma.asarray(getattr(value, "values", value)).astype(float)
    return Table(np.ma.filled(values, np.nan), _dimnames(value, 1), _dimnames(value, 0))


def _objects(raw: bytes, options: Options) -> dict[str, Any]:
    rdata = library("rdata")
    options.allow(12 * len(raw), "unpacked, it")

    def bounded(expand: Callable[[Any], Any], state: Any) -> Any:
        options.allow(16 * float(state.value[0]), "a sequence in it")
        return expand(state)

    expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for key, expand in expanders.items():
        if b"compact" in key:  # R stores 1:n as three numbers
            expanders[key] = partial(bounded, expand)
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    classes["data.frame"] = partial(_flat_frame, classes["data.frame"], options)
    extension = ".rda" if raw.startswith(b"RD") else ".rds"
    with warnings.catch_warnings(action="ignore"):  # about classes that it leaves as plain attributes
        parsed = rdata.parser.parse_data(raw, altrep_constructor_dict=expanders, extension=extension)
        found = rdata.conversion.convert(parsed, classes)
    if isinstance(found, Mapping | list):
        return dict(_members("", found))
    return {"data": found}


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """What is inside R's lists, at any depth, under the names that R would reach it by."""
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _members(f"{name}${key}" if name else str(key), each)
    elif isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from _members(f"{name}[[{number}]]", each)
    else:
        yield name, value


def _dimnames(matrix: Any, axis: int) -> list[str]:
    """The library gives a matrix that has any as an xarray."""
    if hasattr(matrix, "dims") and matrix.dims[axis] in matrix.coords:
        return list(map(str, matrix.coords[matrix.dims[axis]].values))
    return []


def _flat_frame(construct: Callable[..., Any], options: Options, columns: Mapping[str, Any], attributes: Any) -> Any:
    """Where columns are matrices, as spectra often are, those are the data, and the others describe the samples."""
    matrices = [str(name) for name, column in columns.items() if np.ndim(column) == 2 and np.shape(column)[1] > 1]
    flat = {}
    for name, column in columns.items():
        if name in matrices:
            keys = _dimnames(column, 1) or range(1, column.shape[1] + 1)
            for key, part in zip(keys, np.asanyarray(getattr(column, "values", column)).T, strict=True):
                flat[f"{name}.{key}"] = part
            continue
        if np.ndim(column) == 2:
            column = np.ravel(column)
        if matrices:
            column = np.array(list(map(str, column)))
        flat[name] = column
    if matrices:
        options.note(f"Took the matrix column(s) {listed(matrices)} as the data.")
    frame = construct(flat, attributes)
    frame.attrs["described"] = bool(matrices)
    return frame


def _frame_columns(frame: Any) -> Columns:
    described = frame.attrs.get("described", False)
    is_numbered = frame.index.dtype.kind in "iu"
    is_filtered = is_numbered and list(frame.index) != list(range(1, len(frame) + 1))
    # Numbers that are left of 1, 2, 3 after filtering name the rows less well than a column of text does.
    indexed = described or (is_filtered and all(dtype.kind in "biuf" for dtype in frame.dtypes))
    if indexed or not is_numbered:
        frame = frame.reset_index(names="")
    columns = []
    for name, column in frame.items():
        if column.dtype.kind in "biuf" and not (indexed and name == ""):
            columns.append(column.to_numpy(float, na_value=np.nan))
        else:
            columns.append(column.astype(object).where(column.notna(), None).tolist())
    return typed_columns(list(map(str, frame.columns)), columns, indexed=indexed, oriented=described)


def _sparse_matrix(matrix: Any, options: Options) -> Table:
    if "dgCMatrix" not in str(getattr(matrix, "class", "")):
        raise InputError('of the Matrix package, only dgCMatrix is read. Convert with as(x, "generalMatrix").')
    values = checked(sparse.csc_array((matrix.x, matrix.i, matrix.p), tuple(matrix.Dim)), options)
    names = matrix.Dimnames
    if isinstance(names, Mapping):
        names = names.values()
    rows, columns = ([] if each is None else list(map(str, each)) for each in names)
    return Table(values, columns, rows)
