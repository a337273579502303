"""From a table and a wish (an alpha, a sparsity or a count) to ordered components."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError, Result, Status, Team, checks, model, solve
from riemprox.costs import Matrix, fix_signs
from riemprox.io._row_blocks import RowBlocks
from riemprox.support import plain, warn_unless_converged
from riemprox.toolkit import principal_axes, square_root

from ..clock import late, time_left
from ..preparation.design import Design
from ..preparation.scaling import Moments, centred
from .dimension import components_above_chance
from .missing import Uncertainty
from .selection import Selection, search_entries, select_entries, select_rows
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
        self.wish, self.sites, self._weights, self._unseen = wish, sites or Team(), weights, unseen
        self._as_listed, self._quiet, self._design = wish.listed, quiet, design or Design()
        #: With "auto", each component's held-out variance by count.
        self.curves: list[Curve] = []
        single = single or getattr(values, "dtype", None) == np.float32
        values, moments = self._measured(values, single)
        if unseen:
            moments = replace(moments, squares=moments.squares + unseen.squares() * ~moments.constant)
        self.moments = moments
        if moments.samples < 2:
            raise InputError("Variance needs at least 2 samples, but the data has 1 sample.")
        self.varying = np.flatnonzero(~moments.constant)
        n, constant = len(self.varying), int(moments.constant.sum())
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
        self._prepare(values[:, self.varying] if constant else values, moments.mean[self.varying], factors)

    def _measured(self, values: Any, single: bool) -> tuple[Any, Moments]:
        values = checks.matrix("The data", values)
        return values, Moments.of(values, self.sites, single=single, weights=self._weights)

    def _prepare(self, values: Any, mean: Array, factors: Array) -> None:
        data = centred(values, mean, factors)
        self.data = data if self._weights is None else data.scaled_rows(np.sqrt(self._weights))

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
            weights = np.ones(self.data.shape[0]) if self._weights is None else self._weights
            self.curves = curves(
                self.data, weights, self._counts(len(self.varying)), wish.method.get("seed", 0), self._design
            )
            self.wish = replace(wish, n_nonzero=[curve.chosen for curve in self.curves])
        found = self._select()
        covariance = self._covariance(found.loadings) if found.covariance is None or self._unseen else found.covariance
        fit = self._ordered(self._summary(found, -float(covariance.trace()), began), covariance, found.thresholds)
        self._check_target(fit.result)
        return fit

    def path(self, alphas: Any) -> Iterator[Fit]:
        """A fit for each alpha, each started from the one before while that helps."""
        start = None
        for alpha in alphas:
            kept = self.wish.n_features and min(self.wish.n_features, len(self.varying))
            # Far below this bound each component is one feature. Far above it, rounding swamps the data.
            used = min(alpha, 1e4 * self.total_variance)
            problem = self._problem(used, n_features=kept)
            warm = start is not None and start.sparsity < _WARM_BELOW
            start = solve(problem, x0=start if warm else None, **{**self.wish.method, **time_left()})
            excess = (alpha / used - 1) * problem.g.value(start.x) if alpha > used else 0.0
            result = replace(start, objective=start.objective + excess)
            yield self._ordered(result, self._covariance(result.x), float(alpha))

    def components_above_chance(self) -> int:
        """For an analysis of one component: how many like it stand above permuted data."""
        # One feature alone has the same variance in any order.
        counts = [min(max(self._counts(len(self.varying))[0], 2), len(self.varying))]

        def leading(table: Array) -> Array:
            return search_entries(Matrix(table), counts)[:, 0]

        weights = np.ones(self.data.shape[0]) if self._weights is None else self._weights
        return components_above_chance(
            self.data.toarray(), leading, self._design, weights, self.wish.method.get("seed", 0)
        )

    def principal_shares(self) -> Array | None:
        """The shares of variance of as many plain principal components; None if the samples lie on several sites."""
        if self.sites.comm is not None:
            return None
        return principal_axes(self.data, self.p, tol=1e-3)[0] / self.total_variance

    def _problem(self, alpha: Any, **options: Any) -> Any:
        shared = {"n_components": self.p, "penalty": self.wish.penalty, "comm": self.sites.comm}
        return model("sparse_pca", data=self.data, alpha=alpha, **shared, **options)

    def _counts(self, available: int) -> list[int]:
        return self.wish.counts(len(self.scale), self.p, available)

    def _refit(self, data: Matrix, count: int) -> Result:
        problem = model("sparse_pca", data=data, n_components=count, alpha=0.0)
        # One warning for the whole analysis says that it is late.
        return solve(problem, warn=not late(), **{"kernels": "numpy", **self.wish.method, **time_left()})

    def _select(self) -> Selection:
        data, rows = self.data, np.arange(len(self.varying))
        if self.wish.n_features is not None and self.wish.n_features < len(rows):
            rows = rows[select_rows(data, self.p, self.wish.n_features, self._refit).loadings.any(axis=1)]
            data = data.columns(rows)
        counts, budget = self._counts(len(rows)), {"comparisons": COMPARISONS} if self.curves else {}
        if self.wish.penalty == "l21":
            found = select_rows(data, self.p, counts[0], self._refit)
        else:
            found = select_entries(data, counts, self._refit, as_listed=self._as_listed, **budget)
        loadings = np.zeros((len(self.varying), self.p))
        loadings[rows] = found.loadings
        return replace(found, loadings=loadings)

    def _summary(self, found: Selection, objective: float, began: float) -> Result:
        """One result for a selection. It has converged if every refit has."""
        worst = max(found.refits, key=lambda refit: (not refit.converged, refit.stationarity))
        if late():
            message = "The time limit was reached, so these are the best features that had been found by then."
            warn_unless_converged(worst := replace(worst, status=Status.MAX_TIME, message=message))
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
        directions = np.zeros((len(self.scale), loadings.shape[1]))
        directions[self.varying] = loadings / self.scale[self.varying, None]
        return images.T @ images + self._unseen.along(directions) / (self.moments.samples - 1)

    def _ordered(self, result: Result, covariance: Array, alpha: float | Array) -> Fit:
        order, variance = adjusted_variance(covariance, largest_first=not self._as_listed)
        if self.wish.listed:
            self.wish = replace(self.wish, n_nonzero=[self.wish.n_nonzero[j] for j in order])
            self.curves = [self.curves[j] for j in order] if self.curves else []
        loadings = np.zeros((len(self.scale), self.p))
        loadings[self.varying] = fix_signs(result.x[:, order])
        alpha = alpha[order] if isinstance(alpha, np.ndarray) else alpha
        signs, multipliers = np.sign((loadings[self.varying] * result.x[:, order]).sum(axis=0)), []
        for own in result.multipliers or ():
            multipliers.append(np.zeros_like(loadings))
            multipliers[-1][self.varying] = own[:, order] * signs
        return Fit(replace(result, x=loadings, multipliers=multipliers), alpha, variance, self.total_variance)

    def _warn(self, message: str) -> None:
        if not self._quiet:
            warnings.warn(message, UserWarning, stacklevel=7)

    def _check_target(self, result: Result) -> None:
        wish, counts = self.wish, np.count_nonzero(result.x, axis=0)
        if wish.n_nonzero is not None and (np.abs(counts / wish.n_nonzero - 1) > 0.1 + 1e-12).any():
            self._warn(f"n_nonzero={wish.n_nonzero} cannot be met; the components reached {counts.tolist()} nonzeros.")
        if wish.sparsity is not None and abs(result.sparsity - wish.sparsity) > 0.02:
            self._warn(f"sparsity={wish.sparsity:g} cannot be met; the loadings reached {result.sparsity:.3f}.")


def samples_with(covariance: Any) -> Array:
    """A table whose sample covariance is this matrix, which may be given as one triangle."""
    matrix = covariance.toarray() if sparse.issparse(covariance) else covariance
    if matrix.shape[0] == matrix.shape[1]:
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    matrix = checks.matrix("The covariance", matrix)
    sizes = np.sqrt(np.abs(matrix.diagonal())) + 1e-300
    if matrix.shape[0] != matrix.shape[1] or np.abs((matrix - matrix.T) / sizes / sizes[:, None]).max() > _PRINTED:
        raise InputError(f"A covariance must be square and symmetric, and this {matrix.shape} table is not.")
    matrix = (matrix + matrix.T) / 2
    if (least := np.linalg.eigvalsh(matrix / sizes / sizes[:, None])[0]) < -_PRINTED * len(matrix) ** 0.5:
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
