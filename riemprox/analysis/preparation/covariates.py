"""Covariates, and least squares on them in time and memory that are proportional to the samples.

Covariates with many categories are absorbed by a sparse solve. By the theorem of Frisch, Waugh and Lovell, the rest is
then a small dense regression on what those leave.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from riemprox import Array, Team

from ..algebra import outside, quotient
from .scaling import Moments

#: A direction among standardized covariates that is this small only repeats the others.
_COLLINEAR = 1e-7
#: Up to this many categories, a dense column for each is quicker than a sparse solve.
_FEW_CATEGORIES = 16
#: Conjugate gradients gain this share in a pass.
_SOLVED = 1e-10
#: The second pass, on what the first leaves, ends at rounding.
_PASSES = 2
#: More steps are needed only where few samples link the categories, and then a factorization fills in little.
_MOST_STEPS = 200
#: Added to a unit diagonal, so that covariates that repeat each other can be factored.
_JITTER = 1e-12


@dataclass(frozen=True)
class Covariates:
    """They stand for a matrix with a column for each number and each category, which is never formed."""

    #: Samples x covariates. A category is given by its place among those of its covariate.
    values: Array
    #: How many categories each covariate has; zero for a number.
    categories: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Covariates":
        return Covariates(self.values[rows], self.categories)

    @property
    def owners(self) -> Array:
        """For each column of the matrix, the covariate that it belongs to."""
        return np.repeat(np.arange(len(self.categories)), np.maximum(self.categories, 1))

    def columns(self, is_chosen: Array) -> Any:
        """Those of some covariates, as a sparse matrix."""
        values = self.values[:, is_chosen]
        categories = self.categories[is_chosen]
        widths = np.maximum(categories, 1)
        places = np.cumsum(widths) - widths + np.where(categories > 0, values, 0).astype(int)
        entries = np.where(categories > 0, 1.0, values)
        starts = np.arange(len(values) + 1) * len(widths)
        return sparse.csr_array((entries.ravel(), places.ravel(), starts), shape=(len(values), widths.sum()))

    def mean(self, weights: Array) -> Array:
        """That of each column of the matrix."""
        return weights @ self.columns(self.categories >= 0) / weights.sum()

    def times(self, slopes: Array, centre: Array) -> Array:
        """`(matrix - centre) @ slopes`."""
        is_number = self.categories == 0
        of_number = is_number[self.owners]
        product = (self.values[:, is_number] - centre[of_number]) @ slopes[of_number]
        if not is_number.all():
            product += self.columns(~is_number) @ slopes[~of_number]
            product -= centre[~of_number] @ slopes[~of_number]
        return product

    @cached_property
    def regression(self) -> "Regression":
        """With equal weights."""
        return Regression(self, np.ones(len(self)))

    @property
    def rank(self) -> int:
        """The dimensions that regressing them out takes from centred samples."""
        return self.regression.rank - 1


class _SparseRegression:
    """Weighted least squares on sparse columns, which may repeat each other or be empty."""

    def __init__(self, columns: Any, weights: Array, *, disjoint: bool = False) -> None:
        """`disjoint` says that no row has two entries, so that the coefficients are plain means."""
        self._columns = columns
        self._weights = weights
        self._transposed = sparse.csc_array(
            (columns.data * np.repeat(weights, np.diff(columns.indptr)), columns.indices, columns.indptr),
            shape=columns.shape[::-1],
        )
        squares = np.bincount(columns.indices, columns.data * self._transposed.data, columns.shape[1])
        self._factors = quotient(1.0, np.sqrt(squares))[:, None]
        self.passes = 1
        self._gram: Any = None
        self._factorization: Any = None
        if not disjoint:
            self.passes = _PASSES
            scaling = sparse.diags_array(self._factors[:, 0])
            self._gram = (scaling @ (self._transposed @ columns) @ scaling).tocsr()

    def split(self, targets: Array) -> tuple[Array, Array]:
        """The coefficients for each column of `targets`, and the residuals."""
        coefficients = np.zeros((self._columns.shape[1], targets.shape[1]))
        for _ in range(self.passes):
            step = self._factors * (self._transposed @ targets)
            if self._gram is not None:
                step = self._solved(step, self._weights @ np.square(targets))
            step *= self._factors
            coefficients += step
            targets = targets - self._columns @ step
        return coefficients, targets

    def _solved(self, rhs: Array, squares: Array) -> Array:
        size = len(rhs)
        if self._factorization is None:
            # Even with all fill-in, a factorization is the cheaper for few categories or for many features.
            if size**3 / 3 > _MOST_STEPS * self._gram.nnz * rhs.shape[1]:
                solution = _conjugate_gradients(self._gram, rhs, _SOLVED**2 * squares)
                if solution is not None:
                    return solution
            definite = (self._gram + _JITTER * sparse.eye_array(size)).tocsc()
            self._factorization = splu(definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        solution = self._factorization.solve(rhs)
        return solution + self._factorization.solve(rhs - self._gram @ solution)


def _conjugate_gradients(matrix: Any, rhs: Array, tolerated: Array) -> Array | None:
    """For all columns at once. None unless each one's squared residual falls to what is `tolerated`."""
    solution = np.zeros_like(rhs)
    residual = rhs.copy()
    direction = rhs.copy()
    squares = np.einsum("ij,ij->j", residual, residual)
    for _ in range(_MOST_STEPS):
        is_open = squares > tolerated
        if not is_open.any():
            return solution
        image = matrix @ direction
        lengths = quotient(squares * is_open, np.einsum("ij,ij->j", direction, image))
        solution += lengths * direction
        residual -= lengths * image
        previous = squares
        squares = np.einsum("ij,ij->j", residual, residual)
        direction *= quotient(squares * is_open, previous)
        direction += residual
    return None


