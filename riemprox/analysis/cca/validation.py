"""The pairs' correlations in held-out samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from riemprox import Array, checks
from riemprox.support import tracked

from ..clock import late
from ..preparation.folds import numbered
from .choice import Choice
from .correlation import correlations, fisher
from .extremes import carriers
from .fit import Fit, analysed
from .samples import Samples
from .wish import Wish

#: The random splits into folds, by default.
REPEATS = 5
#: The chance that an interval holds the true correlation.
COVERAGE = 0.95


class Validation(NamedTuple):
    #: For each pair, the mean over the repeats; and the ends of its interval, as pairs x 2.
    correlations: Array
    intervals: Array
    #: Tables x samples x pairs, from the first repeat. Each sample is scored by a fit that did not see it.
    scores: Array
    #: Those that there was time for.
    repeats: int


def _held_out_scores(samples: Samples, held: Array, found: Fit, whole: Fit) -> Array:
    """Tables x `held` rows x pairs, where `found` is the fit to the other rows."""
    scores = list(map(np.matmul, samples.held_out(found.views, held), found.weights))
    # A pair's sign is arbitrary, so it follows that of the fit to all samples. No correlation depends on that.
    x, y = ((found.weights[k] * whole.weights[k]).sum(axis=0) for k in (0, 1))
    return np.array(scores) * np.where(x + y < 0, -1, 1)


def validated(samples: Samples, whole: Fit, wish: Wish, repeats: int = REPEATS) -> Validation:
    """Each fold is scored by a whole analysis of the others, which makes every choice anew.

    At the deadline, the first repeat is finished in haste, and a later one is given up.
    """
    wish = replace(wish, n_components=len(whole.correlations))
    views = samples.views(wish) if whole.set_aside.any() else whole.views
    found: list[Array] = []
    with tracked(range(checks.count("n_repeats", repeats)), "Cross-validation") as each_repeat:
        for k in each_repeat:
            folds = samples.folds(views, wish.seed + k)
            choices = [wish] * len(folds)
            if wish.is_open(views):
                choices = Choice(samples, views, wish).without_each(folds)
            scores = np.zeros((2, samples.size, len(whole.correlations)))
            for held, settled in zip(folds, choices, strict=True):
                if found and late():
                    return _summary(found, samples.design.groups)
                own = analysed(samples.of_rows(~held), wish, settled)
                scores[:, held] = _held_out_scores(samples, held, own, whole)
            found.append(scores)
    return _summary(found, samples.design.groups)


def _summary(repeats: list[Array], groups: Array | None) -> Validation:
    """Samples on which a correlation would rest do not count."""
    scores = np.stack(repeats, axis=1)  # tables x repeats x samples x pairs
    counted = scores.copy()
    for k, j in np.ndindex(len(repeats), scores.shape[3]):
        counted[:, k, carriers(scores[0, k, :, j], scores[1, k, :, j], groups), j] = 0.0
    estimate = correlations(*counted.swapaxes(1, 2)).mean(axis=0)
    return Validation(estimate, _intervals(estimate, counted, groups), repeats[0], len(repeats))


def _intervals(estimate: Array, scores: Array, groups: Array | None) -> Array:
    """By a jackknife over the groups, on Fisher's scale."""
    groups = numbered(groups, scores.shape[2])
    count = groups.max() + 1
    x, y = scores.swapaxes(1, 2)
    sums = np.zeros((count, 3, *x.shape[1:]))
    np.add.at(sums, groups, np.stack([x * y, x * x, y * y], axis=1))
    xy, xx, yy = (sums.sum(axis=0) - sums).swapaxes(0, 1)
    left_out = fisher(xy / np.sqrt(np.maximum(xx * yy, 1e-300)))
    # The jackknife sees a sample only as held out, but each also trains the other folds' fits. For unrelated tables,
    # that doubles the variance. Repeats use the same samples, so the variance is that of one of them.
    variance = 2 * (count - 1) * left_out.var(axis=0).mean(axis=0)
    width = special.stdtrit(count - 1, (1 + COVERAGE) / 2) * np.sqrt(variance)
    return np.tanh(fisher(estimate)[:, None] + np.outer(width, [-1, 1]))
