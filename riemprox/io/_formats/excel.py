"""Excel's xlsx workbooks. A sheet is laid out as delimited text is."""

import io
import zipfile
from typing import Any

from riemprox import InputError
from riemprox.support import listed

from .._cells import is_number
from .._table import Columns, Options, flag, library
from .common import TEXT_BYTES, require_key
from .text.layout import locate

#: A sheet with fewer numbers than this is a cover page.
_FEWEST_NUMBERS = 4


def _sheet_cells(sheet: Any, options: Options) -> list[dict[int, Any]]:
    """The filled cells of each row that has any. Formatting can put empty ones a million rows away."""
    sheet.reset_dimensions()
    rows = []
    used = set[int]()
    size = 0
    for row in sheet.iter_rows(min_row=options.skip_rows + 1, values_only=True):
        size += 8 * len(row)
        if row.count(None) < len(row):
            rows.append({j: cell for j, cell in enumerate(row) if cell is not None})
            used |= rows[-1].keys()
            size += sum(len(cell) for cell in rows[-1].values() if isinstance(cell, str))
        if row:
            options.allow(size + 2 * TEXT_BYTES * len(rows) * (len(used) + 2), "its sheet")
    return rows


def excel(raw: bytes, options: Options) -> Columns:
    members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    # Sheets are streamed. The other parts become objects many times their size.
    size = sum(each.file_size * (2 if "worksheets/" in each.filename else 20) for each in members)
    options.allow(size, "unpacked, it")
    book = library("openpyxl").load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    require_key("sheet", options, sheets)
    candidates = [options.key] if options.key else list(sheets)
    for name in candidates:
        rows = _sheet_cells(sheets[name], options)
        cells = (cell for row in rows[:100] for cell in row.values())
        numbers = sum(isinstance(cell, int | float) or is_number(str(cell)) for cell in cells)
        if numbers >= _FEWEST_NUMBERS or len(candidates) == 1 or options.text_only:
            break
    else:
        raise InputError(f"none of its sheets ({listed(candidates)}) is a table of numbers. Choose with {flag('key')}.")
    if len(sheets) > 1:
        options.note(f"Took the sheet {name!r} of {listed(list(sheets))}; {flag('key')} chooses another.")
    used = sorted({j for row in rows for j in row})
    return locate([[str(row.get(j, "")) for j in used] for row in rows], options).columns()
