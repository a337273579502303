"""Sparse CCA as a scikit-learn estimator."""

import warnings
from numbers import Integral
from typing import Any, Self

from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils import Bunch
from sklearn.utils.validation import check_array, check_is_fitted

from .._base.arrays import Array
from .._base.errors import InputError, explaining_memory
from .._base.progress import showing_progress
from .._data.adjustment import Adjustment
from .._data.arrays import ACCEPTED, checked_x, require_finite, unwrapped
from .._data.design import Design, coded, group_numbers
from .._data.pairing import paired
from .choice import analysed
from .evidence import REPEATS, doubt_of_independence, p_values, validated
from .fit import Samples, Wish, correlations, remarks


class SparseCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Pairs of sparse weighted sums, one from each of two tables, that correlate as much as they can.

    Features are centred and standardized. Two DataFrames are matched by their index.

    Where a method takes `groups`, that is a label for each row of `X`, such as a person: samples with one label are
    held out and permuted together. `covariates` are numbers or categories for each row, and are regressed out.

    Parameters
    ----------
    n_components : int, optional
        The number of pairs. By default 2, or as many as the data allows.
    n_nonzero : int, pair of int or "auto", optional
        The features of each table in each pair. "auto" chooses by cross-validation. With none, it is classical CCA.
    ridge : float, optional
        From 0 to 1: each table's correlation matrix R becomes `(1 - ridge) R + ridge I`. With a count, it is by default
        chosen by cross-validation. Classical CCA has none, unless the tables together have as many independent
        features as samples. That gives a warning.
    random_state : int, optional
        The seed of the folds and the permutations.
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
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        n_nonzero: Any = None,
        ridge: float | None = None,
        random_state: int | None = None,
        progress: bool = False,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.ridge = ridge
        self.random_state = random_state
        self.progress = progress

    def _x(self, X: Any, *, reset: bool) -> Array:
        X = checked_x(self, X, reset=reset)
        return X.toarray() if sparse.issparse(X) else X

    def _both(self, X: Any, y: Any, *, reset: bool) -> tuple[list[Array], list[int], int]:
        """The samples that the tables share, their rows in `X`, and the number of all its rows."""
        if y is None:
            raise InputError("SparseCCA requires y to be passed, but the target y is None. It is the second table.")
        first, names = self._x(X, reset=reset), getattr(y, "columns", None)
        try:
            second = check_array(unwrapped(y), ensure_2d=False, input_name="Y", **ACCEPTED)
        except ValueError as error:
            raise InputError(str(error)) from error
        second = (second.toarray() if sparse.issparse(second) else second).reshape(second.shape[0], -1)
        require_finite("Y", second, names)
        if reset:
            self._y_names = None if names is None else list(names)
        elif second.shape[1] != len(self.y_mean_):
            raise InputError(f"Y has {second.shape[1]} features, but the fit had {len(self.y_mean_)}.")
        elif names is not None and self._y_names not in (None, list(names)):
            raise InputError("The features of Y must have the names that they had in the fit, in the same order.")
        rows = _matched({"X": X, "Y": y}, [len(first), len(second)])
        return [first[rows[0]], second[rows[1]]], rows[0], len(first)

    def _wish(self) -> Wish:
        seed = int(self.random_state) if isinstance(self.random_state, Integral) else 0
        return Wish(self.n_components, self.n_nonzero, self.ridge, seed)

    def _samples(self, X: Any, y: Any, groups: Any, covariates: Any) -> Samples:
        """It learns the features' names, and the coding of the covariates."""
        tables, rows, size = self._both(X, y, reset=True)
        columns, self._coding = coded(covariates, X, size)
        return Samples(tables, Design(group_numbers(groups, X, size), columns).of_rows(rows))

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, covariates: Any = None) -> Self:
        """Find the pairs. `X` and `y` are the two tables, each samples x features."""
        wish = self._wish()
        with explaining_memory(), showing_progress(self.progress):
            found = analysed(samples := self._samples(X, y, groups, covariates), wish)
        _warn(*remarks(found, wish)[1], *doubt_of_independence(samples, found.views))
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
        samples, wish = clone(self)._samples(X, y, groups, covariates), self._wish()
        with explaining_memory(), showing_progress(self.progress):
            whole = analysed(samples, wish)
            _warn(*doubt_of_independence(samples, whole.views))
            estimates, intervals, (x_scores, y_scores) = validated(samples, whole, wish, n_repeats)
        return Bunch(correlations=estimates, intervals=intervals, x_scores=x_scores, y_scores=y_scores)

    def permutation_test(
        self, X: Any, y: Any, groups: Any = None, covariates: Any = None, n_permutations: int = 199
    ) -> Array:
        """A p-value for each pair, against the tables having fewer pairs than that. The estimator is not changed."""
        samples = clone(self)._samples(X, y, groups, covariates)
        with explaining_memory(), showing_progress(self.progress):
            _warn(*doubt_of_independence(samples, samples.views()))
            return p_values(samples, self._wish(), n_permutations)

    def _scores(self, tables: list[Array], covariates: Array | None) -> list[Array]:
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
        added: dict[str, Any] = {"_coding": [], "_adjustments": []} if "x_weights_" in state else {}
        super().__setstate__(SparseCCA().get_params() | added | state)

    @property
    def _n_features_out(self) -> int:
        return self.x_weights_.shape[1]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags


def _warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, UserWarning, stacklevel=3)


def _matched(tables: dict[str, Any], sizes: list[int]) -> list[list[int]]:
    """A default index names the rows only if the other table has those names, or what a selection left of them."""
    names = {
        key: list(map(str, table.index if hasattr(table, "iloc") else range(size)))
        for (key, table), size in zip(tables.items(), sizes, strict=True)
    }
    counted = [key for key, size in zip(tables, sizes, strict=True) if names[key] == list(map(str, range(size)))]
    framed = all(hasattr(table, "iloc") for table in tables.values())
    selected = framed and len(counted) == 1 and set(names[counted[0]]) >= {*names["X"], *names["Y"]}
    found = paired(names, [] if selected else counted)
    for message in found.warnings:
        warnings.warn(message, UserWarning, stacklevel=4)
    return found.rows


# A pickle names the module of its class, so this names the public one.
SparseCCA.__module__ = "riemprox"
