"""Weighted sums of features, and principal components among them, described for a reader."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np

from riemprox import Array
from riemprox.commands import csv_text

#: As Python's numbers and as text, scores take several times their size, so they are written in pieces.
_ROWS_AT_ONCE = 10_000
Rows = list[list[Any]]


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{j + 1}" for j in range(count)]


def strongest_rows(column: Array, count: int) -> list[int]:
    return [i for i in np.argsort(-np.abs(column))[:count] if column[i]]


def records_text(records: list[dict[str, Any]]) -> str | None:
    """As CSV, if there are any."""
    if not records:
        return None
    return csv_text([list(records[0]), *(list(each.values()) for each in records)])


def features_text(headings: list[str], rows: Rows) -> str:
    """As CSV. The rows start with a feature's name and end with its alias, whose column is left out if it is empty."""
    table = [["feature", *headings, "alias"], *rows]
    if not any(row[-1] for row in rows):
        table = [row[:-1] for row in table]
    return csv_text(table)


class Features(NamedTuple):
    names: list[str]
    #: Gene symbols beside ids, or ids beside symbols. Empty if the file has none.
    aliases: Sequence[str] = ()

    def document(self, i: int) -> dict[str, Any]:
        if self.aliases and self.aliases[i] not in ("", self.names[i]):
            return {"name": self.names[i], "alias": self.aliases[i]}
        return {"name": self.names[i]}

    def label(self, i: int) -> str:
        if "alias" in self.document(i):
            return f"{self.names[i]} ({self.aliases[i]})"
        return self.names[i]

    def labels(self, rows: Iterable[int]) -> list[str]:
        return list(map(self.label, rows))

    def row(self, i: int, *cells: Any) -> list[Any]:
        """For `features_text`."""
        return [self.names[i], *cells, self.aliases[i] if self.aliases else ""]


@dataclass(frozen=True)
class Weights:
    """The loadings of components, or one table's weights in canonical pairs."""

    #: Features x sums.
    values: Array
    features: Features
    #: What each sum counts for in the ranking of the features.
    importance: Array
    #: For each feature, the share of resamples in which it holds. None if there were none.
    stability: Any

    def count(self, j: int) -> int:
        return int(np.count_nonzero(self.values[:, j]))

    def strongest(self, j: int, top: int) -> list[int]:
        return strongest_rows(self.values[:, j], top)

    def lines(self, j: int, top: int, indent: str) -> Iterator[str]:
        for i in self.strongest(j, top):
            line = f"{indent}{self.values[i, j]:+.3f}  {self.features.label(i)}"
            if self.stability is not None:
                line += f"  (stability {self.stability[i]:.2f})"
            yield line
        if self.count(j) > top > 0:
            yield f"{indent}and {self.count(j) - top} more"

    def ranked(self) -> Array:
        """The selected features, by their squared weights in the sums that matter most."""
        order = np.argsort(-(self.values**2 @ self.importance), kind="stable")
        return order[self.values[order].any(axis=1)]

    def headings(self, names: list[str]) -> list[str]:
        """Of `selected`."""
        if self.stability is None:
            return ["rank", *names]
        return ["rank", *names, "stability"]

    def selected(self, *cells: str) -> Rows:
        """The `cells` follow each feature's name."""
        values = self.values
        if self.stability is not None:
            values = np.c_[values, self.stability]
        return [self.features.row(i, *cells, rank, *values[i].tolist()) for rank, i in enumerate(self.ranked(), 1)]

    def by_stability(self, *cells: str) -> Rows:
        """Every feature, with the most stable first."""
        order = np.argsort(-self.stability, kind="stable")
        return [self.features.row(i, *cells, float(self.stability[i])) for i in order]

    def stability_of_selected(self) -> dict[str, float]:
        return {self.features.names[i]: self.stability[i] for i in self.ranked()}


@dataclass(frozen=True)
class Components:
    loadings: Array
    features: Features
    #: Adjusted variances, and their shares of the total.
    variance: Array
    shares: Array
    stability: Array | None = None

    @property
    def names(self) -> list[str]:
        return numbered("PC", len(self.shares))

    @property
    def weights(self) -> Weights:
        return Weights(self.loadings, self.features, self.shares + 1e-300, self.stability)

    def document(self, top: int) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "explained_variance": self.variance[j],
                "explained_variance_ratio": self.shares[j],
                "nonzeros": self.weights.count(j),
                "top_features": [
                    self.features.document(i) | {"loading": self.loadings[i, j]} for i in self.weights.strongest(j, top)
                ],
            }
            for j, name in enumerate(self.names)
        ]

    def lines(self, top: int) -> list[str]:
        lines = []
        for j, name in enumerate(self.names):
            used = f"{self.weights.count(j)} of {len(self.loadings)} features"
            lines.append(f"{name}: {self.shares[j]:.1%} of variance, {used}")
            lines += self.weights.lines(j, top, "  ")
        nonzeros = f"{np.count_nonzero(self.loadings)} nonzero loadings of {self.loadings.size}"
        return [*lines, f"Explained variance {self.shares.sum():.1%} in all, with {nonzeros}."]


class Groups(NamedTuple):
    name: str
    #: Each sample's group.
    cells: list[str]


class ByComponent(NamedTuple):
    """A CSV file with a column for each component, and last the groups."""

    heading: str
    labels: list[str]
    values: Array
    groups: Groups | None = None
    #: Of the columns, if they are no principal components.
    names: Sequence[str] = ()

    def pieces(self) -> Iterator[str]:
        names = self.names or numbered("PC", self.values.shape[1])
        groups = [self.groups] if self.groups else []
        yield csv_text([[self.heading, *names, *(each.name for each in groups)]])
        for start in range(0, len(self.values), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            columns = [self.labels[rows], *self.values[rows].T.tolist(), *(each.cells[rows] for each in groups)]
            yield csv_text(zip(*columns, strict=True))

    def lines(self) -> list[str]:
        return "".join(self.pieces()).splitlines()

    def dump(self, stream: IO[bytes]) -> None:
        stream.writelines(piece.encode(errors="backslashreplace") for piece in self.pieces())


def pair_scores(samples: list[str], scores: dict[str, Array], groups: Groups | None) -> ByComponent:
    """`scores` has those of "x", of "y" or of both."""
    names = [name for side, own in scores.items() for name in numbered(f"{side}_CC", own.shape[1])]
    return ByComponent("sample", samples, np.hstack(list(scores.values())), groups, names)
