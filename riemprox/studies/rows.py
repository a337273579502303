"""What tables and figures know of a study's rows: their columns, how they group, and which runs count as solved."""

from collections.abc import Mapping, Sequence
from typing import Any

GAP = "F gap"
#: The figures of every run. "work" is the gradients as curves and `max_gradients` count them.
MEASURES = ("F", "stationarity", "iterations", "seconds", "cpu_seconds", "work", "sparsity")
#: Objectives that differ by less than this share are equal: converged runs in one minimum differ by as much.
TIED = 1e-7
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
    """A run that can get no further, above its target, has missed it unless the two are tied."""
    target = row.get("target")
    if row["status"] in ("converged", "stalled") and target is not None:
        return row["F"] <= target + TIED * abs(target)
    return row["status"] in ("converged", "target")


def tie(name: str, lines: Rows) -> float:
    """The difference that does not count in this column of a summary."""
    if name not in (GAP, "F"):
        return 0.0
    return TIED * min((abs(line["F"]) for line in lines if line["F"] is not None), default=0.0)
