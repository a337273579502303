"""A matrix of low rank, from some of its entries."""

from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from pymanopt.manifolds import FixedRankEmbedded
from scipy import sparse

import riemprox as rp
from riemprox.penalties import L1, Composed, Huber

_Factors = tuple[rp.Array, rp.Array, rp.Array]

_LOSSES = ("squares", "l1", "huber")
#: For the start, entries are clipped at this many times their median size: about 2.7 standard deviations.
_CLIPPED = 4.0


@rp.data_arguments(entries=["observed"])
def matrix_completion(
    *, observed: Any, rank: int, loss: str = "squares", delta: float = 1.0, shape: Any = None
) -> rp.Problem:
    """The matrix of this rank that best fits the `observed` entries. It is never formed: a point is `(u, s, vt)`.

    `observed` is a sparse matrix, whose stored entries count, zeros too; a dense one, with NaN or a mask for the
    others; or an array with a row, a column and a value in each line, for a matrix of this `shape`. `loss` is
    "squares" (halved), "l1", or "huber" with its `delta`. The last two ignore wild entries.

    Source: Vandereycken (2013), "Low-Rank Matrix Completion by Riemannian Optimization".
    """
    if loss not in _LOSSES:
        raise rp.InputError(f"loss must be one of {', '.join(_LOSSES)}; not {loss!r}.")
    known = _entries(observed, shape)
    rank = rp.checks.count("rank", rank)
    if rank >= min(known.shape):
        raise rp.InputError(f"rank must be below both sides of the {known.shape} matrix, but is {rank}.")
    # Nothing holds a row or column that has no entry, so those are left out of the problem that is solved.
    rows, row_places = np.unique(known.row, return_inverse=True)
    columns, column_places = np.unique(known.col, return_inverse=True)
    occupied = sparse.coo_array((known.data, (row_places, column_places)))
    is_robust = loss != "squares"
    if occupied.shape == known.shape or rank >= min(occupied.shape):
        return _fit(known, _spectral_start(known, rank, clip=is_robust), loss, delta)
    start = _spectral_start(occupied, rank, clip=is_robust)
    padded = partial(_padded, rows, columns, known.shape)
    problem = _fit(known, padded(start), loss, delta)
    problem.restatement = rp.Restatement(
        _fit(occupied, start, loss, delta), partial(_part, rows, columns), padded, list
    )
    return problem


def _padded(rows: rp.Array, columns: rp.Array, shape: tuple[int, int], part: _Factors) -> _Factors:
    """The matrix of this shape that has this part in these rows and columns, and zeros elsewhere."""
    rank = len(part[1])
    u = np.zeros((shape[0], rank))
    vt = np.zeros((rank, shape[1]))
    u[rows], s, vt[:, columns] = part
    return u, s, vt


def _part(rows: rp.Array, columns: rp.Array, whole: _Factors) -> _Factors:
    u, s, vt = whole
    if not (np.delete(u, rows, axis=0).any() or np.delete(vt, columns, axis=1).any()):
        return u[rows], s, vt[:, columns]  # a new decomposition could change signs
    left, left_triangle = np.linalg.qr(u[rows])
    right, right_triangle = np.linalg.qr(vt.T[columns])
    left_turn, s, right_turn = np.linalg.svd(left_triangle * s @ right_triangle.T)
    return left @ left_turn, s, right_turn @ right.T


def _fit(known: Any, start: _Factors, loss: str, delta: float) -> rp.Problem:
    rows, columns = known.coords
    values = known.data

    def residuals(u: rp.Array, s: rp.Array, vt: rp.Array) -> Any:
        return anp.einsum("ek,ek->e", (u * s)[rows], vt.T[columns]) - values

    def metrics(x: Any) -> dict[str, float]:
        errors = np.abs(residuals(*x))
        return {"rms_error": float(np.sqrt(np.mean(errors**2))), "median_error": float(np.median(errors))}

    manifold = FixedRankEmbedded(*known.shape, len(start[1]))
    if loss == "squares":
        return rp.Problem(manifold, lambda *x: anp.sum(residuals(*x) ** 2) / 2, start=start, metrics=metrics)
    penalty = L1(1.0) if loss == "l1" else Huber(1.0, delta)
    return rp.Problem(manifold, None, Composed(penalty, residuals), start=start, metrics=metrics)


def _entries(observed: Any, shape: Any) -> Any:
    """In coordinates, sorted by rows."""
    given = sparse.coo_array(observed) if sparse.issparse(observed) else _from_dense(observed)
    if given.ndim != 2 or given.dtype.kind not in "biuf" or not np.isfinite(given.data).all():
        raise rp.InputError("observed must be a matrix whose known entries are real and finite.")
    known = sparse.csr_array(given, dtype=float)
    if known.nnz < given.nnz:
        raise rp.InputError(f"{given.nnz - known.nnz} of the observed entries repeat others. Average those.")
    if not known.data.any():
        raise rp.InputError("observed has no entry but zero, which no matrix of a positive rank fits best.")
    if shape is not None:
        sides = [rp.checks.count("Each side in shape", side) for side in np.ravel(shape).tolist()]
        if len(sides) != 2 or np.any(np.less(sides, known.shape)):
            raise rp.InputError(f"shape must be two sides of at least {known.shape}, not {shape!r}.")
        known.resize(sides)
    return known.tocoo()


def _from_dense(observed: Any) -> Any:
    try:
        if np.iscomplexobj(observed):
            raise TypeError("its entries must be real")
        array: rp.Array = np.ma.asarray(observed, dtype=float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise rp.InputError(f"observed must be a sparse matrix, or an array of numbers: {error}") from None
    if array.ndim == 2 and np.isnan(array).any() and array.shape[1] != 3:
        known = np.nonzero(~np.isnan(array))
        return sparse.coo_array((array[known], known), array.shape)
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise rp.InputError(
            f"A dense observed has NaN for the unknown entries, or a row, a column and a value in each line. This has "
            f"the shape {array.shape}, and no NaN. If its zeros are unknown, pass scipy.sparse.csr_array(observed)."
        )
    places = array[:, :2].T
    if not (np.isfinite(array).all() and (places >= 0).all() and (places % 1 == 0).all()):
        raise rp.InputError(
            "Each line of observed must have a row and a column, as whole numbers from zero on, and a finite value. "
            "Pass a matrix of three columns as a sparse one."
        )
    return sparse.coo_array((array[:, 2], tuple(places.astype(int))))


def _spectral_start(known: Any, rank: int, *, clip: bool) -> _Factors:
    """The leading part of the entries over the share that is known, which on average is the whole matrix."""
    values = known.data
    if clip:
        limit = _CLIPPED * np.median(np.abs(values[values != 0]))
        values = np.clip(values, -limit, limit)
    unit = np.abs(values).max()
    u, s, vt = sparse.linalg.svds(sparse.csr_array((values / unit, known.coords), known.shape), rank, random_state=0)
    share = known.nnz / known.shape[0] / known.shape[1]
    return u[:, ::-1], np.maximum(s, s.max() * rp.toolkit.EPSILON**0.5)[::-1] * unit / share, vt[::-1]
