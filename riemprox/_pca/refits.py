"""A whole analysis: with weights and missing values, and again on resamples."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._data.sites import Sites
from .clock import late, time_limit
from .fit import Analysis, Fit, Wish, scores
from .missing import Factors, Gaps

#: Times that the missing cells are filled in anew, unless the components keep their features.
_MOST_ROUNDS = 4


class Fitted(NamedTuple):
    analysis: Analysis
    fit: Fit
    #: With missing="fit", what fills in a sample's missing cells.
    factors: Factors | None = None


def weighted_rows(values: Any, weights: Any) -> tuple[Any, Array | None]:
    """Without the samples that count for nothing. Weights whose mean is below one are scaled up to that."""
    if weights is None:
        return values, None
    given = checks.weights("sample_weight", weights)
    given = np.full(values.shape[0], given) if isinstance(given, float) else given
    if given.shape != values.shape[:1]:
        raise InputError(f"sample_weight has the shape {given.shape}, but there are {values.shape[0]} samples.")
    if not (kept := np.flatnonzero(given)).size:
        raise InputError("Every sample_weight is zero; at least one must be a non-zero number.")
    return values if kept.size == len(given) else values[kept], given[kept] / min(given[kept].mean(), 1.0)


def has_gaps(values: Any) -> bool:
    return bool(np.isnan(values.data if sparse.issparse(values) else values).any())


def fitted(
    values: Any, wish: Wish, sites: Sites | None = None, *, weights: Array | None = None, **options: Any
) -> Fitted:
    # The ranks of a team must do the same work, and their clocks differ. So there only `solve` keeps the limit.
    with time_limit(wish.method.get("max_time") if not sites or sites.comm is None else None):
        return _fitted(values, wish, sites, weights, options)


def _fitted(values: Any, wish: Wish, sites: Sites | None, weights: Array | None, options: dict[str, Any]) -> Fitted:
    if wish.missing != "fit":
        return Fitted(analysis := Analysis(values, wish, sites, weights=weights, **options), analysis.fit())
    if sites and sites.comm is not None:
        raise InputError("--missing fit is not available with --mpi.")
    options["single"] = options.get("single") or values.dtype == np.float32
    if not has_gaps(values):
        analysis, fit, _ = fitted(values, replace(wish, missing="error"), weights=weights, **options)
        return Fitted(analysis, fit, _factors_of_complete(values, analysis, fit, weights))
    gaps = Gaps(_dense(values), weights)
    filled, unseen, used, last = gaps.by_means(), None, np.arange(0), False
    # A checkpoint is of one problem, and each round has another.
    early = replace(wish, method={**wish.method, "checkpoint": None})
    for count in range(_MOST_ROUNDS + 1):
        last = last or count == _MOST_ROUNDS or (count > 0 and late())
        quiet: dict[str, Any] = {} if last else {"quiet": True}
        analysis = Analysis(filled, wish if last else early, weights=weights, unseen=unseen, **options | quiet)
        fit = analysis.fit()
        if last:
            break
        before, used = used, np.flatnonzero(fit.result.x.any(axis=1))
        model, noise = gaps.factors(used, scores(filled, analysis.moments.mean, analysis.scale, fit.result.x))
        filled, unseen, last = (
            model.filled(gaps.values),
            gaps.uncertainty(model, noise),
            np.array_equal(used, before),
        )
        # Counts are chosen once with the means in the gaps, and once at the end.
        early = replace(early, n_nonzero=analysis.wish.n_nonzero)
    return Fitted(analysis, fit, model)


def _dense(values: Any) -> Array:
    return np.asarray(values.toarray() if sparse.issparse(values) else values, dtype=float)


def _factors_of_complete(values: Any, analysis: Analysis, fit: Fit, weights: Array | None) -> Factors:
    """For new samples with gaps. Only the features in use matter to their scores."""
    used, mean = np.flatnonzero(fit.result.x.any(axis=1)), analysis.moments.mean
    gaps = Gaps(_dense(values[:, used]), weights)
    part = gaps.factors(np.arange(len(used)), scores(values, mean, analysis.scale, fit.result.x))[0]
    whole = Factors(mean.copy(), np.zeros(fit.result.x.shape), np.full(len(mean), np.inf))
    whole.mean[used], whole.slopes[used], whole.noise[used] = part.mean, part.slopes, part.noise
    return whole


def completed(values: Any, factors: Factors | None) -> Any:
    return factors.filled(_dense(values)) if factors and has_gaps(values) else values


def resample_size(samples: int, components: int) -> int:
    """Half, unless that leaves the components no room."""
    return max(samples // 2, components + 2)


def stability(values: Any, wish: Wish, resamples: int, weights: Array | None = None, **options: Any) -> Array:
    """For each feature, the share of fits to a random half of the samples in which any component has it.

    Halves, as in Meinshausen and Buhlmann, "Stability Selection": a bootstrap would keep more of a chance pattern.
    """
    m, rng = values.shape[0], np.random.default_rng([wish.method.get("seed", 0), 1])
    if m <= (size := resample_size(m, wish.n_components or 1)):
        raise InputError(f"Resampling {wish.n_components} component(s) needs more than {size} samples, not {m}.")
    wish, chosen = (
        replace(wish, method={**wish.method, "checkpoint": None, "progress": False}),
        np.zeros(values.shape[1]),
    )
    for _ in range(checks.count("The number of resamples", resamples)):
        rows = np.sort(rng.choice(m, size, replace=False))
        half, own = weighted_rows(values[rows], None if weights is None else weights[rows])
        chosen += fitted(half, wish, weights=own, quiet=True, **options).fit.result.x.any(axis=1)
    return chosen / resamples
