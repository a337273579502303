"""The outer penalty as a sum of terms (`terms.py`), which takes and gives whole arrays like `c(x)`."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np

import riemprox as rp
from riemprox.toolkit import Operator, terms_of

from .terms import Change, Guess, Smooth, Term


class Losses:
    """What a run keeps of each term."""

    def __init__(self, outer: rp.Penalty, first: rp.Array) -> None:
        flat = first.reshape(-1)
        self.terms = [
            Term(penalty.magnitudes(shape), span, flat[span].reshape(shape))
            for penalty, span, shape in terms_of(outer, first.shape)
        ]
        self.groups = sum(term.groups for term in self.terms)

    def smoothing_at(self, image: rp.Array, guesses: list[Guess]) -> float:
        """The mean of the smoothings that the groups with a kink have, under these guesses."""
        kinked = [(term, guess) for term, guess in zip(self.terms, guesses, strict=True) if term.kinks]
        total = sum(term.total_smoothing(image, guess) for term, guess in kinked)
        return total / sum(term.kinks for term, _ in kinked)


class Reweighted:
    """All terms at one `c(x)` and one smoothing. Its methods are theirs."""

    def __init__(self, losses: Losses, image: rp.Array, smoothing: float) -> None:
        self._losses = losses
        self._shape = image.shape
        self._parts = [term.at(image, smoothing) for term in losses.terms]
        self.value = sum(part.value for part in self._parts)

    def joined(self, parts: list[rp.Array]) -> rp.Array:
        if len(parts) == 1:
            return parts[0].reshape(self._shape)
        return np.concatenate([part.ravel() for part in parts])

    def _split(self, whole: rp.Array) -> Iterator[tuple[Smooth, rp.Array]]:
        return zip(self._parts, [term.part(whole) for term in self._losses.terms], strict=True)

    @cached_property
    def gap(self) -> float:
        """What the smoothing costs."""
        return sum(part.gap() for part in self._parts)

    def reweight(self, guesses: list[Guess]) -> None:
        for part, guess in zip(self._parts, guesses, strict=True):
            part.reweight(guess)
        #: What they are, once they are within the cones.
        self.guesses = [part.guess for part in self._parts]
        #: The diagonal of `W`, or within groups about its size.
        self.weights = self.joined([np.broadcast_to(part.weights, part.r.shape) for part in self._parts])

    @property
    def hessian(self) -> rp.Array | Operator:
        """`W`, as its diagonal if that is all."""
        if all(part.is_diagonal for part in self._parts):
            return self.weights
        return self.weighted

    def weighted(self, moved: rp.Array) -> rp.Array:
        return self.joined([part.weighted(own) for part, own in self._split(moved)])

    def multiplier(self) -> rp.Array:
        return self.joined([part.multiplier() for part in self._parts])

    def aim_down(self) -> rp.Array:
        return self.joined([part.aim_down() for part in self._parts])

    def aim_along(self, smoothing: float, predicted: Sequence[Change] = ()) -> rp.Array:
        pairs = zip_longest(self._parts, predicted)
        return self.joined([part.aim_along(smoothing, change) for part, change in pairs])

    def changes(self, moved: rp.Array) -> list[Change]:
        return [part.change(own) for part, own in self._split(moved)]

    def reach(self, changes: list[Change]) -> float:
        return min(part.reach(change) for part, change in zip(self._parts, changes, strict=True))

    def after(self, changes: list[Change], length: float | None = None) -> list[Guess]:
        return [part.after(change, length) for part, change in zip(self._parts, changes, strict=True)]
