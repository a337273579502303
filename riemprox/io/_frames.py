"""Formats that hold typed columns: workbooks, parquet, ARFF and R's."""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError
from riemprox.support import listed, unknown

from ._cells import is_number, parse
from ._matrices import checked, choose
from ._patterns import matching
from ._table import Columns, Options, Table, flag, library

#: Bytes for a cell that is held as Python text.
_CELL = 70
#: The column that holds the weights of an ARFF's rows.
_ROW_WEIGHT = "row_weight"
#: A sheet with fewer numbers than this is a cover page.
_FEWEST_NUMBERS = 4
_QUOTED = r"""'(?:\\.|[^'\\\n])*+'|"(?:\\.|[^"\\\n])*+\""""
_ARFF_ATTRIBUTE = re.compile(rf"(?im)^[ \t]*@attribute[ \t]+({_QUOTED}|[^\s{{]+)(.*)")
_ARFF_UNCOMMENTED = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_ARFF_WEIGHT = re.compile(r"(?:,|(?<=\}))\s*\{\s*([-+.\deE]+)\s*\}$")


def _sheet_cells(sheet: Any, options: Options) -> list[dict[int, Any]]:
    """The filled cells of each row that has any. Formatting can put empty ones a million rows away."""
    sheet.reset_dimensions()
    rows, used, size = [], set[int](), 0
    for row in sheet.iter_rows(min_row=options.skip_rows + 1, values_only=True):
        size += 8 * len(row)
        if row.count(None) < len(row):
            rows.append({j: cell for j, cell in enumerate(row) if cell is not None})
            used |= rows[-1].keys()
            size += sum(len(cell) for cell in rows[-1].values() if isinstance(cell, str))
        if row:
            options.allow(size + 2 * _CELL * len(rows) * (len(used) + 2), "its sheet")
    return rows


def excel(raw: bytes, options: Options, notes: list[str]) -> Columns:
    members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    # Sheets are streamed. The other parts become objects many times their size.
    options.allow(
        sum(each.file_size * (2 if "worksheets/" in each.filename else 20) for each in members), "unpacked, it"
    )
    book = library("openpyxl").load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.key is not None and options.key not in sheets:
        raise unknown("sheet", options.key, sheets)
    for name in [options.key] if options.key else sheets:
        rows = _sheet_cells(sheets[name], options)
        numbers = sum(
            isinstance(cell, int | float) or is_number(str(cell)) for row in rows[:100] for cell in row.values()
        )
        if numbers >= _FEWEST_NUMBERS or options.key or len(sheets) == 1 or options.text_only:
            break
    else:
        raise InputError(
            f"none of its sheets ({listed(list(sheets))}) is a table of numbers. Choose with {flag('key')}."
        )
    if len(sheets) > 1:
        notes.append(f"Took the sheet {name!r} of {listed(list(sheets))}; {flag('key')} chooses another.")
    used = sorted({j for row in rows for j in row})
    return parse([[str(row.get(j, "")) for j in used] for row in rows], options, notes)


def _of_columns(header: list[str], columns: list[Any]) -> Columns:
    """From arrays of numbers, and lists of text with None where it is missing."""

    def cells(j: int) -> list[str]:
        if isinstance(columns[j], list):
            return ["" if cell is None else str(cell) for cell in columns[j]]
        return ["" if cell != cell else f"{cell:.15g}" for cell in columns[j].tolist()]

    table = Columns(header, np.full((len(columns[0]) if columns else 0, len(header)), np.nan), cells)
    for j, column in enumerate(columns):
        if not isinstance(column, list):
            table.numbers[:, j] = column
        elif filled := [i for i, cell in enumerate(column) if cell is not None]:
            table.others[j] = filled
    return table


