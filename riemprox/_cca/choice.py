"""Chooses the count and the ridge that were left open, by the first pair's correlation in held-out samples."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.progress import tracked
from .._data.folds import FOLDS, dealt
from .fit import Fit, Samples, Wish, correlations, fit
from .search import Scouted
from .view import View

#: What is tried, with the most preferred first: few features, and then a large ridge, which keeps correlated features
#: together. A small one must win its place, as it does where one feature cancels another's noise.
_COUNTS, _RIDGES = (1, 2, 3, 5, 10, 20, 50), (1.0, 0.9, 0.5, 0.1, 0.0)
#: The first is taken that loses no more to the best than the standard error of that loss over the folds,
#: or than this.
_TOLERATED = 0.005
#: Correlations in fewer held-out samples than this say nothing.
FEWEST_VALIDATED = 2 * FOLDS


def folds(samples: Samples, views: Sequence[View], seed: int) -> list[Array]:
    """A mask of the samples that each fold holds out."""
    keys = sum(np.abs(view.columns).sum(axis=1) + (view.columns**2).sum(axis=1) for view in views)
    places = dealt(np.asarray(keys), seed, samples.design.groups) % FOLDS
    if samples.size < FEWEST_VALIDATED or not places.any():
        raise InputError(f"Cross-validation needs at least {FEWEST_VALIDATED} samples, which must not all be alike.")
    return [places == k for k in np.unique(places)]


def _held_out(samples: Samples, held: Array, wishes: Sequence[Wish]) -> Iterator[float]:
    views, scouted = samples.of_rows(~held).views(), Scouted()
    for wish in wishes:
        yield correlations(*fit(views, replace(wish, n_components=1), scouted).held_out_scores(samples, held))[0]


def _preferred(samples: Samples, views: Sequence[View], wishes: Sequence[Wish], what: str) -> Wish:
    with tracked(folds(samples, views, wishes[0].seed), f"Choosing the {what}") as masks:
        found = np.array([list(_held_out(samples, held, wishes)) for held in masks]).T
    losses = found[found.mean(axis=1).argmax()] - found
    errors = losses.std(axis=1, ddof=1) / found.shape[1] ** 0.5
    return wishes[int(np.argmax(losses.mean(axis=1) <= np.maximum(errors, _TOLERATED)))]


def analysed(samples: Samples, wish: Wish) -> Fit:
    views, chosen = samples.views(), False
    if wish.n_nonzero == "auto":
        counts = sorted({min(count, max(len(view.used) for view in views)) for count in _COUNTS})
        wish = _preferred(samples, views, [replace(wish, n_nonzero=count) for count in counts], "count")
    if wish.ridge is None and wish.selects(views):
        with suppress(InputError):  # the samples are too few for folds, and `fit` has a rule for that
            wish, chosen = _preferred(samples, views, [replace(wish, ridge=each) for each in _RIDGES], "ridge"), True
    return fit(views, wish)._replace(ridge_was_chosen=chosen)
