"""Factors `B'(D + sum J'WJ)B`, where the matrices consist of small dense blocks.

B has a basis of each point's tangent space, so the system has as many unknowns as the manifold has dimensions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from scipy.linalg import lapack

from .._base.arrays import Array, Operator
from .gram import JITTER, Rows
from .sparse_factors import MOST_WORK, SparseFactoring, dissection_work

#: LAPACK does about so many multiply-adds within a band while SuperLU deals with one entry of the matrix.
_BAND_PER_ENTRY = 6000


def block_diagonal(blocks: Array) -> Any:
    places = np.arange(len(blocks) + 1)
    return scipy.sparse.bsr_array((np.ascontiguousarray(blocks), places[:-1], places))


def block_width(terms: Sequence[Rows]) -> int:
    """The entries of one point, if some of these matrices come in blocks; otherwise zero."""
    widths = {rows.matrix.blocksize[1] for rows in terms if hasattr(rows.matrix, "blocksize")}
    return widths.pop() if len(widths) == 1 else 0


def factored_in_frames(
    diagonal: Array, terms: Sequence[tuple[Any, Any]], frames: Array, factoring: SparseFactoring
) -> Operator | None:
    """`B (B'(D + sum J'WJ)B)^-1 B'`, or None if that is too dear. Each term is a J and its W."""
    basis = block_diagonal(frames)
    transpose = basis.T
    matrix = transpose @ block_diagonal(frames * diagonal.reshape(len(frames), -1, 1))
    for jacobian, weights in terms:
        reduced = jacobian.tobsr((weights.blocksize[1], frames.shape[1])) @ basis
        matrix = matrix + reduced.T @ (weights @ reduced)
    solve = _solver(matrix, factoring)
    if solve is None:
        return None
    return lambda residual: basis @ solve(transpose @ residual)


def _solver(matrix: Any, factoring: SparseFactoring) -> Operator | None:
    """Within a band if that is narrow, since LAPACK is then several times as fast as a general sparse solver."""
    size = matrix.shape[0]
    block = matrix.blocksize[0]
    graph = scipy.sparse.csr_array((np.ones(len(matrix.indices)), matrix.indices, matrix.indptr), (size // block,) * 2)
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    place = np.argsort(order)
    rows = np.repeat(place, np.diff(matrix.indptr))
    columns = place[matrix.indices]
    width = block * int((rows - columns).max() + 1)
    if size * width**2 <= min(_BAND_PER_ENTRY * matrix.nnz, MOST_WORK):
        lower = rows >= columns
        return _banded(matrix.data[lower], rows[lower], columns[lower], width, order)
    if dissection_work(size, width) > factoring.most_work:
        return None
    factors = factoring(JITTER * matrix.diagonal(), [matrix.tocsr()])
    return factors and factors.solve


def _banded(blocks: Array, rows: Array, columns: Array, width: int, block_order: Array) -> Operator | None:
    """From the blocks on and below the diagonal, at their places in `block_order`."""
    block = blocks.shape[1]
    within = np.arange(block)
    order = (block * block_order[:, None] + within).ravel()
    # Entry (i, j) is at [j, i - j]. Those above the diagonal land in spare columns at the end of the row before.
    band = np.zeros((len(order), width + block))
    stride = width + block - 1
    corners = block * (columns * stride + rows)
    band.ravel()[corners[:, None, None] + (within[:, None] + within * stride)] = blocks
    band[:, width:] = 0.0
    band[:, 0] *= 1 + JITTER
    factor, failed = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
    if failed:
        return None
    place = np.argsort(order)
    return lambda rhs: lapack.dpbtrs(factor, rhs[order], lower=True)[0][place]
