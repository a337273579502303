"""Lets a first-order method and Newton steps take turns. Whichever lowers the objective more for a product leads."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import riemprox as rp

from .._lagrangian.multipliers import LONGEST_STEP, MOST_PRODUCTS, Multipliers
from .contender import Contender, Method, products

HAND_OVER = "Let other methods take over where they do better. False gives this method alone."
#: Products before the first review. Each later one comes when their number has doubled.
_FIRST_REVIEW = 60
#: A trial gets this share of the products so far, or as many as the first review. Newton's first steps only set out,
#: so it gets this many steps too, unless they take as many times its products.
_TRIAL_SHARE, _TRIAL_STEPS = 0.1, 4
#: No trial comes while the leader is on course to finish within this many times the trial's products.
_SOON = 6
#: A penalty whose force is above this share of `L |x|` acts within so many products. No trial comes before those.
_FIRM, _PATIENCE = 1e-3, 2000
#: An estimate this far below `tol`, on a point that the loop did not accept, is blind to what is left.
_MISLEADING = 0.01


def _is_firm(run: rp.Run, point: rp.Point) -> bool:
    if run.penalty.vanishes:
        return False
    # A weight that knows a weak column takes longer steps on it.
    weakest = float(np.min(run.weight.diagonal(run, point))) / run.lipschitz if run.weight else 1.0
    return run.well_scaled(point, _FIRM * min(weakest, 1.0))


def _while_it_sees(run: rp.Run, method: Method, point: rp.Point) -> Iterator[rp.Iterate]:
    try:
        for item in method(point):
            yield item
            if item.estimate is not None and item.estimate < _MISLEADING * run.tol:
                return
    except rp.NonFiniteError:
        # A proximal step can land on a bound where the cost has no slope, as `x log x` does. Newton's steps back off.
        if not run.bounds:
            raise
        run.fault = None


def _newton(run: rp.Run, point: rp.Point) -> Iterator[rp.Iterate]:
    before, method = products(run), Multipliers(run, run.at(point.x), _FIRST_REVIEW, LONGEST_STEP)
    for item in method.iterate():
        item.method = "alm"
        yield item
        # No step takes more products than those before it, so that a trial keeps near its budget.
        method.newton.max_cg = min(max(products(run) - before, _FIRST_REVIEW), MOST_PRODUCTS)


def _is_ahead(rival: Contender, leader: Contender) -> bool:
    if leader.claims_done != rival.claims_done:  # but the loop says otherwise
        return leader.claims_done
    if rival.pace or leader.expected_pace:
        return rival.pace > leader.expected_pace
    return rival.closing_pace >= leader.closing_pace  # both falls drown in rounding


def with_hand_over(run: rp.Run, first_order: Method) -> Iterator[rp.Iterate]:
    """The leader's iterates, and now and then those of a trial of the other method."""
    cheap = partial(_while_it_sees, run, first_order)
    if not run.smooth.second_order:
        yield from cheap(run.start)
        return
    newton, leader, spent = partial(_newton, run), Contender(run, cheap, run.start, run.start.objective), 0
    while True:
        spent += yield from leader.advance(max(spent, _FIRST_REVIEW))
        if leader.ended:
            break
        budget, is_cheap = max(_TRIAL_SHARE * spent, _FIRST_REVIEW), leader.method is cheap
        # With fewer unknowns than products, Newton's steps are exact, and a first-order forecast is no match for them.
        on_course = leader.forecast <= _SOON * budget and (leader.point.x.size > budget or not is_cheap)
        if on_course or (is_cheap and spent < _PATIENCE and _is_firm(run, leader.point)):
            continue
        rival = Contender(run, newton if is_cheap else cheap, leader.point, leader.objective)
        spent += yield from rival.advance(budget)
        while rival.steps < _TRIAL_STEPS and rival.products < _TRIAL_STEPS * budget and not rival.ended:
            spent += yield from rival.advance(1)
        if _is_ahead(rival, leader) and (is_cheap or not rival.ended):
            leader = rival
            continue
        leader = Contender(run, cheap, rival.point, rival.objective) if rival.pace and is_cheap else leader
    if leader.method is cheap and not run.fault:
        point = leader.point
        del leader  # with its large arrays
        yield from newton(point)
