"""What becomes of things that may be no data: the sure ones are left out, and the others must be decided."""

import shlex
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.support import listed

from . import _codes
from ._cells import is_number
from ._odd_features import Finding, odd_features
from ._odd_samples import may_be_header, rank_rows, summary_rows
from ._patterns import matching
from ._row_blocks import RowBlocks
from ._table import Options, Table, flag

#: Features are judged by about so many samples.
_MOST_SAMPLES = 5000
#: The cells that are made dense, or gathered from blocks. A larger sparse matrix is examined only if it is narrow.
_MOST_CELLS, _NARROW = 1_000_000, 100
_MOST_SAID = 8


def target(table: Table, what: str, name: str) -> str:
    """How `drop` and `keep` name this "sample" or "feature" and nothing else, quoted for a shell."""
    others = table.features if what == "sample" else table.samples
    ambiguous = name.isdigit() or name in others or name[:1] in ("-", "")
    return shlex.quote(f"{what}:{name}" if ambiguous else name)


def refusal(doubts: Iterable[str]) -> str:
    doubts = list(doubts)
    more = [f"There are {len(doubts) - _MOST_SAID} more such doubts."] if len(doubts) > _MOST_SAID else []
    return " ".join([*doubts[:_MOST_SAID], *more, "In Python or a config, these flags are arguments of the same name."])


class _Examination:
    def __init__(self, table: Table, options: Options, transposed: bool, nameless: bool) -> None:
        self.table = table
        self.options = options
        self.transposed = transposed
        self.nameless = nameless
        #: Doubts that must be decided before any fit.
        self.pressing: list[str] = []

    def descriptions(self) -> list[list[str]]:
        """The samples' names, and the first columns of text. Where each country has many rows, those name regions.

        Labels above columns name conditions, and "total" is one of those.
        """
        table = self.table
        labels = [] if self.transposed else list(table.labels.values())[:3]
        texts = [cells for cells in labels if not is_number(cells[0]) and cells != table.samples]
        return [table.samples, *texts] if table.named else texts

    def _called(self, what: str, name: str) -> str:
        in_rows = (what == "feature") == self.transposed
        return f"{'row' if in_rows else 'column'} {name!r}"

    def _undecided(self, what: str, found: dict[int, Finding]) -> dict[int, Finding]:
        """Naming something in `columns` says that it is data too."""
        if not found:
            return found
        names = getattr(self.table, f"{what}s")
        kept = matching(self.options.keep, names, what) | matching(self.options.columns, names, what, exact=True)
        return {i: found[i] for i in sorted(found) if i not in kept}

    def settle(self, what: str, found: dict[int, Finding]) -> list[int]:
        """Records the doubts, and returns the places of what is to be left out."""
        table, names, gone = self.table, getattr(self.table, f"{what}s"), []
        for i, (reason, sure, faint) in self._undecided(what, found).items():
            called, name = self._called(what, names[i]), target(table, what, names[i])
            if faint:
                table.notes.append(f"The {called} was kept, though it {reason}; --drop {name} leaves it out.")
                continue
            # A model's matrix with no names must not change its shape unasked.
            if sure and not self.nameless:
                gone.append(i)
                if len(gone) <= _MOST_SAID:
                    table.notes.append(f"Left out the {called}: it {reason}. To use it, pass --keep {name}.")
                continue
            kind = "measurement" if what == "feature" else what
            doubt = f"The {called} may be no {kind}: it {reason}. Pass --drop {name}, or --keep {name} if it is one."
            if what == "feature":
                table.doubts[names[i]] = doubt
            else:
                self.pressing.append(doubt)
        if len(gone) > _MOST_SAID:
            table.notes.append(
                f"Left out {len(gone) - _MOST_SAID} more: {listed([names[i] for i in gone[_MOST_SAID:]])}."
            )
        return gone

    def features(self, rows: Array) -> list[int]:
        table = self.table
        table.doubts = {}
        gone = self.settle("feature", odd_features(rows, table.features, table.shape[0]))
        for j in gone if not isinstance(table.values, RowBlocks) else ():
            column = table.values[:, [j]]
            cells = (column.toarray() if sparse.issparse(column) else column).ravel().tolist()
            table.labels.setdefault(table.features[j], ["" if cell != cell else f"{cell:.15g}" for cell in cells])
        return self._without("features", gone)

    def samples(self, found: dict[int, Finding]) -> list[int]:
        return self._without("samples", self.settle("sample", found))

    def _without(self, what: str, gone: list[int]) -> list[int]:
        if gone:
            self.table.select(what, np.setdiff1d(np.arange(len(getattr(self.table, what))), gone), "are no data")
        return gone

    def codes(self, rows: Array, lows: Array, highs: Array) -> None:
        for code in _codes.suspected(rows, lows, highs):
            wanted = self.options.wanted
            if self.options.keeps_value(code.value) or (wanted and wanted.isdisjoint(code.names(self.table))):
                continue
            if code.is_likely:
                self.pressing.append(code.doubt(self.table))
            else:
                self.table.codes.append(code.value)
                self.table.notes.append(code.remark(self.table))

    def conclude(self) -> None:
        table = self.table
        if self.pressing or (table.doubts and self.options.doubts == "error"):
            raise InputError(refusal([*self.pressing, *table.doubts.values()]))
        if table.doubts:
            table.notes.append(
                f"Perhaps no measurement, which matters only if a component uses it: {listed(list(table.doubts))}."
            )


