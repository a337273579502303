"""Finds the lines of a table, be they its columns or its rows, that are sums or means of other lines."""

import math
from typing import NamedTuple

import numpy as np

from riemprox import Array

#: With up to this many lines, each is compared with every run of others. With more, only with runs that it borders.
_FEW_LINES = 24
#: The most lines in a subtotal.
_LONGEST_RUN = 300
#: Of many lines that exceed a neighbour, only the largest are tried.
_MOST_CANDIDATES = 20
#: The cells by which all runs are compared at once. Those that pass are compared by all cells.
_PROBES = 8
#: The odds against an accident that a total must have.
_ODDS = 1e9
#: A name, or a sum of all the rest, leaves fewer runs to try.
_ODDS_IF_EXPECTED = 1e3
#: Of numbers that were printed with six digits, or stored in single precision.
_RELATIVE_ROUNDING = 1e-5


class Total(NamedTuple):
    is_mean: bool
    #: The first and the last of the lines that it is made of, and their number.
    first: int
    last: int
    parts: int
    of_all: bool

    def described(self, names: list[str]) -> str:
        kind = "mean" if self.is_mean else "total"
        if self.of_all:
            return f"is the {kind} of all the others"
        return f"is the {kind} of {self.parts} others, from {names[self.first]!r} to {names[self.last]!r}"


def last_digits(values: Array) -> Array:
    """For each column, the unit of the last digit that was printed; zero if it has more than six decimals."""
    units = np.zeros(values.shape[1])
    left = np.arange(values.shape[1])
    for decimals in range(7):
        scaled = values[:, left] * 10.0**decimals
        is_finer = (abs(scaled - np.round(scaled)) > 1e-7 * abs(scaled)).any(axis=0)
        units[left[~is_finer]] = 10.0**-decimals
        left = left[is_finer]
    return units


