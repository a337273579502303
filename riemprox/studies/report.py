"""A config's [report]: what a study's table and figures show. It changes no method's work."""

from collections.abc import Mapping
from typing import Any

from riemprox import InputError, checks

from .config import as_table

_KEYS = ("columns", "deviations", "digits", "curves")
#: A float has no more.
_MOST_DIGITS = 17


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
