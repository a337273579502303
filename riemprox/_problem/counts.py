"""The terms of a penalty that count nonzeros, and the convex terms that stand in for them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from .._base.arrays import EPSILON, Array
from .._base.errors import IncompatibleError, InputError
from ..geometry import Geometry
from ..penalties import L1, Box, Counting, Group, Penalty
from ..penalties._composed import Mapped
from ..penalties._separable import Separable, parts

#: Columns with disjoint supports are orthogonal by themselves, which leaves their multiplier free.
_RIDGE = 1e-14
#: That multiplier is found almost to rounding, since the check takes it as it is.
_ACCURACY = EPSILON**0.75


def require_countable(geometry: Geometry, penalty: Penalty) -> None:
    """Refuses a manifold that takes no count, and a count that none of its points can meet."""
    counting = penalty.counting(geometry.shape)
    is_of_rows = int(np.count_nonzero(counting.groups == 0)) > 1 + geometry.is_complex
    fewest = geometry.fewest_nonzeros(is_of_rows)
    if fewest is None:
        raise IncompatibleError(
            f"Nonzeros cannot be counted on the {geometry.manifold}. Cardinality and L0 are for flat spaces, spheres, "
            "Oblique, and the Stiefel manifolds."
        )
    # Each column needs a nonzero, unless the whole matrix is one sphere. More than one is needed only in some column.
    x = geometry.random_point(np.random.default_rng(0))
    is_one_sphere = geometry.constraint(x, x).size == 1
    limits = counting.limits
    allowed = limits.max() if is_one_sphere or limits.all() else 0
    if allowed < fewest:
        what = "nonzero rows" if is_of_rows else "nonzeros in a column"
        raise InputError(f"k is {allowed:g}, but every point of the {geometry.manifold} has more {what}.")


class Counts:
    """All that a problem counts, as one `Counting` of the packed point."""

    #: That.
    counting: Counting
    #: Whether the penalty has other terms too.
    has_others: bool

    def __init__(self, geometry: Geometry, penalty: Penalty) -> None:
        self._geometry = geometry
        self._outer, self._inside = penalty.split()
        self._copies = self._inside.copies(geometry.random_point(np.random.default_rng(0)))
        self._terms = list(parts(self._outer, self._copies.shape))
        groups = np.full(geometry.shape, -1)
        pools: list[Array] = []
        limits: list[Array] = []
        prices = []
        for own, entries in self._countings():
            if (groups.flat[entries] >= 0).any():
                raise IncompatibleError("An entry can be counted by only one Cardinality or L0.")
            groups.flat[entries] = own.groups + sum(map(len, pools))
            pools.append(own.pools + sum(map(len, limits)))
            limits.append(own.limits)
            prices.append(own.prices)
        self.counting = Counting(groups, *map(np.concatenate, (pools, limits, prices)))
        self.has_others = len(limits) < len(self._terms)

    def _countings(self) -> Iterator[tuple[Counting, Array]]:
        """Each term's own, and where its entries are in the point."""
        for term, span, shape in self._terms:
            if term.provides("counting"):
                yield term.counting(shape), self._copies[span].reshape(shape)

    def _replaced(self, stand_in: Callable[[Array], Penalty]) -> Penalty:
        """The whole penalty, where `stand_in(groups)` takes the place of each count."""
        groups = self.counting.groups
        if not self.has_others:
            return stand_in(groups)
        outers = [
            stand_in(groups.flat[self._copies[span]].reshape(shape)) if term.provides("counting") else term
            for term, span, shape in self._terms
        ]
        return Mapped(Separable(outers, self._outer.layout), self._inside)  # type: ignore[attr-defined]

    def weighted(self, weights: Array) -> Penalty:
        """The penalty with the weighted sum of the groups' norms in place of the counts."""
        padded = np.append(weights, 0.0)

        def stand_in(groups: Array) -> Penalty:
            if np.bincount(groups.ravel() + 1)[1:].max() == 1:
                return L1(padded[groups])
            return Group(padded[np.unique(groups)], groups)

        return self._replaced(stand_in)

    def held(self, kept: Array) -> Penalty:
        """The penalty with the constraint that all but these groups are zero, in place of the counts."""
        reach = np.where(np.append(kept, True), np.inf, 0.0)
        return self._replaced(lambda groups: Box(-reach[groups], reach[groups]))

    def multipliers(self, dual: Array) -> Array:
        """A subgradient of one of those two, as one of the problem's own penalty."""
        return dual if self.has_others else dual.ravel()[self._copies]

    def normal_part(self, x: Array, gradient: Array) -> Array:
        """The multiplier of the manifold's constraints that best balances a gradient within the support of `x`."""
        support = self.counting.entries(self.counting.used(x))
        unbalanced = self._geometry.constraint(x, support * gradient)
        if not unbalanced.size:
            return unbalanced
        return self._geometry.normal_solver(x, support, _RIDGE, _ACCURACY)(unbalanced)

    def free(self, x: Array, gradient: Array) -> Array:
        """The groups that can move at no price: those in use, and in a pool with room, the steepest others.

        Beside other terms, the steepest may be held back while another is not. So then all of them are free.
        """
        counting = self.counting
        used = counting.used(x)
        may_enter = (counting.prices == 0) & (counting.room(used) > 0)[counting.pools]
        if may_enter.any() and not self.has_others:
            slopes = counting.sizes(gradient - self._geometry.normal(x, self.normal_part(x, gradient)))
            may_enter &= counting.highest(np.where(used, np.inf, slopes))
        return used | may_enter

    def are_met(self, x: Array) -> bool:
        """Whether no pool has too many nonzero groups."""
        return bool(self.counting.room(self.counting.used(x)).min() >= 0)

    def nearby(self, x: Array) -> Array | None:
        """A point of the manifold that meets the counts, with large entries of `x`. None if none is found."""
        if self.are_met(x):
            return x
        for kept in self._supports(x):
            found = self._geometry.restore(x * kept, x, kept)
            if found is not None and self.are_met(found):
                return found
        return None

    def _supports(self, x: Array) -> Iterator[Array]:
        """The largest groups. Columns that must be orthogonal may then need rows that they share, or their own."""
        counting = self.counting
        sizes = counting.sizes(x)
        yield counting.entries(counting.highest(sizes))
        for arranged in (_shared, _apart):
            scores = sizes.copy()
            for own, entries in self._countings():
                numbers = np.unique(counting.groups.flat[entries])
                if entries.ndim > 1 and own.limits.size == entries.shape[1]:
                    scores[numbers] = arranged(sizes[numbers].reshape(len(entries), -1)).ravel()
            yield counting.entries(counting.highest(scores) & (scores > 0))


def _shared(sizes: Array) -> Array:
    return np.broadcast_to(np.linalg.norm(sizes, axis=1, keepdims=True), sizes.shape)


def _apart(sizes: Array) -> Array:
    """Each row goes to one column, and each column gets a row."""
    owners = sizes.argmax(axis=1)
    rows, columns = scipy.optimize.linear_sum_assignment(sizes, maximize=True)
    owners[rows] = columns
    return sizes * (owners[:, None] == np.arange(sizes.shape[1]))


def counts_of(geometry: Geometry, penalty: Any) -> Counts | None:
    terms = getattr(penalty.split().outer, "factors", ())
    return Counts(geometry, penalty) if any(term.provides("counting") for term in terms) else None