class _Lines:
    """Lines are the columns of `values`. With sums up to each line, that of any run is one difference."""

    def __init__(self, values: Array, units: Array) -> None:
        self.values = values
        self.units = np.broadcast_to(units, values.shape)
        gaps = ~np.isfinite(values)
        self.filled = np.where(gaps, 0, values) if gaps.any() else values
        self.count = values.shape[1]
        self.sums = np.zeros((len(values), self.count + 1))
        np.cumsum(self.filled, axis=1, out=self.sums[:, 1:])
        some = slice(None, None, self.count // _LONGEST_RUN + 1)
        self.probes = np.argsort(gaps[:, some].sum(axis=1) - (self.filled[:, some] != 0).sum(axis=1))[:_PROBES]
        units = self.units[:, some]
        self.coarsest = np.where(units < 1, units, 0).max(axis=1)  # beside decimals, 1 is exact

    def candidates(self) -> list[int]:
        """Those at the edges, the largest, and those that exceed a neighbour in every probe."""
        if self.count <= _FEW_LINES:
            return list(range(self.count))
        sizes = abs(self.filled[self.probes])
        largest = np.argmax(sizes, axis=1)
        steps = np.diff(sizes)
        above = (steps > 0).all(axis=0)
        below = (steps < 0).all(axis=0)
        larger = np.r_[np.flatnonzero(above) + 1, np.flatnonzero(below)]
        if len(larger) > _MOST_CANDIDATES:
            larger = larger[np.argpartition(-sizes.sum(axis=0)[larger], _MOST_CANDIDATES)[:_MOST_CANDIDATES]]
        return np.unique(np.r_[0, 1, self.count - 2, self.count - 1, largest, larger]).tolist()

    def _runs(self, j: int) -> tuple[Array, Array]:
        """Their starts and ends. The first is the whole table."""
        if self.count <= _FEW_LINES:
            starts, ends = np.triu_indices(self.count + 1, 2)
        else:
            before = np.arange(max(j - _LONGEST_RUN, 0), j - 1)
            after = np.arange(j + 3, min(j + 1 + _LONGEST_RUN, self.count) + 1)
            starts = np.r_[before, np.full(len(after), j + 1)]
            ends = np.r_[np.full(len(before), j), after]
        return np.r_[0, starts], np.r_[self.count, ends]

    def _misses(self, j: int, cells: Array, starts: Array, ends: Array, is_mean: bool) -> tuple[Array, Array]:
        """For each of these cells and runs, how far line j is from the run's sum or mean; and whether it fits."""
        inside = (starts <= j) & (j < ends)
        parts = np.maximum(ends - starts - inside, 1)
        own = self.values[cells, j, None]
        sums = self.sums[cells[:, None], ends] - self.sums[cells[:, None], starts]
        sums -= inside * self.filled[cells, j, None]
        # Rounding errors add as a random walk does, and this is five of its standard deviations.
        rounding = 1.5 * np.maximum(self.units[cells, j], self.coarsest[cells])[:, None]
        if is_mean:
            sums /= parts
        else:
            rounding = rounding * np.sqrt(parts + 1)
        misses = np.where(np.isnan(own), 0, own - sums)
        return misses, abs(misses) <= rounding + _RELATIVE_ROUNDING * abs(self.filled[cells, j, None])

    def _log_odds(self, j: int, cells: Array, parts: Array, is_mean: bool) -> float:
        """Each cell counts by how narrowly it fits, beside how far it might have missed."""
        cells = cells[abs(self.values[cells, j]) > 0]
        if len(cells) < 2:
            return 0.0
        own = self.values[cells, j]
        others = self.filled[cells][:, parts]
        combine = np.mean if is_mean else np.sum
        misses = own - combine(others, axis=1)
        grain = self.units[cells, j] / 2 + _RELATIVE_ROUNDING * abs(own)
        # Rounding errs both ways. A miss to one side is a small part that does not belong, or is lacking.
        signs = np.sign(misses[abs(misses) > grain])
        if abs(signs.sum()) > 3 * math.sqrt(len(signs)):
            return 0.0
        widths = 4 * abs(misses) + grain
        widths = np.maximum(widths, np.median(widths / abs(own)) * abs(own))
        # A copy of one line, beside lines of nearly nothing, is no total.
        nearest = abs(own[:, None] - others).mean(axis=0).argmin()
        room = np.minimum(abs(own - others[:, nearest]), np.c_[own, others].std(axis=1))
        room = np.minimum(room, own.std())
        return float(np.log(np.maximum(room / widths, 1)).sum())

    def total(self, j: int, *, named: bool, share: float) -> Total | None:
        """`share` of the cells must fit a total of all lines. All must fit a total of fewer."""
        starts, ends = self._runs(j)
        found = self._total_among(j, starts, ends, named, share, is_mean=False)
        if found:
            return found
        if named:
            return self._total_among(j, starts, ends, named, share, is_mean=True)
        if j in (0, self.count - 1):  # a mean with no name is at an edge, and of all the others
            return self._total_among(j, starts[:1], ends[:1], named, share, is_mean=True)
        return None

    def _total_among(
        self, j: int, starts: Array, ends: Array, named: bool, share: float, is_mean: bool
    ) -> Total | None:
        misses, fits = self._misses(j, self.probes, starts, ends, is_mean)
        needed = np.r_[share, np.ones(len(starts) - 1)]
        passed = np.flatnonzero(fits.mean(axis=0) >= needed)
        closest = np.lexsort((starts[passed] - ends[passed], abs(misses[:, passed]).sum(axis=0).round(8)))
        cells = np.arange(len(self.values))
        for k in passed[closest[:_PROBES]]:
            parts = np.arange(starts[k], ends[k])
            parts = parts[parts != j]
            fits = self._misses(j, cells, starts[[k]], ends[[k]], is_mean)[1][:, 0]
            if len(parts) < 2 or fits.mean() < needed[k]:
                continue
            of_all = len(parts) == self.count - 1
            odds = _ODDS_IF_EXPECTED if named or (of_all and len(parts) > _PROBES) else _ODDS
            if self._log_odds(j, cells[fits], parts, is_mean) > math.log(odds):
                return Total(is_mean, parts[0], parts[-1], len(parts), of_all)
        return None


def totals(values: Array, units: Array, named: list[int], share: float = 1.0) -> dict[int, Total]:
    """The columns of `values` that are totals. `units` has each cell's last digit, and `named` are called totals."""
    found: dict[int, Total] = {}
    left = np.arange(values.shape[1])
    units = np.broadcast_to(units, values.shape)
    # Subtotals hide the total beside them, and a total hides a mean, until they are taken away.
    while len(left) > 2:
        # All the lines need no copy.
        lines = _Lines(values[:, left], units[:, left]) if found else _Lines(values, units)
        called = np.flatnonzero(np.isin(left, named)).tolist()
        new = {}
        for j in dict.fromkeys([*called, *lines.candidates()]):
            total = lines.total(j, named=j in called, share=share)
            if total:
                new[int(left[j])] = total._replace(first=left[total.first], last=left[total.last])
        if not new:
            break
        found |= new
        left = np.setdiff1d(left, list(new))
    return found


def scattered_totals(values: Array, units: Array, named: list[int]) -> dict[int, Total]:
    """Totals of columns that do not stand together. Least squares gives each part the weight one."""
    values = values[np.isfinite(values).all(axis=1)]
    m, n = values.shape
    if not 3 < n <= min(2 * _FEW_LINES, m / 2):
        return {}
    centred = values - values.mean(axis=0)
    spreads = np.linalg.norm(centred, axis=0)
    spreads[spreads == 0] = 1
    centred /= spreads
    precision = np.linalg.inv(centred.T @ centred + _RELATIVE_ROUNDING**2 * np.eye(n))
    found = {}
    for j in np.flatnonzero(np.diag(precision) > _ODDS_IF_EXPECTED).tolist():
        weights = -precision[j] / precision[j, j] * spreads[j] / spreads
        parts = np.flatnonzero(abs(weights - 1) < 0.1)
        if len(parts) < 2:
            continue
        order = [*parts, j]
        total = _Lines(values[:, order], units[order]).total(len(parts), named=j in named, share=1.0)
        if total and total.of_all and not total.is_mean:
            found[j] = total._replace(first=parts[0], last=parts[-1], of_all=False)
    return found
