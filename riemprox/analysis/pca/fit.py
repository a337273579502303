"""From a table and a wish (an alpha, a sparsity or a count) to ordered components."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from riemprox import Array, InputError, Result, Status, Team, checks, model, solve
from riemprox.costs import Matrix, Variance, fix_signs
from riemprox.io._row_blocks import RowBlocks
from riemprox.support import plain, warn
from riemprox.toolkit import principal_axes, square_root

from ..algebra import in_use, scattered
from ..clock import BEST_SO_FAR, LATE, late, time_left, warn_if_late
from ..preparation.adjustment import as_array
from ..preparation.design import Design
from ..preparation.scaling import Moments, centred
from .dimension import components_above_chance
from .missing import Uncertainty
from .selection import Selection, refitted, searched, select_rows
from .validation import COMPARISONS, Curve, curves
from .variance import adjusted_variance
from .wish import DEFAULT_COMPONENTS, Wish

#: Beyond this sparsity a larger alpha rearranges the components. A warm start then crawls from one arrangement
#: to the next, and ends with less variance than a start from the principal axes.
_WARM_BELOW = 0.4
#: The rounding of a correlation that was printed with two decimals.
_PRINTED = 0.005


@dataclass(frozen=True)
class Fit:
    """`result.x` holds the loadings: features x components, largest variance first."""

    result: Result
    alpha: float | Array
    variance: Array
    total_variance: float

    @property
    def shares(self) -> Array:
        return self.variance / self.total_variance


class Analysis:
    """Data prepared so that `A'A` is its covariance or correlation matrix, without the constant features."""

    def __init__(
        self,
        values: Any,
        wish: Wish,
        sites: Team | None = None,
        *,
        single: bool = False,
        weights: Array | None = None,
        unseen: Uncertainty | None = None,
        quiet: bool = False,
        design: Design | None = None,
    ) -> None:
        """`weights` are positive, and count as repeats of each sample. `unseen` is what filled-in values lack."""
        self.wish = wish
        self.sites = sites or Team()
        self._weights: Any = weights
        self._unseen = unseen
        self._as_listed = wish.listed
        self._quiet = quiet
        self._design = design or Design()
        #: With "auto", each component's held-out variance by count.
        self.curves: list[Curve] = []
        values, moments = self._measured(values, single or values.dtype == np.float32)
        if unseen:
            moments = replace(moments, squares=moments.squares + unseen.squares() * ~moments.constant)
        self.moments = moments
        if moments.samples < 2:
            raise InputError("Variance needs at least 2 samples, but the data has 1 sample.")
        self.varying = np.flatnonzero(~moments.constant)
        n = len(self.varying)
        constant = int(moments.constant.sum())
        self.p = wish.n_components or max(min(DEFAULT_COMPONENTS, round(moments.samples) - 1, n), 1)
        if self.p > n:
            raise InputError(f"n_components is {self.p}, but the data has only {n} feature(s) that vary.")
        if wish.n_features is not None and wish.n_features < self.p:
            raise InputError(f"n_features is {wish.n_features}, too few for {self.p} orthonormal components.")
        if constant:
            self._warn(f"{constant} constant feature(s) get zero loadings.")
        root = math.sqrt(moments.samples - 1)
        #: What each centred feature is divided by.
        self.scale = np.where(moments.constant | (not wish.scale), 1.0, np.sqrt(moments.squares) / root)
        factors = 1 / (root * self.scale[self.varying])
        self.total_variance = float(moments.squares[self.varying] @ factors**2)
        if constant:
            values = values[:, self.varying]
        self._prepare(values, moments.mean[self.varying], factors)

    def _measured(self, values: Any, single: bool) -> tuple[Any, Moments]:
        values = checks.matrix("The data", values)
        return values, Moments.of(values, self.sites, single=single, weights=self._weights)

    def _prepare(self, values: Any, mean: Array, factors: Array) -> None:
        self.data = centred(values, mean, factors)
        if self._weights is None:
            self._weights = np.ones(values.shape[0])
        else:
            self.data = self.data.scaled_rows(np.sqrt(self._weights))

    def fit(self) -> Fit:
        wish = self.wish
        if wish.alpha is not None:
            fit = next(self.path([wish.alpha]))
            single = int((np.count_nonzero(fit.result.x, axis=0) == 1).sum())
            if single and wish.alpha > 0 and len(self.varying) > self.p:
                self._warn(
                    f"alpha={wish.alpha:g} is so large that {single} of {self.p} components have a single "
                    "feature. Lower it, or ask for n_nonzero or sparsity."
                )
            return fit
        if self.sites.comm is not None:
            raise InputError(
                "With --mpi, give --alpha. A count or a sparsity, which is also the default, needs a search that "
                "compares features, and that would show each site the others' covariances. --alpha is solved with "
                "masked messages, and a larger one keeps fewer features. For a count, pool the samples in one file."
            )
        began = perf_counter()
        if wish.n_nonzero == "auto":
            self.curves = curves(self.data, self._weights, self._counts(len(self.varying)), wish.seed, self._design)
            self.wish = replace(wish, n_nonzero=[curve.chosen for curve in self.curves])
        found = self._select()
        covariance = found.covariance
        if covariance is None or self._unseen:
            covariance = self._covariance(found.loadings)
        fit = self._ordered(self._summary(found, -float(covariance.trace()), began), covariance, found.thresholds)
        self._check_target(fit.result)
        return fit

    def path(self, alphas: Any) -> Iterator[Fit]:
        """A fit for each alpha, each started from the one before while that helps."""
        wish = self.wish
        kept = wish.n_features and min(wish.n_features, len(self.varying))
        shared = {"n_components": self.p, "penalty": wish.penalty, "n_features": kept, "comm": self.sites.comm}
        start = None
        for alpha in alphas:
            # Far below this bound each component is one feature. Far above it, rounding swamps the data.
            used = min(alpha, 1e4 * self.total_variance)
            problem = model("sparse_pca", data=self.data, alpha=used, **shared)
            result = solve(problem, x0=start, **{**wish.method, **time_left()})
            start = result if result.sparsity < _WARM_BELOW else None
            if alpha > used:
                result = replace(result, objective=result.objective + (alpha / used - 1) * problem.g.value(result.x))
            yield self._ordered(result, self._covariance(result.x), float(alpha))

    def scores(self, values: Any, fit: Fit) -> Array:
        return scores(values, self.moments.mean, self.scale, fit.result.x)

    def largest_alpha(self) -> float:
        """The largest entry of the gradient. Beyond it, the principal components keep next to nothing."""
        cost = Variance(self.data)
        _, gradient = cost.evaluate(cost.minimizers(self.p)[0])
        return np.abs(gradient()).max()

    def components_above_chance(self) -> int:
        """For an analysis of one component: how many like it stand above permuted data."""
        n = len(self.varying)
        count = min(max(self._counts(n)[0], 2), n)  # one feature alone has the same variance in any order
        return components_above_chance(self.data.toarray(), count, self._design, self._weights, self.wish.seed)

    def principal_shares(self) -> Array | None:
        """The shares of variance of as many plain principal components; None if the samples lie on several sites."""
        if self.sites.comm is not None:
            return None
        return principal_axes(self.data, self.p, tol=1e-3)[0] / self.total_variance

    def _counts(self, available: int) -> list[int]:
        return self.wish.counts(len(self.scale), self.p, available)

    def _refit(self, data: Matrix, count: int) -> Result:
        problem = model("sparse_pca", data=data, n_components=count, alpha=0.0)
        # One warning for the whole analysis says that it is late.
        return solve(problem, warn=not late(), **{"kernels": "numpy", **self.wish.method, **time_left()})

    def _select(self) -> Selection:
        data = self.data
        rows = np.arange(len(self.varying))
        if self.wish.n_features is not None and self.wish.n_features < len(rows):
            rows = in_use(select_rows(data, self.p, self.wish.n_features, self._refit).loadings)
            data = data.columns(rows)
        counts = self._counts(len(rows))
        if self.wish.penalty == "l21":
            found = select_rows(data, self.p, counts[0], self._refit)
        else:
            budget = {"comparisons": COMPARISONS} if self.curves else {}
            search = searched(data, counts, as_listed=self._as_listed, **budget)
            found = refitted(search, self._refit, as_listed=self._as_listed)
        return found._replace(loadings=scattered(found.loadings, rows, len(self.varying)))

    def _summary(self, found: Selection, objective: float, began: float) -> Result:
        """One result for a selection. It has converged if every refit has."""
        worst = max(found.refits, key=lambda refit: (not refit.converged, refit.stationarity))
        if late():
            worst = replace(worst, status=Status.MAX_TIME, message=f"{LATE}, so {BEST_SO_FAR}.")
            warn_if_late(BEST_SO_FAR)
        counts = sum((Counter(refit.counts) for refit in found.refits), Counter(selection_steps=found.steps))
        target = {"sparsity": self.wish.sparsity, "n_nonzero": self.wish.n_nonzero}
        return replace(
            worst,
            x=found.loadings,
            multipliers=[],
            objective=objective,
            iterations=found.steps + sum(refit.iterations for refit in found.refits),
            message="Converged on the selected features." if worst.converged else worst.message,
            seconds=perf_counter() - began,
            counts=dict.fromkeys(worst.counts, 0) | counts,
            config=worst.config | {"selection": plain(target)},
        )

    def _covariance(self, loadings: Array) -> Array:
        """That of the components' scores."""
        images = self.data.times(loadings)
        if not self._unseen:
            return self.sites.sum(images.T @ images)
        directions = self._with_constants(loadings / self.scale[self.varying, None])
        return images.T @ images + self._unseen.along(directions) / (self.moments.samples - 1)

    def _ordered(self, result: Result, covariance: Array, alpha: float | Array) -> Fit:
        order, variance = adjusted_variance(covariance, largest_first=not self._as_listed)
        if self.wish.listed:
            self.wish = replace(self.wish, n_nonzero=[self.wish.n_nonzero[j] for j in order])
        if self.curves:
            self.curves = [self.curves[j] for j in order]
        if isinstance(alpha, np.ndarray):
            alpha = alpha[order]
        loadings = fix_signs(result.x[:, order])
        signs = np.sign((loadings * result.x[:, order]).sum(axis=0))
        multipliers = [self._with_constants(own[:, order] * signs) for own in result.multipliers or ()]
        result = replace(result, x=self._with_constants(loadings), multipliers=multipliers)
        return Fit(result, alpha, variance, self.total_variance)

    def _with_constants(self, loadings: Array) -> Array:
        return scattered(loadings, self.varying, len(self.scale))

    def _warn(self, message: str) -> None:
        if not self._quiet:
            warn(message)

    def _check_target(self, result: Result) -> None:
        wish = self.wish
        counts = np.count_nonzero(result.x, axis=0)
        if wish.n_nonzero is not None and (np.abs(counts / wish.n_nonzero - 1) > 0.1 + 1e-12).any():
            self._warn(f"n_nonzero={wish.n_nonzero} cannot be met; the components reached {counts.tolist()} nonzeros.")
        if wish.sparsity is not None and abs(result.sparsity - wish.sparsity) > 0.02:
            self._warn(f"sparsity={wish.sparsity:g} cannot be met; the loadings reached {result.sparsity:.3f}.")


