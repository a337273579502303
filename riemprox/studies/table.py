"""A study's table for a paper: the methods under each setting, with the best of each column in bold."""

import math
import re
from collections.abc import Mapping
from typing import Any

from .digits import MISSING, PLUS_MINUS, Column
from .latex import text
from .report import Shown, layout
from .rows import GAP, Rows, by_setting, setting_words, tie

_HEADINGS = {GAP: "gap", "F": "$F$", "stationarity": "stat.", "iterations": "iter.", "seconds": "sec."}
_HEADINGS |= {"cpu_seconds": "CPU sec.", "work": "grad.", "sparsity": "zeros"}
#: Beside the counts, the columns in which less is better only if the problem was solved.
_EFFORTS = ("iterations", "seconds", "cpu_seconds", "work")


def _as_math(cell: str) -> str:
    if cell == MISSING:
        return r"\mbox{--}"
    cell = re.sub(r"e-?\d+", r"\\mbox{\g<0>}", cell)
    return cell.replace(PLUS_MINUS, r" \pm ").replace("%", r"\%").replace("inf", r"\infty")


def _solved(line: Mapping[str, Any]) -> int:
    return line["runs"] - line["failures"]


def _rivals(found: Any, name: str, lines: Rows) -> Rows:
    """The lines that compete for bold in one column."""
    if name in (*_EFFORTS, *found.counts):
        # Stopping early saves any amount.
        most = max(map(_solved, lines))
        return [line for line in lines if _solved(line) == most > 0]
    if name in (GAP, "F"):
        # A mean over fewer instances is of other problems.
        most = max(line["results"] for line in lines)
        return [line for line in lines if line["results"] == most]
    return []


def _best(name: str, rivals: Rows, column: Column) -> Rows:
    rivals = [line for line in rivals if line[name] is not None and math.isfinite(line[name])]
    least = min((line[name] for line in rivals), default=math.nan)
    ceiling = least + tie(name, rivals)
    return [line for line in rivals if line[name] <= ceiling or column.cell(line[name]) == column.cell(least)]


def _cells(found: Any, shown: Shown, lines: Rows) -> list[str]:
    """One column under one setting."""
    column = Column(shown.name, lines, shown.digits)
    best = _best(shown.name, _rivals(found, shown.name, lines), column)
    cells = []
    for line, plain in zip(lines, shown.cells(lines), strict=True):
        cell = f"${_as_math(plain)}$"
        cells.append(rf"\textbf{{\boldmath{cell}}}" if line in best else cell)
    return cells


def _title(setting: dict[str, Any], lines: Rows) -> str:
    words = list(map(text, setting_words(setting)))
    finite = [line for line in lines if line[GAP] is not None and math.isfinite(line[GAP])]
    if finite:
        fullest = max(finite, key=lambda line: line["results"])
        best = fullest["F"] - fullest[GAP]
        words.append(f"best $F = {_as_math(Column('F', [{'F': best}]).cell(best))}$")
    return ", ".join(words)


def _usual(found: Any, lines: Rows) -> list[str]:
    optional = [name for name in ("cpu_seconds", "sparsity") if any(line[name] for line in lines)]
    return [GAP, "stationarity", "iterations", "seconds", *optional, *found.metrics]


def tabular(found: Any, report: Mapping[str, Any]) -> str:
    lines = found.summary()
    columns = layout(found, report, _usual(found, lines))
    across = rf"\multicolumn{{{len(columns) + 2}}}{{@{{}}l}}"
    headings = [_HEADINGS.get(shown.name) or text(shown.name) for shown in columns]
    last = "solved" if any(row["target"] is not None for row in found.rows) else "conv."
    rows = [" & ".join(["method", *headings, last]) + r" \\"]
    for setting, group in by_setting(found.varied, lines):
        rows.append(r"\hline")
        if title := _title(setting, group):
            rows.append(rf"{across}{{\rule{{0pt}}{{2.4ex}}{title}}} \\")
        block = [[found.latex.get(line["method"]) or text(line["method"]) for line in group]]
        block += [_cells(found, shown, group) for shown in columns]
        block.append([f"{_solved(line)}/{line['runs']}" for line in group])
        rows += [" & ".join(cells) + r" \\" for cells in zip(*block, strict=True)]
    rows.append(r"\hline")
    if found.missing:
        rows.append(rf"{across}{{Unfinished: {found.missing} runs are missing.}} \\")
    start = r"\begin{tabular}{@{}l" + r"@{\hspace{0.9em}}r" * (len(columns) + 1) + "@{}}"
    return "\n".join([r"{\footnotesize", start, r"\hline", *rows, r"\end{tabular}}", ""])
