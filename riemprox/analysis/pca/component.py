"""The search for one component, given the others."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riemprox import Array
from riemprox.toolkit import norm

from ..algebra import outside, row_squares, scattered, submatrices
from ..clock import late
from ..ranking import largest, ranks, strongest, strongest_first, truncated, unit
from .covariance import Covariance
from .orthogonality import confined, constraints, forced
from .subsets import better_supports, can_try_all
from .variance import NEGLIGIBLE

#: Every start takes so many cheap steps, and then the best ones go on.
_SCOUTING_STEPS = 3
#: Those that a climb may take.
_MOST_STEPS = 100
#: Up to this many features, a support is judged by its exact eigenvalue, and single swaps still matter.
MOST_SWAPPED = 40
#: The weakest features that are offered for a swap.
_LEAVING = 5
#: The swaps that are then judged exactly.
_JUDGED = 6
#: A step on a small support must gain this share.
_EXACT_GAIN = 1e-9
#: One on a large support must gain more, since power steps creep on for long, to no use.
_POWER_GAIN = 1e-4
#: A component may give up variance for the sake of the later ones, but keeps this share of the most that it could add.
FAIR_SHARE = 0.96
#: Beyond a component's own features, an exhaustive search starts from so many.
_SPARE = 15
#: It also takes so many of each other component that these touch, as their partners.
_PARTNERS = 3


class Found(NamedTuple):
    loadings: Array
    variance: float


@dataclass
class ComponentSearch:
    """For `count` loadings orthogonal to `others`, on the covariance less `explained explained'`."""

    covariance: Covariance
    explained: Array
    others: Array
    count: int
    #: The products with the covariance so far.
    steps: int = 0

    @cached_property
    def _diagonal(self) -> Array:
        return self.covariance.diagonal - row_squares(self.explained)

    def _pulls(self, rows: Array) -> Array:
        self.steps += 1
        return self.covariance.times(rows) - (rows @ self.explained) @ self.explained.T

    def _pull(self, loadings: Array) -> Array:
        return self._pulls(loadings[None])[0]

    def _block(self, rows: Array) -> Array:
        return self.covariance.block(rows) - self.explained[rows] @ self.explained[rows].T

    def best(self, starts: Array, finalists: int) -> list[Array]:
        """The loadings that the most promising of these starts lead to, best first."""
        if late():  # no time to compare starts
            return [self.climb(starts[0]).loadings]
        for _ in range(_SCOUTING_STEPS):
            # Starts that have met on one support go the same way from there.
            distinct: dict[bytes, Array] = {}
            for start in truncated(self._pulls(starts), self.count):
                distinct.setdefault((start != 0).tobytes(), start)
            starts = np.array(list(distinct.values()))
        variances = np.einsum("ij,ij->i", starts, self._pulls(starts))
        found = [self.climb(starts[i]) for i in strongest_first(np.maximum(variances, 0.0))[:finalists]]
        return [found[i].loadings for i in strongest_first(np.array([each.variance for each in found]))]

    def climb(self, start: Array) -> Found:
        """Truncated power steps, and swaps of one feature when those gain no more."""
        is_exact = self.count <= MOST_SWAPPED
        gain = 1 + (_EXACT_GAIN if is_exact else _POWER_GAIN)
        best = Found(start, -1.0)
        pull = self._pull(start)
        for _ in range(_MOST_STEPS):
            to_beat = gain * best.variance
            rows, span = self._support(pull)
            is_repeated = is_exact and best.variance >= 0 and np.array_equal(rows, np.flatnonzero(best.loadings))
            found = best if is_repeated else self._fit(rows, pull, span)
            if is_exact and not found.variance > to_beat:
                found = self._swap(best, pull)
                if not found.variance > to_beat:
                    break
            pull = self._pull(found.loadings)
            variance = max(float(pull @ found.loadings), 0.0)
            if not variance > to_beat:
                break
            best = Found(found.loadings, variance)
            pull = self._unopposed(pull, found.loadings)
            if late():
                break
        return best

    def _variance(self, loadings: Array) -> float:
        rows = np.flatnonzero(loadings)
        if len(rows) <= MOST_SWAPPED:
            return float(loadings[rows] @ self._block(rows) @ loadings[rows])
        return float(self._pull(loadings) @ loadings)

    def fair(self, found: Array, standing: Array | None = None) -> Array:
        """The `standing` loadings if they have a fair share of the most that is possible, and otherwise better ones.

        `found` is what `best` led to.
        """
        reached = self._variance(found)
        held = -1.0 if standing is None else self._variance(standing)
        least = max(reached, held / FAIR_SHARE, 0.0)
        rows = self._shortlist(found)
        supports, variances = np.zeros((2, 0))
        if len(rows) > self.count:
            supports, variances = better_supports(self._block(rows), self.others[rows], self.count, FAIR_SHARE * least)
        floor = FAIR_SHARE * max(reached, variances.max(initial=0.0))
        if standing is not None and held >= floor:
            return standing
        # The count is met if a fair share can be had with it. Orthogonality may leave only shorter lists.
        shorter = None
        for support in rows[supports[variances >= max(floor, reached)].astype(int)]:
            free = support[~forced(constraints(self.others[support]))]
            if len(free) == self.count:
                return self._climbed(free)
            if shorter is None and len(free):
                shorter = free
        if shorter is None or reached >= floor:
            return found
        return self._fit(shorter, found).loadings

    def _climbed(self, rows: Array) -> Array:
        """The best loadings on these features, or better ones nearby."""
        fitted = self._fit(rows, np.zeros(self.covariance.size))
        climbed = self.climb(fitted.loadings)
        if climbed.variance > fitted.variance and np.count_nonzero(climbed.loadings) == len(rows):
            return climbed.loadings
        return fitted.loadings

    def _shortlist(self, found: Array) -> Array:
        """The features that an exhaustive search starts from; none where one would be too dear, or needless."""
        n = self.covariance.size
        if self.count > MOST_SWAPPED or late():
            return np.arange(0)
        if can_try_all(n, self.count):
            return np.arange(n)
        if not self.others.size:
            return np.arange(0)
        is_listed = found != 0
        for merits in self._diagonal, self._pull(found):
            is_listed[strongest(merits, self.count + _SPARE)] = True
        is_listed[strongest(self._touching(is_listed).T, _PARTNERS)] = True
        return np.flatnonzero(is_listed)

    def refit(self, loadings: Array) -> Array:
        """The best loadings on the same features; for many features, a step towards them."""
        rows = np.flatnonzero(loadings)
        pull = loadings if len(rows) <= MOST_SWAPPED else self._pull(loadings)
        return self._fit(rows, pull).loadings

    def nearest(self, start: Array) -> Array:
        """Loadings on the largest entries of `start`. It takes no product with the whole covariance."""
        rows, span = self._support(start)
        return self._fit(rows, start, span).loadings

    def _touching(self, rows: Array) -> Array:
        """The other components that use any of these features."""
        return self.others[:, self.others[rows].any(axis=0)]

    def _unopposed(self, pull: Array, loadings: Array) -> Array:
        """The pull less what orthogonality to the others takes from it."""
        rows = np.flatnonzero(loadings)
        touching = self._touching(rows)
        if not touching.size:
            return pull
        return pull - touching @ np.linalg.lstsq(touching[rows], pull[rows], rcond=1e-8)[0]

    def _support(self, pull: Array) -> tuple[Array, Array]:
        """The features to keep, and the span of the other loadings on them."""
        for count in range(self.count, len(pull) + 1):
            keys = ranks(pull)
            while free := int(np.count_nonzero(keys)):
                rows = largest(keys, min(count, free))
                span = constraints(self.others[rows])
                is_forced = forced(span)
                if not is_forced.any():
                    return rows, span
                keys[rows[is_forced]] = 0
        # Take every feature that is not forced to zero. On those, the others' singular values are 0 or 1.
        rows = np.flatnonzero(~forced(self.others) | forced(self.others).all())
        left, values, _ = np.linalg.svd(self.others[rows], full_matrices=False)
        return rows, left[:, values > 0.5]

    def _fit(self, rows: Array, pull: Array, span: Array | None = None) -> Found:
        """Loadings on these rows. The variance is exact for a small support, and otherwise left to the caller."""
        if span is None:
            span = constraints(self.others[rows])
        kept = pull[rows]
        variance = 0.0
        if len(rows) <= MOST_SWAPPED:
            values, vectors = np.linalg.eigh(confined(self._block(rows), span))
            kept = vectors[:, -1]
            variance = max(values[-1], 0.0)
            if variance <= NEGLIGIBLE * (kept**2 @ self.covariance.diagonal[rows]):
                kept = 0 * kept
        size = norm(kept)
        kept = outside(span, kept)
        if not norm(kept) > 1e-8 * size:
            # No variance is left, so any direction will do. There are too many draws to all lie in the span.
            draws = np.random.default_rng(self.others.shape[1]).standard_normal((len(rows), span.shape[1] + 1))
            kept = max(outside(span, draws).T, key=norm)
        return Found(scattered(unit(outside(span, unit(kept))), rows, self.covariance.size), variance)

    def _bounds(self, found: Found, pull: Array, leaving: Array) -> Array:
        """For each leaving feature and each newcomer, the most variance in the plane of the rest and the newcomer."""
        left = np.where(self._diagonal < NEGLIGIBLE * self.covariance.diagonal, 0.0, self._diagonal)
        weights = found.loadings[leaving, None]
        size = np.maximum(1 - weights**2, 1e-12)
        has_rest = size > 1e-12
        rest = (found.variance - 2 * weights * pull[leaving, None] + weights**2 * left[leaving, None]) / size * has_rest
        links = pull - weights * (self.covariance.rows(leaving) - self.explained[leaving] @ self.explained.T)
        return (rest + left) / 2 + np.sqrt((rest - left) ** 2 / 4 + links**2 / size * has_rest)

    def _swap(self, found: Found, pull: Array) -> Found:
        """The best exchange of one feature, among those with the best bounds."""
        rows = np.flatnonzero(found.loadings)
        if len(rows) == len(pull):
            return found
        leaving = rows[np.argsort(ranks(found.loadings[rows]))[:_LEAVING]]
        bounds = self._bounds(found, pull, leaving)
        bounds[:, rows] = 0.0
        judged = strongest(bounds.ravel(), min(_JUDGED, int(np.count_nonzero(bounds))))
        if not judged.size:
            return found
        out, into = np.divmod(judged, len(pull))
        union = np.union1d(rows, into)
        supports = np.where(rows == leaving[out, None], into[:, None], rows)
        blocks = submatrices(self._block(union), np.searchsorted(union, supports))
        for i in np.flatnonzero(self.others[supports].any(axis=(1, 2))):
            span = constraints(self.others[supports[i]])
            blocks[i] = 0.0 if forced(span).any() else confined(blocks[i], span)
        values = np.linalg.eigvalsh(blocks)[:, -1]
        if not values.max() > (1 + _EXACT_GAIN) * found.variance:
            return found
        return self._fit(np.sort(supports[ranks(np.maximum(values, 0.0)).argmax()]), pull)
