"""The search for several components: built one after another from a few starts, then each revisited."""

from functools import cached_property

import numpy as np

from riemprox import Array
from riemprox.support import tracked

from ..algebra import row_squares
from ..clock import late
from ..ranking import ranks, strongest, truncated
from .component import MOST_SWAPPED, ComponentSearch
from .covariance import Covariance
from .orthogonality import ORTHOGONAL
from .starts import Neighbourhoods, shortlist, varimax
from .subsets import can_try_all
from .variance import adjusted_variance, explained_by

#: Above this count a component resembles a principal axis more than a feature's neighbourhood.
MOST_FOR_NEIGHBOURS = 150
#: Up to this many features, neighbourhoods and fresh searches are cheap whatever the count.
_FEW_FEATURES = 1000
#: Entries that the starts of one search may have together.
_START_ENTRIES = 100_000
#: Bounds on their number.
_STARTS = (12, 40)
#: The first component has at least so many, since all others build on it.
_FEWEST_FIRST_STARTS = 30
#: Starts that are climbed to the top for the first component.
_FIRST_FINALISTS = 8
#: Those for each later one.
_FINALISTS = 2
#: The search's budget: features times the steps taken.
_BUDGET = 1_500_000
#: A step costs at least what Python does, which is as much as so many features.
_LEAST_STEP_COST = 1000
#: Revisits end when a round of them gains less than this share,
_ROUND_GAIN = 1e-3
#: or after so many rounds.
_MOST_ROUNDS = 6
#: A first component is no new start if it has this cosine with an earlier first one,
_ALIKE = 0.9
#: or this one with any component.
_SAME = 0.999
#: Features are on one scale if no standard deviation is twice another.
_ONE_SCALE = 4


def _has(loadings: Array, first: Array) -> bool:
    cosines = np.abs(first @ loadings)
    return cosines[0] >= _ALIKE or cosines.max() >= _SAME


def _supports(loadings: Array) -> set[bytes]:
    return {(column != 0).tobytes() for column in loadings.T}


