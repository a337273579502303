"""Canonical pairs, described for a reader: in the terminal and in tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._cca.evidence import Validation
from .._cca.fit import Fit
from ._components import Groups, strongest

Rows = list[list[Any]]


@dataclass(frozen=True)
class Pairs:
    tables: list[str]
    features: list[list[str]]
    fit: Fit
    validation: Validation | None
    p_values: Array | None
    permutations: int
    samples: list[str]
    scores: list[Array]
    groups: Groups | None

    @property
    def names(self) -> list[str]:
        return [f"CC{j + 1}" for j in range(len(self.fit.correlations))]

    def top(self, side: int, j: int, count: int | None) -> list[tuple[str, float]]:
        return strongest(self.features[side], self.fit.weights[side][:, j], count)

    def count(self, side: int, j: int) -> int:
        return int(np.count_nonzero(self.fit.weights[side][:, j]))

    def evidence(self, j: int) -> list[Any]:
        """A pair's cross-validated correlation, the ends of its interval, and its p-value. None for what is unknown."""
        found = self.validation
        held = [float(found.correlations[j]), *found.intervals[j].tolist()] if found else [None] * 3
        return [*held, None if self.p_values is None else float(self.p_values[j])]

    def doubts(self) -> Iterator[str]:
        if weak := [name for j, name in enumerate(self.names) if self.evidence(j)[1] <= 0]:
            yield f"In held-out samples, {', '.join(weak)} correlate(s) no more than chance allows."

    def lines(self, count: int) -> list[str]:
        lines = []
        for j, name in enumerate(self.names):
            held, low, high, p_value = self.evidence(j)
            lead = "" if held is None else f"{held:.3f} cross-validated (95% interval {low:.2f} to {high:.2f}), "
            end = "" if p_value is None else f", p = {p_value:.3g}"
            lines.append(f"{name}: correlation {lead}{self.fit.correlations[j]:.3f} in the fitted samples{end}")
            for side, table in enumerate(self.tables):
                lines.append(f"  {table}, {self.count(side, j)} of {len(self.features[side])} features")
                lines += [f"    {value:+.3f}  {feature}" for feature, value in self.top(side, j, count)]
                lines += [f"    and {self.count(side, j) - count} more"] * (self.count(side, j) > count > 0)
        return lines

    def document(self, count: int) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "correlation": self.fit.correlations[j],
            }
            | dict(zip(("cross_validated_correlation", "lower", "upper", "p_value"), self.evidence(j), strict=True))
            | {
                key: {
                    "nonzeros": self.count(side, j),
                    "top_features": [{"name": feature, "weight": value} for feature, value in self.top(side, j, count)],
                }
                for side, key in enumerate("xy")
            }
            for j, name in enumerate(self.names)
        ]

    def correlations(self) -> Rows:
        rows: Rows = [["pair", "cross_validated", "training", "lower", "upper", "p_value"]]
        for j, name in enumerate(self.names):
            held, *others = self.evidence(j)
            rows.append([name, held, float(self.fit.correlations[j]), *others])
        return rows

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
