"""The search for one component, given the others."""

from typing import NamedTuple

import numpy as np

from riemprox import Array
from riemprox.toolkit import norm

from ..clock import late
from ..ranking import largest, outside, ranks, truncated, unit
from .covariance import Covariance
from .orthogonality import confined, constraints, forced
from .subsets import better_supports, can_try_all
from .variance import NEGLIGIBLE

#: Every start takes a few cheap steps, and then the best ones go on.
_SCOUTING_STEPS, _MOST_STEPS = 3, 100
#: Up to this many features, a support is judged by its exact eigenvalue, and single swaps still matter.
MOST_SWAPPED = 40
#: The weakest features that are offered for a swap, and the swaps that are then judged exactly.
_LEAVING, _JUDGED = 5, 6
#: A step must gain this share. Power steps on a large support creep on for long, to no use.
_EXACT_GAIN, _POWER_GAIN = 1e-9, 1e-4
#: A component may give up variance for the sake of the later ones, but keeps this share of the most that it could add.
FAIR_SHARE = 0.96
#: Beyond a component's own features, an exhaustive search starts from so many; and from so many partners for each.
_SPARE, _PARTNERS = 15, 3


class Found(NamedTuple):
    loadings: Array
    variance: float


class ComponentSearch:
    """For `count` loadings orthogonal to `others`, on the covariance less `explained explained'`."""

    def __init__(self, covariance: Covariance, explained: Array, others: Array, count: int) -> None:
        self.covariance, self.explained, self.others, self.count = covariance, explained, others, count
        self.steps = 0

    def _pulls(self, rows: Array) -> Array:
        self.steps += 1
        return self.covariance.times(rows) - (rows @ self.explained) @ self.explained.T

    def _block(self, rows: Array) -> Array:
        return self.covariance.block(rows) - self.explained[rows] @ self.explained[rows].T

    def best(self, starts: Array, finalists: int) -> list[Found]:
        """What the most promising of these starts lead to, best first."""
        if late():  # no time to compare starts
            return [self.climb(starts[0])]
        for _ in range(_SCOUTING_STEPS):
            starts = truncated(self._pulls(starts), self.count)
            # Starts that have met on one support go the same way from there.
            starts = starts[sorted({(start != 0).tobytes(): i for i, start in reversed([*enumerate(starts)])}.values())]
        variances = np.einsum("ij,ij->i", starts, self._pulls(starts))
        order = np.argsort(-ranks(np.maximum(variances, 0.0)))
        found = [self.climb(starts[i]) for i in order[:finalists]]
        return [found[i] for i in np.argsort(-ranks(np.array([each.variance for each in found])))]

    def climb(self, start: Array) -> Found:
        """Truncated power steps, and swaps of one feature when those gain no more."""
        exact, best, pull = self.count <= MOST_SWAPPED, Found(start, -1.0), self._pulls(start[None])[0]
        gain = 1 + (_EXACT_GAIN if exact else _POWER_GAIN)
        for _ in range(_MOST_STEPS):
            rows, span = self._support(pull)
            repeated = exact and best.variance >= 0 and np.array_equal(rows, np.flatnonzero(best.loadings))
            found = best if repeated else self._fit(rows, span, pull)
            if exact and not found.variance > gain * best.variance:
                found = self._swap(best, pull)
            if exact and not found.variance > gain * best.variance:
                break
            pull = self._pulls(found.loadings[None])[0]
            found = Found(found.loadings, max(float(pull @ found.loadings), 0.0))
            if not found.variance > gain * best.variance:
                break
            best, pull = found, self._unopposed(pull, found.loadings)
            if late():
                break
        return best

    def variance(self, loadings: Array) -> float:
        rows = np.flatnonzero(loadings)
        if len(rows) <= MOST_SWAPPED:
            return float(loadings[rows] @ self._block(rows) @ loadings[rows])
        return float(self._pulls(loadings[None])[0] @ loadings)

    def fair(self, found: Array, standing: Array | None) -> Array:
        """The `standing` loadings if they have a fair share of the most that is possible, and otherwise better ones.

        `found` is what `best` led to.
        """
        best = Found(found, self.variance(found))
        held = -1.0 if standing is None else self.variance(standing)
        least = max(best.variance, held / FAIR_SHARE, 0.0)
        rows = self._shortlist(found)
        supports, variances = np.zeros((2, 0))
        if len(rows) > self.count:
            supports, variances = better_supports(self._block(rows), self.others[rows], self.count, FAIR_SHARE * least)
        floor = FAIR_SHARE * max(best.variance, variances.max(initial=0.0))
        if standing is not None and held >= floor:
            return standing
        # The count is met if a fair share can be had with it. Orthogonality may leave only shorter lists.
        shorter = None
        for support in rows[supports[variances >= max(floor, best.variance)].astype(int)]:
            free = support[~forced(constraints(self.others[support]))]
            if len(free) == self.count:
                return self._climbed(free)
            if shorter is None and len(free):
                shorter = free
        if shorter is None or best.variance >= floor:
            return found
        return self._fit(shorter, constraints(self.others[shorter]), found).loadings

    def _climbed(self, rows: Array) -> Array:
        """The best loadings on these features, or better ones nearby."""
        fitted = self._fit(rows, constraints(self.others[rows]), np.zeros(self.covariance.size))
        climbed = self.climb(fitted.loadings)
        is_better = climbed.variance > fitted.variance and np.count_nonzero(climbed.loadings) == len(rows)
        return climbed.loadings if is_better else fitted.loadings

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
        left = self.covariance.diagonal - np.square(self.explained).sum(axis=1)
        for merits in left, self._pulls(found[None])[0]:
            is_listed[largest(ranks(merits), self.count + _SPARE)] = True
        touching = self.others[:, self.others[is_listed].any(axis=0)]
        is_listed[largest(ranks(touching.T), _PARTNERS)] = True
        return np.flatnonzero(is_listed)

    def refit(self, loadings: Array) -> Array:
        """The best loadings on the same features; for many features, a step towards them."""
        rows = np.flatnonzero(loadings)
        pull = loadings if len(rows) <= MOST_SWAPPED else self._pulls(loadings[None])[0]
        return self._fit(rows, constraints(self.others[rows]), pull).loadings

    def nearest(self, start: Array) -> Array:
        """Loadings on the largest entries of `start`. It takes no product with the whole covariance."""
        return self._fit(*self._support(start), start).loadings

    def _unopposed(self, pull: Array, loadings: Array) -> Array:
        """The pull less what orthogonality to the others takes from it."""
        rows = np.flatnonzero(loadings)
        touching = self.others[:, self.others[rows].any(axis=0)]
        return pull - touching @ np.linalg.lstsq(touching[rows], pull[rows], rcond=1e-8)[0] if touching.size else pull

    def _support(self, pull: Array) -> tuple[Array, Array]:
        """The features to keep, and the span of the other loadings on them."""
        for count in range(self.count, len(pull) + 1):
            keys = ranks(pull)
            while free := int(np.count_nonzero(keys)):
                rows = largest(keys, min(count, free))
                span = constraints(self.others[rows])
                if not (is_forced := forced(span)).any():
                    return rows, span
                keys[rows[is_forced]] = 0
        # Take every feature that is not forced to zero. On those, the others' singular values are 0 or 1.
        rows = np.flatnonzero(~forced(self.others) | forced(self.others).all())
        left, values, _ = np.linalg.svd(self.others[rows], full_matrices=False)
        return rows, left[:, values > 0.5]

    def _fit(self, rows: Array, span: Array, pull: Array) -> Found:
        """Loadings on these rows. The variance is exact for a small support, and otherwise left to the caller."""
        kept, variance = pull[rows], 0.0
        if len(rows) <= MOST_SWAPPED:
            values, vectors = np.linalg.eigh(confined(self._block(rows), span))
            kept, variance = vectors[:, -1], max(float(values[-1]), 0.0)
            kept = kept if variance > NEGLIGIBLE * (kept**2 @ self.covariance.diagonal[rows]) else 0 * kept
        size, kept = norm(kept), outside(span, kept)
        if not norm(kept) > 1e-8 * size:
            # No variance is left, so any direction will do. There are too many draws to all lie in the span.
            draws = np.random.default_rng(self.others.shape[1]).standard_normal((len(rows), span.shape[1] + 1))
            kept = max(outside(span, draws).T, key=norm)
        loadings = np.zeros(self.covariance.size)
        loadings[rows] = unit(outside(span, unit(kept)))
        return Found(loadings, variance)

    def _swap(self, found: Found, pull: Array) -> Found:
        """The best exchange of one feature. Each is first bounded by the plane of the rest and the newcomer."""
        loadings, rows = found.loadings, np.flatnonzero(found.loadings)
        if len(rows) == len(loadings):
            return found
        left = self.covariance.diagonal - np.square(self.explained).sum(axis=1)
        left[left < NEGLIGIBLE * self.covariance.diagonal] = 0.0
        leaving = rows[np.argsort(ranks(loadings[rows]))[:_LEAVING]]
        weights = loadings[leaving, None]
        size = np.maximum(1 - weights**2, 1e-12)
        rest = (
            (found.variance - 2 * weights * pull[leaving, None] + weights**2 * left[leaving, None])
            / size
            * (size > 1e-12)
        )
        links = pull - weights * (self.covariance.rows(leaving) - self.explained[leaving] @ self.explained.T)
        bounds = (rest + left) / 2 + np.sqrt((rest - left) ** 2 / 4 + links**2 / size * (size > 1e-12))
        bounds[:, rows] = 0.0
        out, into = np.divmod(
            largest(ranks(bounds.ravel()), min(_JUDGED, int(np.count_nonzero(bounds)))), len(loadings)
        )
        if not into.size:
            return found
        union = np.union1d(rows, into)
        supports = np.where(rows == leaving[out, None], into[:, None], rows)
        places = np.searchsorted(union, supports)
        blocks = self._block(union)[places[:, :, None], places[:, None, :]]
        for i in np.flatnonzero(self.others[supports].any(axis=(1, 2))):
            span = constraints(self.others[supports[i]])
            blocks[i] = 0.0 if forced(span).any() else confined(blocks[i], span)
        values = np.linalg.eigvalsh(blocks)[:, -1]
        if not values.max() > (1 + _EXACT_GAIN) * found.variance:
            return found
        rows = np.sort(supports[ranks(np.maximum(values, 0.0)).argmax()])
        return self._fit(rows, constraints(self.others[rows]), pull)
