"""Missing values: a factor model of the observed cells, fitted by EM, says what is to be expected in the others.

The factors are inferred from the features that the components use, and every feature is regressed on them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riemprox import Array

from ..algebra import column_squares, in_use, quotient
from ..clock import late

#: EM ends when the expected cells move by this share of their features' spread,
_SETTLED = 1e-4
#: or after so many steps.
_MOST_STEPS = 100


class Posterior(NamedTuple):
    """Each sample's factors, and their covariance."""

    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Factors:
    """A sample is `mean + slopes @ z` plus noise, for standard normal z."""

    mean: Array
    slopes: Array
    #: Each feature's variance beyond the factors. It is infinite for one that says nothing of them.
    noise: Array

    def posterior(self, values: Array) -> Posterior:
        used = np.flatnonzero(self.noise < np.inf)
        part = values[:, used]
        seen = ~np.isnan(part)
        slopes = self.slopes[used]
        p = slopes.shape[1]
        pulls = slopes / self.noise[used, None]
        covariance = np.linalg.inv(np.eye(p) + (seen @ _outer(pulls, slopes)).reshape(-1, p, p))
        evidence = np.where(seen, part - self.mean[used], 0) @ pulls
        return Posterior(np.einsum("ijk,ik->ij", covariance, evidence), covariance)

    def filled(self, values: Array) -> Array:
        """With the expected value in each missing cell."""
        gaps = np.isnan(values)
        if not gaps.any():
            return values
        return np.where(gaps, self.mean + self.posterior(values).mean @ self.slopes.T, values)


def _outer(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


class Gaps:
    """A dense table with NaN in it, and a weight for each sample."""

    def __init__(self, values: Array, weights: Array | None) -> None:
        if weights is None:
            weights = np.ones(len(values))
        self.values = values
        self.weights = weights
        self.missing = np.isnan(values)
        self._seen = np.where(self.missing, 0.0, weights[:, None])
        self._counts = self._seen.sum(axis=0)
        # From one of its own values, so that a constant feature is exactly that.
        base = np.nan_to_num(np.fmax.reduce(values))
        offsets = np.where(self.missing, 0.0, values - base)
        shift = quotient(np.einsum("ij,ij->j", self._seen, offsets), self._counts)
        self.mean = base + shift
        self._centred = np.where(self.missing, 0.0, offsets - shift)
        self._squares = np.einsum("ij,ij,ij->j", self._seen, self._centred, self._centred)

    def by_means(self) -> Array:
        return np.where(self.missing, self.mean, self.values)

    def _regressed(self, columns: Array | slice, z: Posterior) -> Factors:
        """A priori a feature is half factors and half noise, which keeps one with few values from fitting itself."""
        seen = self._seen[:, columns]
        counts = self._counts[columns]
        squares = self._squares[columns]
        m, p = z.mean.shape
        with_one = np.c_[z.mean, np.ones(m)]
        moments = _outer(with_one, with_one).reshape(m, p + 1, p + 1)
        moments[:, :p, :p] += z.covariance
        systems = (seen.T @ moments.reshape(m, -1)).reshape(-1, p + 1, p + 1)
        pulls = (seen * self._centred[:, columns]).T @ with_one
        variance = squares / np.maximum(counts - 1, 1)
        share = np.full(len(counts), 0.5)  # of noise
        for _ in range(2):
            prior = np.c_[np.outer(2 * p * share, np.ones(p)), np.full(len(counts), 1e-12)]
            found = np.linalg.solve(systems + prior[:, :, None] * np.eye(p + 1), pulls[:, :, None])[:, :, 0]
            left = np.maximum(squares - (found * (pulls + prior * found)).sum(axis=1), 0.0)
            noise = (left + variance / 2) / np.maximum(counts, 1)
            share = quotient(noise, variance, otherwise=1.0)
        return Factors(self.mean[columns] + found[:, p], found[:, :p], np.where(variance > 0, noise, np.inf))

    def factors(self, used: Array, scores: Array) -> tuple[Factors, Array]:
        """The model, from a guess at the scores; and each feature's noise, where the model has that of `used` alone."""
        root = np.sqrt(self.weights / self.weights.sum())[:, None]
        p = scores.shape[1]
        left, sizes, _ = np.linalg.svd(root * scores, full_matrices=False)
        guess = np.zeros_like(scores)
        guess[:, : len(sizes)] = left * (sizes > 1e-10 * sizes[0]) / root
        z = Posterior(guess, np.zeros((len(scores), p, p)))
        part = self.values[:, used]
        before = 0.0
        spreads = np.sqrt(quotient(self._squares, self._counts)[used]) + 1e-300
        for _ in range(_MOST_STEPS):
            model = self._regressed(used, z)
            z = model.posterior(part)
            expected = (model.mean - self.mean[used] + z.mean @ model.slopes.T) / spreads
            if np.sqrt(np.mean(column_squares(root * (expected - before)))) < _SETTLED or late():
                break
            before = expected
        whole = self._regressed(slice(None), z)
        noise = np.full(len(self.mean), np.inf)
        noise[used] = whole.noise[used]
        return Factors(whole.mean, whole.slopes, noise), np.where(whole.noise < np.inf, whole.noise, 0.0)

    def uncertainty(self, model: Factors, noise: Array) -> "Uncertainty":
        return Uncertainty(self.missing, self.weights, model.slopes, noise, model.posterior(self.values).covariance)


class Uncertainty(NamedTuple):
    """Expected values vary less than true ones. This is the scatter that filling the cells leaves out."""

    missing: Array
    weights: Array
    slopes: Array
    noise: Array
    covariance: Array

    def squares(self) -> Array:
        """For each feature."""
        lost = self.missing * self.weights[:, None]
        shared = (lost.T @ self.covariance.reshape(len(lost), -1) * _outer(self.slopes, self.slopes)).sum(axis=1)
        return lost.sum(axis=0) * self.noise + shared

    def along(self, directions: Array) -> Array:
        """For the scores in these directions."""
        used = in_use(directions)
        missing = self.missing[:, used]
        own = directions[used]
        links = (missing @ _outer(own, self.slopes[used])).reshape(len(missing), own.shape[1], -1)
        shared = np.einsum("i,iap,ibp->ab", self.weights, links @ self.covariance, links)
        return shared + own.T @ (own * (self.weights @ missing * self.noise[used])[:, None])
