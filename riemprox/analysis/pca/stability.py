"""How often each feature is found again in random halves of the samples.

Halves, as in Meinshausen and Buhlmann, "Stability Selection": a bootstrap would keep more of a chance pattern.
"""

from typing import Any

import numpy as np

from riemprox import Array, InputError
from riemprox.io._arrays import dense

from ..algebra import in_use
from ..clock import late, time_limit, warn_if_late
from ..preparation.adjustment import without_unseen_effects
from ..preparation.design import Design, rows_of
from ..preparation.folds import halves, units
from ..significance import critical_correlation
from .refits import Fitted, fitted, weighted_rows
from .wish import Wish

#: The level of the one-sided test that a selected feature must pass in the other half.
_LEVEL = 0.1


def _confirmed(found: Fitted, values: Any, is_other: Array, design: Design) -> Array:
    """The selected features that, in the other half, correlate with the rest of a component as its loadings say.

    Selection alone would not do: a noise feature of large variance is selected in every half.
    """
    loadings = found.fit.result.x
    analysis = found.analysis
    used = in_use(loadings)
    groups, covariates = design.of_rows(is_other)
    others = dense(found.cleaning.applied(values[np.flatnonzero(is_other)], covariates)[:, used])
    z = np.nan_to_num((others - analysis.moments.mean[used]) / analysis.scale[used])
    z = without_unseen_effects(z, design.covariates, is_other)
    least = critical_correlation(units(groups, len(z)) - 1, _LEVEL)
    confirmed = np.zeros(len(loadings), dtype=bool)
    for column in loadings[used].T:
        own = z[:, column != 0] * column[column != 0]
        rest = own.sum(axis=1, keepdims=True) - own
        agree = (own * rest).sum(axis=0) > least * np.linalg.norm(own, axis=0) * np.linalg.norm(rest, axis=0)
        confirmed[used[column != 0]] |= agree | (own.shape[1] == 1)  # a lone feature has no rest to agree with
    return confirmed


def stability(
    values: Any, wish: Wish, resamples: int, design: Design, weights: Array | None = None, *, single: bool = False
) -> Array:
    """For each feature, the share of halves whose fit selects it, and in whose other half that is confirmed."""
    m, n = values.shape
    independent = units(design.groups, m)
    what = "groups"
    size = (independent + 1) // 2
    if design.groups is None:
        what = "samples"
        size = max(m // 2, (wish.n_components or 1) + 2)  # the components need room
    if independent <= size:
        raise InputError(
            f"Resampling {wish.n_components} component(s) needs more than {size} {what}, not {independent}."
        )
    wish = wish.with_method(checkpoint=None, progress=False)
    counts = np.zeros(n)
    done = 0
    with time_limit(wish.method.get("max_time")):
        with halves(size, design.groups, m, wish.seed, resamples) as masks:
            for mask in masks:
                rows = np.flatnonzero(mask)
                half, shares, own = weighted_rows(values[rows], rows_of(weights, rows), design.of_rows(rows))
                found = fitted(half, wish, weights=shares, design=own, single=single, quiet=True)
                counts += _confirmed(found, values, ~mask, design)
                done += 1
                if late():
                    break
        if done < resamples:
            warn_if_late(f"the stability is that in {done} of the {resamples} resamples")
    return counts / done
