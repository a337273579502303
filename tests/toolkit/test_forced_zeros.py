import numpy as np
import pytest
from pymanopt.manifolds import Stiefel

import riemprox as rp


@pytest.mark.parametrize("seed", range(10))
def test_entries_that_orthogonality_forces_to_zero_are_exactly_zero(seed):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(4), 15)
    data = rng.uniform(0.5, 1.5, (60, 1)) * rng.exponential(size=(4, 30))[truth] + rng.uniform(0, 0.5, (60, 30))
    problem = rp.Problem(Stiefel(60, 4), lambda x: -((data.T @ x) ** 2).sum(), rp.penalties.Box(0, None))
    assert np.count_nonzero(rp.solve(problem, seed=seed).x, axis=1).max() == 1
