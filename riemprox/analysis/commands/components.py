"""Principal components, described for a reader."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np

from riemprox import Array
from riemprox.commands import csv_text

#: As Python's numbers and as text, scores take several times their size, so they are written in pieces.
_ROWS_AT_ONCE = 10_000
Rows = list[list[Any]]


def strongest_rows(column: Array, count: int | None) -> list[int]:
    return [i for i in np.argsort(-np.abs(column))[:count] if column[i]]


class Features(NamedTuple):
    names: list[str]
    #: Gene symbols beside ids, or ids beside symbols. Empty if the file has none.
    aliases: Sequence[str] = ()

    def _alias(self, i: int) -> str:
        return self.aliases[i] if self.aliases and self.aliases[i] != self.names[i] else ""

    def label(self, i: int) -> str:
        return f"{self.names[i]} ({self._alias(i)})" if self._alias(i) else self.names[i]

    def document(self, i: int) -> dict[str, Any]:
        return {"name": self.names[i], "alias": self._alias(i)} if self._alias(i) else {"name": self.names[i]}

    def strongest(self, column: Array, count: int | None) -> list[tuple[str, float]]:
        return [(self.label(i), float(column[i])) for i in strongest_rows(column, count)]

    def aliases_of(self, rows: Iterable[int]) -> list[str]:
        return [self.aliases[i] if self.aliases else "" for i in rows]


def with_aliases(rows: Rows, aliases: list[str]) -> Rows:
    """As a last column, if there are any."""
    if not any(aliases):
        return rows
    return [[*row, alias] for row, alias in zip(rows, ["alias", *aliases], strict=True)]


@dataclass(frozen=True)
class Components:
    loadings: Array
    features: Features
    #: Adjusted variances, and their shares of the total.
    variance: Array
    shares: Array
    #: For each feature, the share of resamples that select it.
    stability: Array | None = None

    @property
    def names(self) -> list[str]:
        return [f"PC{j + 1}" for j in range(self.loadings.shape[1])]

    def top(self, j: int, count: int) -> list[tuple[str, float]]:
        return self.features.strongest(self.loadings[:, j], count)

    def document(self, count: int) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "explained_variance": self.variance[j],
                "explained_variance_ratio": self.shares[j],
                "nonzeros": np.count_nonzero(self.loadings[:, j]),
                "top_features": [
                    self.features.document(i) | {"loading": float(self.loadings[i, j])}
                    for i in strongest_rows(self.loadings[:, j], count)
                ],
            }
            for j, name in enumerate(self.names)
        ]

    def lines(self, count: int) -> list[str]:
        lines, n = [], len(self.loadings)
        for j, name in enumerate(self.names):
            used = np.count_nonzero(self.loadings[:, j])
            lines.append(f"{name}: {self.shares[j]:.1%} of variance, {used} of {n} features")
            top = self.top(j, count)
            stable = [f"  (stability {share:.2f})" for share in self.stability_of_top(j, count)] or [""] * len(top)
            lines += [f"  {loading:+.3f}  {name}{end}" for (name, loading), end in zip(top, stable, strict=True)]
            lines += [f"  and {used - count} more"] if used > count > 0 else []
        nonzeros = f"{np.count_nonzero(self.loadings)} nonzero loadings of {self.loadings.size}"
        return [*lines, f"Explained variance {self.shares.sum():.1%} in all, with {nonzeros}."]

    def ranked(self) -> Array:
        """The selected features, by the share of variance that their squared loadings stand for."""
        order = np.argsort(-(self.loadings**2 @ (self.shares + 1e-300)), kind="stable")
        return order[np.any(self.loadings[order], axis=1)]

    def selected(self) -> str:
        names = self.names + ["stability"] * (self.stability is not None)
        values = self.loadings if self.stability is None else np.c_[self.loadings, self.stability]
        order = self.ranked()
        rows = ([self.features.names[i], rank, *values[i].tolist()] for rank, i in enumerate(order, 1))
        return csv_text(with_aliases([["feature", "rank", *names], *rows], self.features.aliases_of(order)))

    def frequencies(self) -> str | None:
        """Of every feature, most stable first."""
        if self.stability is None:
            return None
        order = np.argsort(-self.stability, kind="stable")
        rows = ([self.features.names[i], float(self.stability[i])] for i in order)
        return csv_text(with_aliases([["feature", "stability"], *rows], self.features.aliases_of(order)))

    def stability_of_top(self, j: int, count: int) -> list[float]:
        return [] if self.stability is None else self.stability[strongest_rows(self.loadings[:, j], count)].tolist()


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

    def pieces(self) -> Iterator[str]:
        names = [f"PC{j + 1}" for j in range(self.values.shape[1])]
        yield csv_text([[self.heading, *names, *([self.groups.name] if self.groups else [])]])
        for start in range(0, len(self.values), _ROWS_AT_ONCE):
            rows = enumerate(self.values[start : start + _ROWS_AT_ONCE].tolist(), start)
            yield csv_text([self.labels[i], *row, *([self.groups.cells[i]] if self.groups else [])] for i, row in rows)

    def dump(self, stream: IO[bytes]) -> None:
        stream.writelines(piece.encode(errors="backslashreplace") for piece in self.pieces())
