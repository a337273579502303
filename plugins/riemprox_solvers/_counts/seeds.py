"""New columns, each grown from one entry. They find what no chain of exchanges leads to.

Where the cost curves down, as minus a variance does, a column gains by a block of entries that reinforce each other.
A small, tight block is far from the dense start and from the present support. But the Hessian's column at any of its
entries shows it: that column's largest entries are the block, and their squares estimate the gain.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

import riemprox as rp
from riemprox.toolkit import norm

from .relaxation import Relaxation

#: So many of the best are tried at each point, since the squares only estimate the gain.
_TRIALS = 3
#: A block that is this much in use already would lead back to the present support.
_KNOWN = 0.5


class Seeds:
    """Proposes new columns. It has none unless counts are by column, on unit columns, with no other term."""

    def __init__(self, relaxation: Relaxation, count: int) -> None:
        self._run = relaxation.run
        self._counting = relaxation.counting
        self._count = count
        x = self._run.start.x
        limits = self._counting.limits
        is_by_column = x.ndim <= 2 and len(self._counting.pools) == x.size and limits.size == x.size // len(x)
        has_unit_columns = self._run.geometry.bounded and np.allclose(np.linalg.norm(x, axis=0), 1)
        self._applies = is_by_column and has_unit_columns and limits.max() < len(x) and not relaxation.counts.has_others

    def _products(self, rows: rp.Array) -> rp.Array:
        """Minus the Hessian's columns at these rows, one in each column of a point. Most costs keep those apart."""
        start = self._run.start
        units = np.zeros_like(start.x).reshape(len(start.x), -1)
        units[rows, np.arange(len(rows))] = 1.0
        return -self._run.hessian(start, units.reshape(start.x.shape)).reshape(units.shape)[:, : len(rows)]

    def _drawn(self) -> rp.Array:
        """Random rows. Those with more curvature are likelier, if the cost tells that."""
        x = self._run.start.x
        keys = 1 / self._run.rng.exponential(size=len(x))
        diagonal = self._run.smooth.hessian_diagonal(x)
        if diagonal is not None:
            keys *= np.abs(np.broadcast_to(diagonal, x.shape)).reshape(len(x), -1)[:, 0]
        return np.argsort(-keys)[: self._count]

    @cached_property
    def _ranked(self) -> list[tuple[int, rp.Array]]:
        """The rows that curve down, each with its block, best first."""
        width = self._counting.limits.size
        size = max(int(self._counting.limits.max()), 1)
        drawn = self._drawn()
        found = []
        for first in range(0, len(drawn), width):
            rows = drawn[first : first + width]
            for row, column in zip(rows, self._products(rows).T, strict=True):
                if column[row] > 0:
                    block = np.argpartition(np.abs(column), -size)[-size:].copy()
                    found.append((norm(column[block]) ** 2 / column[row], int(row), block))
            if not found or self._run.late():
                break
        return [(row, block) for _, row, block in sorted(found, key=lambda each: -each[0])]

    def proposals(self, point: rp.Point) -> Iterator[rp.Array]:
        """Arrays that meet the counts: the point, with a new column in place of the one that gains least."""
        if not self._applies:
            return
        x = point.x.reshape(len(point.x), -1)
        weakest = int((x * point.gradient.reshape(x.shape)).sum(axis=0).argmax())
        is_taken = np.count_nonzero(np.delete(x, weakest, axis=1), axis=1) > 0
        is_known = np.count_nonzero(x, axis=1) > 0
        trials = 0
        for row, block in self._ranked:
            if is_known[block].mean() > _KNOWN or is_taken[row]:
                continue
            is_known[block] = True
            column = self._products(np.array([row]))[:, 0] * ~is_taken  # so it is orthogonal to the others
            column[np.argsort(-np.abs(column))[int(self._counting.limits[weakest]) :]] = 0.0
            z = x.copy("K")
            z[:, weakest] = column / (norm(column) or 1.0)
            yield z.reshape(point.x.shape)
            trials += 1
            if trials == _TRIALS:
                return
