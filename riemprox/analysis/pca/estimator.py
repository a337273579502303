"""Sparse PCA as a scikit-learn estimator."""

from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Bunch
from sklearn.utils.validation import check_array, check_is_fitted

from riemprox import Array, InputError, checks
from riemprox.io._row_blocks import RowBlocks
from riemprox.support import explaining_memory, showing_progress, warn

from ..algebra import column_squares
from ..preparation.arrays import in_precision_of, unwrapped
from ..preparation.counts import has_gaps
from ..preparation.design import Design, rows_of
from ..preparation.frames import coded, group_numbers, in_order
from ..preparation.names import feature_names, is_annotated, row_labels
from ..preparation.scaling import centred
from ..preparation.validation import ACCEPTED, checked_x
from ..seeding import seed_of
from ..stored import upgraded_pca
from .annotation import chosen, like_the_fit, store
from .cleaning import Cleaning
from .doubts import about_design, carried_by_few
from .fit import Analysis, scores
from .missing import Factors
from .refits import Fitted, completed, fitted, weighted_rows
from .replicates import with_copies_together
from .stability import stability
from .streamed import is_fitted_in_blocks
from .wish import Wish


class SparsePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Sparse principal components with orthonormal loadings.

    With `alpha` it minimizes `-trace(V'CV) + alpha |V|_1`, where C is the sample covariance. With
    `sparsity` or `n_nonzero` it searches for each component's features, and refits on them.
    With none of the three, nine in ten loadings are zero.

    Parameters
    ----------
    n_components : int or "auto", optional
        By default 4, or as many as the data allows. "auto" keeps those that stand above permuted data. If there are
        none it warns, and `n_components_` is zero.
    alpha : float, optional
        The penalty's weight, in the units of C.
    sparsity : float, optional
        The share of loadings that are zero.
    n_nonzero : int, list of int or "auto", optional
        The number of features in each component. With a list, components come in its order.
        "auto" chooses by held-out variance.
    scale : bool
        Use the correlation matrix as C.
    penalty : "l1" or "l21"
        With "l21", all components share the same features.
    n_features : int, optional
        First keep this many features, then fit again on them alone.
    solver, subproblem, weight : str or dict
        As for `riemprox.solve`.
    tol : float
        The relative accuracy to reach.
    max_iter : int
        The solver's limit on iterations.
    max_time : float, optional
        After so many seconds, return what has been found, with a warning.
    random_state : int, RandomState or None
        The seed of folds, resamples and permutations, and of a solver that draws random numbers. As in scikit-learn,
        each call draws a new one from a RandomState, or with None from NumPy's global one.
    missing : "error" or "fit"
        With "fit", NaN and masked cells are estimated by a factor model, in new samples too.
    robust : bool
        Clip outlying values and shrink outlying samples, in the fit and in new samples.
    progress : bool
        Draw progress bars on standard error.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features_in_)
        Orthonormal rows, largest variance first. The largest entry of each is positive.
    explained_variance_, explained_variance_ratio_ : arrays of shape (n_components,)
        Each component's variance beyond the earlier ones, and its share of the total.
    mean_, scale_ : arrays of shape (n_features_in_,)
        What is subtracted from each feature, and what it is then divided by.
    alpha_ : float or array of shape (n_components,)
        `alpha`, or else each component's selection threshold in the same units.
    n_components_ : int
        The number of components.
    n_nonzero_ : array of shape (n_components,)
        The number of features that each component has.
    curves_ : list
        With "auto", each component's `counts`, their held-out `variances` and `errors`, and the count `chosen`.
    n_limited_cells_, n_limited_samples_ : int
        How many of each `robust` limited.
    n_iter_ : int
        The iterations of the search and the refits.
    result_ : riemprox.Result
        The solver's result.
    """

    def __init__(
        self,
        n_components: int | str | None = None,
        *,
        alpha: float | None = None,
        sparsity: float | None = None,
        n_nonzero: Any = None,
        scale: bool = False,
        penalty: str = "l1",
        n_features: int | None = None,
        solver: Any = "auto",
        subproblem: Any = "auto",
        weight: Any = "auto",
        tol: float = 1e-5,
        max_iter: int = 10_000,
        max_time: float | None = None,
        random_state: Any = 0,
        missing: str = "error",
        robust: bool = False,
        progress: bool = False,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.sparsity = sparsity
        self.n_nonzero = n_nonzero
        self.scale = scale
        self.penalty = penalty
        self.n_features = n_features
        self.solver = solver
        self.subproblem = subproblem
        self.weight = weight
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.random_state = random_state
        self.missing = missing
        self.robust = robust
        self.progress = progress

    def _wish(self) -> Wish:
        names = "solver", "subproblem", "weight", "tol", "max_iter", "max_time"
        method = {name: getattr(self, name) for name in names}
        method["seed"] = seed_of(self.random_state)
        asked = {each.name: getattr(self, each.name) for each in fields(Wish) if each.name != "method"}
        return Wish(**asked, method=method)

    def _checked(self, X: Any, *, reset: bool, lazily: bool = False) -> Any:
        """New samples are given the features, and the layer, of the fit."""
        genes = None
        if not reset:
            genes = self._genes
            X = like_the_fit(X, self._layer, genes)
        advice = ' missing="fit" fits the observed cells.'
        allow_nan = self.missing == "fit"
        return checked_x(self, X, reset=reset, features=genes, lazily=lazily, allow_nan=allow_nan, advice=advice)

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, groups: Any = None, covariates: Any = None
    ) -> Self:
        """Find the components of `X`, samples x features. A sample's weight counts as so many copies of it.

        `groups` has a label for each sample, such as a person: "auto" holds out and permutes their samples together.
        Without it, near copies are kept together.
        `covariates` has numbers or categories for each sample, which are regressed out.
        """
        self._fit(X, X, sample_weight, groups=groups, covariates=covariates)
        return self

    def _fit(
        self, X: Any, named: Any, sample_weight: Any = None, *, groups: Any = None, covariates: Any = None
    ) -> None:
        """`named` is the table that has the names of the samples."""
        wish = self._wish()
        with explaining_memory(), showing_progress(self.progress):
            lazily = is_fitted_in_blocks(X, wish, {"sample_weight": sample_weight, "covariates": covariates})
            values = self._checked(X, reset=True, lazily=lazily)
            # scikit-learn itself keeps track of a DataFrame's names, if they are text.
            is_tracked = hasattr(self, "feature_names_in_") and not is_annotated(X)
            self._genes = None if is_tracked else feature_names(X)
            self._layer: str | None = None
            m = values.shape[0]
            columns, self._coding = coded(covariates, named, m)
            design = Design(group_numbers(groups, named, m), columns)
            sample_weight = in_order("sample_weight", sample_weight, named)
            values, weights, design = weighted_rows(values, sample_weight, design)
            found = fitted(values, wish, weights=weights, design=design)
            doubts = about_design(found, wish)
            if not (found.is_chance or lazily):
                samples = row_labels(named, m)
                if values.shape[0] < m:
                    samples = [samples[row] for row in np.flatnonzero(sample_weight)]
                doubts += carried_by_few(found.scores(), samples, robust=self.robust, loadings=found.fit.result.x)
        warn(*doubts)
        self._keep(found)

    def _keep(self, found: Fitted) -> None:
        analysis = found.analysis
        fit = found.fit
        self.n_components_ = kept = 0 if found.is_chance else analysis.p
        self.components_ = fit.result.x.T[:kept].copy()
        self.n_nonzero_ = np.count_nonzero(self.components_, axis=1)
        self.explained_variance_ = fit.variance[:kept]
        self.explained_variance_ratio_ = fit.shares[:kept]
        self.mean_ = analysis.moments.mean
        self.scale_ = analysis.scale
        self.alpha_ = fit.alpha
        self.n_iter_ = max(fit.result.iterations, 1)
        _, self.n_limited_cells_, self.n_limited_samples_ = found.cleaned
        self.result_ = fit.result
        if self.robust:
            self.result_ = replace(fit.result, message=f"{fit.result.message} {found.cleaned.note}")
        # As plain arrays, so that a pickle names no private class.
        self.curves_ = [Bunch(**curve._asdict()) for curve in analysis.curves[:kept]]
        self._factors = found.factors and vars(found.factors)
        self._cleaning = found.cleaning.arrays()

    def fit_transform(self, X: Any, y: Any = None, **arguments: Any) -> Array:
        """`fit`, with any of its arguments, and then `transform`."""
        return self.fit(X, y, **arguments).transform(X, covariates=arguments.get("covariates"))

    def transform(self, X: Any, *, covariates: Any = None) -> Array:
        """Each sample's score on each component. If the fit had `covariates`, the new samples need theirs.

        An AnnData's genes are matched by name, and its values are taken from the layer that `annotate` had.
        """
        check_is_fitted(self, "components_")
        return self._scores(self._checked(X, reset=False, lazily=True), X, covariates)

    def _scores(self, values: Any, X: Any, covariates: Any) -> Array:
        with showing_progress(self.progress):
            found = scores(self._prepared(values, X, covariates), self.mean_, self.scale_, self.components_.T)
        return in_precision_of(values, found)

    def _prepared(self, values: Any, X: Any, covariates: Any) -> Any:
        columns = coded(covariates, X, values.shape[0], self._coding)[0]
        cleaning = Cleaning.from_arrays(self._cleaning)
        factors = Factors(**self._factors) if self._factors else None

        def of_rows(block: Any, start: int) -> Any:
            own = rows_of(columns, slice(start, start + block.shape[0]))
            return completed(cleaning.applied(block, own), factors)

        return values.then(of_rows) if isinstance(values, RowBlocks) else of_rows(values, 0)

    def annotate(
        self, adata: Any, *, layer: str | None = None, mask_var: Any = None, key_added: str = "spca", **arguments: Any
    ) -> Self:
        """Fit an AnnData, and put the scores in `obsm["X_spca"]`, the loadings in `varm["spca"]` and the variances in
        `uns["spca"]`.

        `mask_var` is a boolean for each gene, or the name of such a column of `var`. The others get zero loadings.
        Any further arguments are those of `fit`.
        """
        values, mask = chosen(adata, layer, mask_var)
        self._fit(values, adata, **arguments)
        found = self._scores(self._checked(values, reset=False, lazily=True), adata, arguments.get("covariates"))
        self._genes = [str(name) for name in adata.var_names[mask]]
        self._layer = layer
        self.feature_names_in_ = np.array(self._genes, dtype=object)
        store(adata, key_added, self, found, mask, {"layer": layer, "mask_var": mask_var})
        return self

    def stability(
        self, X: Any, n_resamples: int = 50, sample_weight: Any = None, *, groups: Any = None, covariates: Any = None
    ) -> Array:
        """For each feature, the share of random halves of `X` that select it, and whose other half confirms it.

        It needs a fit first. `groups` and `covariates` are as for that.
        """
        check_is_fitted(self, "components_")
        values = self._checked(X, reset=False)
        m, n = values.shape
        design = Design(group_numbers(groups, X, m), coded(covariates, X, m, self._coding)[0])
        if not self.n_components_:
            return np.zeros(n)
        counts = self.n_nonzero_ if self.curves_ else self.n_nonzero
        wish = replace(self._wish(), n_components=self.n_components_, n_nonzero=counts)
        prepared = checks.matrix("X", self._prepared(values, X, covariates))
        design, messages = with_copies_together(prepared, design)
        warn(*messages)
        values, weights, design = weighted_rows(values, in_order("sample_weight", sample_weight, X), design)
        with showing_progress(self.progress):
            return stability(values, wish, n_resamples, design, weights)

    def inverse_transform(self, X: Any) -> Array:
        """The samples that these scores stand for, in the data's own units."""
        check_is_fitted(self, "components_")
        X = check_array(X, dtype=ACCEPTED["dtype"], ensure_min_features=0)
        if X.shape[1] != self.n_components_:
            raise InputError(f"X has {X.shape[1]} columns, but there are {self.n_components_} components.")
        return (X @ self.components_ * self.scale_ + self.mean_).astype(X.dtype, copy=False)

    def score(self, X: Any, y: Any = None, *, covariates: Any = None) -> float:
        """The share of the variation of `X` about `mean_` that the components reconstruct."""
        check_is_fitted(self, "components_")
        values = self._checked(X, reset=False)
        X = self._prepared(values.astype(float, copy=False), X, covariates)
        if sparse.issparse(X):
            squares = centred(checks.matrix("X", X), self.mean_, np.ones_like(self.mean_)).column_squares
        else:
            squares = column_squares(X - self.mean_)
        total = float(squares @ self.scale_**-2)
        if not total:
            return 1.0
        return float(np.square(scores(X, self.mean_, self.scale_, self.components_.T)).sum()) / total

    def path(self, X: Any, alphas: Any = None, *, n_alphas: int = 10) -> Bunch:
        """Sparsity against variance, over increasing alphas with warm starts. The estimator is not changed.

        Returns arrays with a row for each alpha: `alphas`, `sparsity`, `explained_variance_ratio`,
        `components`, `n_iter` and `converged`.
        """
        X = check_array(unwrapped(X), **ACCEPTED)
        if (self.missing == "fit" and has_gaps(X)) or self.robust or self.n_components == "auto":
            analysis = fitted(X, self._wish()).analysis
        else:
            analysis = Analysis(X, self._wish())
        if alphas is None:
            alphas = analysis.largest_alpha() * np.geomspace(0.01, 1.0, checks.count("n_alphas", n_alphas))
        alphas = np.sort(np.ravel(checks.weights("alphas", alphas)))
        fits = list(analysis.path(alphas))
        return Bunch(
            alphas=alphas,
            sparsity=np.array([fit.result.sparsity for fit in fits]),
            explained_variance_ratio=np.array([fit.shares for fit in fits]),
            components=np.array([fit.result.x.T for fit in fits]),
            n_iter=np.array([fit.result.iterations for fit in fits]),
            converged=np.array([fit.result.converged for fit in fits]),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(SparsePCA().get_params() | upgraded_pca(state))

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "fit"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


# A pickle names the module of its class, so this names the public one.
SparsePCA.__module__ = "riemprox"
