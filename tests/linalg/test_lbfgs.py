import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import riemprox as rp


@given(st.integers(0, 2**31), st.integers(0, 4), st.lists(st.sampled_from([0, 0, 0, 1, None]), max_size=12))
def test_the_compact_form_is_the_bfgs_update_by_the_pairs_that_remain(seed, memory, forgotten):
    rng, compact, pairs = np.random.default_rng(seed), rp.InverseHessian(memory), []
    root, vector = rng.standard_normal((6, 12)), rng.standard_normal((3, 2))
    for count in forgotten:
        compact.forget(count)
        move = rng.standard_normal(6)
        change = root @ root.T @ move
        compact.learn(np.asfortranarray(move.reshape(3, 2)), change.reshape(3, 2), move @ change)
        pairs = [*pairs[len(pairs) if count is None else count :], (move, change)][-memory:] if memory else []
    inverse = 0.3 * np.eye(6)
    for move, change in pairs:
        away = np.eye(6) - np.outer(move, change) / (move @ change)
        inverse = away @ inverse @ away.T + np.outer(move, move) / (move @ change)
    assert compact.count == len(pairs)
    assert np.allclose(compact.times(vector, lambda v: 0.3 * v).ravel(), inverse @ vector.ravel())
