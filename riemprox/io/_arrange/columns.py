"""Decides which of a file's columns and rows are data, which hold names, and which are set aside."""

from collections import defaultdict

import numpy as np

from riemprox import InputError
from riemprox.support import listed

from .. import _names
from .._cells import CENSORED, is_missing
from .._patterns import Named, named
from .._table import Columns, Options, Table, flag, require_name
from .bookkeeping import ANNOTATIONS, ID, Column, what_it_is

BY_ROW_NAMES = "The row names say"
#: Bad columns that one message describes.
_MOST_DESCRIBED = 30
#: A counter under one of these tells a row's place in this file, and so cannot match it to another file's.
_is_position = _names.heading_that_is("|unnamed 0|row|row number|row id|rowid|row no|line|index|idx|no|nr")


def arrange(file: Columns, options: Options) -> tuple[Table, str | None]:
    """The data as it lies in the file, and what in the file says that its rows are features, if anything does."""
    with np.errstate(invalid="ignore"):  # infinite values get their own error
        arrangement = _Arrangement(file, options)
        return arrangement.table(), arrangement.evidence


class _Arrangement:
    def __init__(self, file: Columns, options: Options) -> None:
        self.file = file
        self.options = options
        self.notes = options.notes.copy()  # a file may be arranged in several ways
        self.header = file.header or [str(j + 1) for j in range(file.numbers.shape[1])]
        #: How many numbers each column has.
        self.counts = (~np.isnan(file.numbers)).sum(axis=0)
        self.beside = frozenset(map(_names.words, self.header[:20]))
        self.name_column = self._name_column()
        self.row_names: list[str] = []
        self.name_heading = ""
        if self.name_column is not None:
            self.row_names = file.cells(self.name_column)
            self.name_heading = self.header[self.name_column]
        self.evidence = self._evidence()
        self.of_features = bool(self.evidence) if options.features_in_rows is None else options.features_in_rows

    def _is_text(self, j: int) -> bool:
        """Whether at least half of its cells are words, and not only such as "<0.1"."""
        others = self.file.others.get(j, ())
        if len(others) < max(self.counts[j], 1):
            return False
        if not self.counts[j]:
            return True
        cells = self.file.cells(j)
        return not all(CENSORED.fullmatch(cells[i]) for i in others)

    def _bookkeeping(self, j: int, of_features: bool = False) -> str | None:
        if j in self.file.annotations:
            return ANNOTATIONS
        if not (self.file.header and self.counts[j]):
            return None
        return what_it_is(self.header[j], Column(self.file.numbers[:, j], j == 0, of_features, self.beside))

    def _name_column(self) -> int | None:
        header = self.header
        options = self.options
        if options.names is not None:
            require_name("column", options.names, header)
            return header.index(options.names)
        if self.file.indexed:
            return 0
        if "iid" in self.beside:
            return list(map(_names.words, header)).index("iid")
        taken = set(options.groups)
        for given in options.columns + options.drop + options.keep:
            taken.update(map(str.strip, [given, *given.split(",")]))
        if self.file.header:
            taken |= options.wanted
            if header[0] not in taken and self._first_holds_names():
                return 0
        free = [j for j, heading in enumerate(header) if heading not in taken]
        for j in filter(self._is_text, free):
            if 2 * len(set(self.file.cells(j))) > len(self.file.numbers):
                return j
        return next((j for j in free[:20] if self._bookkeeping(j) == ID), None)

    def _first_holds_names(self) -> bool:
        heading = self.header[0]
        numbers = self.file.numbers[:, 0]
        if self.file.features_in_rows:
            return True
        if _names.is_feature_heading(heading) and (self._is_text(0) or _names.may_head_numbered_features(heading)):
            return True
        if self.counts[0] == len(numbers) and (np.diff(numbers) == 1).all() and _is_position(heading):
            return False
        is_filled = self.counts[0] or 0 in self.file.others
        return is_filled and what_it_is(heading, Column(numbers, first=True, of_features=False)) == ID

    def _evidence(self) -> str | None:
        """What says that rows are features."""
        file = self.file
        if file.label_rows and file.features_in_rows:
            return "The row of labels says"
        if file.features_in_rows or _names.is_feature_heading(self.name_heading) or _names.has_coordinates(self.header):
            return "The headings say"
        is_counted = any(name.startswith(("__no_f", "N_noF")) for name in self.row_names)  # by HTSeq or STAR
        if is_counted or _names.rows_are_features(self.row_names, self.header):
            return BY_ROW_NAMES
        return None

    def table(self) -> Table:
        file = self.file
        header = self.header
        height = len(file.numbers)
        if self.of_features:
            names = self.row_names or [f"x{i}" for i in range(height)]
            axes = {"sample": header, "feature": names}
        else:
            names = self.row_names or [str(i + 1) for i in range(height)]
            axes = {"feature": header, "sample": names}
        named_columns, named_rows = named(self.options, axes)
        rows = self._rows_of_data(named_rows, names)
        columns, aside = self._columns_of_data(named_columns, set(rows))
        values = file.numbers
        if len(columns) < len(header):
            values = values.take(columns, axis=1)
        if len(rows) < height:
            values = values[rows]
        table = Table(values, self._headings(columns), [names[i] for i in rows], self.notes)
        has_samples = _names.is_sample_heading(self.name_heading) or _names.are_feature_ids(header[1:])
        table.oriented = file.oriented or has_samples
        if self.of_features:
            table.named = bool(file.header)
            table.labels = {name: [cells[j] for j in columns] for name, cells in file.label_rows.items()}
            if not file.header:
                table.text_columns = next(filter(self._is_not_text_or_names, range(len(header))))
            aliases = file.aliases or self._aliases()
            if aliases:
                table.aliases = [aliases[i] for i in rows]
        else:
            table.named = bool(self.row_names)
            for j in aside:
                if header[j] in self.options.groups or j in aside[:_MOST_DESCRIBED]:
                    cells = file.cells(j)
                    table.labels[header[j]] = [cells[i] for i in rows]
        return table

    def _is_not_text_or_names(self, j: int) -> bool:
        return j != self.name_column and not self._is_text(j)

    def _headings(self, columns: list[int]) -> list[str]:
        if self.file.header or self.of_features or not any(name.startswith("x") for name in self.options.wanted):
            return [self.header[j] for j in columns]
        # The fit was to a bare matrix, or knows its features as one does.
        data = filter(self._is_not_text_or_names, np.flatnonzero(self.counts).tolist())
        places = {j: k for k, j in enumerate(data)}
        return [f"x{places[j]}" for j in columns]

    def _aliases(self) -> list[str]:
        texts = {self.header[j]: j for j in self.file.others if j != self.name_column and self._is_text(j)}
        for heading in _names.alias_headings(list(texts)):
            cells = self.file.cells(texts[heading])
            if cells != self.row_names:
                return ["" if is_missing(cell) else cell for cell in cells]
        return []

    def _rows_of_data(self, given: Named, names: list[str]) -> list[int]:
        summary_names = set(filter(_names.SUMMARY_ROW.fullmatch, set(self.row_names)))
        summaries = {i for i, name in enumerate(self.row_names) if name in summary_names}
        summaries -= given.chosen | given.kept
        for why, rows in ((" as summaries of a counting tool", summaries), ("", given.dropped)):
            if rows:
                self.notes.append(f"Rows set aside{why}: {listed([names[i] for i in sorted(rows)])}.")
        return sorted(given.left_of(len(names)) - summaries)

    def _columns_of_data(self, given: Named, rows: set[int]) -> tuple[list[int], list[int]]:
        """Those, and the ones that are set aside, with notes on why."""
        file = self.file
        options = self.options
        chosen = given.chosen or {j for j, heading in enumerate(file.header or ()) if heading in options.wanted}
        columns = []
        bad = []
        aside = defaultdict(list)
        for j, heading in enumerate(self.header):
            is_blank = not self.counts[j] and j not in file.others
            if j == self.name_column or (is_blank and not (heading and file.header)):
                continue
            words = [i for i in file.others.get(j, ()) if i in rows]
            if (
                j in given.dropped
                or (chosen and j not in chosen)
                or (heading in options.groups and not self.of_features)
            ):
                aside[""].append(j)
            elif not chosen and j not in given.kept and (what := self._bookkeeping(j, self.of_features)):
                aside["" if what == "labels" else f" as {what}"].append(j)
            elif not chosen and self._is_text(j):
                aside[""].append(j)
                if self.counts[j] and words:
                    self.notes.append(
                        f"Set aside as text, though it has some numbers: {self._cell(j, words[0])}. "
                        f"If that stands for a missing value, name it with {flag('na')}."
                    )
            elif words:
                bad.append((j, words[0]))
            elif not self.counts[j] and heading not in options.wanted:
                aside[" as empty"].append(j)
            else:
                columns.append(j)
        if bad:
            raise self._not_numbers(bad)
        if not columns or not rows:
            raise InputError(
                f"it has no column of numbers. Check {flag('delimiter')}, {flag('decimal')} and what is dropped."
            )
        others = []
        if self.name_column is not None:
            others.append(self.name_column)
            self.notes.append(f"Names taken from column {self.name_heading or self.name_column + 1!r}.")
        for why, each in aside.items():
            others += each
            self.notes.append(f"Columns set aside{why}: {listed([self.header[j] for j in each])}.")
        return columns, sorted(others)

    def _not_numbers(self, bad: list[tuple[int, int]]) -> InputError:
        cells = [self._cell(*each) for each in bad[:_MOST_DESCRIBED]]
        if len(bad) > _MOST_DESCRIBED:
            cells.append(f"and {len(bad) - _MOST_DESCRIBED} more columns")
        return InputError(
            f"{'; '.join(cells)}. Data must be numbers. If that stands for a missing value, name it with {flag('na')}. "
            f"Otherwise correct it, set columns aside with {flag('drop')}, or choose some with {flag('columns')}."
        )

    def _cell(self, j: int, row: int) -> str:
        return f"column {self.header[j][:60]!r} has {self.file.cells(j)[row][:60]!r} in data row {row + 1}"
