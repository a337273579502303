"""What becomes of things that may be no data: the sure ones are left out, and the others must be decided."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from riemprox import InputError
from riemprox.support import listed

from .._arrays import dense
from .._cells import as_text
from .._patterns import matching
from .._row_blocks import RowBlocks
from .._table import Options, Table
from .codes import Code
from .findings import Findings

#: The doubts that a refusal spells out, and the lines left out that get a note each.
_MOST_SAID = 8


def target(table: Table, what: str, name: str) -> str:
    """How `drop` and `keep` name this "sample" or "feature" and nothing else, quoted for a shell."""
    others = table.features if what == "sample" else table.samples
    if name.isdigit() or name in others or name[:1] in ("-", ""):
        name = f"{what}:{name}"
    return shlex.quote(name)


def refusal(doubts: Iterable[str]) -> str:
    said = list(doubts)
    if len(said) > _MOST_SAID:
        said[_MOST_SAID:] = [f"There are {len(said) - _MOST_SAID} more such doubts."]
    return " ".join([*said, "In Python or a config, these flags are arguments of the same name."])


@dataclass
class Verdicts:
    """Acts on the table for each finding that the options have not decided."""

    table: Table
    options: Options
    transposed: bool
    #: A model's matrix with no names must not change its shape unasked.
    nameless: bool
    #: Doubts that must be decided before any fit.
    pressing: list[str] = field(default_factory=list)

    def on_features(self, found: Findings) -> None:
        """Those that are left out become labels."""
        table = self.table
        gone, doubts = self._settle("feature", table.features, found)
        table.doubts = {table.features[j]: doubt for j, doubt in doubts.items()}
        if not isinstance(table.values, RowBlocks):
            for j in gone:
                table.labels.setdefault(table.features[j], as_text(dense(table.values[:, [j]]).ravel()))
        if gone:
            table.select("features", np.delete(np.arange(table.shape[1]), gone), "are no data")

    def on_samples(self, found: Findings) -> None:
        table = self.table
        gone, doubts = self._settle("sample", table.samples, found)
        self.pressing += doubts.values()
        if gone:
            table.select("samples", np.delete(np.arange(table.shape[0]), gone), "are no data")

    def _settle(self, what: str, names: list[str], found: Findings) -> tuple[list[int], dict[int, str]]:
        """The positions of what is to be left out, and the doubts about the rest."""
        if not found:
            return [], {}
        # Naming something in `columns` says that it is data too.
        decided = matching(self.options.keep, names, what) | matching(self.options.columns, names, what, exact=True)
        line = "row" if (what == "feature") == self.transposed else "column"
        kind = "measurement" if what == "feature" else what
        notes = self.table.notes
        gone = []
        doubts = {}
        for i in sorted(found.keys() - decided):
            reason, sure, faint = found[i]
            called = f"{line} {names[i]!r}"
            name = target(self.table, what, names[i])
            if faint:
                notes.append(f"The {called} was kept, though it {reason}; --drop {name} leaves it out.")
            elif sure and not self.nameless:
                gone.append(i)
                if len(gone) <= _MOST_SAID:
                    notes.append(f"Left out the {called}: it {reason}. To use it, pass --keep {name}.")
            else:
                remedies = f"Pass --drop {name}, or --keep {name} if it is one."
                doubts[i] = f"The {called} may be no {kind}: it {reason}. {remedies}"
        unsaid = [names[i] for i in gone[_MOST_SAID:]]
        if unsaid:
            notes.append(f"Left out {len(unsaid)} more: {listed(unsaid)}.")
        return gone, doubts

    def on_codes(self, codes: list[Code]) -> None:
        table = self.table
        wanted = self.options.wanted
        for value, features, is_also_ordinary, is_likely in codes:
            names = [table.features[j] for j in features]
            if self.options.keeps_value(value) or (wanted and wanted.isdisjoint(names)):
                continue
            number = f"{value:.7g}" if table.single and value % 1 else f"{value:.10g}"
            where = f"The value {number} stands apart from the other values of {listed(names, 3)}."
            code = number
            if is_also_ordinary:
                code = ",".join(f"{name}:{number}" for name in names)
            na = shlex.quote(f"--na={code}")
            if is_likely:
                self.pressing.append(
                    f"{where} If it stands for a missing value, pass {na}. "
                    f"If it was measured, pass --keep value:{value:.7g}."
                )
            else:
                table.codes.append(value)
                table.notes.append(f"{where} It was taken as measured; {na} would make it missing.")

    def conclude(self) -> None:
        doubts = self.table.doubts
        if self.pressing or (doubts and self.options.doubts == "error"):
            raise InputError(refusal([*self.pressing, *doubts.values()]))
        if doubts:
            self.table.notes.append(
                f"Perhaps no measurement, which matters only if a component uses it: {listed(list(doubts))}."
            )
