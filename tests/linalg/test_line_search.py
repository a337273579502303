"""The two line searches, on functions whose answers are known."""

import numpy as np
import pytest
from scipy import optimize

from riemprox._linalg.line_search import slope_root
from riemprox.toolkit import backtrack


def parabola(least_at):
    """It falls at the rate one from zero. Each trial is its own length."""
    return lambda length: (length, length - length**2 / (2 * least_at))


def test_backtracking_interpolates_a_parabola_exactly():
    assert backtrack(parabola(0.2), 1.0) == pytest.approx((0.2, 0.2))
    assert backtrack(parabola(3.0), 1.0) == (1.0, 1.0)


def test_with_a_factor_it_takes_the_first_power_that_falls_enough():
    # Half of the promised fall is reached up to the minimum.
    assert backtrack(parabola(0.2), 1.0, decrease=0.5, shrink=0.5) == (0.125, 0.125)


def test_it_gives_up_at_its_limits_and_steps_back_from_nan():
    assert backtrack(parabola(1e-3), 1.0, shrink=0.5, trials=5) is None
    assert backtrack(parabola(1e-3), 1.0, shortest=0.05) is None
    assert backtrack(lambda length: (None, length if length < 0.5 else np.nan), 1.0) == (None, 0.1)


@pytest.mark.parametrize("newton", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_root_of_a_piecewise_linear_slope_is_found(newton, seed):
    rng = np.random.default_rng(seed)
    kinks = rng.uniform(0, 0.8, 6)
    rises = rng.uniform(1, 20, 6)

    def slope(length):
        return rises @ np.maximum(length - kinks, 0) - 1

    def probe(length):
        if abs(slope(length)) < 1e-9:
            return None
        return slope(length), rises @ (length > kinks) if newton else None

    assert slope_root(probe, -1.0, 60) == pytest.approx(optimize.brentq(slope, 0, 1), abs=1e-8)


def test_a_slope_that_still_falls_at_one_takes_the_whole_step():
    assert slope_root(lambda length: (length - 2, 1.0), -2.0, 60) == 1
