"""A study's table for a paper: the methods under each setting, with the best of each column in bold."""

import math
from collections.abc import Sequence
from typing import Any

from riemprox.support import unknown

from .latex import text

GAP = "F gap"
_HEADINGS = {GAP: "gap", "F": "$F$", "stationarity": "stat.", "iterations": "iter.", "seconds": "sec."}
_HEADINGS |= {"sparsity": "zeros"}
#: Gaps that differ by less than this share of F are equal: converged runs in one minimum differ by as much.
_TIED = 1e-7
#: A column's significant digits, and the size below which it has an exponent.
_PRECISION = {"F": (6, 1e-3), GAP: (2, 0.1), "stationarity": (1, 0.1), "seconds": (2, 1e-4)}
#: In the order of Unicode.
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_GREEK = {name: chr(0x3B1 + i) for i, name in enumerate(_GREEK_NAMES.split())}

Rows = list[dict[str, Any]]


def grouped(rows: Rows, keys: Sequence[str]) -> list[tuple[dict[str, Any], Rows]]:
    """Each combination of the keys' values, with its rows."""
    groups: dict[Any, Rows] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return [(dict(zip(keys, values, strict=True)), group) for values, group in groups.items()]


def by_setting(varied: Sequence[str], rows: Rows) -> list[tuple[dict[str, Any], Rows]]:
    return grouped(rows, [key for key in varied if key != "seed"])


def setting_words(setting: dict[str, Any]) -> list[str]:
    """Each key with its value, and without its section, unless that is needed to tell it from another."""
    short = [key.partition(".")[2] or key for key in setting]
    names = [name if short.count(name) == 1 else key for name, key in zip(short, setting, strict=True)]
    return [f"{_GREEK.get(name, name)} = {value}" for name, value in zip(names, setting.values(), strict=True)]


def _number(name: str, value: float | None) -> str:
    """In math mode."""
    if value is None or math.isnan(value):
        return r"\mbox{--}"
    if math.isinf(value):
        return str(value).replace("inf", r"\infty")
    if name == "sparsity":
        return rf"{100 * value:.0f}\%"
    digits, small = _PRECISION.get(name, (3, 1e-3))
    rounded = float(f"{value:.{digits}g}")
    if value == 0 or (value < 1e7 and name not in _HEADINGS and value == round(value)) or name == "iterations":
        return f"{value:.0f}"
    if small <= abs(rounded) < 1e6:
        return f"{rounded:.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return rf"{mantissa}\mbox{{e{int(exponent)}}}"


def _best(name: str, lines: Rows, effort: Sequence[str]) -> Rows:
    """The lines that are bold in one column."""
    if name in effort:
        # Only the methods that converged most often compete, since stopping early saves any amount.
        most = max(map(_solved, lines))
        rivals = [line for line in lines if _solved(line) == most > 0]
        tie = 0.0
    elif name in (GAP, "F"):
        # A mean over fewer instances is of other problems.
        most = max(line["results"] for line in lines)
        rivals = [line for line in lines if line["results"] == most]
        tie = _TIED * min((abs(line["F"]) for line in lines if line["F"] is not None), default=0.0)
    else:
        return []
    rivals = [line for line in rivals if line[name] is not None and math.isfinite(line[name])]
    least = min((line[name] for line in rivals), default=math.nan)
    return [line for line in rivals if line[name] <= least + tie or _number(name, line[name]) == _number(name, least)]


def _solved(line: dict[str, Any]) -> int:
    return line["runs"] - line["failures"]


def _columns(found: Any, lines: Rows, asked: Sequence[str] | None) -> list[str]:
    if asked is None:
        asked = [GAP, "stationarity", "iterations", "seconds"]
        if any(line["sparsity"] for line in lines):
            asked.append("sparsity")
        return asked + found.metrics
    columns = [GAP if name == "gap" and name not in found.metrics else name for name in asked]
    known = (*_HEADINGS, *found.metrics, *found.counts)
    for name in columns:
        if name not in known:
            raise unknown("column", name, known)
    return columns


def _title(setting: dict[str, Any], lines: Rows) -> str:
    words = list(map(text, setting_words(setting)))
    finite = [line for line in lines if line[GAP] is not None and math.isfinite(line[GAP])]
    if finite:
        fullest = max(finite, key=lambda line: line["results"])
        words.append(f"best $F = {_number('F', fullest['F'] - fullest[GAP])}$")
    return ", ".join(words)


def tabular(found: Any, asked: Sequence[str] | None) -> str:
    lines = found.summary()
    columns = _columns(found, lines, asked)
    across = rf"\multicolumn{{{len(columns) + 2}}}{{@{{}}l}}"
    rows = [" & ".join(["method", *(_HEADINGS.get(name) or text(name) for name in columns), "conv."]) + r" \\"]
    for setting, group in by_setting(found.varied, lines):
        rows.append(r"\hline")
        if title := _title(setting, group):
            rows.append(rf"{across}{{\rule{{0pt}}{{2.4ex}}{title}}} \\")
        best = {name: _best(name, group, ["iterations", "seconds", *found.counts]) for name in columns}
        for line in group:
            cells = [found.latex.get(line["method"]) or text(line["method"])]
            for name in columns:
                number = f"${_number(name, line[name])}$"
                cells.append(rf"\textbf{{\boldmath{number}}}" if line in best[name] else number)
            rows.append(rf"{' & '.join(cells)} & {_solved(line)}/{line['runs']} \\")
    rows.append(r"\hline")
    if found.missing:
        rows.append(rf"{across}{{Unfinished: {found.missing} runs are missing.}} \\")
    start = r"\begin{tabular}{@{}l" + r"@{\hspace{0.5em}}r" * (len(columns) + 1) + "@{}}"
    return "\n".join([r"{\footnotesize", start, r"\hline", *rows, r"\end{tabular}}", ""])


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
