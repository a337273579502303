"""A study's table for a paper: the methods under each setting, with the best of each column in bold."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from riemprox.support import unknown

from .digits import TIED, extra_digits
from .latex import text

GAP = "F gap"
#: The figures of every run. "work" is the gradients as curves and `max_gradients` count them.
MEASURES = ("F", "stationarity", "iterations", "seconds", "cpu_seconds", "work", "sparsity")
_HEADINGS = {GAP: "gap", "F": "$F$", "stationarity": "stat.", "iterations": "iter.", "seconds": "sec."}
_HEADINGS |= {"cpu_seconds": "CPU sec.", "work": "grad.", "sparsity": "zeros"}
#: A column's usual significant digits, and the size below which it has an exponent.
_PRECISION = {"F": (6, 1e-3), GAP: (2, 0.1), "stationarity": (1, 0.1), "seconds": (2, 1e-4), "cpu_seconds": (2, 1e-4)}
#: From this size on, a figure has an exponent.
_LARGE = 1e7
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


def is_solved(row: Mapping[str, Any]) -> bool:
    """A run that has converged above its target has missed it, unless the two are tied."""
    target = row.get("target")
    if row["status"] == "converged" and target is not None:
        return row["F"] <= target + TIED * abs(target)
    return row["status"] in ("converged", "target")


class _Column:
    """Writes the figures of one column under one setting, in math mode."""

    def __init__(self, name: str, values: Sequence[float | None], digits: int | None = None, tie: float = 0.0) -> None:
        """With no `digits`, it has as many as tell these values apart, unless they are within `tie`."""
        self._name = name
        self._is_fixed = digits is not None
        self._digits, self._small = _PRECISION.get(name, (3, 1e-3))
        finite = [value for value in values if value is not None and math.isfinite(value)]
        #: Counts and percentages are usually whole numbers, whatever their size.
        self._is_whole = name in ("iterations", "work", "sparsity")
        self._is_whole |= name not in _HEADINGS and all(value == round(value) for value in finite)
        self._extra = extra_digits(finite, self._written, tie) if digits is None else digits - self._digits

    def _decimals(self, value: float, extra: int) -> int | None:
        """None for a figure that needs an exponent."""
        if self._is_whole and not self._is_fixed:
            return extra if abs(value) < _LARGE else None
        digits = self._digits + extra
        rounded = abs(float(f"{value:.{digits}g}"))
        if not rounded:
            return 0
        if not self._small <= rounded < _LARGE:
            return None
        return max(digits - 1 - math.floor(math.log10(rounded)), 0)

    def _written(self, value: float, extra: int, deviation: float | None = None) -> str:
        """The deviation ends at the same decimal place, or beside an exponent has two digits."""
        unit, scale = (r"\%", 100) if self._name == "sparsity" else ("", 1)
        decimals = self._decimals(scale * value, extra)
        figures = [(value, self._digits + extra)]
        if deviation is not None and math.isfinite(deviation):
            figures.append((deviation, min(2, self._digits + extra)))
        if decimals is None or (deviation and not value):
            words = [_with_exponent(scale * figure, digits) for figure, digits in figures]
        else:
            words = [f"{scale * figure:.{decimals}f}" for figure, _ in figures]
        return r" \pm ".join(words) + unit

    def cell(self, value: float | None, deviation: float | None = None) -> str:
        if value is None or math.isnan(value):
            return r"\mbox{--}"
        if math.isinf(value):
            return str(value).replace("inf", r"\infty")
        return self._written(value, self._extra, deviation)


def _with_exponent(value: float, digits: int) -> str:
    if not value:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return rf"{mantissa}\mbox{{e{int(exponent)}}}"


def _tie(name: str, lines: Rows) -> float:
    if name not in (GAP, "F"):
        return 0.0
    return TIED * min((abs(line["F"]) for line in lines if line["F"] is not None), default=0.0)


def _best(name: str, lines: Rows, effort: Sequence[str], column: _Column) -> Rows:
    """The lines that are bold in one column."""
    if name in effort:
        # Only the methods that solved the most compete, since stopping early saves any amount.
        most = max(map(_solved, lines))
        rivals = [line for line in lines if _solved(line) == most > 0]
    elif name in (GAP, "F"):
        # A mean over fewer instances is of other problems.
        most = max(line["results"] for line in lines)
        rivals = [line for line in lines if line["results"] == most]
    else:
        return []
    rivals = [line for line in rivals if line[name] is not None and math.isfinite(line[name])]
    least = min((line[name] for line in rivals), default=math.nan)
    ceiling = least + _tie(name, lines)
    return [line for line in rivals if line[name] <= ceiling or column.cell(line[name]) == column.cell(least)]


def _solved(line: dict[str, Any]) -> int:
    return line["runs"] - line["failures"]


def known_name(found: Any, name: str, known: Collection[str], what: str) -> str:
    """As it is in a row or a curve. The gap has a short name too."""
    if name == "gap" and name not in found.metrics:
        return GAP
    if name not in known:
        raise unknown(what, name, known)
    return name


def _column_name(found: Any, name: str) -> str:
    return known_name(found, name, (*_HEADINGS, *found.metrics, *found.counts), "column")


def _columns(found: Any, lines: Rows, asked: Sequence[str] | None) -> list[str]:
    if asked is not None:
        return [_column_name(found, name) for name in asked]
    columns = [GAP, "stationarity", "iterations", "seconds"]
    columns += [name for name in ("cpu_seconds", "sparsity") if any(line[name] for line in lines)]
    return columns + found.metrics


def _title(setting: dict[str, Any], lines: Rows) -> str:
    words = list(map(text, setting_words(setting)))
    finite = [line for line in lines if line[GAP] is not None and math.isfinite(line[GAP])]
    if finite:
        fullest = max(finite, key=lambda line: line["results"])
        best = fullest["F"] - fullest[GAP]
        words.append(f"best $F = {_Column('F', [best]).cell(best)}$")
    return ", ".join(words)


def _cells(found: Any, name: str, lines: Rows, digits: int | None, has_deviations: bool) -> list[str]:
    """One column under one setting."""
    column = _Column(name, [line[name] for line in lines], digits, _tie(name, lines))
    best = _best(name, lines, ["iterations", "seconds", "cpu_seconds", "work", *found.counts], column)
    cells = []
    for line in lines:
        deviation = line[f"{name} sd"] if has_deviations else None
        cell = f"${column.cell(line[name], deviation)}$"
        cells.append(rf"\textbf{{\boldmath{cell}}}" if line in best else cell)
    return cells


def _digits(found: Any, asked: int | Mapping[str, int], columns: Sequence[str]) -> dict[str, int]:
    if isinstance(asked, Mapping):
        return {_column_name(found, name): count for name, count in asked.items()}
    return dict.fromkeys(columns, asked)


def _deviating(found: Any, asked: bool | Sequence[str], columns: Sequence[str]) -> Sequence[str]:
    if isinstance(asked, bool):
        return columns if asked else []
    return [_column_name(found, name) for name in asked]


def tabular(found: Any, report: Mapping[str, Any]) -> str:
    lines = found.summary()
    columns = _columns(found, lines, report.get("columns"))
    digits = _digits(found, report.get("digits", {}), columns)
    deviating = _deviating(found, report.get("deviations", True), columns)
    across = rf"\multicolumn{{{len(columns) + 2}}}{{@{{}}l}}"
    last = "solved" if any(row["target"] is not None for row in found.rows) else "conv."
    rows = [" & ".join(["method", *(_HEADINGS.get(name) or text(name) for name in columns), last]) + r" \\"]
    for setting, group in by_setting(found.varied, lines):
        rows.append(r"\hline")
        if title := _title(setting, group):
            rows.append(rf"{across}{{\rule{{0pt}}{{2.4ex}}{title}}} \\")
        block = [[found.latex.get(line["method"]) or text(line["method"]) for line in group]]
        block += [_cells(found, name, group, digits.get(name), name in deviating) for name in columns]
        block.append([f"{_solved(line)}/{line['runs']}" for line in group])
        rows += [" & ".join(cells) + r" \\" for cells in zip(*block, strict=True)]
    rows.append(r"\hline")
    if found.missing:
        rows.append(rf"{across}{{Unfinished: {found.missing} runs are missing.}} \\")
    start = r"\begin{tabular}{@{}l" + r"@{\hspace{0.5em}}r" * (len(columns) + 1) + "@{}}"
    return "\n".join([r"{\footnotesize", start, r"\hline", *rows, r"\end{tabular}}", ""])


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