def _dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values


def _spread(values: Any) -> Array:
    return _dense(values[:: values.shape[0] // _MOST_SAMPLES + 1])


def _is_of_pairs(table: Table) -> bool:
    """Covariances, distances and graphs have no samples."""
    if table.shape[0] != table.shape[1] or isinstance(table.values, RowBlocks):
        return False
    corner = _dense(table.values[:100, :100])
    return table.features == table.samples or np.allclose(corner, corner.T, equal_nan=True)


def _in_memory(examination: _Examination, headless: bool) -> None:
    table = examination.table
    values = _dense(table.values)
    examination.codes(_spread(values), np.fmin.reduce(values), np.fmax.reduce(values))
    if examination.options.doubts == "codes":
        return
    if headless and may_be_header(values.T if examination.transposed else values):
        examination.pressing.append(
            "The first row may be a header of numbers, unlike the rest. Pass --header, or --no-header if it is data."
        )
        return
    # A counter hides a row of totals, and a row of totals hides a counter.
    examination.features(_spread(table.values))
    gone = examination.samples(rank_rows(_dense(table.values)))
    gone += examination.samples(summary_rows(_dense(table.values), table.samples, examination.descriptions()))
    if gone:
        examination.features(_spread(table.values))


def _in_blocks(examination: _Examination) -> None:
    """One pass gathers evenly spaced rows, each column's extremes, and a few whole columns for the rows' totals."""
    table = examination.table
    m, n = table.shape
    stride = m // min(_MOST_SAMPLES, max(_MOST_CELLS // n, 50)) + 1
    columns = np.unique(np.linspace(0, n - 1, int(np.clip(_MOST_CELLS // m, 4, 50))).astype(int))

    def sketch(block: Any, start: int) -> list[tuple[Any, ...]]:
        block = _dense(block)
        ranks = {start + i: each for i, each in rank_rows(block).items()}
        return [
            (
                block[-start % stride :: stride].copy(),
                np.fmin.reduce(block),
                np.fmax.reduce(block),
                block[:, columns],
                ranks,
            )
        ]

    rows, lows, highs, tall, ranks = zip(*table.values.total(sketch, "Checking"), strict=True)
    spread = np.concatenate(rows)
    examination.codes(spread, np.fmin.reduce(lows), np.fmax.reduce(highs))
    if examination.options.doubts == "codes":
        return
    found = summary_rows(np.concatenate(tall), table.samples, examination.descriptions())
    found |= {i: each for block in ranks for i, each in block.items()}
    spread = spread[[i not in found for i in range(0, m, stride)]]
    examination.features(spread)
    examination.samples(found)


def examine(
    table: Table, options: Options, *, transposed: bool = False, headless: bool = False, nameless: bool
) -> None:
    """`headless` says that the file's first row was taken for data, though nobody said so."""
    if options.doubts == "ignore" or _is_of_pairs(table):
        return
    examination = _Examination(table, options, transposed, nameless)
    values = table.values
    m, n = table.shape
    is_small = m * n <= (10 * _MOST_CELLS if n <= _NARROW else _MOST_CELLS)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if not isinstance(values, RowBlocks):
            if is_small or not sparse.issparse(values):
                _in_memory(examination, headless)
        elif is_small or n <= _NARROW or not hasattr(values.source, "group"):  # which anndata's sparse ones have
            _in_blocks(examination)
    examination.conclude()


def about_orientation(table: Table) -> str:
    return (
        f"Nothing in the file says which way round it is. Rows were taken as samples ({listed(table.samples, 3)}) and "
        f"columns as features ({listed(table.features, 3)}). If the rows are features, pass {flag('features_in_rows')}."
    )
