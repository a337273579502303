"""Every manifold with every form of penalty. Set RIEMPROX_DRAWS=1200 to draw that many in place of a sample."""

import os
from dataclasses import dataclass

import numpy as np
import pytest

import crossed
import riemprox as rp
from support import quietly

DRAWS = int(os.environ.get("RIEMPROX_DRAWS", 0))
SEEDS = range(DRAWS or len(crossed.PAIRS))
#: The test's own check has cruder scales than `tol`, and a search for multipliers may find slightly worse ones.
AGREES, AFRESH = 1e-3, 1e-4


def trusted(case, result):
    """Whether it converged. If it says so, both other checks must agree."""
    if result.converged:
        assert case.error(result) <= AGREES, case.name
        assert rp.stationarity(case.problem, result.x) <= AFRESH, case.name
    return result.converged


# The sample has every manifold with half of the forms, in turn.
@pytest.mark.parametrize("share", range(4) if DRAWS else [0, 3])
def test_auto_solves_nearly_all_and_claims_no_others(share):
    cases = [crossed.case(seed) for seed in SEEDS if seed % 4 == (share + seed // 8) % 4]
    solved = [trusted(case, quietly(case.problem, max_iter=300)) for case in cases]
    assert np.mean(solved) >= 0.95


@pytest.mark.parametrize("seed", [1555, 2031, 2524, 4908])
def test_a_curved_boundary_hides_no_force(seed):
    case = crossed.case(seed)
    result = quietly(case.problem, max_iter=100)
    assert trusted(case, result) or "boundary" in result.message


@pytest.mark.parametrize("seed", SEEDS if DRAWS else SEEDS[::25])
def test_a_run_cut_anywhere_claims_nothing_wrong(seed):
    case = crossed.case(seed)
    whole = quietly(case.problem, max_iter=100)
    for max_iter in {0, 1, whole.iterations // 2, *range(max(whole.iterations - 4, 0), whole.iterations)}:
        result = quietly(case.problem, max_iter=max_iter)
        assert trusted(case, result) or result.status in (rp.Status.MAX_ITER, rp.Status.STALLED)


@dataclass(frozen=True)
class Absurd(rp.Solver):
    """Stays where it is, says that it is done, and offers whatever might make the check believe it."""

    step_kind, weights = None, ()

    def iterate(self, run):
        here = run.split.inner.at(run.start.x)
        noise = run.rng.standard_normal(here.value.shape)
        rows = np.array([here.pull(unit.reshape(noise.shape)).ravel() for unit in np.eye(noise.size)])
        balancing = np.linalg.lstsq(rows.T, -run.start.gradient.ravel())[0].reshape(noise.shape)
        for dual in (balancing, 1e9 * noise, 1e30 * np.sign(noise), 1e300 * noise, np.nan * noise, np.zeros(97), "y"):
            run.dual = dual
            yield rp.Iterate(run.start, 0.0)


@pytest.mark.parametrize("seed", SEEDS if DRAWS else SEEDS[::15])
def test_absurd_multipliers_pass_no_wrong_point(seed):
    case = crossed.case(seed)
    for x0 in (None, quietly(case.problem, max_iter=3)):
        trusted(case, quietly(case.problem, Absurd(), x0=x0))