class JointSearch:
    """Maximizes the adjusted variance of orthonormal loadings with these numbers of nonzeros."""

    def __init__(self, covariance: Covariance, counts: list[int], axes: Array, *, as_listed: bool = False) -> None:
        """`as_listed` credits variance in the order of the counts, and not largest first."""
        self._by_size = not as_listed
        self.covariance = covariance
        self.counts = counts
        self.axes = axes
        self.steps = 0
        n = covariance.size
        wanted = {count for count in counts if count <= MOST_FOR_NEIGHBOURS or n <= _FEW_FEATURES}
        self._neighbours = None
        if wanted:
            self._neighbours = Neighbourhoods(covariance, max(wanted), shortlist(covariance, max(wanted), axes))
        self._known: dict[bytes, Array] = {}
        self._most_steps = _BUDGET // max(n, _LEAST_STEP_COST)

    def run(self, known: Array | None = None) -> Array:
        """Features x components, in the order of the counts."""
        p = len(self.counts)
        search, firsts = self._firsts
        if p == 1:
            return search.fair(firsts[0])[:, None]
        built = [self.greedy]
        if known is not None:
            built.append(known)
        if late():
            return built[0] if known is None else max(built, key=self._total)
        built.append(self._from_starts(varimax(self.axes[:, :p])))
        for first in firsts[1:]:
            if self.steps < self._most_steps / 3 and not late() and not any(_has(each, first) for each in built):
                built.append(self._completed(first[:, None]))
        built.sort(key=self._total, reverse=True)
        best = self._revisited(built[0])
        for place, loadings in enumerate(built[1:], 1):
            if late():
                break
            if self.steps < self._most_steps and _supports(loadings) not in map(_supports, [best, *built[:place]]):
                best = max(best, self._revisited(loadings), key=self._total)
        return self._made_fair(best)

    @cached_property
    def _firsts(self) -> tuple[ComponentSearch, list[Array]]:
        finalists = _FIRST_FINALISTS if len(self.counts) == 1 or self._neighbours else _FINALISTS
        return self.searched(self.axes[:, :0], self.counts[0], finalists)

    @cached_property
    def greedy(self) -> Array:
        """Each component is the best on what the earlier ones leave, and none is revisited."""
        _, firsts = self._firsts
        return self._completed(firsts[0][:, None])

    def _made_fair(self, loadings: Array) -> Array:
        """Holds each component to a fair share of what it could add to the earlier ones.

        In mixed units the total would not: it hardly notices the later components. On one scale, or where not every
        support can be tried, no share is bought at the cost of the total.
        """
        variances = self.covariance.diagonal
        is_exhaustive = all(can_try_all(len(variances), count) for count in self.counts)
        is_strict = is_exhaustive and variances.max() > _ONE_SCALE * variances.min()
        settled: list[int] = []
        for _ in self.counts:
            if late():
                break
            j = self._next(loadings, settled)
            if is_exhaustive or self._is_hindered(loadings[:, settled], self.counts[j]):
                trial = self._replaced(loadings, settled, j)
                if is_strict or self._total(trial) >= (1 - _ROUND_GAIN) * self._total(loadings):
                    loadings = trial
            settled.append(j)
        return loadings

    def _is_hindered(self, earlier: Array, count: int) -> bool:
        """Whether the earlier components use any of the features that have the most variance left."""
        if count > MOST_SWAPPED:
            return False
        left = self.covariance.diagonal - row_squares(self._explained(earlier))
        return bool(earlier[strongest(left, count)].any())

    def _replaced(self, loadings: Array, settled: list[int], j: int) -> Array:
        """With a better component j, if it lacks its share. The later ones that are in its way are then found anew."""
        standing = loadings[:, j]
        chosen = self._fair(loadings[:, settled], self.counts[j], standing)
        if chosen is standing:
            return loadings
        loadings = loadings.copy()
        loadings[:, j] = chosen
        later = [k for k in range(len(self.counts)) if k not in [*settled, j]]
        displaced = [k for k in later if abs(chosen @ loadings[:, k]) > ORTHOGONAL]
        placed = [*settled, j, *(k for k in later if k not in displaced)]
        for k in displaced:
            loadings[:, k] = self._fair(loadings[:, placed], self.counts[k])
            placed.append(k)
        return loadings

    def _next(self, loadings: Array, settled: list[int]) -> int:
        """The component that comes after the settled ones."""
        waiting = [j for j in range(len(self.counts)) if j not in settled]
        if not self._by_size:
            return waiting[0]
        rest = loadings[:, waiting]
        added = np.einsum("ij,ji->i", self._pulls(rest), rest)
        added -= row_squares(rest.T @ self._explained(loadings[:, settled]))
        return waiting[ranks(np.maximum(added, 0.0)).argmax()]

    def _pulls(self, loadings: Array) -> Array:
        """`loadings' C`. Most components are the same as when this was last asked."""
        keys = [column.tobytes() for column in loadings.T]
        new = [j for j, key in enumerate(keys) if key not in self._known]
        if new:
            self._known.update(zip([keys[j] for j in new], self.covariance.times(loadings.T[new]), strict=True))
        for key in keys:  # the most recent ones come last, and stay
            self._known[key] = self._known.pop(key)
        for key in list(self._known)[: -2 * len(self.counts) - 2]:
            del self._known[key]
        return np.array([self._known[key] for key in keys]).reshape(loadings.T.shape)

    def _adjusted(self, loadings: Array) -> tuple[list[int], Array]:
        return adjusted_variance(self._pulls(loadings) @ loadings, largest_first=self._by_size)

    def _total(self, loadings: Array) -> float:
        # Rounded, so that equally good answers are not told apart by noise.
        return float(f"{self._adjusted(loadings)[1].sum():.11e}")

    def _explained(self, loadings: Array) -> Array:
        return explained_by(loadings, self._pulls(loadings), self.covariance.diagonal)

    def _best(self, others: Array, count: int, finalists: int = _FINALISTS) -> Array:
        _, found = self.searched(others, count, finalists)
        return found[0]

    def _fair(self, others: Array, count: int, standing: Array | None = None) -> Array:
        search, found = self.searched(others, count, _FINALISTS)
        return search.fair(found[0], standing)

    def searched(
        self, others: Array, count: int, finalists: int, explained: Array | None = None
    ) -> tuple[ComponentSearch, list[Array]]:
        """The search for a component on what the others leave, and its candidates, best first."""
        if explained is None:
            explained = self._explained(others)
        # The leading axes of what is left, within the span of the principal ones.
        basis, triangle = np.linalg.qr(np.hstack([self.axes, explained]))
        signs = np.repeat([1.0, -1.0], [self.axes.shape[1], explained.shape[1]])
        starts = (basis @ np.linalg.eigh(triangle * signs @ triangle.T)[1][:, -3:]).T
        if late():
            starts = starts[-1:]
        elif self._neighbours:
            number = np.clip(_START_ENTRIES // self.covariance.size, *_STARTS)
            if not others.size:
                number = max(number, _FEWEST_FIRST_STARTS)
            starts = np.vstack([starts, self._neighbours.best(explained, number)])
        search = ComponentSearch(self.covariance, explained, others, count)
        found = search.best(starts, finalists)
        self.steps += search.steps
        return search, found

    def _completed(self, loadings: Array) -> Array:
        """From the first component, all of them."""
        with tracked(self.counts[1:], "Choosing the features of later components") as counts:
            for count in counts:
                if late():
                    found = self._unsearched(self.axes[:, loadings.shape[1]], loadings, count)
                else:
                    found = self._best(loadings, count)
                loadings = np.column_stack([loadings, found])
        return loadings

    def _unsearched(self, start: Array, others: Array, count: int) -> Array:
        """Once the time is up: the best loadings on the largest entries of `start`, orthogonal to the others."""
        return ComponentSearch(self.covariance, others[:, :0], others, count).nearest(start)

    def _from_starts(self, starts: Array) -> Array:
        """Each component climbs from its own start, on what the other starts leave."""
        starts = starts[:, np.argsort(-np.linalg.norm(starts, axis=0))]
        loadings = np.column_stack([truncated(starts.T[[j]], count)[0] for j, count in enumerate(self.counts)])
        for j, count in enumerate(self.counts):
            if late():
                loadings[:, j] = self._unsearched(loadings[:, j], loadings[:, :j], count)
                continue
            explained = self._explained(np.delete(loadings, j, axis=1))
            search = ComponentSearch(self.covariance, explained, loadings[:, :j], count)
            loadings[:, j] = search.climb(loadings[:, j]).loadings
            self.steps += search.steps
        return loadings

    def _revisited(self, loadings: Array) -> Array:
        """Replace one component at a time by a better one, given all the others."""
        total = self._total(loadings)
        for _ in range(_MOST_ROUNDS):
            before = total
            order, _ = self._adjusted(loadings)
            for place, j in enumerate(order):
                if late():
                    return loadings
                others = np.delete(loadings, j, axis=1)
                count = self.counts[j]
                in_place = ComponentSearch(self.covariance, self._explained(loadings[:, order[:place]]), others, count)
                candidates = [in_place.climb(loadings[:, j]).loadings]
                if count <= MOST_SWAPPED or self.covariance.size <= _FEW_FEATURES:
                    candidates.append(in_place.refit(self._best(others, count, 1)))
                self.steps += in_place.steps
                for candidate in candidates:
                    if np.count_nonzero(candidate) != np.count_nonzero(loadings[:, j]):
                        continue
                    trial = np.insert(others, j, candidate, axis=1)
                    value = self._total(trial)
                    if value > total:
                        loadings = trial
                        total = value
            if total <= (1 + _ROUND_GAIN) * before or self.steps > self._most_steps:
                break
        return loadings
