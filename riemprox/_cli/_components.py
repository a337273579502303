"""Principal components, described for a reader."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from ._output import csv_text


@dataclass(frozen=True)
class Components:
    loadings: Array
    features: list[str]
    #: Adjusted variances, and their shares of the total.
    variance: Array
    shares: Array

    @property
    def names(self) -> list[str]:
        return [f"PC{j + 1}" for j in range(self.loadings.shape[1])]

    def top(self, j: int, count: int) -> list[tuple[str, float]]:
        column = self.loadings[:, j]
        return [(self.features[i], float(column[i])) for i in np.argsort(-np.abs(column))[:count] if column[i]]

    def document(self, count: int) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "explained_variance": self.variance[j],
                "explained_variance_ratio": self.shares[j],
                "nonzeros": np.count_nonzero(self.loadings[:, j]),
                "top_features": [{"name": feature, "loading": loading} for feature, loading in self.top(j, count)],
            }
            for j, name in enumerate(self.names)
        ]

    def lines(self, count: int) -> list[str]:
        lines, n = [], len(self.loadings)
        for j, name in enumerate(self.names):
            used = np.count_nonzero(self.loadings[:, j])
            lines.append(
                f"{name}: {self.shares[j]:.1%} of variance, {used} of {n} features (sparsity {1 - used / n:.3f})"
            )
            lines += [f"  {loading:+.3f}  {feature}" for feature, loading in self.top(j, count)]
            lines += [f"  and {used - count} more"] if used > count > 0 else []
        zeros = 1 - np.count_nonzero(self.loadings) / self.loadings.size
        return [*lines, f"Explained variance {self.shares.sum():.1%} (adjusted), sparsity {zeros:.3f}."]

    def table(self, heading: str, labels: list[str], values: Array) -> str:
        """A CSV file with a column for each component."""
        rows = ([label, *row] for label, row in zip(labels, values.tolist(), strict=True))
        return csv_text([[heading, *self.names], *rows])
