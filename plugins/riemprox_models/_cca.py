"""Sparse canonical correlation analysis of two views of the same samples."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy
from pymanopt.manifolds import Product
from scipy.linalg import solve_triangular

import riemprox as rp
from riemprox.costs import Matrix, Smooth
from riemprox.manifolds import GeneralizedStiefel

from ._arguments import columns, weighted
from ._shrinkage import shrinkage

#: A range below this share of a feature's mean is rounding.
_ROUNDING = 1e-15
#: So is an eigenvalue below this share of the largest.
_SINGULAR = 1e-11
#: Correlations below this over the root of the number of samples are noise: about one in a thousand exceeds it.
_NOISE = 3.3
#: Correlations that are formed at once.
_BLOCK = 2_000_000
#: Correlations that are kept in all.
_MOST_KEPT = 5_000_000
#: Up to this many features, a full SVD is quicker than Lanczos steps.
_FEW_FEATURES = 100


class _Correlation(Smooth):
    """`-trace(U'X'YV) / m`, on U and V side by side."""

    verified = True

    def __init__(self, x: Matrix, y: Matrix, p: int) -> None:
        self.x = x
        self.y = y
        self.p = p

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        u, v = np.split(direction.reshape(-1, self.p), [self.x.shape[1]])
        factor = -1 / self.x.shape[0]
        parts = self.x.transposed_times(self.y.times(v), factor), self.y.transposed_times(self.x.times(u), factor)
        return np.concatenate([part.ravel() for part in parts])

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        gradient = self.hessian(x, x)
        return float(x @ gradient) / 2, lambda: gradient


def _centred(values: Any, name: str) -> Matrix:
    """With features that are constant, but for rounding, at zero."""
    data = values if isinstance(values, Matrix) else Matrix(values, name=name)
    if not data.explicit:
        raise rp.InputError(f"{name} must be a dense or a sparse matrix.")
    mean = data.values.sum(axis=0) / data.shape[0]
    spread = data.values.max(axis=0) - data.values.min(axis=0)
    if not data.dense:
        spread = spread.toarray().ravel()
    varies = spread > _ROUNDING * np.abs(mean)
    if not varies.any():
        raise rp.InputError(f"No feature of {name} varies.")
    if data.dense:
        return Matrix((data.values - mean) * varies)
    return Matrix(scipy.sparse.csr_array(data.values * varies), mean * varies)


def _view(data: Matrix, p: int, ridge: float | None, alpha: float, name: str) -> GeneralizedStiefel:
    m, n = data.shape
    gram = None
    if n * n <= 2 * min(m * n, max(data.values.size, _BLOCK)):
        gram = data.gram() / m
    variances = np.array(data.column_squares) / m
    # A constant feature takes no part, so any positive entry will do for it.
    units = np.where(variances > 0, variances, variances[variances > 0].mean())

    def mixed(kept: float, added: rp.Array) -> GeneralizedStiefel:
        def product(u: rp.Array) -> rp.Array:
            return data.transposed_times(data.times(u), kept / m) + (added * u.T).T

        if gram is not None:
            return GeneralizedStiefel(kept * gram + np.diag(added), p)
        return GeneralizedStiefel(scipy.sparse.linalg.LinearOperator((n, n), product, matmat=product, dtype=float), p)

    if ridge is not None:
        try:
            return mixed(1 - ridge, ridge + units * (variances == 0) * (not ridge))
        except rp.InputError:
            raise rp.InputError(f"The covariance of {name} is singular, so ridge must be above {ridge:g}.") from None
    share = shrinkage(data, variances, alpha)
    if share:
        return mixed(1 - share, units * np.where(variances > 0, share, 1.0))
    with suppress(rp.InputError):
        return mixed(1.0, units * (variances == 0))
    # Combinations with no variance, as of a repeated feature, take no part either.
    gram = data.gram() / m
    roots = np.sqrt(units)
    values, vectors = np.linalg.eigh(gram / roots / roots[:, None])
    idle = roots[:, None] * vectors[:, values < _SINGULAR * values[-1]]
    return GeneralizedStiefel(gram + idle @ idle.T, p)


def _whitening(data: Matrix, view: GeneralizedStiefel) -> rp.Array:
    """W with `W'BW = I`, whose columns span every direction that has any variance, and at least p."""
    m, n = data.shape
    p = view.shape[1]
    if n <= 2 * m + p:
        basis = np.eye(n)
    else:
        samples = data.transposed_times(np.eye(m))
        basis = np.linalg.qr(np.c_[samples, np.eye(n, p)]).Q
    return solve_triangular(np.linalg.cholesky(basis.T @ (view.B @ basis)), basis.T, lower=True).T


def _aligned(data: list[Matrix], bases: list[rp.Array], p: int) -> list[rp.Array]:
    """Classical CCA within the spans of two bases that are orthonormal in their views' metrics."""
    left, _, right = np.linalg.svd(data[0].times(bases[0]).T @ data[1].times(bases[1]), full_matrices=False)
    return [bases[0] @ left[:, :p], bases[1] @ right[:p].T]


