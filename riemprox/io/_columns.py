"""Decides which of a file's columns and rows are data, which hold names, and which are set aside."""

import numpy as np

from riemprox import InputError
from riemprox.support import listed

from . import _rules
from ._cells import MISSING
from ._patterns import matches, of_lines
from ._table import Columns, Options, Table, flag, unknown_name

#: Bad columns that one message describes.
_MOST_DESCRIBED = 30
#: A counter under one of these tells a row's place in this file, and so cannot match it to another file's.
_POSITIONS = ("", "unnamed 0", "row", "row number", "row id", "rowid", "row no", "line", "index", "idx", "no", "nr")


class _Arrangement:
    def __init__(self, table: Columns, options: Options, notes: list[str]) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.header = table.header or [str(j + 1) for j in range(table.numbers.shape[1])]
        self.counts = (~np.isnan(table.numbers)).sum(axis=0)
        self.beside = frozenset(map(_rules.words, self.header[:20]))
        self.names = self._name_column()
        self.rows = table.cells(self.names) if self.names is not None else []
        self.evidence = self._evidence()
        self.of_features = bool(self.evidence) if options.features_in_rows is None else options.features_in_rows

    def _is_text(self, j: int) -> bool:
        others = self.table.others.get(j, ())
        if len(others) < max(self.counts[j], 1):
            return False
        cells = self.table.cells(j) if self.counts[j] else []
        return not (cells and all(_rules.CENSORED.fullmatch(cells[i]) for i in others))

    def _rule(self, j: int, of_features: bool = False) -> str | None:
        if j in self.table.annotations:
            return _rules.ANNOTATIONS
        values = self.table.numbers[:, j]
        column = _rules.Column(values[~np.isnan(values)], j == 0, of_features, self.beside)
        return _rules.what_it_is(self.header[j], column) if self.table.header and self.counts[j] else None

    def _name_column(self) -> int | None:
        table, header, options = self.table, self.header, self.options
        if options.names is not None:
            if options.names not in header:
                raise unknown_name("column", options.names, header)
            return header.index(options.names)
        if table.indexed:
            return 0
        if "iid" in self.beside:
            return list(map(_rules.words, header)).index("iid")
        named = {
            part.strip()
            for given in options.columns + options.drop + options.keep
            for part in (given, *given.split(","))
        }
        free = [
            j
            for j in range(len(header))
            if header[j] not in {*named, *options.groups} and not (table.header and header[j] in options.wanted)
        ]
        if free[:1] == [0] and table.header:
            heading, first = _rules.words(header[0]), table.numbers[:, 0]
            nominal = _rules.FEATURE_HEADING.fullmatch(heading) and (
                self._is_text(0) or _rules.NUMBERED_HEADING.fullmatch(heading)
            )
            id_like = _rules.what_it_is(header[0], _rules.Column(first[~np.isnan(first)], True, False)) == _rules.ID
            counter = self.counts[0] == len(first) and (np.diff(first) == 1).all() and heading in _POSITIONS
            if table.features_in_rows or nominal or (id_like and (self.counts[0] or 0 in table.others) and not counter):
                return 0
        texts = (j for j in free if j in table.others and self._is_text(j))
        distinct = next((j for j in texts if 2 * len(set(table.cells(j))) > len(table.numbers)), None)
        return distinct if distinct is not None else next((j for j in free[:20] if self._rule(j) == _rules.ID), None)

    def _evidence(self) -> str | None:
        """What says that rows are features."""
        table = self.table
        if table.label_rows and table.features_in_rows:
            return "The row of labels says"
        heading = _rules.words(self.header[self.names]) if self.names is not None and table.header else ""
        if table.features_in_rows or _rules.FEATURE_HEADING.fullmatch(heading) or _rules.has_coordinates(self.header):
            return "The headings say"
        by_name = _rules.are_feature_ids(self.rows) and not _rules.are_feature_ids(self.header)
        return (
            "The row names say" if by_name or any(name.startswith(("__no_f", "N_noF")) for name in self.rows) else None
        )

    def _has_samples(self) -> bool:
        """Whether something says that rows are samples."""
        heading = _rules.words(self.header[self.names]) if self.names is not None else ""
        by_name = _rules.SAMPLE_HEADING.fullmatch(heading) or _rules.are_feature_ids(self.header[1:] or [""])
        return bool(self.table.oriented or (self.table.header and by_name))

    def arrange(self) -> Table:
        table, options, header = self.table, self.options, self.header
        columns = [header]
        rows = self.rows or [f"x{i}" if self.of_features else str(i + 1) for i in range(len(table.numbers))]
        chosen, chosen_rows = matches(options.columns, columns, [rows], samples=not self.of_features, first_only=True)
        dropped, dropped_rows = matches(options.drop, columns, [rows], samples=not self.of_features)
        kept_anyway, rows_anyway = matches(of_lines(options.keep), columns, [rows], samples=not self.of_features)
        chosen_rows_or_kept = chosen_rows | rows_anyway
        chosen = chosen or {j for j, heading in enumerate(table.header or ()) if heading in options.wanted}
        summaries = [
            i for i, name in enumerate(self.rows) if _rules.SUMMARY_ROW.fullmatch(name) and i not in chosen_rows_or_kept
        ]
        if summaries:
            self.notes.append(
                f"Rows set aside as summaries of a counting tool: {listed([rows[i] for i in summaries])}."
            )
        if dropped_rows:
            self.notes.append(f"Rows set aside: {listed([rows[i] for i in sorted(dropped_rows)])}.")
        kept_rows = sorted((chosen_rows or set(range(len(rows)))) - dropped_rows - set(summaries))
        kept, aside = self._sorted(chosen, dropped, kept_anyway, set(kept_rows))
        values = table.numbers if len(kept) == len(header) else table.numbers.take(kept, axis=1)
        values = values if len(kept_rows) == len(rows) else values[kept_rows]
        found = Table(values, self._headings(kept), [rows[i] for i in kept_rows], self.notes)
        found.named, found.oriented = bool(table.header if self.of_features else self.rows), self._has_samples()
        if self.of_features:
            found.labels = {name: [cells[j] for j in kept] for name, cells in table.label_rows.items()}
            if not table.header:
                found.text_columns = next(j for j in range(len(header)) if j != self.names and not self._is_text(j))
            if aliases := table.aliases or self._aliases():
                found.aliases = [aliases[i] for i in kept_rows]
        else:
            shown = [j for j in aside if header[j] in options.groups or j in aside[:_MOST_DESCRIBED]]
            found.labels = {header[j]: [cells[i] for i in kept_rows] for j in shown for cells in [table.cells(j)]}
        return found

    def _headings(self, kept: list[int]) -> list[str]:
        if self.table.header or self.of_features or not any(name.startswith("x") for name in self.options.wanted):
            return [self.header[j] for j in kept]
        # The fit was to a bare matrix, or knows its features as one does.
        data = [j for j in range(len(self.header)) if j != self.names and self.counts[j] and not self._is_text(j)]
        places = {j: k for k, j in enumerate(data)}
        return [f"x{places[j]}" for j in kept]

    def _aliases(self) -> list[str]:
        texts = {self.header[j]: j for j in self.table.others if j != self.names and self._is_text(j)}
        for heading in _rules.alias_headings(list(texts)):
            cells = self.table.cells(texts[heading])
            if cells != self.rows:
                return ["" if cell.lower() in MISSING else cell for cell in cells]
        return []

    def _sorted(
        self, chosen: set[int], dropped: set[int], kept_anyway: set[int], rows: set[int]
    ) -> tuple[list[int], list[int]]:
        """The columns of data and those set aside, with notes on why."""
        table, header, kept, bad = self.table, self.header, [], []
        reasons: dict[str, list[int]] = {}
        for j, heading in enumerate(header):
            others = [i for i in table.others.get(j, ()) if i in rows]
            if j == self.names or (
                not self.counts[j] and j not in table.others and (not heading or table.header is None)
            ):
                continue
            if (
                j in dropped
                or (chosen and j not in chosen)
                or (heading in self.options.groups and not self.of_features)
            ):
                reasons.setdefault("", []).append(j)
            elif j not in chosen and j not in kept_anyway and (reason := self._rule(j, self.of_features)):
                reasons.setdefault("" if reason == "labels" else f" as {reason}", []).append(j)
            elif j not in chosen and self._is_text(j):
                reasons.setdefault("", []).append(j)
                if self.counts[j] and others:
                    self.notes.append(
                        f"Set aside as text, though it has some numbers: {self._cell(j, others[0])}. "
                        f"If that stands for a missing value, name it with {flag('na')}."
                    )
            elif others:
                bad.append((j, others[0]))
            elif not self.counts[j] and heading not in self.options.wanted:
                reasons.setdefault(" as empty", []).append(j)
            else:
                kept.append(j)
        if bad:
            more = f"; and {len(bad) - _MOST_DESCRIBED} more columns" if len(bad) > _MOST_DESCRIBED else ""
            raise InputError(
                "; ".join(self._cell(*each) for each in bad[:_MOST_DESCRIBED])
                + f"{more}. Data must be numbers. If that stands for a missing value, name it with {flag('na')}. "
                f"Otherwise correct it, set columns aside with {flag('drop')}, or choose some with {flag('columns')}."
            )
        if not kept or not rows:
            raise InputError(
                f"it has no column of numbers. Check {flag('delimiter')}, {flag('decimal')} and what is dropped."
            )
        if self.names is not None:
            self.notes.append(f"Names taken from column {header[self.names] or self.names + 1!r}.")
        self.notes += [f"Columns set aside{why}: {listed([header[j] for j in each])}." for why, each in reasons.items()]
        return kept, sorted([j for each in reasons.values() for j in each] + [self.names] * (self.names is not None))  # type: ignore[arg-type,list-item]

    def _cell(self, j: int, row: int) -> str:
        return f"column {self.header[j][:60]!r} has {self.table.cells(j)[row][:60]!r} in data row {row + 1}"


def arrange(table: Columns, options: Options, notes: list[str]) -> tuple[Table, str | None]:
    """The data as it lies in the file, and what in the file says that its rows are features, if anything does."""
    with np.errstate(invalid="ignore"):  # infinite values get their own error
        arrangement = _Arrangement(table, options, notes)
        return arrangement.arrange(), arrangement.evidence
