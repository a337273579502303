"""Differences keep within bounds, and stay accurate there."""

import numpy as np
import pytest

from riemprox._linalg.differences import difference


@pytest.mark.parametrize(("blocked", "evaluations"), [(1e-8, 2), (1.0, 5)])
def test_a_direction_that_hardly_moves_the_entries_on_a_bound_takes_two_evaluations(blocked, evaluations):
    x, limits = np.array([0.0, 0.0, 0.4, 1.0]), (np.zeros(4), np.ones(4))
    direction = np.array([blocked, -blocked, 1.0, blocked])
    points = []

    def function(z):
        points.append(z)
        return np.exp(z.sum() + z)

    found = difference(function, x, direction, limits)
    assert np.allclose(found, np.exp(x.sum() + x) * (direction.sum() + direction), rtol=1e-8)
    assert len(points) == evaluations and np.min(points) >= 0 and np.max(points) <= 1
