import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from riemprox_geometries._fixed_rank import truncated_svd


@given(st.integers(0, 2**31), st.sampled_from([0.0, 1e-9, 1e-3, 1.0]), st.sampled_from([1.0, 1e-8]))
def test_a_truncated_svd_is_lapacks(seed, noise, least):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((90, 3)) * [1, 1, least] @ rng.standard_normal((3, 70))
    matrix += noise * rng.standard_normal(matrix.shape)
    (u, s, vt), (left, values, right) = truncated_svd(matrix, 3), np.linalg.svd(matrix)
    assert np.allclose(s, values[:3], rtol=0, atol=1e-12 * values[0])
    assert np.allclose(u * s @ vt, left[:, :3] * values[:3] @ right[:3], rtol=0, atol=1e-9 * values[0])
