"""A table that is read a block of rows at a time: from a file, or on the workers of a Dask cluster."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.support import bar, tracked

from ._arrays import entries_of, places_of
from ._zarr_chunks import lacking_chunks

#: The stored entries of a block. With the copies that are made of it, it takes some 15 MB.
BLOCK = 500_000
#: A table of no more entries is as well read whole. A block may grow to this size, so as to hold whole chunks.
SMALL_TABLE = 5_000_000
#: What a block adds to a sum has some rows as long as its own. So it has at least the entries of so many full ones.
_FEWEST_ROWS = 32
#: A block's products have a row for each of its own, however few entries those have.
_MOST_ROWS = 50_000

#: It takes a block, as a float64 array or CSR matrix, and the number of the block's first row.
Step = Callable[[Any, int], Any]


class _Part(NamedTuple):
    #: The block's number and its rows in the source; and those of them that are kept, if not all.
    number: int
    span: slice
    kept: Array | None = None

    @property
    def height(self) -> int:
        if self.kept is None:
            return self.span.stop - self.span.start
        return len(self.kept)


@dataclass(frozen=True)
class RowBlocks:
    """Selections and other steps are only noted. They are applied to each block as a pass reads it."""

    source: Any
    parts: Sequence[_Part]
    width: int
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, source: Any) -> "RowBlocks":
        """`source` is a Dask array, or has a `shape`, a `dtype` and slices of rows, as arrays in files do."""
        if len(source.shape) != 2 or 0 in source.shape or source.dtype.kind not in "biuf":
            raise InputError(
                f"The data must be a non-empty 2-D matrix of real numbers, not {source.dtype} of shape {source.shape}."
            )
        if any(map(math.isnan, source.shape)):
            raise InputError("The Dask array's shape is unknown. Call its compute_chunk_sizes() first.")
        parts = [_Part(k, slice(*ends)) for k, ends in enumerate(pairwise(_boundaries(source).tolist()))]
        return cls(source, parts, source.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return sum(part.height for part in self.parts), self.width

    @property
    def dtype(self) -> np.dtype[Any]:
        """As it is stored."""
        return self.source.dtype

    def then(self, step: Step) -> "RowBlocks":
        return replace(self, steps=(*self.steps, step))

    def __getitem__(self, index: Any) -> "RowBlocks":
        """`[:, columns]` selects columns, and `[rows]` rows, in ascending order."""
        if isinstance(index, tuple):
            columns = np.asarray(index[1], dtype=int)
            if np.array_equal(columns, np.arange(self.width)):
                return self
            return replace(self.then(partial(_columns, columns)), width=len(columns))
        starts = self._starts()
        pieces = np.split(index, np.searchsorted(index, starts[1:]))
        parts = []
        for part, rows, start in zip(self.parts, pieces, starts, strict=True):
            kept = rows - start
            if part.kept is not None:
                kept = part.kept[kept]
            parts.append(part._replace(kept=kept))
        return replace(self, parts=parts)

    def total(self, function: Step, what: str, combine: Callable[[Any, Any], Any] = operator.add) -> Any:
        """One pass, which sums `function` over the blocks. From Dask's workers, only that sum comes back."""
        if not is_dask(self.source):
            with closing(self._results(function, what)) as results:
                return reduce(combine, results)
        import dask

        tasks = self._tasks(function)
        while len(tasks) > 1:  # by pairs, so that no worker holds many partial sums
            pairs = zip(tasks[::2], tasks[1::2], strict=False)
            tasks = [dask.delayed(combine)(*pair) for pair in pairs] + tasks[len(tasks) // 2 * 2 :]
        return _computed(tasks, what)[0]

    def accumulated(self, function: Callable[..., Array], what: str) -> Array:
        """As `total`, for large terms. `function` can add its own to an array `into`, so only one is held."""
        if is_dask(self.source):
            return self.total(function, what)
        so_far: Any = None

        def add(block: Any, start: int) -> Array:
            nonlocal so_far
            so_far = function(block, start, into=so_far)
            return so_far

        return self.total(add, what, lambda earlier, later: later)

    def sum(self, axis: Literal[0] | None = None) -> Any:
        """Of all entries, or with an axis of zero of each column."""
        if axis is None:
            return self._column_sums.sum()
        return self._column_sums

    @cached_property
    def _column_sums(self) -> Array:
        return self.total(lambda block, start: block.sum(axis=0), "Totals")

    def stacked(self, function: Step, width: int, what: str) -> Array:
        """One pass, for a function that gives a row of this width for each of a block's."""
        rows = np.empty((self.shape[0], width))
        start = 0
        with closing(self._results(function, what)) as results:
            for result in results:
                rows[start : start + len(result)] = result
                start += len(result)
        return rows

    def whole(self, what: str = "Reading") -> Any:
        blocks = list(self._results(lambda block, start: block, what))
        if sparse.issparse(blocks[0]):
            return sparse.vstack(blocks, format="csr")
        return np.concatenate(blocks)

    def first(self) -> Any:
        return replace(self, parts=[next(part for part in self.parts if part.height)]).whole()

    def _starts(self) -> list[int]:
        return np.cumsum([0] + [part.height for part in self.parts[:-1]]).tolist()

    def _jobs(self) -> list[tuple[_Part, int]]:
        return [(part, start) for part, start in zip(self.parts, self._starts(), strict=True) if part.height]

    def _results(self, function: Step, what: str) -> Any:
        if is_dask(self.source):
            yield from _computed(self._tasks(function), what)
            return
        with tracked(self._jobs(), what) as jobs:
            for part, start in jobs:
                yield _processed((*self.steps, function), part, start, self._read(part.span))

    def _read(self, span: slice) -> Iterator[Any]:
        """Lazily, so that `_processed` names the rows in an error."""
        if hasattr(self.source, "group"):
            yield _sparse_rows(self.source, span)
        else:
            yield self.source[span]

    def _tasks(self, function: Step) -> list[Any]:
        import dask

        # One task holds the steps' arrays, so that they are sent to each worker once.
        process = dask.delayed(_same)(partial(_processed, (*self.steps, function)))
        chunks = self.source.to_delayed().tolist()
        return [process(part, start, chunks[part.number]) for part, start in self._jobs()]


def is_dask(table: Any) -> bool:
    return hasattr(table, "to_delayed") and hasattr(table, "chunks")


def in_blocks(table: Any) -> RowBlocks | None:
    """None for a table that is in memory, that is small, or whose rows cannot be read by themselves."""
    if isinstance(table, RowBlocks):
        return table
    if is_dask(table):
        return RowBlocks.of(table)
    package = type(table).__module__.partition(".")[0]
    is_array = isinstance(table, np.memmap) or (package in ("h5py", "zarr") and hasattr(table, "dtype"))
    is_sparse = hasattr(table, "group") and getattr(table, "format", None) == "csr"
    if not (is_array or is_sparse) or len(table.shape) != 2:
        return None
    # A chunk of NaN is read as missing values, which have their own rules.
    lacking = package == "zarr" and table.fill_value == table.fill_value and lacking_chunks(table)
    if lacking:
        raise InputError(
            f"In the zarr array, {lacking}. If they were lost, copy the folder again. If they hold only the fill "
            "value, which zarr does not write, pass dask.array.from_zarr(array) or array[:]."
        )
    blocks = RowBlocks.of(table)
    return blocks if stored_entries(table) > SMALL_TABLE or table.shape[0] > _MOST_ROWS else None


def stored_entries(source: Any) -> int:
    return source.group["data"].size if hasattr(source, "group") else source.size


def _sparse_rows(source: Any, span: slice) -> Any:
    """Of one of anndata's CSR matrices. Its own slicing takes longer to begin than a block takes to read."""
    ends = source.group["indptr"][span.start : span.stop + 1]
    entries, columns = (source.group[name][int(ends[0]) : int(ends[-1])] for name in ("data", "indices"))
    ends = (ends - ends[0]).astype(np.int32)  # a file's are often wider, and would widen the columns too
    return sparse.csr_array((entries.astype(float, copy=False), columns, ends), (len(ends) - 1, source.shape[1]))


def _boundaries(source: Any) -> Array:
    """The first row of each block, and last the number of rows."""
    m, n = source.shape
    if is_dask(source):
        return np.cumsum([0, *source.chunks[0]])
    entries = max(BLOCK, min(_FEWEST_ROWS * n, SMALL_TABLE))
    if hasattr(source, "group"):  # one of anndata's CSR matrices
        ends = np.asarray(source.group["indptr"])
        if len(ends) != m + 1 or ends[0] or (np.diff(ends) < 0).any() or ends[-1] > source.group["data"].shape[0]:
            raise InputError("The sparse matrix is damaged or cut short: its rows do not fit its entries.")
        chunks = source.group["data"].chunks
        if chunks:  # the chunk at a block's end is unpacked twice
            entries = max(entries, min(2 * chunks[0], SMALL_TABLE))
        return np.unique(np.r_[0:m:_MOST_ROWS, np.searchsorted(ends, np.arange(0, ends[-1], entries)), m])
    height = max(entries // n, 1)
    chunks = getattr(source, "chunks", None)
    if chunks:  # whole chunks, so that none is unpacked twice
        height = min(max(height - height % chunks[0], chunks[0]), max(SMALL_TABLE // n, 1))
    height = min(height, _MOST_ROWS)
    return np.r_[0:m:height, m]


def _computed(tasks: list[Any], what: str) -> Sequence[Any]:
    """Dask's local schedulers report each task. On a cluster the bar shows only the time."""
    import dask
    from dask.callbacks import Callback

    def advance(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
        update(len(state["finished"]) / (len(state["finished"]) + left), what)

    with bar(what) as update, Callback(posttask=advance):
        return dask.compute(*tasks)


def _same(value: Any) -> Any:
    return value


def _columns(columns: Array, block: Any, start: int) -> Any:
    return block[:, columns]


def _processed(steps: Sequence[Step], part: _Part, start: int, pieces: Iterable[Any]) -> Any:
    """The `pieces` lie side by side. Those of a file are read as they are asked for."""
    try:
        block = _joined(list(map(_converted, pieces)))
        if block.shape[0] != part.span.stop - part.span.start:
            raise ValueError(f"only {block.shape[0]} were found")
        if sparse.issparse(block):
            block = sparse.csr_array(block, dtype=float)
            block.check_format(full_check=True)  # products would otherwise read outside their arrays
            if not block.has_canonical_format:
                block = block.tocoo().tocsr()
    except MemoryError:
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        rows = f"{part.span.start} to {part.span.stop - 1}"
        raise InputError(f"The rows {rows} cannot be read: {type(error).__name__}: {error}") from error
    del pieces
    if part.kept is not None:
        block = block[part.kept]
    for step in steps:
        block = step(block, start)
    return block


def _converted(piece: Any) -> Any:
    if hasattr(piece, "tocsr"):
        return piece.tocsr()
    if np.ma.isMaskedArray(piece):
        return np.ma.filled(piece.astype(float, copy=False), np.nan)
    return np.asarray(piece, dtype=float)


def _joined(pieces: list[Any]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    if sparse.issparse(pieces[0]):
        return sparse.hstack(pieces, format="csr")
    return np.hstack(pieces)


def not_finite(table: Any, *, allow_nan: bool) -> tuple[Array, ...]:
    """The rows and the columns of a dense or CSR table's NaN and infinite values."""
    entries = entries_of(table)
    is_bad = np.isinf(entries) if allow_nan else ~np.isfinite(entries)
    if not is_bad.any():
        return np.arange(0), np.arange(0)
    return places_of(table, is_bad)


def finite(block: Any, start: int, *, advice: str, allow_nan: bool = False, names: Any = None) -> Any:
    """A step that refuses NaN and infinite values. `names` has those of the samples and of the features."""
    rows, columns = not_finite(block, allow_nan=allow_nan)
    if not rows.size:
        return block
    row = start + rows[0]
    where = f"row {row}, column {columns[0]}"
    if names:
        where = f"sample {names[0][row]!r}, feature {names[1][columns[0]]!r}"
    raise InputError(f"The data has a NaN or infinite value at {where}.{advice}")
