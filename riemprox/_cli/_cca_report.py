"""Canonical pairs, described for a reader: in the terminal, in tables and in the report."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._cca.fit import Fit
from .._data.folds import FOLDS
from ._components import Groups, strongest
from ._figures import Palette, as_file, scatter
from ._page import FIGURES, TOP, bar, numbers, page, weights

FIGURE_FILES = (f"{FIGURES}/scores.svg",)
_MOST_PLOTS = 6
#: Unrelated scores correlate by about one over the root of their number, and seldom by more than this many times that.
_CHANCE = 2.5
Rows = list[list[Any]]


@dataclass(frozen=True)
class Pairs:
    tables: list[str]
    features: list[list[str]]
    fit: Fit
    held_out: Array | None
    samples: list[str]
    scores: list[Array]
    groups: Groups | None

    @property
    def names(self) -> list[str]:
        return [f"CC{j + 1}" for j in range(len(self.fit.correlations))]

    def _top(self, side: int, j: int, count: int | None) -> list[tuple[str, float]]:
        return strongest(self.features[side], self.fit.weights[side][:, j], count)

    def _count(self, side: int, j: int) -> int:
        return int(np.count_nonzero(self.fit.weights[side][:, j]))

    def _validated(self, j: int) -> float | None:
        return None if self.held_out is None else float(self.held_out[j])

    def doubts(self) -> Iterator[str]:
        limit = _CHANCE / len(self.samples) ** 0.5
        if weak := [name for j, name in enumerate(self.names) if (self._validated(j) or 0.0) < limit]:
            yield f"In held-out samples, {', '.join(weak)} correlate(s) no more than chance allows ({limit:.2f})."

    def lines(self, count: int) -> list[str]:
        lines = []
        for j, name in enumerate(self.names):
            held = "" if self.held_out is None else f"{self.held_out[j]:.3f} cross-validated, "
            lines.append(f"{name}: correlation {held}{self.fit.correlations[j]:.3f} in the fitted samples")
            for side, table in enumerate(self.tables):
                lines.append(f"  {table}, {self._count(side, j)} of {len(self.features[side])} features")
                lines += [f"    {value:+.3f}  {feature}" for feature, value in self._top(side, j, count)]
                lines += [f"    and {self._count(side, j) - count} more"] * (self._count(side, j) > count > 0)
        return lines

    def document(self, count: int) -> list[dict[str, Any]]:
        return [
            {"name": name, "correlation": self.fit.correlations[j], "cross_validated_correlation": self._validated(j)}
            | {
                key: {
                    "nonzeros": self._count(side, j),
                    "top_features": [
                        {"name": feature, "weight": value} for feature, value in self._top(side, j, count)
                    ],
                }
                for side, key in enumerate("xy")
            }
            for j, name in enumerate(self.names)
        ]

    def correlations(self) -> Rows:
        rows = ([name, self._validated(j), float(self.fit.correlations[j])] for j, name in enumerate(self.names))
        return [["pair", "cross_validated", "training"], *rows]

    def weights(self, side: int) -> Rows:
        rows = zip(self.features[side], self.fit.weights[side].tolist(), strict=True)
        return [["feature", *self.names], *([feature, *row] for feature, row in rows)]

    def selected(self) -> Rows:
        rows: Rows = [["feature", "table", "rank", *self.names]]
        for table, features, own in zip("xy", self.features, self.fit.weights, strict=True):
            order = np.argsort(-(own**2 @ self.fit.correlations**2), kind="stable")
            rows += [
                [features[i], table, rank, *own[i].tolist()] for rank, i in enumerate(order[own[order].any(axis=1)], 1)
            ]
        return rows

    def score_rows(self) -> Rows:
        rows = [["sample", *(f"{side}_{name}" for side in "xy" for name in self.names)]]
        rows += [[sample, *row] for sample, row in zip(self.samples, np.hstack(self.scores).tolist(), strict=True)]
        cells = [[self.groups.name], *([cell] for cell in self.groups.cells)] if self.groups else [[]] * len(rows)
        return [row + cell for row, cell in zip(rows, cells, strict=True)]

    def _table(self) -> str:
        headings = numbers("Cross-validated", "Fitted samples", "Features of X", "Features of Y", tag="th")
        rows = [f"<tr><th>Pair</th>{headings}<th></th></tr>"]
        for j, name in enumerate(self.names):
            held = self._validated(j)
            cells = "-" if held is None else f"<b>{held:.2f}</b>", f"{self.fit.correlations[j]:.2f}"
            counts = (str(self._count(side, j)) for side in (0, 1))
            rows.append(f"<tr><td>{name}</td>{numbers(*cells, *counts)}{bar(abs(held or 0), (held or 0) < 0)}</tr>")
        return f'<table style="max-width:860px">{"".join(rows)}</table>'

    def report(
        self, preparations: list[str], notes: list[str], warnings: list[str], command: str
    ) -> tuple[str, dict[str, str]]:
        """The page, and its figures as files."""
        palette, (x, y), shown = Palette(self.groups, len(self.samples)), self.scores, list(enumerate(self.names))
        plots = [
            scatter(self.samples, palette, x[:, j], y[:, j], (f"{name} of X", f"{name} of Y"))
            for j, name in shown[:_MOST_PLOTS]
        ]
        lists = "".join(
            weights(f"{name} of {table}", self._top(side, j, TOP), self._count(side, j))
            for j, name in shown
            for side, table in enumerate(self.tables)
        )
        steps = " ".join(
            f"The values of {side} were {before}centred and scaled to unit variance."
            for side, before in zip("XY", preparations, strict=True)
        )
        first = (
            ""
            if self.held_out is None
            else f" The first correlates by <b>{self.held_out[0]:.2f}</b> in held-out samples."
        )
        tables = f"X, {escape(self.tables[0])}, and Y, {escape(self.tables[1])}"
        lead = f"{len(shown)} pair(s), from the {len(x)} samples of {tables}.{first}"
        body = f"""<h2>Correlations</h2><p class="quiet">Trust the cross-validated ones. Weights that are chosen
to correlate do so in the samples that they were chosen on, even for unrelated tables.</p>{self._table()}
<h2>Scores</h2><p class="quiet">Each point is one of the fitted samples; point at it for its name.</p>
{palette.legend()}<div class="grid">{"".join(plots)}</div>
<h2>Weights</h2><p class="quiet">Those of standardized features. Blue is positive and orange is negative.</p>
<div class="grid">{lists}</div>
<h2>Method</h2><p>{steps} A pair is a weighted sum of a few features from each table. The features and weights are
chosen so that the two sums correlate as much as they can. A later pair is chosen for what the earlier ones
leave, though its sums may still correlate a little with theirs. Turning the signs of both sums changes
nothing. A feature that is left out may still matter: it can be nearly a copy of one that is kept.</p>
<p>For cross-validation the samples are dealt into {FOLDS} folds. Each fold is scored by a fit to the others, which
chooses its own features, and the correlation is that of all these scores.</p>"""
        figures = {FIGURE_FILES[0]: as_file(plots, palette)}
        return page(
            f"Sparse CCA of {' and '.join(self.tables)}", lead, warnings, body, notes, command, figures
        ), figures
