"""A whole analysis: with covariates, limits on outliers, weights and missing values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array, InputError, Team, checks
from riemprox.io._arrays import dense
from riemprox.io._row_blocks import RowBlocks

from ..algebra import in_use
from ..clock import late, time_limit
from ..preparation.counts import has_gaps
from ..preparation.design import Design
from .cleaning import Cleaning
from .fit import Analysis, Fit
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
        return self.analysis.scores(completed(self.cleaned.values, self.factors), self.fit)


def weighted_rows(values: Any, weights: Any, design: Design) -> tuple[Any, Array | None, Design]:
    """Without the samples that count for nothing. Weights whose mean is below one are scaled up to that."""
    if weights is None:
        return values, None, design
    given = checks.weights("sample_weight", weights)
    if isinstance(given, float):
        given = np.full(values.shape[0], given)
    if given.shape != values.shape[:1]:
        raise InputError(f"sample_weight has the shape {given.shape}, but there are {values.shape[0]} samples.")
    kept = np.flatnonzero(given)
    if not kept.size:
        raise InputError("Every sample_weight is zero; at least one must be a non-zero number.")
    if kept.size < len(given):
        values = values[kept]
    return values, given[kept] / min(given[kept].mean(), 1.0), design.of_rows(kept)


def fitted(
    values: Any,
    wish: Wish,
    sites: Team | None = None,
    *,
    weights: Array | None = None,
    design: Design | None = None,
    resampled: bool = False,
    single: bool = False,
    quiet: bool = False,
) -> Fitted:
    """`resampled` says that halves of the samples will be drawn by the design."""
    design = design or Design()
    is_shared = sites and sites.comm is not None
    needs_samples = wish.missing == "fit" or wish.robust or wish.n_components == "auto"
    if is_shared and (needs_samples or design.covariates is not None):
        raise InputError("--missing fit, --robust, --adjust and -k auto are not available with --mpi.")
    single = single or values.dtype == np.float32
    # The ranks of a team must do the same work, and their clocks differ. So there only `solve` keeps the limit.
    with time_limit(None if is_shared else wish.method.get("max_time")):
        cleaning, limited = Cleaning.fitted(values, design.covariates, weights, robust=wish.robust, single=single)
        values = limited.values
        copies: list[str] = []
        if not is_shared and (resampled or wish.has_auto):
            design, copies = with_copies_together(values, design)
        kind = StreamedAnalysis if isinstance(values, RowBlocks) else Analysis
        analyse = partial(kind, sites=sites, single=single, weights=weights, quiet=quiet, design=design)
        is_chance = is_untested = False
        if wish.n_components == "auto":
            filled = Gaps(dense(values), weights).by_means() if has_gaps(values) else values
            first = analyse(filled, replace(wish, n_components=1), quiet=True)
            found = min(first.components_above_chance(), wish.n_features or len(first.varying))
            is_untested = late()
            is_chance = not (found or is_untested)
            wish = replace(wish, n_components=max(found, 1))
        factors = None
        if wish.missing == "fit" and has_gaps(values):
            analysis, fit, factors = _fitted_with_gaps(Gaps(dense(values), weights), wish, analyse)
        else:
            analysis = analyse(values, wish)
            fit = analysis.fit()
            if wish.missing == "fit":
                factors = _factors_of_complete(values, analysis, fit, weights)
        return Fitted(analysis, fit, factors, cleaning, limited, is_chance, is_untested, design, copies)


def _fitted_with_gaps(gaps: Gaps, wish: Wish, analyse: Callable[..., Analysis]) -> tuple[Analysis, Fit, Factors]:
    """Fits the components and fills in the gaps in turn."""
    filled = gaps.by_means()
    unseen = None
    used = np.arange(0)
    early = wish.with_method(checkpoint=None)  # a checkpoint is of one problem, and each round has another
    for _ in range(_MOST_ROUNDS):
        analysis = analyse(filled, early, unseen=unseen, quiet=True)
        fit = analysis.fit()
        before = used
        used = in_use(fit.result.x)
        model, noise = gaps.factors(used, analysis.scores(filled, fit))
        filled = model.filled(gaps.values)
        unseen = gaps.uncertainty(model, noise)
        if np.array_equal(used, before) or late():
            break
        # Counts are chosen once with the means in the gaps, and once at the end.
        early = replace(early, n_nonzero=analysis.wish.n_nonzero)
    analysis = analyse(filled, wish, unseen=unseen)
    return analysis, analysis.fit(), model


def _factors_of_complete(values: Any, analysis: Analysis, fit: Fit, weights: Array | None) -> Factors:
    """For new samples with gaps. Only the features in use matter to their scores."""
    used = in_use(fit.result.x)
    mean = analysis.moments.mean
    part, _ = Gaps(dense(values[:, used]), weights).factors(np.arange(len(used)), analysis.scores(values, fit))
    whole = Factors(mean.copy(), np.zeros(fit.result.x.shape), np.full(len(mean), np.inf))
    whole.mean[used] = part.mean
    whole.slopes[used] = part.slopes
    whole.noise[used] = part.noise
    return whole


def completed(values: Any, factors: Factors | None) -> Any:
    if factors and has_gaps(values):
        return factors.filled(dense(values))
    return values
