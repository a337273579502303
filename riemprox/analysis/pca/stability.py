"""How often each feature is found again in random halves of the samples.

Halves, as in Meinshausen and Buhlmann, "Stability Selection": a bootstrap would keep more of a chance pattern.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from riemprox import Array, ConvergenceWarning, InputError, checks
from riemprox.support import tracked

from ..clock import late, time_limit
from ..preparation.adjustment import dense, without_unseen_effects
from ..preparation.design import Design
from ..preparation.folds import drawn, units
from .refits import Fitted, fitted, weighted_rows
from .wish import Wish

#: The level of the one-sided test that a selected feature must pass in the other half.
_LEVEL = 0.1


def resample_size(independent: int, components: int) -> int:
    """Half, unless that leaves the components no room."""
    return max(independent // 2, components + 2)


def _confirmed(found: Fitted, values: Any, is_other: Array, design: Design) -> Array:
    """The selected features that, in the other half, correlate with the rest of a component as its loadings say.

    Selection alone would not do: a noise feature of large variance is selected in every half.
    """
    loadings, analysis = found.fit.result.x, found.analysis
    used = np.flatnonzero(loadings.any(axis=1))
    groups, covariates = design.of_rows(is_other)
    others = dense(found.cleaning.applied(values[np.flatnonzero(is_other)], covariates)[:, used])
    z = np.nan_to_num((others - analysis.moments.mean[used]) / analysis.scale[used])
    z = without_unseen_effects(z, design.covariates, is_other)
    freedom = max(units(groups, len(z)) - 1, 1)
    least = (t := special.stdtrit(freedom, 1 - _LEVEL)) / np.sqrt(t**2 + freedom)
    confirmed = np.zeros(len(loadings), dtype=bool)
    for column in loadings[used].T:
        own = z[:, column != 0] * column[column != 0]
        rest = own.sum(axis=1, keepdims=True) - own
        agree = (own * rest).sum(axis=0) > least * np.linalg.norm(own, axis=0) * np.linalg.norm(rest, axis=0)
        confirmed[used[column != 0]] |= agree | (own.shape[1] == 1)  # a lone feature has no rest to agree with
    return confirmed


def stability(
    values: Any, wish: Wish, resamples: int, design: Design, weights: Array | None = None, **options: Any
) -> Array:
    """For each feature, the share of halves whose fit selects it, and in whose other half that is confirmed."""
    m, rng = values.shape[0], np.random.default_rng([wish.method.get("seed", 0), 1])
    independent, what = units(design.groups, m), "samples" if design.groups is None else "groups"
    size = resample_size(independent, wish.n_components or 1) if design.groups is None else -(-independent // 2)
    if independent <= size:
        raise InputError(
            f"Resampling {wish.n_components} component(s) needs more than {size} {what}, not {independent}."
        )
    wish, counts = (
        replace(wish, method={**wish.method, "checkpoint": None, "progress": False}),
        np.zeros(values.shape[1]),
    )
    resamples, done = checks.count("The number of resamples", resamples), 0
    with time_limit(wish.method.get("max_time")), tracked(range(resamples), "Resamples") as rounds:
        for _ in rounds:
            mask = drawn(size, design.groups, m, rng)
            rows = np.flatnonzero(mask)
            half, own, _ = weighted_rows(values[rows], None if weights is None else weights[rows], Design())
            found = fitted(half, wish, weights=own, design=design.of_rows(rows), quiet=True, **options)
            counts += _confirmed(found, values, ~mask, design)
            done += 1
            if late():
                break
    if done < resamples:
        message = f"The time limit was reached, so the stability is that in {done} of the {resamples} resamples."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return counts / done