def parquet(raw: bytes, options: Options, notes: list[str]) -> Columns:
    arrow, open_file = library("pyarrow"), library("pyarrow.parquet").ParquetFile
    source = open_file(io.BytesIO(raw))
    fields = [field for field in source.schema_arrow if not arrow.types.is_nested(field.type)]
    groups, rows = map(source.metadata.row_group, range(source.num_row_groups)), source.metadata.num_rows
    chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
    size = 24 * max(rows * len(fields), sum(chunk.num_values for chunk in chunks))
    size += sum(chunk.total_uncompressed_size for chunk in chunks)
    options.allow(size + rows * sum(max(column.length, 0) for column in source.schema), "its table")
    index = (source.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    columns, seen = [], Counter[str]()
    for field in fields:
        # A name reads every column that has it.
        kind, turn = field.type, seen[field.name]
        seen[field.name] += 1
        if any(
            test(kind)
            for test in (
                arrow.types.is_integer,
                arrow.types.is_floating,
                arrow.types.is_decimal,
                arrow.types.is_boolean,
            )
        ):
            columns.append(source.read([field.name])[turn].cast(arrow.float64(), safe=False).to_numpy())
            continue
        # A repeated string is stored once, so text is taken in batches that cannot expand beyond the limit.
        longest = (
            max(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema == field.name)
            if chunks
            else 1
        )
        cells: list[Any] = []
        for batch in source.iter_batches(
            int(np.clip(options.max_gb * 1e8 / max(longest, 1), 1, 65536)), columns=[field.name]
        ):
            column = batch[turn]
            if arrow.types.is_dictionary(column.type):
                values = column.dictionary.to_pylist()
                part = [None if i is None else values[i] for i in column.indices.to_pylist()]
            else:
                part = column.to_pylist()
            size += sum(_CELL + len(str(cell)) for cell in part)
            options.allow(size, "its text")
            cells += part
        columns.append(cells)
    if nested := [field.name for field in source.schema_arrow if arrow.types.is_nested(field.type)]:
        notes.append(f"Columns set aside as nested: {listed(nested)}.")
    return _indexed([field.name for field in fields], columns, index, options)


def _indexed(header: list[str], columns: list[Any], index: list[Any], options: Options) -> Columns:
    """pandas' index names the rows, whatever its type. Each of several levels is a column of labels too."""
    whole, levels = _of_columns(header, columns), {}
    for level in index:
        if isinstance(level, str) and level in header and level not in options.columns:
            levels[level] = whole.cells(header.index(level))
        elif isinstance(level, dict) and (level["name"] or (level["start"], level["step"]) != (0, 1)):
            numbers = range(level["start"], level["stop"], level["step"])
            levels |= {str(level["name"] or ""): list(map(str, numbers))} if len(numbers) == len(whole.numbers) else {}
    unnamed = list(levels) == ["__index_level_0__"] and not isinstance(columns[header.index("__index_level_0__")], list)
    if not levels or (unnamed and whole.others):
        return whole  # what is left of a default index after filtering names the rows less well than any text
    if len(levels) > 1:
        levels = {" ".join(levels): list(map(" ".join, zip(*levels.values(), strict=True)))} | levels
    rest = [j for j, name in enumerate(header) if name not in levels]
    table = _of_columns([*levels, *(header[j] for j in rest)], [*levels.values(), *(columns[j] for j in rest)])
    return replace(table, indexed=True)


def _arff_header(text: str) -> str:
    """As the library takes it. It lacks dates, ranges, tabs and trailing comments, and rounds integers down."""

    def attribute(line: re.Match[str]) -> str:
        name, kind = line[1], line[2].strip()
        if kind.lower().startswith("relational"):
            raise InputError(f"its attribute {name} holds a table for each row. Flatten it first.")
        if kind.startswith("{"):
            kind = kind[: kind.rfind("}") + 1]
        elif kind.lower().startswith(("date", "string")):
            kind = "string"
        elif kind.lower().startswith(("integer", "real", "numeric")):
            kind = "numeric"
        return f"@attribute {name} {kind}"

    text = re.sub(r"(?im)^[ \t]*@relation\s.*", "@relation data", text)
    return _ARFF_ATTRIBUTE.sub(attribute, text)


def arff(text: str, options: Options, notes: list[str]) -> Columns:
    head, *rest = re.split(r"(?im)^[ \t]*@data\b.*", text, maxsplit=1)
    options.allow(len(text) + _CELL * head.count("@") * text.count("\n"), "its table")
    lines, weights = [], []
    for line in "".join(rest).split("\n"):
        if "%" in line:
            line = _ARFF_UNCOMMENTED.match(line)[0]  # type: ignore[index]
        line = line.strip()
        weight = _ARFF_WEIGHT.search(line) if line.endswith("}") else None
        if line:
            lines.append(line[: weight.start()] if weight else line)
            weights.append(weight[1] if weight else "1")
    found = library("arff").loads("\n".join([_arff_header(head), "@data", *lines]))
    if not found["data"]:
        raise InputError("it has a header but no rows of data.")
    header, kinds = zip(*found["attributes"], strict=True)
    pairs = zip(kinds, zip(*found["data"], strict=True), strict=True)
    columns = [np.array(cells, float) if kind == "NUMERIC" else list(cells) for kind, cells in pairs]
    if len(set(map(float, weights))) == 1:
        return replace(_of_columns(list(header), columns), oriented=True)
    # New samples are scored one by one, so their weights do not matter.
    if options.doubts in ("error", "defer") and not matching(options.drop, [_ROW_WEIGHT], "feature"):
        raise InputError(
            f"its rows have unequal weights, which a fit of the table would ignore. To count each row once, pass "
            f"--drop {_ROW_WEIGHT}. To weight them, read it in Python with drop={_ROW_WEIGHT!r}, and give "
            f"that label to SparsePCA.fit as sample_weight."
        )
    table = _of_columns([*header, _ROW_WEIGHT], [*columns, np.array(weights, float)])
    return replace(table, oriented=True, annotations=frozenset([len(header)]))


def _r_frame(construct: Callable[..., Any], notes: list[str], columns: Mapping[str, Any], attributes: Any) -> Any:
    """Where columns are matrices, as spectra often are, those are the data, and the others describe the samples."""
    matrices = [str(name) for name, column in columns.items() if np.ndim(column) == 2 and np.shape(column)[1] > 1]
    flat: dict[str, Any] = {}
    for name, column in columns.items():
        if name in matrices:
            axis = getattr(column, "dims", "..")[1]
            named = (
                column.coords[axis].values if axis in getattr(column, "coords", ()) else range(1, column.shape[1] + 1)
            )
            flat |= {
                f"{name}.{key}": part
                for key, part in zip(named, np.asanyarray(getattr(column, "values", column)).T, strict=True)
            }
        else:
            column = np.ravel(column) if np.ndim(column) == 2 else column
            flat[name] = np.array(list(map(str, column))) if matrices else column
    notes += [f"Took the matrix column(s) {listed(matrices)} as the data."] * bool(matrices)
    frame = construct(flat, attributes)
    frame.attrs["described"] = bool(matrices)
    return frame


def _r_objects(raw: bytes, options: Options, notes: list[str]) -> Mapping[str, Any]:
    rdata = library("rdata")
    options.allow(12 * len(raw), "unpacked, it")

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def checked_first(state: Any) -> Any:  # R stores 1:n as three numbers
            options.allow(16 * float(state.value[0]), "a sequence in it")
            return expand(state)

        return checked_first

    compact = {key: bounded(f) if b"compact" in key else f for key, f in rdata.parser.DEFAULT_ALTREP_MAP.items()}
    with warnings.catch_warnings(action="ignore"):  # about classes that it leaves as plain attributes
        extension = ".rda" if raw.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(raw, altrep_constructor_dict=compact, extension=extension)
        classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
        classes["data.frame"] = partial(_r_frame, classes["data.frame"], notes)
        found = rdata.conversion.convert(parsed, classes)
    return dict(_members("", found)) if isinstance(found, Mapping | list) else {"data": found}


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


def r_data(raw: bytes, options: Options, notes: list[str]) -> Table | Columns:
    objects = _r_objects(raw, options, notes)
    shapes = {name: tuple(getattr(value, "Dim", getattr(value, "shape", ()))) for name, value in objects.items()}
    if not any(len(shape) >= 2 for shape in shapes.values()):
        raise InputError(
            "it holds no matrix or data frame. From a Seurat or Bioconductor object, save the matrix itself."
        )
    name = choose(shapes, options, notes)
    if len(shapes[name]) > 2:
        raise InputError(f"{name!r} is an array of shape {shapes[name]}. Save a slice of it as a matrix.")
    value = objects[name]
    if hasattr(value, "iloc"):
        described, named = value.attrs.get("described", False), list(value.index) != list(range(1, len(value) + 1))
        # Numbers that are left of 1, 2, 3 after filtering name the rows less well than a column of text does.
        numbered = value.index.dtype.kind in "iu"
        indexed = described or (named and numbered and all(kind.kind in "biuf" for kind in value.dtypes))
        named = indexed or not numbered
        value = value.reset_index(names="") if named else value
        columns = [
            column.to_numpy(float, na_value=np.nan)
            if column.dtype.kind in "biuf" and not (indexed and name == "")
            else column.astype(object).where(column.notna(), None).tolist()
            for name, column in value.items()
        ]
        return replace(_of_columns(list(map(str, value.columns)), columns), indexed=indexed, oriented=described)
    if hasattr(value, "Dim"):
        if "dgCMatrix" not in str(getattr(value, "class", "")):
            raise InputError('of the Matrix package, only dgCMatrix is read. Convert with as(x, "generalMatrix").')
        values = checked(sparse.csc_array((value.x, value.i, value.p), tuple(value.Dim)), options)
        names = list(value.Dimnames.values() if isinstance(value.Dimnames, Mapping) else value.Dimnames)
    else:
        names = (
            [value.coords[axis].values if axis in value.coords else None for axis in value.dims]
            if hasattr(value, "dims")
            else [None, None]
        )
        values = np.ma.filled(np.ma.asarray(getattr(value, "values", value)).astype(float), np.nan)
    rows, columns = ([] if each is None else list(map(str, each)) for each in names)
    return Table(values, columns, rows)
