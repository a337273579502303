"""The factorization in frames, against a dense solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from riemprox._linalg import blocks
from riemprox._linalg.sparse_factors import SparseFactoring


@pytest.mark.parametrize("band_per_entry", [0, 1e9], ids=["general", "banded"])
@given(st.integers(0, 2**31), st.integers(2, 9), st.integers(1, 3))
def test_it_inverts_on_the_frames(band_per_entry, seed, points, dimension):
    rng, edges = np.random.default_rng(seed), 2 * points
    frames, diagonal = rng.standard_normal((points, 4, dimension)), rng.uniform(1, 2, 4 * points)
    ends = np.array([rng.choice(points, 2, replace=False) for _ in range(edges)])
    jacobian = sparse.bsr_array(
        (rng.standard_normal((2 * edges, 2, 4)), ends.ravel(), 2 * np.arange(edges + 1)), (2 * edges, 4 * points)
    )
    roots, residual = rng.standard_normal((edges, 2, 2)), rng.standard_normal(4 * points)
    weights, basis = blocks.block_diagonal(roots @ roots.mT), linalg.block_diag(*frames)
    matrix = basis.T @ (np.diag(diagonal) + (jacobian.T @ weights @ jacobian).toarray()) @ basis
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BAND_PER_ENTRY", band_per_entry)
        found = blocks.factored_in_frames(diagonal, [(jacobian, weights)], frames, SparseFactoring())(residual)
    assert np.allclose(found, basis @ np.linalg.solve(matrix, basis.T @ residual))


def test_a_graph_with_no_small_separators_is_too_dear():
    ends = np.random.default_rng(0).integers(6000, size=(2, 30_000))
    jacobian = sparse.bsr_array((np.ones((60_000, 1, 1)), ends.T.ravel(), 2 * np.arange(30_001)), (30_000, 6000))
    term = jacobian, blocks.block_diagonal(np.ones((30_000, 1, 1)))
    assert blocks.factored_in_frames(np.ones(6000), [term], np.ones((6000, 1, 1)), SparseFactoring()) is None
