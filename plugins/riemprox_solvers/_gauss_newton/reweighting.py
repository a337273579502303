"""A sum of losses of magnitudes, smoothed, and the weighted sum of squares that stands for it near one `c(x)`.

Each magnitude |r| is replaced by s = sqrt(|r|^2 + e^2). The smoothed loss has the gradient w r, for the weight
w = loss'(s) / s. Plain reweighting takes w for its Hessian too, which never overshoots but converges slowly. Newton's
Hessian has no curvature along r, and overshoots every kink. As in Chan, Golub and Mulet (1999), "A Nonlinear
Primal-Dual Method for Total Variation-Based Image Restoration", a guess u at the next r / s moves between them:

    W d = w (d - flatness (u <r, d> + r <u, d>) / (2 s)),    flatness = 1 - max(loss''(s), 0) / w

It starts at zero, follows the linear model of each step, and has a length of at most one, so that W is positive.

A *group* is the entries that share one magnitude: a single one for l1, and a row for l21. `Losses` holds what a run
keeps of each term of the penalty, and `Reweighted` the terms at one `c(x)` and one smoothing.
"""

from functools import cached_property

import numpy as np

import riemprox as rp
from riemprox.penalties import Magnitudes
from riemprox.toolkit import Operator, terms_of

#: It keeps a weight from being zero over zero.
_LEAST_SQUARE = 1e-300


class _Term:
    """One of the penalties that stand side by side in `c(x)`."""

    def __init__(self, magnitudes: Magnitudes, span: slice, first: rp.Array) -> None:
        self.magnitudes = magnitudes
        self._span = span
        self._shape = first.shape
        sizes = np.sqrt(magnitudes.dots(first, first))
        self.groups = sizes.size
        typical = sizes.mean() or 1.0
        slopes = np.asarray(magnitudes.loss(np.full_like(sizes, typical))[1])
        #: e for a smoothing of one. Every group's loss is then changed by about as much, whatever its units.
        self.width: rp.Steps = 1 / np.where(slopes > 0, slopes, 1.0)
        has_kink = np.any(magnitudes.loss(np.zeros_like(sizes))[1])
        if not has_kink:
            self.width = 0.0

    def part(self, whole: rp.Array) -> rp.Array:
        """This term's entries of an array like `c(x)`."""
        return whole.reshape(-1)[self._span].reshape(self._shape)


class _Smoothed:
    """One term at one `r`."""

    def __init__(self, term: _Term, r: rp.Array, smoothing: float) -> None:
        # `dots` takes inner products within groups, `spread` gives each entry its group's number, and `tilt` is the
        # slope of a linear part, as a quantile has.
        loss, self._dots, self._spread, self._tilt = term.magnitudes
        self._r = r
        self._squares = self._dots(r, r)
        self._sizes = np.sqrt(self._squares + ((smoothing * term.width) ** 2 + _LEAST_SQUARE))
        losses, self._slopes, self._bends = loss(self._sizes)
        self.value = float(losses.sum())
        if np.any(self._tilt):
            self.value += float(np.sum(self._tilt * r))

    def reweight(self, guess: rp.Array) -> None:
        self._guess = guess
        weights = self._slopes / self._sizes
        self._flatness: rp.Steps = 1.0
        if np.any(self._bends):
            self._flatness = 1 - np.clip(self._bends / np.where(weights > 0, weights, 1.0), 0.0, 1.0)
        self.weights = self._spread(weights)
        self.gradient = self.weights * self._r
        if np.any(self._tilt):
            self.gradient += self._tilt
        #: `W` itself, where each entry is a group.
        self.diagonal = None
        if self._squares.shape == self._r.shape:
            self.diagonal = self.weights * (1 - self._flatness * guess * self._r / self._sizes)
        self._share = self._flatness / (2 * self._sizes)

    def gap(self) -> float:
        """By how much the gradient fails to be a subgradient of the true loss."""
        magnitudes = np.sqrt(self._squares)
        return rp.inner(self._slopes * magnitudes, 1 - magnitudes / self._sizes)

    def weighted(self, moved: rp.Array) -> rp.Array:
        """`W` times a change of `r`."""
        if self.diagonal is not None:
            return self.diagonal * moved
        image = self._guess * self._spread(-self._share * self._dots(self._r, moved))
        image -= self._r * self._spread(self._share * self._dots(self._guess, moved))
        image += moved
        image *= self.weights
        return image

    def next_guess(self, moved: rp.Array) -> rp.Array:
        """`r / s` after `r` has changed by `moved`, to first order."""
        guess = self._guess * self._spread(-self._dots(self._r, moved) / self._sizes)
        guess += moved
        guess += self._r
        lengths = np.sqrt(self._dots(guess, guess))
        guess /= self._spread(np.maximum(self._sizes, lengths))
        return guess


class Losses:
    """The outer penalty of a run, term by term."""

    def __init__(self, outer: rp.Penalty, first: rp.Array) -> None:
        flat = first.reshape(-1)
        self.terms = [
            _Term(penalty.magnitudes(shape), span, flat[span].reshape(shape))
            for penalty, span, shape in terms_of(outer, first.shape)
        ]
        self.groups = sum(term.groups for term in self.terms)


class Reweighted:
    """All terms at one `c(x)`. `reweight` adds the derivatives, which a trial point does not need."""

    def __init__(self, losses: Losses, image: rp.Array, smoothing: float) -> None:
        self._terms = losses.terms
        self._shape = image.shape
        self._parts = [_Smoothed(term, term.part(image), smoothing) for term in losses.terms]
        self.value = sum(part.value for part in self._parts)

    def _joined(self, parts: list[rp.Array]) -> rp.Array:
        if len(parts) == 1:
            return parts[0].reshape(self._shape)
        return np.concatenate([part.ravel() for part in parts])

    def reweight(self, guess: rp.Array) -> None:
        for term, part in zip(self._terms, self._parts, strict=True):
            part.reweight(term.part(guess))
        self.gradient = self._joined([part.gradient for part in self._parts])

    @cached_property
    def gap(self) -> float:
        """What the smoothing costs."""
        return sum(part.gap() for part in self._parts)

    @property
    def hessian(self) -> rp.Array | Operator:
        """`W`, as its diagonal if that is all."""
        if all(part.diagonal is not None for part in self._parts):
            return self.weights
        return self.weighted

    @cached_property
    def weights(self) -> rp.Array:
        """The diagonal of `W`, or within groups a bound on it."""
        diagonals = [part.weights if part.diagonal is None else part.diagonal for part in self._parts]
        shapes = [part.gradient.shape for part in self._parts]
        return self._joined(list(map(np.broadcast_to, diagonals, shapes)))

    def weighted(self, moved: rp.Array) -> rp.Array:
        pairs = zip(self._terms, self._parts, strict=True)
        return self._joined([part.weighted(term.part(moved)) for term, part in pairs])

    def next_guess(self, moved: rp.Array) -> rp.Array:
        pairs = zip(self._terms, self._parts, strict=True)
        return self._joined([part.next_guess(term.part(moved)) for term, part in pairs])
