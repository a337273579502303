"""How often each feature is found again in random halves of the samples, and holds in the other half."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riemprox import Array, InputError

from ..algebra import column_squares
from ..clock import late
from ..preparation.folds import halves, units
from ..significance import critical_correlation
from .correlation import correlations
from .extremes import limited
from .fit import Fit, analysed
from .samples import Samples
from .wish import Wish

#: The level of each of the two one-sided tests of which a selected feature must pass one, in the other half.
_LEVEL = 0.05


class Stability(NamedTuple):
    #: For each table, a share for each feature. NaN if there was time for no half.
    shares: list[Array]
    #: The halves that there was time for.
    resamples: int


def _less(columns: Array, others: Array) -> Array:
    """Each column, with the same one of `others` regressed out."""
    return columns - others * (columns * others).sum(axis=0) / np.maximum(column_squares(others), 1e-300)


def _confirmed(found: Fit, samples: Samples, held: Array) -> list[Array]:
    """The selected features that correlate with the other table's scores as their weights say, in the `held` rows.

    A feature may do so alone, or given the rest of its own score, as one that only cancels another's noise does.
    """
    tables = [table - table.mean(axis=0) for table in samples.held_out(found.views, held)]
    least = critical_correlation(units(samples.design.of_rows(held).groups, len(tables[0])) - 3, _LEVEL)
    confirmed = [np.zeros(table.shape[1], dtype=bool) for table in tables]
    for j in range(len(found.correlations)):
        used = [np.flatnonzero(weights[:, j]) for weights in found.weights]
        terms = [limited(tables[k][:, used[k]]) * found.weights[k][used[k], j] for k in (0, 1)]
        for k, own in enumerate(terms):
            partner = terms[1 - k].sum(axis=1, keepdims=True)
            rest = own.sum(axis=1, keepdims=True) - own
            given_rest = correlations(_less(own, rest), _less(partner, rest))
            confirmed[k][used[k]] |= np.maximum(correlations(own, partner), given_rest) > least
    return confirmed


def stability(samples: Samples, wish: Wish, resamples: int) -> Stability:
    """`wish` has the number of pairs, the counts and the ridge of the fit whose features are in question."""
    groups = samples.design.groups
    pairs = wish.n_components or 1
    independent = units(groups, samples.size)
    if groups is None and independent < 2 * (pairs + 2):
        raise InputError(f"Resampling {pairs} pair(s) needs at least {2 * (pairs + 2)} samples, not {independent}.")
    counts = [np.zeros(table.shape[1]) for table in samples.tables]
    done = 0
    with halves((independent + 1) // 2, groups, samples.size, wish.seed, resamples) as masks:
        for half in masks:
            found = _fit_of_half(samples.of_rows(half), wish)
            if late():
                break
            done += 1
            if found:
                counts = list(map(np.add, counts, _confirmed(found, samples, ~half)))
    return Stability([count / (done or np.nan) for count in counts], done)


def _fit_of_half(samples: Samples, wish: Wish) -> Fit | None:
    """With as many of the pairs as it has room for. None if nothing varies in it."""
    for number in range(wish.n_components or 1, 0, -1):
        with suppress(InputError):
            return analysed(samples, replace(wish, n_components=number))
    return None
