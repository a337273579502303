"""Canonical pairs, described for a reader: in the terminal and in tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from riemprox import Array

from ..cca.fit import Fit
from ..cca.validation import Validation
from .components import Features, Groups, Rows, strongest_rows, with_aliases


def pair_names(count: int) -> list[str]:
    return [f"CC{j + 1}" for j in range(count)]


def score_rows(samples: list[str], scores: dict[str, Array], groups: Groups | None) -> Rows:
    """`scores` has those of "x", of "y" or of both."""
    headings = [f"{side}_{name}" for side, own in scores.items() for name in pair_names(own.shape[1])]
    rows: Rows = [["sample", *headings]]
    rows += [[sample, *row] for sample, row in zip(samples, np.hstack(list(scores.values())).tolist(), strict=True)]
    if groups is None:
        return rows
    return [[*row, cell] for row, cell in zip(rows, [groups.name, *groups.cells], strict=True)]


@dataclass(frozen=True)
class Pairs:
    tables: list[str]
    features: list[Features]
    fit: Fit
    validation: Validation | None
    p_values: Array | None
    permutations: int
    samples: list[str]
    scores: list[Array]
    groups: Groups | None
    #: For each table, the share of resamples in which each feature holds.
    stability: list[Array] | None = None

    @property
    def names(self) -> list[str]:
        return pair_names(len(self.fit.correlations))

    def top(self, side: int, j: int, count: int | None) -> list[tuple[str, float]]:
        return self.features[side].strongest(self.fit.weights[side][:, j], count)

    def stability_of_top(self, side: int, j: int, count: int) -> list[float]:
        if not self.stability:
            return []
        return self.stability[side][strongest_rows(self.fit.weights[side][:, j], count)].tolist()

    def _described(self, side: int, j: int, count: int) -> list[dict[str, Any]]:
        weights, found = self.fit.weights[side][:, j], []
        for i in strongest_rows(weights, count):
            found.append(self.features[side].document(i) | {"weight": float(weights[i])})
            if self.stability:
                found[-1]["stability"] = float(self.stability[side][i])
        return found

    def count(self, side: int, j: int) -> int:
        return int(np.count_nonzero(self.fit.weights[side][:, j]))

    def evidence(self, j: int) -> list[Any]:
        """A pair's cross-validated correlation, the ends of its interval, and its p-value. None for what is unknown."""
        found = self.validation
        held = [float(found.correlations[j]), *found.intervals[j].tolist()] if found else [None] * 3
        return [*held, None if self.p_values is None else float(self.p_values[j])]

    def doubts(self) -> Iterator[str]:
        if weak := [name for j, name in enumerate(self.names) if self.evidence(j)[1] <= 0]:
            yield f"Not confirmed in held-out samples, which correlate no more than chance allows: {', '.join(weak)}."

    def lines(self, count: int) -> list[str]:
        lines = []
        for j, name in enumerate(self.names):
            held, low, high, p_value = self.evidence(j)
            lead = "" if held is None else f"{held:.3f} cross-validated (95% interval {low:.2f} to {high:.2f}), "
            end = "" if p_value is None else f", p = {p_value:.3g}"
            lines.append(f"{name}: correlation {lead}{self.fit.correlations[j]:.3f} in the fitted samples{end}")
            for side, table in enumerate(self.tables):
                lines.append(f"  {table}, {self.count(side, j)} of {len(self.features[side].names)} features")
                shares = self.stability_of_top(side, j, count)
                for k, (label, weight) in enumerate(self.top(side, j, count)):
                    stable = f"  (stability {shares[k]:.2f})" if shares else ""
                    lines.append(f"    {weight:+.3f}  {label}{stable}")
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
                    "top_features": self._described(side, j, count),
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
        rows = zip(self.features[side].names, self.fit.weights[side].tolist(), strict=True)
        return [["feature", *self.names], *([feature, *row] for feature, row in rows)]

    def ranked(self, side: int) -> Array:
        """The selected features, by their squared weights in the pairs that correlate most."""
        weights = self.fit.weights[side]
        order = np.argsort(-(weights**2 @ self.fit.correlations**2), kind="stable")
        return order[weights[order].any(axis=1)]

    def selected(self) -> Rows:
        rows: Rows = [["feature", "table", "rank", *self.names, *(["stability"] if self.stability else [])]]
        aliases = []
        for side, table in enumerate("xy"):
            values = np.c_[self.fit.weights[side], self.stability[side]] if self.stability else self.fit.weights[side]
            for rank, i in enumerate(self.ranked(side), 1):
                rows.append([self.features[side].names[i], table, rank, *values[i].tolist()])
            aliases += self.features[side].aliases_of(self.ranked(side))
        return with_aliases(rows, aliases)

    def frequencies(self) -> Rows | None:
        """The stability of every feature, with each table's most stable first."""
        if not self.stability:
            return None
        rows: Rows = [["feature", "table", "stability"]]
        aliases = []
        for table, features, shares in zip("xy", self.features, self.stability, strict=True):
            order = np.argsort(-shares, kind="stable")
            rows += [[features.names[i], table, float(shares[i])] for i in order]
            aliases += features.aliases_of(order)
        return with_aliases(rows, aliases)

    def stability_of_selected(self) -> dict[str, dict[str, float]] | None:
        if not self.stability:
            return None
        return {
            table: {self.features[side].names[i]: float(self.stability[side][i]) for i in self.ranked(side)}
            for side, table in enumerate("xy")
        }

    def score_rows(self) -> Rows:
        return score_rows(self.samples, dict(zip("xy", self.scores, strict=True)), self.groups)
