"""Sparse CCA as a scikit-learn estimator."""

import warnings
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils import Bunch
from sklearn.utils.validation import check_array, check_is_fitted

from riemprox import Array, ConvergenceWarning, InputError
from riemprox.support import explaining_memory, showing_progress

from ..clock import LATE, time_limit
from ..preparation.adjustment import Adjustment
from ..preparation.arrays import require_finite, unwrapped, with_features
from ..preparation.covariates import Covariates
from ..preparation.design import Coding, Design, coded, group_numbers
from ..preparation.names import are_numbered, feature_names, sample_names
from ..preparation.pairing import paired
from ..preparation.validation import ACCEPTED, checked_x
from ..seeding import seed_of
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

    def _x(self, X: Any, *, reset: bool) -> Array:
        X = checked_x(self, X, reset=reset)
        return X.toarray() if sparse.issparse(X) else X

    def _both(self, X: Any, y: Any, *, reset: bool) -> tuple[list[Array], list[int], int]:
        """The samples that the tables share, their rows in `X`, and the number of all its rows."""
        if y is None:
            raise InputError("SparseCCA requires y to be passed, but the target y is None. It is the second table.")
        first = self._x(X, reset=reset)
        if reset:
            self._y_names = feature_names(y)
        names = self._y_names and [str(name) for name in self._y_names]
        try:
            second = check_array(unwrapped(with_features("Y", y, names)), ensure_2d=False, input_name="Y", **ACCEPTED)
        except ValueError as error:
            raise InputError(str(error)) from error
        second = (second.toarray() if sparse.issparse(second) else second).reshape(second.shape[0], -1)
        if not reset and second.shape[1] != len(self.y_mean_):
            raise InputError(f"Y has {second.shape[1]} features, but the fit had {len(self.y_mean_)}.")
        require_finite("Y", second, names)
        rows = _matched({"X": X, "Y": y}, [len(first), len(second)])
        return [first[rows[0]], second[rows[1]]], rows[0], len(first)

    def _wish(self) -> Wish:
        seed = seed_of(self.random_state)
        return Wish(self.n_components, self.n_nonzero, self.ridge, seed)

    def _samples(self, X: Any, y: Any, groups: Any, covariates: Any, *, reset: bool) -> tuple[Samples, list[int]]:
        """And their rows in `X`. With `reset`, it learns the features' names, and the coding of the covariates."""
        tables, rows, size = self._both(X, y, reset=reset)
        if reset:
            self._coding: Coding = coded(covariates, X, size)[1]
        columns = coded(covariates, X, size, self._coding)[0]
        design = Design(group_numbers(groups, X, size), columns).of_rows(rows)
        samples, messages = Samples(tables, design).with_copies_together()
        for message in messages:
            warnings.warn(message, UserWarning, stacklevel=3)
        return samples, rows

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, covariates: Any = None) -> Self:
        """Find the pairs. `X` and `y` are the two tables, each samples x features."""
        wish = self._wish()
        with time_limit(self.max_time), explaining_memory(), showing_progress(self.progress):
            samples, rows = self._samples(X, y, groups, covariates, reset=True)
            found = analysed(samples, wish)
            _warn_if_late(wish, "these are the best features that had been found by then")
            for message in remarks(found, wish, samples.design.groups, [f"row {row}" for row in rows])[1]:
                warnings.warn(message, UserWarning, stacklevel=2)
        self.set_aside_ = np.array(rows)[found.set_aside]
        (self.x_mean_, self.x_scale_), (self.y_mean_, self.y_scale_) = ((v.mean, v.scale) for v in found.views)
        self.x_weights_, self.y_weights_ = found.weights
        self.correlations_, self.ridge_, self.n_nonzero_ = found.correlations, found.ridge, tuple(found.counts)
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
        wish = self._wish()
        with time_limit(self.max_time), explaining_memory(), showing_progress(self.progress):
            samples = clone(self)._samples(X, y, groups, covariates, reset=True)[0]
            found = validated(samples, analysed(samples, wish), wish, n_repeats)
            _warn_if_late(
                wish, f"the correlations are from {found.repeats} of {n_repeats} repeats, perhaps of hasty fits"
            )
        x_scores, y_scores = found.scores
        return Bunch(correlations=found.correlations, intervals=found.intervals, x_scores=x_scores, y_scores=y_scores)

    def permutation_test(
        self, X: Any, y: Any, groups: Any = None, covariates: Any = None, n_permutations: int = 199
    ) -> Array:
        """A p-value for each pair, against the tables having fewer pairs than that. The estimator is not changed."""
        wish = self._wish()
        with time_limit(self.max_time), explaining_memory(), showing_progress(self.progress):
            samples = clone(self)._samples(X, y, groups, covariates, reset=True)[0]
            found = tested(samples, analysed(samples, wish), wish, n_permutations)
            _warn_if_late(wish, f"the pairs had only {found.permutations} permutations, and a p-value from none is one")
        return found.p_values

    def stability(
        self, X: Any, y: Any, n_resamples: int = 50, *, groups: Any = None, covariates: Any = None
    ) -> tuple[Array, Array]:
        """For each feature of `X` and of `y`, the share of random halves that select it, and whose other half agrees.

        It needs a fit first, whose counts and ridge it keeps. `groups` and `covariates` are as for that.
        """
        check_is_fitted(self, "x_weights_")
        wish = self._wish().as_fitted(self._n_features_out, self.n_nonzero_, self.ridge_)
        with time_limit(self.max_time), explaining_memory(), showing_progress(self.progress):
            found = stability(self._samples(X, y, groups, covariates, reset=False)[0], wish, n_resamples)
            _warn_if_late(wish, f"the shares are of {found.resamples} of {n_resamples} resamples")
        return found.shares[0], found.shares[1]

    def _scores(self, tables: list[Array], covariates: Covariates | None) -> list[Array]:
        """Those of `X`, or of both tables."""
        parts = (self.x_mean_, self.x_scale_, self.x_weights_), (self.y_mean_, self.y_scale_, self.y_weights_)
        if covariates is not None:
            stored = zip(tables, self._adjustments, strict=False)
            tables = [table - Adjustment(**arrays).effects(covariates) for table, arrays in stored]
        return [(table - mean) / scale @ weights for table, (mean, scale, weights) in zip(tables, parts, strict=False)]

    def _paired_scores(self, X: Any, y: Any, covariates: Any) -> tuple[list[Array], list[int]]:
        tables, rows, size = self._both(X, y, reset=False)
        columns = coded(covariates, X, size, self._coding)[0]
        return self._scores(tables, None if columns is None else columns[rows]), rows

    def transform(self, X: Any, y: Any = None, *, covariates: Any = None) -> Any:
        """The scores of `X`; or with `y`, a pair of both tables' scores, for the samples that they share."""
        check_is_fitted(self, "x_weights_")
        if y is None:
            table = self._x(X, reset=False)
            return self._scores([table], coded(covariates, X, len(table), self._coding)[0])[0]
        (x_scores, y_scores), rows = self._paired_scores(X, y, covariates)
        output = getattr(self, "_sklearn_output_config", {}).get("transform", get_config()["transform_output"])
        if output == "pandas" and hasattr(X, "iloc"):  # scikit-learn would label the scores with every row of X
            import pandas as pd

            return pd.DataFrame(x_scores, X.index[rows]), y_scores
        return x_scores, y_scores

    def score(self, X: Any, y: Any, *, covariates: Any = None) -> float:
        """The mean of the pairs' correlations in these samples."""
        check_is_fitted(self, "x_weights_")
        scores = self._paired_scores(X, y, covariates)[0]
        return float(correlations(*(each - each.mean(axis=0) for each in scores)).mean())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks what was added since.
        added: dict[str, Any] = {}
        if "x_weights_" in state:
            added = {"_coding": [], "_adjustments": [], "set_aside_": np.zeros(0, dtype=int)}
        if "max_time" not in state and state.get("random_state") is None:
            state = state | {"random_state": 0}  # which is what None stood for in that release
        super().__setstate__(SparseCCA().get_params() | added | state)

    @property
    def _n_features_out(self) -> int:
        return self.x_weights_.shape[1]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags


def _warn_if_late(wish: Wish, outcome: str) -> None:
    if wish.late():
        warnings.warn(f"{LATE}, so {outcome}.", ConvergenceWarning, stacklevel=3)


def _matched(tables: dict[str, Any], sizes: list[int]) -> list[list[int]]:
    """A default index names the rows only if the other table has those names, or what a selection left of them."""
    indices = [sample_names(table) for table in tables.values()]
    names = {
        key: list(map(str, range(size) if index is None else index))
        for key, index, size in zip(tables, indices, sizes, strict=True)
    }
    counted = [key for key in tables if are_numbered(names[key])]
    framed = all(index is not None for index in indices)
    selected = framed and len(counted) == 1 and set(names[counted[0]]) >= {*names["X"], *names["Y"]}
    found = paired(names, [] if selected else counted)
    for message in found.warnings:
        warnings.warn(message, UserWarning, stacklevel=4)
    return found.rows


# A pickle names the module of its class, so this names the public one.
SparseCCA.__module__ = "riemprox"
