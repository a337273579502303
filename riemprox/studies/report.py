"""A config's [report]: what a study's table and figures show. It changes no method's work."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from riemprox import InputError, checks
from riemprox.support import unknown

from .config import as_table
from .digits import Column
from .job import log
from .rows import GAP, MEASURES, Rows

_KEYS = ("columns", "deviations", "digits", "curves")
#: A float has no more.
_MOST_DIGITS = 17
#: These range over orders of magnitude, where a standard deviation says little.
_ERRORS = (GAP, "stationarity")


def _is_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def checked_report(given: Any) -> dict[str, Any]:
    """Whether the names exist is known only once a run has given its metrics and counts."""
    report = as_table("[report]", given, _KEYS)
    for key in ("columns", "curves"):
        if key in report and not (_is_names(report[key]) and report[key]):
            raise InputError(f"{key} must be a list of names, not {report[key]!r}.")
    deviations = report.get("deviations", True)
    if not (isinstance(deviations, bool) or _is_names(deviations)):
        raise InputError(f"deviations must be true, false or a list of columns, not {deviations!r}.")
    digits = report.get("digits", {})
    for count in digits.values() if isinstance(digits, Mapping) else [digits]:
        if checks.count("digits", count) > _MOST_DIGITS:
            raise InputError(f"digits must be at most {_MOST_DIGITS}, not {count}.")
    return report


def _known(found: Any, name: str, known: Sequence[str], what: str) -> str:
    if name == "gap" and name not in found.metrics:
        return GAP
    if name not in (*known, GAP):
        raise unknown(what, name, ("gap", *known))
    return name


def column_name(found: Any, name: str) -> str:
    """As it is in a comparison's rows."""
    return _known(found, name, (*MEASURES, *found.metrics, *found.counts), "column")


def curve_name(found: Any, name: str) -> str:
    """As it is in a comparison's curves."""
    return _known(found, name, ("F", "stationarity", *found.metrics), "quantity")


def _exists(found: Any, key: str, name: str) -> bool:
    find = curve_name if key == "curves" else column_name
    try:
        find(found, name)
    except InputError as error:
        if found:  # with no result, no metric is known
            log.warning("A name in the %s of [report] is left out. %s", key, error)
        return False
    return True


def without_unknown(found: Any, report: Mapping[str, Any]) -> dict[str, Any]:
    """A misspelt name must not cost a study its runs."""
    kept = dict(report)
    for key, given in report.items():
        if isinstance(given, Mapping):
            kept[key] = {name: value for name, value in given.items() if _exists(found, key, name)}
        elif _is_names(given):
            kept[key] = [name for name in given if _exists(found, key, name)]
    return {key: value for key, value in kept.items() if value or key == "deviations"}


class Shown(NamedTuple):
    """A column of a table."""

    name: str
    #: None for as many as it needs.
    digits: int | None
    has_deviations: bool

    def cells(self, lines: Rows) -> list[str]:
        """For the lines of one setting."""
        column = Column(self.name, lines, self.digits)
        if not self.has_deviations:
            return [column.cell(line[self.name]) for line in lines]
        return [column.cell(line[self.name], line[f"{self.name} sd"]) for line in lines]


def layout(found: Any, report: Mapping[str, Any], usual: Sequence[str]) -> list[Shown]:
    """The report's columns, or else the `usual` ones."""
    names = [column_name(found, name) for name in report.get("columns", usual)]
    digits = report.get("digits", {})
    if not isinstance(digits, Mapping):
        digits = dict.fromkeys(names, digits)
    deviating = report.get("deviations", [name for name in names if name not in _ERRORS])
    if isinstance(deviating, bool):
        deviating = names if deviating else []
    digits = {column_name(found, name): count for name, count in digits.items()}
    deviating = {column_name(found, name) for name in deviating}
    return [Shown(name, digits.get(name), name in deviating) for name in names]
