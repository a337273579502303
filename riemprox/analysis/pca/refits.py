"""A whole analysis: with covariates, limits on outliers, weights and missing values."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array, InputError, Team, checks
from riemprox.io._row_blocks import RowBlocks

from ..clock import late, time_limit
from ..preparation.adjustment import dense, precision
from ..preparation.design import Design
from .cleaning import Cleaning
from .fit import Analysis, Fit, scores
from .limits import Limited
from .missing import Factors, Gaps
from .replicates import with_copies_together
from .streamed import StreamedAnalysis
from .wish import Wish

#: Times that the missing cells are filled in anew, unless the components keep their features.
_MOST_ROUNDS = 4


class Fitted(NamedTuple):
    analysis: Analysis
    fit: Fit
    #: With missing="fit", what fills in a sample's missing cells.
    factors: Factors | None
    cleaning: Cleaning
    #: The samples as they were fitted.
    cleaned: Limited
    #: "auto" found no component above chance. `fit` then has the first, which is not to be reported.
    is_chance: bool
    #: The time was up before "auto" had tested all components.
    is_untested: bool
    #: With near copies as groups, where samples are held out or permuted; and what the analyst is told of that.
    design: Design
    copies: list[str]

    def scores(self) -> Array:
        values = completed(self.cleaned.values, self.factors)
        return scores(values, self.analysis.moments.mean, self.analysis.scale, self.fit.result.x)


def weighted_rows(values: Any, weights: Any, design: Design) -> tuple[Any, Array | None, Design]:
    """Without the samples that count for nothing. Weights whose mean is below one are scaled up to that."""
    if weights is None:
        return values, None, design
    given = checks.weights("sample_weight", weights)
    given = np.full(values.shape[0], given) if isinstance(given, float) else given
    if given.shape != values.shape[:1]:
        raise InputError(f"sample_weight has the shape {given.shape}, but there are {values.shape[0]} samples.")
    if not (kept := np.flatnonzero(given)).size:
        raise InputError("Every sample_weight is zero; at least one must be a non-zero number.")
    values = values if kept.size == len(given) else values[kept]
    return values, given[kept] / min(given[kept].mean(), 1.0), design.of_rows(kept)


def has_gaps(values: Any) -> bool:
    return bool(np.isnan(values.data if sparse.issparse(values) else values).any())


def fitted(
    values: Any,
    wish: Wish,
    sites: Team | None = None,
    *,
    weights: Array | None = None,
    design: Design | None = None,
    resampled: bool = False,
    **options: Any,
) -> Fitted:
    """`resampled` says that halves of the samples will be drawn by the design."""
    design, shared = design or Design(), bool(sites and sites.comm is not None)
    if shared and (
        wish.missing == "fit" or wish.robust or wish.n_components == "auto" or design.covariates is not None
    ):
        raise InputError("--missing fit, --robust, --adjust and -k auto are not available with --mpi.")
    options |= {"single": options.get("single") or values.dtype == np.float32}
    # The ranks of a team must do the same work, and their clocks differ. So there only `solve` keeps the limit.
    with time_limit(None if shared else wish.method.get("max_time")):
        cleaning, limited = Cleaning.fitted(
            values, design.covariates, weights, robust=wish.robust, precision=precision(options["single"])
        )
        copies: list[str] = []
        if not shared and (resampled or "auto" in (wish.n_components, wish.n_nonzero)):
            design, copies = with_copies_together(limited.values, design)
        options["design"] = design
        is_chance = is_untested = False
        if wish.n_components == "auto":
            filled = Gaps(dense(limited.values), weights).by_means() if has_gaps(values) else limited.values
            quiet: dict[str, Any] = options | {"quiet": True}
            first = Analysis(filled, replace(wish, n_components=1), weights=weights, **quiet)
            found = min(first.components_above_chance(), wish.n_features or len(first.varying))
            is_untested = late()
            is_chance = not (found or is_untested)
            wish = replace(wish, n_components=max(found, 1))
        analysis, fit, factors = _fitted(limited.values, wish, sites, weights, options)
        return Fitted(analysis, fit, factors, cleaning, limited, is_chance, is_untested, design, copies)


def _fitted(
    values: Any, wish: Wish, sites: Team | None, weights: Array | None, options: dict[str, Any]
) -> tuple[Analysis, Fit, Factors | None]:
    if wish.missing != "fit":
        kind = StreamedAnalysis if isinstance(values, RowBlocks) else Analysis
        analysis = kind(values, wish, sites, weights=weights, **options)
        return analysis, analysis.fit(), None
    if not has_gaps(values):
        analysis, fit, _ = _fitted(values, replace(wish, missing="error"), sites, weights, options)
        return analysis, fit, _factors_of_complete(values, analysis, fit, weights)
    gaps = Gaps(dense(values), weights)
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
    return analysis, fit, model


def _factors_of_complete(values: Any, analysis: Analysis, fit: Fit, weights: Array | None) -> Factors:
    """For new samples with gaps. Only the features in use matter to their scores."""
    used, mean = np.flatnonzero(fit.result.x.any(axis=1)), analysis.moments.mean
    gaps = Gaps(dense(values[:, used]), weights)
    part = gaps.factors(np.arange(len(used)), scores(values, mean, analysis.scale, fit.result.x))[0]
    whole = Factors(mean.copy(), np.zeros(fit.result.x.shape), np.full(len(mean), np.inf))
    whole.mean[used], whole.slopes[used], whole.noise[used] = part.mean, part.slopes, part.noise
    return whole


def completed(values: Any, factors: Factors | None) -> Any:
    return factors.filled(dense(values)) if factors and has_gaps(values) else values