def samples_with(covariance: Any) -> Array:
    """A table whose sample covariance is this matrix, which may be given as one triangle."""
    matrix = as_array(covariance)
    if matrix.shape[0] == matrix.shape[1]:
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    matrix = checks.matrix("The covariance", matrix)
    sizes = np.sqrt(np.abs(matrix.diagonal())) + 1e-300
    if matrix.shape[0] != matrix.shape[1] or np.abs((matrix - matrix.T) / sizes / sizes[:, None]).max() > _PRINTED:
        raise InputError(f"A covariance must be square and symmetric, and this {matrix.shape} table is not.")
    matrix = (matrix + matrix.T) / 2
    least = np.linalg.eigvalsh(matrix / sizes / sizes[:, None])[0]
    if least < -_PRINTED * len(matrix) ** 0.5:
        raise InputError(f"A covariance has no negative eigenvalue, but the correlations of this one have {least:.3g}.")
    root = square_root(matrix) * (matrix.diagonal() > 0) * math.sqrt(len(matrix) - 0.5)
    return np.vstack([root, -root])


def scores(values: Any, mean: Array, scale: Array, loadings: Array) -> Array:
    """Each sample's score on each component."""
    if isinstance(values, RowBlocks):
        return values.stacked(lambda block, _: scores(block, mean, scale, loadings), loadings.shape[1], "Scoring")
    weights = loadings / scale[:, None]
    used = np.flatnonzero(weights.any(axis=1) | (not weights.any()))
    if isinstance(values, np.ndarray):
        if 2 * len(used) > len(mean):
            return (values - mean) @ weights
        return (values.take(used, axis=1) - mean[used]) @ weights[used]
    return centred(checks.matrix("The data", values)[:, used], mean[used], np.ones(len(used))).times(weights[used])
