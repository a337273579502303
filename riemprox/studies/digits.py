"""Writes the figures of a table's column, with as many digits as tell them apart."""

import math
from itertools import pairwise

from .rows import GAP, MEASURES, Rows, tie

MISSING = "-"
PLUS_MINUS = " \u00b1 "
#: A column's usual significant digits, and the size below which it has an exponent.
_PRECISION = {"F": (6, 1e-3), GAP: (2, 0.1), "stationarity": (1, 0.1), "seconds": (2, 1e-4), "cpu_seconds": (2, 1e-4)}
_OTHERWISE = (3, 1e-3)
#: From this size on, a figure has an exponent.
_LARGE = 1e7
#: A column gets at most so many digits beyond its usual ones. Entries that still look alike are equal for a reader.
_MOST_EXTRA = 4
#: Other figures than F get no digit for a difference below this share, which is a tenth of the default `tol`.
_NOISE = 1e-6
#: More of a standard deviation would claim too much of a few seeds.
_DEVIATION_DIGITS = 2


def _with_exponent(value: float, digits: int) -> str:
    if not value:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _decimals(value: float, digits: int) -> int:
    """Those that give it so many significant digits."""
    rounded = abs(float(f"{value:.{digits}g}"))
    if not rounded:
        return 0
    return max(digits - 1 - math.floor(math.log10(rounded)), 0)


class Column:
    """One column of these lines of a summary. `digits` fixes its significant digits."""

    def __init__(self, name: str, lines: Rows, digits: int | None = None) -> None:
        self._name = name
        self._digits, self._small = _PRECISION.get(name, _OTHERWISE)
        values = [line[name] for line in lines if line[name] is not None and math.isfinite(line[name])]
        #: Counts and percentages are whole numbers, whatever their size, unless they need more.
        self._is_whole = False
        if digits is not None:
            self._extra = digits - self._digits
            return
        is_count = name not in (*MEASURES, GAP) and all(value == round(value) for value in values)
        self._is_whole = is_count or name in ("iterations", "work", "sparsity")
        self._extra = self._needed(values, tie(name, lines))

    def _needed(self, values: list[float], tied: float) -> int:
        """The fewest extra digits that tell the values apart, from each other and from one."""
        noise = 0.0 if tied else _NOISE
        neighbours = pairwise(sorted({1.0, *values}))
        pairs = [(low, high) for low, high in neighbours if high - low > max(tied, noise * abs(high))]

        def alike(extra: int) -> int:
            return sum(self._written(low, extra) == self._written(high, extra) for low, high in pairs)

        return min(range(_MOST_EXTRA + 1), key=alike)

    def _written(self, value: float, extra: int, deviation: float | None = None) -> str:
        if self._name != "sparsity":
            return self._number(value, extra, deviation)
        return self._number(100 * value, extra, deviation and 100 * deviation) + "%"

    def _number(self, value: float, extra: int, deviation: float | None) -> str:
        """The deviation goes no further than the value's last decimal place."""
        digits = self._digits + extra
        size = abs(float(f"{value:.{digits}g}"))
        is_small = size < self._small and not self._is_whole
        if is_small or size >= _LARGE:
            mean = _with_exponent(value, digits)
            if deviation is None:
                return mean
            return mean + PLUS_MINUS + _with_exponent(deviation, min(digits, _DEVIATION_DIGITS))
        decimals = extra if self._is_whole else _decimals(value, digits)
        mean = f"{value:.{decimals}f}"
        if deviation is None:
            return mean
        return f"{mean}{PLUS_MINUS}{deviation:.{min(decimals, _decimals(deviation, _DEVIATION_DIGITS))}f}"

    def cell(self, value: float | None, deviation: float | None = None) -> str:
        if value is None or math.isnan(value):
            return MISSING
        if math.isinf(value):
            return str(value)
        if deviation is not None and not math.isfinite(deviation):
            deviation = None
        return self._written(value, self._extra, deviation)
