"""From two tables of the same samples to sorted pairs."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from riemprox import Array, InputError
from riemprox.support import listed

from ..algebra import scattered
from ..clock import late
from ..preparation.design import rows_of
from ..ranking import ranks, strongest_first
from .choice import chosen
from .correlation import correlations
from .extremes import carriers
from .samples import Samples
from .search import pairs
from .view import View
from .wish import Wish

#: Samples are set aside until they are this share of all. Beyond it, being wild is the rule.
_MOST_SET_ASIDE = 0.2


class Fit(NamedTuple):
    #: Of the samples that were not set aside.
    views: Sequence[View]
    #: For each table, features x pairs. They apply to standardized features, and give scores of unit variance.
    weights: list[Array]
    correlations: Array
    counts: list[int]
    ridge: float
    #: A mask of the samples that were left out, since a pair rested on them.
    set_aside: Array
    ridge_was_chosen: bool = False

    def scores(self, samples: Samples) -> list[Array]:
        covariates = samples.design.covariates
        return [self.views[k].standardized(samples.tables[k], covariates) @ self.weights[k] for k in (0, 1)]

    def carriers(self, groups: Array | None) -> Array:
        """The rows on which a pair rests."""
        rows = np.flatnonzero(~self.set_aside)
        x, y = (view.unlimited @ own[view.used] for view, own in zip(self.views, self.weights, strict=True))
        masks = [carriers(a, b, rows_of(groups, rows)) for a, b in zip(x.T, y.T, strict=True)]
        return rows[np.any(masks, axis=0)]


def _fit(views: Sequence[View], wish: Wish, set_aside: Array) -> Fit:
    number = wish.number(views)
    counts = wish.counts(views)
    ridge = wish.fixed_ridge(views)
    found = pairs(views, counts, ridge, number)
    scores = [views[k].unlimited @ found[k] for k in (0, 1)]
    values = correlations(*scores)
    order = strongest_first(values)
    # The largest weight in the first table is positive, and so is the correlation.
    signs = np.sign(found[0][ranks(found[0].T).argmax(axis=1), np.arange(number)])
    weights = []
    for k, view in enumerate(views):
        own = found[k] * (signs / np.linalg.norm(scores[k], axis=0))
        weights.append(scattered(own, view.used, len(view.mean))[:, order] + 0.0)  # the sum has no negative zero
        signs = np.where(values < 0, -signs, signs)
    return Fit(views, weights, np.abs(values[order]), counts, ridge, set_aside)


def _without_carriers(samples: Samples, found: Fit, wish: Wish) -> Fit:
    """While a pair rests on one or two samples, they are set aside and the rest is fitted."""
    with suppress(InputError):  # the rest has too little to fit, and `remarks` says so
        while found.set_aside.mean() < _MOST_SET_ASIDE:
            rows = found.carriers(samples.design.groups)
            if not rows.size:
                break
            set_aside = found.set_aside.copy()
            set_aside[rows] = True
            found = _fit(samples.of_rows(~set_aside).views(wish), wish, set_aside)
            if late():
                break
    return found


def analysed(samples: Samples, wish: Wish, settled: Wish | None = None) -> Fit:
    """`settled` is the wish with what it leaves open, if these samples have chosen that already."""
    views = samples.views(wish)
    wish.number(views)  # to fail before the search
    settled = settled or chosen(samples, views, wish)
    found = _without_carriers(samples, _fit(views, settled, np.zeros(samples.size, dtype=bool)), settled)
    if found.set_aside.any() and wish.is_open(views) and not late():
        settled = chosen(samples.of_rows(~found.set_aside), found.views, wish)  # those samples had a say in it
        found = _without_carriers(samples, _fit(found.views, settled, found.set_aside), settled)
    return found._replace(ridge_was_chosen=wish.ridge is None and settled.ridge is not None)


def remarks(found: Fit, wish: Wish, groups: Array | None, samples: Sequence[str]) -> tuple[list[str], list[str]]:
    """Notes on what was left out and added; and apart from those, what a caller who did not ask for it must be told."""
    notes = []
    warnings = []
    for view in found.views:
        kinds = {
            "are constant": view.constant,
            "vary in only one or two samples": view.rare,
            "repeat others": view.repeated,
        }
        notes += [f"{n} feature(s) of {view.name} {kind}, and get zero weights." for kind, n in kinds.items() if n]
    names = [samples[i] for i in np.flatnonzero(found.set_aside).tolist()]
    if names:
        warnings.append(f"{len(names)} sample(s) were set aside, since a pair rested on them alone: {listed(names)}.")
    names = [samples[i] for i in found.carriers(groups)]
    if names:
        warnings.append(f"A pair rests on the sample(s) {listed(names)}. Skewed values need a logarithm first.")
    ridge = f"A ridge of {found.ridge:.3g} shrinks the correlations within each table towards zero, by that share."
    if found.ridge and found.ridge_was_chosen:
        notes.append(f"{ridge} Cross-validation chose that.")
    elif found.ridge and wish.ridge is None and not late():
        warnings.append(f"With so many features for these samples, any two tables would correlate perfectly. {ridge}")
    elif found.ridge:
        notes.append(ridge)
    return notes, warnings
