"""The variance of samples that lie in several blocks, by summing plain gradients."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

import riemprox as rp
from riemprox.costs import Matrix, Smooth

from ._teams import Alone

#: Numbers that travel beside the n x p matrix of a message.
SCALARS = 3


def split(data: Matrix, agents: int) -> list[Matrix]:
    """Consecutive blocks of samples, as even as they can be."""
    m = data.shape[0]
    if agents > m:
        raise rp.InputError(f"agents is {agents}, but there are only {m} samples to share among them.")
    if agents == 1:
        return [data]
    spans = pairwise(m * i // agents for i in range(agents + 1))
    return [data.rows(slice(*span)) for span in spans]


def covariance_of_scores(blocks: list[Matrix], team: Alone, x: rp.Array) -> rp.Array:
    """`X'CX` over all sites. It is only p x p, and so tells little of any site's C."""
    scores = [block.times(x) for block in blocks]
    return team.sum(sum(each.T @ each for each in scores))


class Pooled(Smooth):
    """`-|AX|^2`, where this process holds `blocks` and its team holds the rest. Each evaluation is one round."""

    concave = True
    is_variance = True
    verified = True

    def __init__(self, blocks: list[Matrix], team: Alone) -> None:
        self.blocks = blocks
        self.team = team
        self._compact = [block.compact for block in blocks]

    def _products(self, x: rp.Array) -> list[rp.Array]:
        return [block.transposed_times(block.times(x)) for block in self._compact]

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return -2 * self.team.pooled(direction, self._products(direction))[0]

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        gradient = self.hessian(x, x)
        return float((x * gradient).sum()) / 2, lambda: gradient

    def value(self, x: rp.Array) -> float:
        return -float(covariance_of_scores(self._compact, self.team, x).trace())

    def least_force(self, x: rp.Array) -> float:
        return 2 * float(np.linalg.eigvalsh(covariance_of_scores(self._compact, self.team, x))[0])

    def for_measuring(self) -> "Pooled":
        """Products with a Hessian, in direction after direction, would give each site's C away."""
        other = Pooled(self.blocks, self.team)
        other.second_order = False
        return other

    @cached_property
    def _diagonal(self) -> rp.Array | None:
        squares = [block.column_squares for block in self.blocks]
        known = [np.full(self.blocks[0].shape[1], np.nan) if each is None else each for each in squares]
        total = self.team.sum(np.sum(known, axis=0))
        return None if np.isnan(total).any() else -2 * total[:, None]

    def hessian_diagonal(self, x: rp.Array) -> rp.Array | None:
        return self._diagonal

    def fingerprint(self, x: rp.Array) -> float:
        return float((x * self._products(x)).sum())
