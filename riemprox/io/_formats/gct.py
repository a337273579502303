"""GenePattern's GCT, versions 1.2 and 1.3."""

import re

from riemprox import InputError

from .._cells import is_missing
from .._table import Columns, Options
from .common import other_names
from .text.delimited import in_columns
from .text.layout import Layout, check_widths
from .text.splitting import Rows


def gct(text: str, options: Options) -> Columns:
    _, sizes, body = re.split(r"\s*\n|\Z", text, maxsplit=2)
    features, samples, *extra = map(int, sizes.split())
    # The columns that describe the features, and the rows that label the samples.
    described, labelled = extra or (1, 0)
    width = 1 + described + samples
    kept = [0, *range(1 + described, width)]
    mismatch = InputError(f"it declares {features} features and {samples} samples, but its table has another size.")

    def lay_out(rows: Rows) -> Layout:
        rows = [row for row in rows if any(map(str.strip, row))]
        if not rows or len(rows[0]) < width:
            raise mismatch
        labels = rows[1 : 1 + labelled]
        check_widths(labels, width)
        label_rows = {row[0]: [row[j] for j in kept] for row in labels}
        header = [rows[0][j] for j in kept]
        return Layout(header, rows[1 + labelled :], label_rows, width, free_text=range(1, 1 + described))

    whole = in_columns(body, "\t", options, lay_out, labelled)
    if len(whole.numbers) != features:
        raise mismatch
    others = {place: whole.others[j] for place, j in enumerate(kept) if j in whole.others}
    cells = whole.cells
    table = Columns(whole.header, whole.numbers.take(kept, axis=1), lambda j: cells(kept[j]), others, whole.label_rows)
    table.features_in_rows = True
    if not extra:  # the description is a symbol in GTEx's files, and a sentence or "na" in many others
        symbols = ["" if " " in cell or is_missing(cell) else cell for cell in cells(1)]
        table.aliases = other_names(table.cells(0), [symbols])
    return table
