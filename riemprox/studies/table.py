"""A study's table for a paper: the methods under each setting, with the best of each column in bold."""

import math
from collections.abc import Sequence
from typing import Any

from riemprox.support import unknown

from .latex import GREEK, text

GAP = "F gap"
_HEADINGS = {GAP: "gap", "F": "$F$", "stationarity": "stat.", "iterations": "iter.", "seconds": "sec."}
_HEADINGS |= {"sparsity": "zeros"}
#: Gaps that differ by less than this share of F are equal: converged runs in one minimum differ by as much.
_TIED = 1e-7


Rows = list[dict[str, Any]]


def grouped(rows: Rows, keys: Sequence[str]) -> list[tuple[dict[str, Any], Rows]]:
    """Each combination of the keys' values, with its rows."""
    groups: dict[Any, Rows] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return [(dict(zip(keys, values, strict=True)), group) for values, group in groups.items()]


def by_setting(varied: Sequence[str], rows: Rows) -> list[tuple[dict[str, Any], Rows]]:
    return grouped(rows, [key for key in varied if key != "seed"])


def setting_words(setting: dict[str, Any]) -> list[tuple[str, str]]:
    """Each key without its section, unless that is needed to tell it from another; and its value."""
    short = [key.partition(".")[2] or key for key in setting]
    names = [name if short.count(name) == 1 else key for name, key in zip(short, setting, strict=True)]
    greek = {name: chr(0x3B1 + i) for i, name in enumerate(GREEK)}
    return [(greek.get(name, name), str(value)) for name, value in zip(names, setting.values(), strict=True)]


def _number(name: str, value: float | None) -> str:
    """In math mode."""
    if value is None or math.isnan(value):
        return r"\mbox{--}"
    if math.isinf(value):
        return "-" * (value < 0) + r"\infty"
    if name == "sparsity":
        return rf"{100 * value:.0f}\%"
    digits, small = {"F": (6, 1e-3), GAP: (2, 0.1), "stationarity": (1, 0.1), "seconds": (2, 1e-4)}.get(name, (3, 1e-3))
    rounded = float(f"{value:.{digits}g}")
    if value == 0 or (value < 1e7 and name not in _HEADINGS and value == round(value)) or name == "iterations":
        return f"{value:.0f}"
    if small <= abs(rounded) < 1e6:
        return f"{rounded:.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return rf"{mantissa}\mbox{{e{int(exponent)}}}"


def _cell(number: str, bold: bool) -> str:
    return rf"\textbf{{\boldmath${number}$}}" if bold else f"${number}$"


def _best(name: str, lines: Sequence[dict[str, Any]], effort: Sequence[str]) -> list[bool]:
    """Effort counts only among the methods that converged most often, since stopping early saves any amount."""
    solved = [line["runs"] - line["failures"] for line in lines]
    values = [math.nan if line[name] is None else line[name] for line in lines]
    if name in effort:
        values = [value if count == max(solved) > 0 else math.nan for value, count in zip(values, solved, strict=True)]
    elif name not in (GAP, "F"):
        return [False] * len(lines)
    else:
        # A mean over fewer instances is of other problems.
        most = max(line["results"] for line in lines)
        values = [value if line["results"] == most else math.nan for value, line in zip(values, lines, strict=True)]
    least = min((value for value in values if math.isfinite(value)), default=math.nan)
    size = min((abs(line["F"]) for line in lines if line["F"] is not None), default=0.0)
    tie = 0.0 if name in effort else _TIED * size
    return [
        value <= least + tie or (least < math.inf and _number(name, value) == _number(name, least)) for value in values
    ]


def tabular(found: Any, columns: Sequence[str] | None) -> str:
    lines = found.summary()
    if columns is None:
        zeros = ["sparsity"] * any(line["sparsity"] for line in lines)
        columns = [GAP, "stationarity", "iterations", "seconds", *zeros, *found.metrics]
    for name in (columns := [GAP if name == "gap" and name not in found.metrics else name for name in columns]):
        if name not in (known := (*_HEADINGS, *found.metrics, *found.counts)):
            raise unknown("column", name, known)
    width, effort = len(columns) + 2, ["iterations", "seconds", *found.counts]
    rows = [" & ".join(["method", *(_HEADINGS.get(name) or text(name) for name in columns), "conv."]) + r" \\"]
    for setting, group in by_setting(found.varied, lines):
        rows.append(r"\hline")
        words = [text(f"{name} = {value}") for name, value in setting_words(setting)]
        finite = [line for line in group if line[GAP] is not None and math.isfinite(line[GAP])]
        if most := max(finite, key=lambda line: line["results"], default=None):
            words.append(f"best $F = {_number('F', most['F'] - most[GAP])}$")
        rows += [rf"\multicolumn{{{width}}}{{@{{}}l}}{{\rule{{0pt}}{{2.4ex}}{', '.join(words)}}} \\"] * bool(words)
        marks = [_best(name, group, effort) for name in columns]
        for i, line in enumerate(group):
            cells = [_cell(_number(name, line[name]), mark[i]) for name, mark in zip(columns, marks, strict=True)]
            label = found.latex.get(line["method"]) or text(line["method"])
            rows.append(" & ".join([label, *cells, f"{line['runs'] - line['failures']}/{line['runs']}"]) + r" \\")
    rows.append(r"\hline")
    if found.missing:
        rows.append(rf"\multicolumn{{{width}}}{{@{{}}l}}{{Unfinished: {found.missing} runs are missing.}} \\")
    start = r"\begin{tabular}{@{}l" + r"@{\hspace{0.5em}}r" * (width - 1) + "@{}}"
    return "\n".join([r"{\footnotesize", start, r"\hline", *rows, r"\end{tabular}}", ""])


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
