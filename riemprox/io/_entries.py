"""A matrix of which only some entries are known, from a table with the row, the column and the value of each."""

import unicodedata

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.support import listed

from ._arrays import factorized, is_whole
from ._cells import is_missing, is_number
from ._formats.common import TEXT_BYTES
from ._table import Columns, Options, Table, flag, require_name


def as_entries(found: Table | Columns, options: Options) -> Table:
    """Its values are sparse, and store the known entries, zeros too. A bare dense matrix stays as it is."""
    table = found if isinstance(found, Table) else _from_columns(found, options)
    if sparse.issparse(table.values):
        count = table.values.nnz
        table.values = sparse.csr_array(table.values, dtype=float)
        if table.values.nnz < count:
            raise InputError(f"{count - table.values.nnz} of its entries repeat others. Average those.")
    table.oriented = True
    table.notes = options.notes
    return table


def _from_columns(found: Columns, options: Options) -> Table:
    if found.header and options.header is None and all(map(is_number, found.header)):
        raise InputError(
            f"its first line, {listed(found.header)}, may be an entry or the columns' names. "
            f"Set {flag('header')} to false or true."
        )
    header = found.header or [str(j + 1) for j in range(found.numbers.shape[1])]
    chosen = options.columns or _without_margins(found, header)
    if len(chosen) != 3 or len(set(chosen)) != 3:
        raise InputError(
            f"it must have the row, the column and the value of each entry, but has {listed(list(chosen))}. "
            f"Name those three, in that order, in {flag('columns')}."
        )
    for name in chosen:
        require_name("column", name, header)
    *keys, last = map(header.index, chosen)
    options.note(f"Its columns {listed(list(chosen))} are each entry's row, column and value.")
    values = found.numbers[:, last]
    for line in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"entry {line + 1} has {found.cells(last)[line]!r} for its {header[last]!r}, and no number.")
    (rows, row_names), (columns, column_names) = (_places(found, j, header[j], options) for j in keys)
    return Table(sparse.coo_array((values, (rows, columns))), column_names, row_names, named=bool(row_names))


def _without_margins(found: Columns, header: list[str]) -> list[str]:
    """A separator may end each line, and pandas and R begin it with its number, under no heading."""
    if len(header) > 3 and not any(found.cells(len(header) - 1)):
        header = header[:-1]
    if len(header) > 3 and not header[0]:
        header = header[1:]
    return header


def _places(found: Columns, j: int, heading: str, options: Options) -> tuple[Array, list[str]]:
    """Whole numbers are places, counted from zero. Names get places in the order in which they come."""
    if found.others.get(j):
        # A space or an accent is the same however it is typed.
        cells = [" ".join(unicodedata.normalize("NFKC", cell).split()) for cell in found.cells(j)]
        if any(map(is_missing, cells)):
            raise InputError(f"some entries have no {heading!r}.")
        places, names = factorized(np.array(cells, object))
        options.note(f"The {len(names)} names in column {heading!r} are numbered from zero, as they first come.")
        return places, list(names)
    numbers = found.numbers[:, j]
    if not (np.isfinite(numbers).all() and is_whole(numbers) and numbers.min() >= 0):
        raise InputError(f"each entry's {heading!r} must be a name, or a whole number from zero on.")
    last = numbers.max()
    options.allow(TEXT_BYTES * last, f"with a place for each {heading!r} from 0 to {last:.0f}, it")
    unused = int(last) + 1 - len(np.unique(numbers))
    if unused:
        options.note(f"Column {heading!r} has places from 0 to {last:.0f}, of which {unused} have no entry.")
    return numbers.astype(int), []
