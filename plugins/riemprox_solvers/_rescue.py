"""Hands a run over to Newton steps in the problem's own units, where first-order steps would crawl."""

from collections.abc import Iterator

import numpy as np

import riemprox as rp

from ._multipliers import Multipliers
from ._smoothed import has_gradient

#: A penalty whose force is below this share of `L |x|` needs thousands of steps of length `1 / L` to act.
_STIFF = 1e-3
#: Iterations that the first method gets on a stiff problem, and on any. Its steps are far cheaper, and often enough.
_BRIEF, _PATIENT = 50, 2000
#: Newton steps factor the manifold's constraints, so with many of them the first method gets longer.
_PER_CONSTRAINT = 5
#: An estimate this far below `tol`, on a point that the loop did not accept, is blind to what is left.
_MISLEADING = 0.01
#: Straight steps jam against the boundary of an open set. This many that left it are a sign of that.
_MOST_OUTSIDE = 10
_MAX_CG, _LONGEST = 1000, 0.3


def _weakest(run: rp.Run, point: rp.Point) -> float:
    """The least weight, as a share of L: a weight that knows a weak column takes longer steps on it."""
    return min(float(np.min(run.weight.diagonal(run, point))) / run.lipschitz, 1.0) if run.weight else 1.0


def _while_finite(run: rp.Run, iterates: Iterator[rp.Iterate]) -> Iterator[rp.Iterate]:
    """A proximal step can land on a bound where the cost has no slope, as `x log x` does. Newton's steps back off."""
    try:
        yield from iterates
    except rp.NonFiniteError:
        if not run.bounds:
            raise
        run.fault = None


def rescued(run: rp.Run, iterates: Iterator[rp.Iterate]) -> Iterator[rp.Iterate]:
    """The given iterates for as long as they make headway, and then those of the method of multipliers."""
    point, count, outside = run.start, 0, run.counts["steps_outside"]
    last = point
    for item in _while_finite(run, iterates):
        yield item
        last, point, before, count = point, item.point, count, count + 1 + len(item.passed)
        hopeful = item.estimate is not None and item.estimate <= run.tol
        if (hopeful or count // _BRIEF > before // _BRIEF) and not run.well_scaled(
            point, _STIFF * _weakest(run, point)
        ):
            break
        if run.geometry.is_open and run.counts["steps_outside"] - outside > _MOST_OUTSIDE:
            break
        misled = item.estimate is not None and hopeful and item.estimate < _MISLEADING * run.tol
        if misled or count >= _PATIENT + _PER_CONSTRAINT * run.multiplier_at(point).size:
            break
    del iterates
    if run.smooth.second_order and not run.fault:
        point = point if not run.bounds or has_gradient(point) else last
        yield from Multipliers(run, run.at(point.x), _MAX_CG, _LONGEST).iterate()