class Regression:
    """Weighted least squares on covariates and a constant. Samples of weight zero are only predicted.

    `rank` and `unseen` allow for categories that repeat each other within any two covariates that have many. What only
    three such covariates together repeat is counted as independent.
    """

    def __init__(self, covariates: Covariates, weights: Array) -> None:
        self.weights = weights
        is_absorbed = covariates.categories > _FEW_CATEGORIES
        self._of_absorbed = is_absorbed[covariates.owners]
        self._counts = covariates.categories[is_absorbed]
        #: For each absorbed column, the place of its covariate among the absorbed ones.
        self._owners = np.repeat(np.arange(len(self._counts)), self._counts)
        # Any covariate's categories add up to the constant.
        self._indicators = covariates.columns(is_absorbed)
        if not is_absorbed.any():
            self._indicators = sparse.csr_array(np.ones((len(weights), 1)))
        self._absorbed = self._absorbing(weights)

        others = covariates.columns(~is_absorbed).toarray()
        moments = Moments.of(others, Team(), weights=weights)
        # A column that is constant among the samples with weight keeps its size, since `unseen` needs it.
        spans = np.where(moments.constant, np.ptp(others, axis=0), np.sqrt(moments.squares))
        factors = quotient(1.0, spans)
        through, self._within = self._absorbed.split((others - moments.mean) * factors)
        _, sizes, axes = np.linalg.svd(self._within * np.sqrt(weights)[:, None], full_matrices=False)
        self._seen_axes = axes[sizes > _COLLINEAR].T
        axes = self._seen_axes / sizes[sizes > _COLLINEAR]
        #: Orthonormal predictors; and for each, its coefficients on the dense and on the absorbed columns.
        self._predictors = self._within @ axes
        self._on_others = axes * factors[:, None]
        self._on_absorbed = -through @ axes

    def _absorbing(self, weights: Array) -> _SparseRegression:
        return _SparseRegression(self._indicators, weights, disjoint=len(self._counts) < 2)

    def _split(self, values: Array) -> tuple[Array, Array, Array]:
        """The coefficients of the absorbed columns and of the predictors, and the residuals."""
        left = values - self.weights @ values / self.weights.sum()  # an offset would cost digits
        absorbed = []
        predicted = []
        for _ in range(self._absorbed.passes):
            coefficients, left = self._absorbed.split(left)
            absorbed.append(coefficients)
            predicted.append((self._predictors.T * self.weights) @ left)
            left -= self._predictors @ predicted[-1]
        return np.sum(absorbed, axis=0), np.sum(predicted, axis=0), left

    def residuals(self, values: Array) -> Array:
        return self._split(values)[2]

    def slopes(self, values: Array, cell_weights: Array | None = None) -> Array:
        """Columns of the covariates x features, from each feature's cells that are not NaN."""
        is_seen = ~np.isnan(values)
        shares = is_seen if cell_weights is None else np.where(is_seen, cell_weights, 0.0)
        targets = values if is_seen.all() else np.where(is_seen, values, 0.0)
        absorbed, predicted, _ = self._split(targets)
        for j in np.flatnonzero((shares != 1).any(axis=0)):
            absorbed[:, j], predicted[:, j] = self._reweighted(targets[:, j], self.weights * shares[:, j])
        slopes = np.empty((len(self._of_absorbed), values.shape[1]))
        slopes[~self._of_absorbed] = self._on_others @ predicted
        if self._counts.size:
            slopes[self._of_absorbed] = absorbed + self._on_absorbed @ predicted
        return slopes

    def _reweighted(self, target: Array, weights: Array) -> tuple[Array, Array]:
        """The coefficients for a feature whose cells have weights of their own."""
        total = max(weights.sum(), 1e-300)
        both = np.column_stack([self._predictors, target])
        both -= weights @ both / total
        through = np.zeros((1, both.shape[1]))
        if self._counts.size:
            through, both = self._absorbing(weights).split(both)
        gram = both.T * weights @ both
        values, vectors = np.linalg.eigh(gram[:-1, :-1])
        is_kept = values > _COLLINEAR**2
        vectors = vectors[:, is_kept]
        predicted = vectors @ (gram[-1, :-1] @ vectors / values[is_kept])
        return through[:, -1] - through[:, :-1] @ predicted, predicted

    def _linked(self) -> dict[tuple[int, int], Array]:
        """For each two absorbed covariates, a label for each absorbed column. Samples link those with one label."""
        size = self._indicators.shape[1]
        places = self._indicators.indices.reshape(len(self.weights), -1)[self.weights > 0]
        labels = {}
        for first, second in combinations(range(len(self._counts)), 2):
            links = sparse.coo_array((np.ones(len(places)), (places[:, first], places[:, second])), shape=(size, size))
            labels[first, second] = sparse.csgraph.connected_components(links, directed=False)[1]
        return labels

    @cached_property
    def rank(self) -> int:
        """With the constant."""
        is_used = self.weights @ self._indicators > 0
        repeated = np.zeros(len(self._counts), dtype=int)
        for (_, second), labels in self._linked().items():
            repeated[second] = max(repeated[second], len(np.unique(labels[is_used & (self._owners == second)])))
        return int(is_used.sum() - repeated.sum()) + self._predictors.shape[1]

    def without_unseen(self, held_out: Array) -> Array:
        """The rows of the samples of weight zero, less every effect that the other samples say nothing of."""
        is_held = self.weights == 0
        indicators = self._indicators[is_held]
        patterns = [indicators[:, np.flatnonzero(self.weights @ self._indicators == 0)]]
        # Within a linked set, the effects of one covariate can rise by what those of the other fall.
        for (first, second), labels in self._linked().items():
            signs = 1.0 * (self._owners == first) - (self._owners == second)
            patterns.append(indicators @ sparse.csr_array((signs, (np.arange(len(labels)), labels))))
        both = np.hstack([outside(self._seen_axes, self._within[is_held].T).T, held_out])
        columns = sparse.hstack(patterns, format="csr")
        if columns.count_nonzero():
            both = _SparseRegression(columns, np.ones(len(both)), disjoint=len(patterns) == 1).split(both)[1]
        unseen, left = np.hsplit(both, [self._within.shape[1]])
        directions, sizes, _ = np.linalg.svd(unseen, full_matrices=False)
        return outside(directions[:, sizes > _COLLINEAR], left)
