"""Parquet, with the index that pandas stores in it."""

import io
from collections import Counter
from typing import Any

import numpy as np

from riemprox.support import listed

from .._table import Columns, Options, library
from .common import TEXT_BYTES, typed_columns

_DEFAULT_INDEX = "__index_level_0__"


def parquet(raw: bytes, options: Options) -> Columns:
    types = library("pyarrow").types
    source = library("pyarrow.parquet").ParquetFile(io.BytesIO(raw))
    schema = source.schema_arrow
    fields = [field for field in schema if not types.is_nested(field.type)]
    rows = source.metadata.num_rows
    groups = map(source.metadata.row_group, range(source.num_row_groups))
    chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
    size = 24 * max(rows * len(fields), sum(chunk.num_values for chunk in chunks))
    size += sum(chunk.total_uncompressed_size for chunk in chunks)
    options.allow(size + rows * sum(max(column.length, 0) for column in source.schema), "its table")
    columns = []
    seen = Counter[str]()
    for field in fields:
        name = field.name
        turn = seen[name]  # a name reads every column that has it
        seen[name] += 1
        if any(test(field.type) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)):
            columns.append(source.read([name])[turn].cast("float64", safe=False).to_numpy())
            continue
        # A repeated string is stored once, so text is taken in batches that cannot expand beyond the limit.
        longest = max([1, *(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema == name)])
        height = int(np.clip(options.max_gb * 1e8 / longest, 1, 65536))
        cells = []
        for batch in source.iter_batches(height, columns=[name]):
            part = _cells(batch[turn])
            size += sum(TEXT_BYTES + len(str(cell)) for cell in part)
            options.allow(size, "its text")
            cells += part
        columns.append(cells)
    nested = [field.name for field in schema if types.is_nested(field.type)]
    if nested:
        options.note(f"Columns set aside as nested: {listed(nested)}.")
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return _indexed([field.name for field in fields], columns, index, options)


def _cells(column: Any) -> list[Any]:
    if not hasattr(column, "dictionary"):
        return column.to_pylist()
    values = column.dictionary.to_pylist()
    return [None if i is None else values[i] for i in column.indices.to_pylist()]


def _indexed(header: list[str], columns: list[Any], index: list[Any], options: Options) -> Columns:
    """pandas' index names the rows, whatever its type. Each of several levels is a column of labels too."""
    whole = typed_columns(header, columns)
    levels = {}
    for level in index:
        if isinstance(level, dict):  # a range, which is no column
            numbers = range(level["start"], level["stop"], level["step"])
            is_default = not level["name"] and numbers.start == 0 and numbers.step == 1
            if not is_default and len(numbers) == len(whole.numbers):
                levels[str(level["name"] or "")] = list(map(str, numbers))
        elif level in header and level not in options.columns:
            levels[level] = whole.cells(header.index(level))
    is_numbered = list(levels) == [_DEFAULT_INDEX] and not isinstance(columns[header.index(_DEFAULT_INDEX)], list)
    if not levels or (is_numbered and whole.others):
        return whole  # what is left of a default index after filtering names the rows less well than any text
    if len(levels) > 1:
        joint = list(map(" ".join, zip(*levels.values(), strict=True)))
        levels = {" ".join(levels): joint} | levels
    rest = [j for j, name in enumerate(header) if name not in levels]
    header = [*levels, *(header[j] for j in rest)]
    columns = [*levels.values(), *(columns[j] for j in rest)]
    return typed_columns(header, columns, indexed=True)
