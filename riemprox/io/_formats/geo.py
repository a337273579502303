"""GEO's series matrices and data sets, with what they say of their samples."""

import re
from dataclasses import replace

from riemprox import InputError

from .._table import Columns, Options
from .text.delimited import delimited

#: It takes a line at a time, which is many times as fast as a character at a time.
_GEO_TABLE = re.compile(r"^!(\w+)_table_begin.*\n((?:(?!!\1_table_end).*\n?)*)(!\1_table_end|\Z)", re.MULTILINE)
#: For each name, the cells of the samples by their accessions.
Descriptions = dict[str, dict[str, str]]


def geo(text: str, options: Options) -> Columns:
    """The data table of a series matrix or a SOFT file. Other text that starts as they do is read as delimited."""
    tables = list(_GEO_TABLE.finditer(text))
    if not tables:
        return delimited(text, options)
    kind, body, end = tables[0].groups()
    if len(tables) > 1 or kind == "platform":
        raise InputError("it is a SOFT family or platform file. Use the series matrix or the GDS file instead.")
    if not end:
        raise InputError("its table has no end marker, so the file is cut short.")
    if "\n" not in body.strip():
        raise InputError("its GEO table has no rows. Such a series keeps its values in supplementary files.")
    header = body[: body.index("\n")].split("\t")
    annotations: frozenset[int] = frozenset()
    if kind == "dataset" and any(name.startswith("GSM") for name in header):
        # Only the columns with a sample's accession hold values. The others are free text, with no quoting.
        annotations = frozenset(j for j, name in enumerate(header) if j and not name.startswith("GSM"))
        lines = body.replace('"', "'").rstrip("\n").split("\n")
        samples = len(header) - len(annotations)
        body = "\n".join(_padded(line, samples, len(header)) for line in lines)
    table = delimited(body, replace(options, delimiter="\t", header=True, decimal="."))
    lines = text[: tables[0].start()].split("\n")
    described = _subsets(lines) if kind == "dataset" else _characteristics(lines)
    labels = {name: [cells.get(sample, "") for sample in table.header or ()] for name, cells in described.items()}
    return replace(table, features_in_rows=True, annotations=annotations, label_rows=table.label_rows | labels)


def _subsets(lines: list[str]) -> Descriptions:
    """A data set lists the samples that have each value of each factor."""
    sections: list[dict[str, str]] = [{}]
    for line in lines:
        if line.startswith("^"):
            sections.append({})
        key, _, value = line.partition("=")
        sections[-1][key.strip()] = value.strip()
    found: Descriptions = {}
    for section in sections:
        if "!subset_type" in section:
            cells = found.setdefault(section["!subset_type"], {})
            for sample in section.get("!subset_sample_id", "").split(","):
                cells[sample.strip()] = section.get("!subset_description", "")
    return found


def _characteristics(lines: list[str]) -> Descriptions:
    """A series has a cell "name: value" for each sample, whose name need not be the same along a line."""
    rows = [[cell.strip().strip('"') for cell in line.split("\t")] for line in lines if line.startswith("!Sample_")]
    samples = next((row[1:] for row in rows if row[0] == "!Sample_geo_accession"), [])
    found: Descriptions = {}
    for key, *cells in rows:
        for sample, cell in zip(samples, cells, strict=False):
            name, colon, value = cell.partition(":")
            if key == "!Sample_source_name_ch1":
                found.setdefault("source", {})[sample] = cell
            elif key == "!Sample_characteristics_ch1" and colon:
                found.setdefault(name.strip(), {})[sample] = value.strip()
    return found


def _padded(line: str, fewest: int, width: int) -> str:
    """A line may end early, among its annotations."""
    fields = line.count("\t") + 1
    if fields > fewest:
        line += "\t" * (width - fields)
    return line
