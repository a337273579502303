"""Sparse CCA as a scikit-learn estimator."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils import Bunch
from sklearn.utils.validation import check_array, check_is_fitted

from riemprox import Array, InputError
from riemprox.support import explaining_memory, showing_progress, warn

from ..clock import BEST_SO_FAR, time_limit, warn_if_late
from ..preparation.adjustment import Adjustment, as_array
from ..preparation.arrays import require_finite, unwrapped, with_features
from ..preparation.covariates import Covariates
from ..preparation.design import Design
from ..preparation.frames import coded, group_numbers
from ..preparation.names import are_numbered, feature_names, row_labels, sample_names
from ..preparation.pairing import paired
from ..preparation.validation import ACCEPTED, checked_x
from ..seeding import seed_of
from ..stored import upgraded_cca
from .correlation import correlations
from .fit import analysed, remarks
from .permutation import tested
from .samples import Samples
from .stability import stability
from .validation import REPEATS, validated
from .wish import Wish


class SparseCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Pairs of sparse weighted sums, one from each of two tables, that correlate as much as they can.

    Features are centred and standardized. DataFrames and AnnDatas are matched by their samples' names.

    Where a method takes `groups`, that is a label for each row of `X`, such as a person: samples with one label are
    held out and permuted together. Without it, near copies are.
    `covariates` are numbers or categories for each row, and are regressed out.

    Parameters
    ----------
    n_components : int, optional
        The number of pairs. By default 2, or as many as the data allows.
    n_nonzero : int, pair of int or "auto", optional
        The features of each table in each pair. "auto" chooses a count for each table, by cross-validation. With none,
        it is classical CCA.
    ridge : float, optional
        From 0 to 1: each table's correlation matrix R becomes `(1 - ridge) R + ridge I`. With a count, it is by default
        chosen by cross-validation. Classical CCA has none, unless the tables together have as many independent
        features as samples. That gives a warning.
    max_time : float, optional
        After so many seconds, each method returns what it has found, with a warning.
    random_state : int, RandomState or None
        The seed of folds, resamples and permutations.
    progress : bool
        Draw progress bars on standard error.

    Attributes
    ----------
    x_weights_, y_weights_ : arrays of shape (features, n_components)
        The weights of the standardized features. Scores have unit variance.
    correlations_ : array of shape (n_components,)
        Those in the training data, largest first. They flatter: use `score` on other samples.
    x_mean_, x_scale_, y_mean_, y_scale_ : arrays of shape (features,)
        What is subtracted from each feature, and what it is then divided by.
    n_nonzero_ : pair of int
        The count for each table.
    ridge_ : float
        The ridge that was used.
    set_aside_ : array of int
        The rows of `X` that were left out, since a pair rested on them alone. The other attributes are of the rest.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        n_nonzero: Any = None,
        ridge: float | None = None,
        max_time: float | None = None,
        random_state: Any = 0,
        progress: bool = False,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.ridge = ridge
        self.max_time = max_time
        self.random_state = random_state
        self.progress = progress

    @contextmanager
    def _working(self) -> Iterator[Wish]:
        wish = Wish(self.n_components, self.n_nonzero, self.ridge, seed_of(self.random_state))
        with time_limit(self.max_time), explaining_memory(), showing_progress(self.progress):
            yield wish

    def _checked_y(self, y: Any, *, reset: bool) -> Array:
        if reset:
            self._y_names = feature_names(y)
        names = self._y_names and list(map(str, self._y_names))
        try:
            table = check_array(unwrapped(with_features("Y", y, names)), ensure_2d=False, input_name="Y", **ACCEPTED)
        except ValueError as error:
            raise InputError(str(error)) from error
        table = as_array(table).reshape(table.shape[0], -1)
        if not reset and table.shape[1] != len(self.y_mean_):
            raise InputError(f"Y has {table.shape[1]} features, but the fit had {len(self.y_mean_)}.")
        require_finite("Y", table, names)
        return table

    def _shared(self, X: Any, y: Any, groups: Any, covariates: Any, *, reset: bool) -> tuple[Samples, list[int]]:
        """The samples that the tables share, and their rows in `X`.

        With `reset`, it learns the features' names, and the coding of the covariates.
        """
        if y is None:
            raise InputError("SparseCCA requires y to be passed, but the target y is None. It is the second table.")
        first = as_array(checked_x(self, X, reset=reset))
        second = self._checked_y(y, reset=reset)
        rows, y_rows = _matched(X, y, len(first), len(second))
        if reset:
            columns, self._coding = coded(covariates, X, len(first))
        else:
            columns, _ = coded(covariates, X, len(first), self._coding)
        design = Design(group_numbers(groups, X, len(first)), columns)
        return Samples([first[rows], second[y_rows]], design.of_rows(rows)), rows

    def _samples(self, X: Any, y: Any, groups: Any, covariates: Any, *, reset: bool) -> tuple[Samples, list[int]]:
        """The same, with near copies as groups."""
        samples, rows = self._shared(X, y, groups, covariates, reset=reset)
        samples, messages = samples.with_copies_together()
        warn(*messages)
        return samples, rows

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, covariates: Any = None) -> Self:
        """Find the pairs. `X` and `y` are the two tables, each samples x features."""
        with self._working() as wish:
            samples, rows = self._samples(X, y, groups, covariates, reset=True)
            found = analysed(samples, wish)
            warn_if_late(BEST_SO_FAR)
            _, doubts = remarks(found, wish, samples.design.groups, [f"row {row}" for row in rows])
        warn(*doubts)
        first, second = found.views
        self.x_mean_ = first.mean
        self.x_scale_ = first.scale
        self.y_mean_ = second.mean
        self.y_scale_ = second.scale
        self.x_weights_, self.y_weights_ = found.weights
        self.correlations_ = found.correlations
        self.ridge_ = found.ridge
        self.n_nonzero_ = tuple(found.counts)
        self.set_aside_ = np.array(rows)[found.set_aside]
        # As plain arrays, so that a pickle names no private class.
        self._adjustments = [vars(view.adjustment) for view in found.views if view.adjustment]
        return self

    def fit_transform(self, X: Any, y: Any = None, *, groups: Any = None, covariates: Any = None) -> Any:
        """Find the pairs, and return the scores of `X`."""
        return self.fit(X, y, groups=groups, covariates=covariates).transform(X, covariates=covariates)

    def cross_validate(
        self, X: Any, y: Any, groups: Any = None, covariates: Any = None, n_repeats: int = REPEATS
    ) -> Bunch:
        """The pairs' correlations in held-out samples, over repeated five-fold splits. The estimator is not changed.

        Returns `correlations`, their 95% `intervals` as pairs x 2, and held-out `x_scores` and `y_scores`.
        """
        with self._working() as wish:
            samples, _ = clone(self)._samples(X, y, groups, covariates, reset=True)
            found = validated(samples, analysed(samples, wish), wish, n_repeats)
            warn_if_late(f"the correlations are from {found.repeats} of {n_repeats} repeats, perhaps of hasty fits")
        x_scores, y_scores = found.scores
        return Bunch(correlations=found.correlations, intervals=found.intervals, x_scores=x_scores, y_scores=y_scores)

    def permutation_test(
        self, X: Any, y: Any, groups: Any = None, covariates: Any = None, n_permutations: int = 199
    ) -> Array:
        """A p-value for each pair, against the tables having fewer pairs than that. The estimator is not changed."""
        with self._working() as wish:
            samples, _ = clone(self)._samples(X, y, groups, covariates, reset=True)
            found = tested(samples, analysed(samples, wish), wish, n_permutations)
            warn_if_late(f"the pairs had only {found.permutations} permutations, and a p-value from none is one")
        return found.p_values

    def stability(
        self, X: Any, y: Any, n_resamples: int = 50, *, groups: Any = None, covariates: Any = None
    ) -> tuple[Array, Array]:
        """For each feature of `X` and of `y`, the share of random halves that select it, and whose other half agrees.

        It needs a fit first, whose counts and ridge it keeps. `groups` and `covariates` are as for that.
        """
        check_is_fitted(self, "x_weights_")
        with self._working() as wish:
            wish = wish.as_fitted(self._n_features_out, self.n_nonzero_, self.ridge_)
            samples, _ = self._samples(X, y, groups, covariates, reset=False)
            found = stability(samples, wish, n_resamples)
            warn_if_late(f"the shares are of {found.resamples} of {n_resamples} resamples")
        return found.shares[0], found.shares[1]

    def _scores(self, tables: Sequence[Array], covariates: Covariates | None) -> list[Array]:
        """Those of `X`, or of both tables."""
        parts = (self.x_mean_, self.x_scale_, self.x_weights_), (self.y_mean_, self.y_scale_, self.y_weights_)
        scores = []
        for k, table in enumerate(tables):
            if covariates is not None:
                table = table - Adjustment(**self._adjustments[k]).effects(covariates)
            mean, scale, weights = parts[k]
            scores.append((table - mean) / scale @ weights)
        return scores

    def transform(self, X: Any, y: Any = None, *, covariates: Any = None) -> Any:
        """The scores of `X`; or with `y`, a pair of both tables' scores, for the samples that they share."""
        check_is_fitted(self, "x_weights_")
        if y is None:
            table = as_array(checked_x(self, X, reset=False))
            columns, _ = coded(covariates, X, len(table), self._coding)
            return self._scores([table], columns)[0]
        samples, rows = self._shared(X, y, None, covariates, reset=False)
        x_scores, y_scores = self._scores(samples.tables, samples.design.covariates)
        output = getattr(self, "_sklearn_output_config", {}).get("transform", get_config()["transform_output"])
        if output == "pandas" and hasattr(X, "iloc"):  # scikit-learn would label the scores with every row of X
            x_scores = pd.DataFrame(x_scores, X.index[rows])
        return x_scores, y_scores

    def score(self, X: Any, y: Any, *, covariates: Any = None) -> float:
        """The mean of the pairs' correlations in these samples."""
        check_is_fitted(self, "x_weights_")
        samples, _ = self._shared(X, y, None, covariates, reset=False)
        scores = self._scores(samples.tables, samples.design.covariates)
        return float(correlations(*(each - each.mean(axis=0) for each in scores)).mean())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(SparseCCA().get_params() | upgraded_cca(state))

    @property
    def _n_features_out(self) -> int:
        return self.x_weights_.shape[1]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags


def _matched(X: Any, y: Any, x_size: int, y_size: int) -> list[list[int]]:
    """A default index names the rows only if the other table has those names, or what a selection left of them."""
    names = {"X": list(map(str, row_labels(X, x_size))), "Y": list(map(str, row_labels(y, y_size)))}
    unnamed = [key for key in names if are_numbered(names[key])]
    are_indexed = sample_names(X) is not None and sample_names(y) is not None
    if are_indexed and len(unnamed) == 1 and set(names[unnamed[0]]) >= {*names["X"], *names["Y"]}:
        unnamed = []
    found = paired(names, unnamed)
    warn(*found.warnings)
    return found.rows


# A pickle names the module of its class, so this names the public one.
SparseCCA.__module__ = "riemprox"