def _standing_out(x: Matrix, y: Matrix, sizes: list[rp.Array], level: float) -> Any:
    """The correlations above `level`, as a sparse matrix. They are formed for a few features at a time."""
    m, n = x.shape
    blocks = []
    for rows in np.array_split(np.arange(n), min(1 + n * y.shape[1] // _BLOCK, n)):
        correlations = x.columns(rows).cross(y)
        correlations /= m * sizes[0][rows, None]
        correlations /= sizes[1]
        strengths = np.abs(correlations).ravel()
        kept = np.flatnonzero(strengths > level)
        room = 1 + _MOST_KEPT * len(rows) // n
        if len(kept) > room:
            kept = kept[np.argpartition(strengths[kept], -room)[-room:]]
        places = np.divmod(kept, y.shape[1])
        blocks.append(scipy.sparse.csr_array((correlations.flat[kept], places), correlations.shape))
    return scipy.sparse.vstack(blocks, format="csr")


def _leading(matrix: Any, p: int) -> tuple[rp.Array, rp.Array, rp.Array]:
    """The SVD of a sparse matrix, with at least p singular values, largest first."""
    m, n = matrix.shape
    if min(m, n) <= max(_FEW_FEATURES, p):
        return np.linalg.svd(matrix.toarray(), full_matrices=False)
    if not matrix.nnz:
        return np.eye(m, p), np.zeros(p), np.eye(p, n)
    left, values, right = scipy.sparse.linalg.svds(matrix, p, v0=np.random.default_rng(0).standard_normal(min(m, n)))
    return left[:, ::-1], values[::-1], right[::-1]


def _thresholded(data: list[Matrix], p: int) -> list[rp.Array]:
    """The singular vectors of the correlations that stand out. From a random start the solution collapses."""
    m = data[0].shape[0]
    level = _NOISE / m**0.5
    squares = [np.array(each.column_squares) for each in data]
    sizes = [np.sqrt(np.where(own > 0, own, m) / m) for own in squares]
    while True:
        left, values, right = _leading(_standing_out(data[0], data[1], sizes, level), p)
        if values[p - 1] > 1e-8 * values[0] or level < 1e-3 / m:
            return [left[:, :p] / sizes[0][:, None], right[:p].T / sizes[1][:, None]]
        level *= 0.7


@rp.data_arguments("x", "y", paired=True)
def sparse_cca(
    *, x: Any, y: Any, n_components: int, alpha: Any, ridge: float | None = None, penalty: Any = "l21"
) -> rp.Problem:
    """`-trace(U'X'YV) / m + alpha (g(U) + g(V))`, with `U'(X'X / m)U = I` and the same for V. The answer is `[U, V]`.

    The views are centred. With `ridge`, a covariance C becomes `(1 - ridge) C + ridge I`. By default, a view with
    under six samples for each feature has its correlations shrunk, by as much as predicts left-out samples best.
    A strong penalty takes the place of most of that.

    Source: Chen, Ma, Xue and Zou (2020), "An Alternating Manifold Proximal Gradient Method for Sparse Principal
    Component Analysis and Sparse Canonical Correlation Analysis".
    """
    data = [_centred(x, "x"), _centred(y, "y")]
    m = data[0].shape[0]
    if data[1].shape[0] != m:
        raise rp.InputError(f"x has {m} samples, but y has {data[1].shape[0]}.")
    if ridge is not None and rp.checks.number("ridge", ridge) > 1:
        raise rp.InputError(f"ridge must be between 0 and 1, not {ridge!r}.")
    p = columns("n_components", n_components, min(each.shape[1] for each in data))
    g = weighted(penalty, alpha)
    views = [_view(each, p, ridge, float(np.median(alpha)), name) for each, name in zip(data, "xy", strict=True)]
    if np.any(alpha):
        bases = list(map(GeneralizedStiefel.orthonormalized, views, _thresholded(data, p)))
    else:
        bases = list(map(_whitening, data, views))
    return rp.Problem(Product(views), _Correlation(data[0], data[1], p), [g, g], start=_aligned(data, bases, p))
