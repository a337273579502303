"""GenePattern's GCT, versions 1.2 and 1.3."""

from riemprox import InputError

from .._cells import is_missing
from .._table import Columns, Options
from .common import other_names
from .text.layout import Layout, check_widths
from .text.splitting import rows_of


def gct(text: str, options: Options) -> Columns:
    _, sizes, header, *rows = filter(any, rows_of(text, "\t", options))
    features, samples, *extra = map(int, " ".join(sizes).split())
    # The columns that describe the features, and the rows that label the samples.
    described, labelled = extra or (1, 0)
    width = 1 + described + samples
    if len(rows) != features + labelled or len(header) < width:
        raise InputError(f"it declares {features} features and {samples} samples, but its table has another size.")
    check_widths(rows, width)
    header, *body = (row[:1] + row[1 + described : width] for row in (header, *rows))
    table = Layout(header, body[labelled:], {row[0]: row for row in body[:labelled]}, 1 + samples).columns()
    table.features_in_rows = True
    if not extra:  # the description is a symbol in GTEx's files, and a sentence or "na" in many others
        symbols = ["" if " " in row[1] or is_missing(row[1]) else row[1] for row in rows]
        table.aliases = other_names(table.cells(0), [symbols])
    return table
