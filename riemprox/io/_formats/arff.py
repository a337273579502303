"""Weka's ARFF."""

import re

import numpy as np

from riemprox import InputError

from .._patterns import matching
from .._table import Columns, Options, library
from .common import TEXT_BYTES, typed_columns

#: The column that holds the weights of the rows.
_ROW_WEIGHT = "row_weight"
_QUOTED = r"""'(?:\\.|[^'\\\n])*+'|"(?:\\.|[^"\\\n])*+\""""
_ATTRIBUTE = re.compile(rf"(?im)^[ \t]*@attribute[ \t]+({_QUOTED}|[^\s{{]+)(.*)")
_UNCOMMENTED = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_WEIGHT = re.compile(r"(?:,|(?<=\}))\s*\{\s*([-+.\deE]+)\s*\}$")


def _attribute(line: re.Match[str]) -> str:
    """As the library takes it. It lacks dates, ranges, tabs and trailing comments, and rounds integers down."""
    name = line[1]
    kind = line[2].strip()
    if kind.lower().startswith("relational"):
        raise InputError(f"its attribute {name} holds a table for each row. Flatten it first.")
    if kind.startswith("{"):
        kind = kind[: kind.rfind("}") + 1]
    elif kind.lower().startswith(("date", "string")):
        kind = "string"
    elif kind.lower().startswith(("integer", "real", "numeric")):
        kind = "numeric"
    return f"@attribute {name} {kind}"


def arff(text: str, options: Options) -> Columns:
    head, *rest = re.split(r"(?im)^[ \t]*@data\b.*", text, maxsplit=1)
    options.allow(len(text) + TEXT_BYTES * head.count("@") * text.count("\n"), "its table")
    lines = []
    weights = []
    for line in "".join(rest).split("\n"):
        if "%" in line:
            line = _UNCOMMENTED.match(line)[0]  # type: ignore[index]
        line = line.strip()
        weight = _WEIGHT.search(line) if line.endswith("}") else None
        if weight:
            lines.append(line[: weight.start()])
            weights.append(float(weight[1]))
        elif line:
            lines.append(line)
            weights.append(1.0)
    head = re.sub(r"(?im)^[ \t]*@relation\s.*", "@relation data", head)
    head = _ATTRIBUTE.sub(_attribute, head)
    found = library("arff").loads("\n".join([head, "@data", *lines]))
    if not found["data"]:
        raise InputError("it has a header but no rows of data.")
    header, kinds = zip(*found["attributes"], strict=True)
    pairs = zip(kinds, zip(*found["data"], strict=True), strict=True)
    columns = [np.array(cells, float) if kind == "NUMERIC" else list(cells) for kind, cells in pairs]
    if len(set(weights)) == 1:
        return typed_columns(list(header), columns, oriented=True)
    # New samples are scored one by one, so their weights do not matter.
    if options.doubts in ("error", "defer") and not matching(options.drop, [_ROW_WEIGHT], "feature"):
        raise InputError(
            f"its rows have unequal weights, which a fit of the table would ignore. To count each row once, pass "
            f"--drop {_ROW_WEIGHT}. To weight them, read it in Python with drop={_ROW_WEIGHT!r}, and give "
            f"that label to SparsePCA.fit as sample_weight."
        )
    columns.append(np.array(weights))
    return typed_columns([*header, _ROW_WEIGHT], columns, oriented=True, annotations=frozenset([len(header)]))
