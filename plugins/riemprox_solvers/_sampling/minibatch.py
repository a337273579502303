"""Proximal gradient steps on minibatches, for a cost that is a mean over rows.

R-ProxSPB works in epochs. Each begins with the gradient on a large batch, which grows until it is all rows. Then:

    x+       = the proximal step from x, with that gradient
    gradient = gradient + grad f_B(x+) - grad f_B(x), for a small batch B

until those batches have read as many rows as the large one, or their error drowns the step.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import riemprox as rp

#: A default batch is no smaller than this, or its time would go to Python.
_SMALLEST = 32
#: Each epoch's large batch is this many times the last one's, until it is all rows.
_GROWTH = 3
#: The steps that an epoch may take, at the least.
_SHORTEST = 8
#: The first large batch has an error of about this share of the start's residual.
_FIRST_ERROR = 0.1
#: An epoch ends when the residual is this share of a bound on the estimate's error, of which it is then mostly made.
_DROWNED = 0.3
#: R-ProxSGD halves its step after this many turns of direction, and again after twice as many more.
_TURNS = 20
#: Its search on a batch asks for this share of the promised fall, since a step that barely descends there is too long.
_DECREASE = 0.1
#: The limit on the steps is divided by this after an epoch that is undone. It doubles after any other.
_RETREAT = 4


@dataclass(frozen=True)
class Stochastic(rp.Solver):
    """R-ProxSPB: minibatch steps whose gradients are corrected from a full one. Or R-ProxSGD, with no correction.

    Source: Wang, Ma and Xue (2022), "Riemannian Stochastic Proximal Gradient Methods for Nonsmooth Optimization over
    the Stiefel Manifold".
    """

    batch: int | None = rp.option(
        None, "Rows in a batch. By default, the square root of their number, and at least 32.", at_least=1
    )
    variance_reduction: bool = rp.option(True, "False gives R-ProxSGD, which seldom reaches a small tol.")

    weights = ("equilibrated",)
    needs = (rp.needs.PROX, rp.needs.BATCHES)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        size = self.batch or max(round(math.sqrt(run.problem.f.samples)), _SMALLEST)
        if self.variance_reduction:
            return _recursive(run, size)
        return _plain(run, size)


def _lengths(run: rp.Run, point: rp.Point) -> rp.Steps:
    """The longest steps that the weight allows here."""
    assert run.weight
    run.rescale(point)
    return 1 / run.weight.diagonal(run, point)


def _step(run: rp.Run, point: rp.Point, lengths: rp.Steps, multiplier: rp.Array) -> rp.Step:
    return run.solve(replace(run.request(point, lengths), multiplier=multiplier))


def _squared(step: rp.Step, force: rp.Array) -> float:
    """The squared norm in the step's metric, where no feature's units weigh more than another's. It compares with
    `step.energy`.
    """
    return float(np.sum(force**2 * step.steps))


def _plain(run: rp.Run, size: int) -> Iterator[rp.Iterate]:
    """Kesten's rule: the step shrinks whenever the direction turns back, which says that noise has taken over."""
    point = run.start
    state = run.resumed or {
        "lengths": _lengths(run, point),
        "multiplier": run.multiplier_at(point),
        "last": np.zeros_like(point.x),
        "turns": 0,
    }
    while True:
        point = run.at(point.x, run.batch(size))
        step = _step(run, point, state["lengths"] / (1 + state["turns"] / _TURNS), state["multiplier"])
        point, length = run.line_search(point, step, decrease=_DECREASE)
        turned = length < 1 or run.geometry.inner(step.direction / step.steps, state["last"]) < 0
        state = dict(state, multiplier=step.multiplier, last=step.direction, turns=state["turns"] + turned)
        yield rp.Iterate(point, None, state)


@dataclass
class _Epoch:
    """The steps that follow one large batch, and read no more rows than it does. A checkpoint keeps every field."""

    rows: int
    #: The last point whose objective is known, and its stationarity.
    anchor: rp.Array
    objective: float
    estimate: float
    lengths: rp.Steps
    multiplier: rp.Array
    #: The estimates of the cost and the gradient, and a bound on the squared error that steps have added to that.
    cost: float
    gradient: rp.Array
    error: float = 0.0
    #: Its steps so far, and its own place among the epochs.
    count: int = 0
    number: int = 1
    #: The first step's share of `lengths` is the reciprocal of the number of steps, to this power. No share
    #: exceeds the limit.
    caution: float = 1.0
    limit: float = 1.0


def _recursive(run: rp.Run, size: int) -> Iterator[rp.Iterate]:
    if run.resumed:
        now = _Epoch(**{name: value if np.ndim(value) else value.item() for name, value in run.resumed.items()})
    else:
        now = _anchored(run, run.start, _lengths(run, run.start), run.multiplier_at(run.start))
        now.rows = _first_rows(run, size, now)
    point = run.start.estimated(now.cost, now.gradient)
    while True:
        # A short step adds little error. Stiff directions need no more, so steps only grow once those are done.
        most = max(now.rows // (2 * size), _SHORTEST)
        share = now.limit * min(most ** (now.caution * (2 * now.count / most - 1)), 1.0)
        step = _step(run, point, share * now.lengths, now.multiplier)
        x = run.move(point, step).x
        batch = run.batch(size)
        new = run.at(x, batch)
        old = run.at(point.x, batch)
        drowned = step.energy / share < _DROWNED**2 * now.error or max(new.cost, old.cost) == math.inf
        if drowned or now.count + 1 >= most:
            point, now = _next_epoch(run, x, now, drowned)
        else:
            change = new.gradient - old.gradient
            point = new.estimated(now.cost + new.cost - old.cost, now.gradient + change)
            squared = _squared(step, change)
            # A copy, since the last iterate's state must stay as it is.
            now = replace(now, cost=point.cost, gradient=point.gradient, multiplier=step.multiplier)
            now.count += 1
            now.error += squared / share
            swing = math.sqrt(squared / (step.energy or 1.0))
            if swing > 1:  # a small batch can be far more curved than the whole
                now.limit = share / swing
        yield rp.Iterate(point, now.estimate, vars(now))


def _anchored(run: rp.Run, point: rp.Point, lengths: rp.Steps, multiplier: rp.Array) -> _Epoch:
    """An epoch that begins with the whole gradient."""
    step = _step(run, point, lengths, multiplier)
    estimate = run.estimate(point, step.residual)
    rows = run.problem.f.samples
    return _Epoch(rows, point.x, point.objective, estimate, lengths, step.multiplier, point.cost, point.gradient)


def _first_rows(run: rp.Run, size: int, now: _Epoch) -> int:
    """Far from a minimum, a small share of the rows tells the way as well as all of them."""
    step = _step(run, run.start, now.lengths, now.multiplier)
    rows = now.rows
    variance = size * _squared(step, run.at(now.anchor, run.batch(size)).gradient - now.gradient)
    while rows >= _GROWTH * 2 * size * _SHORTEST and variance < _FIRST_ERROR**2 * step.energy * rows / _GROWTH:
        rows = math.ceil(rows / _GROWTH)
    return rows


def _next_epoch(run: rp.Run, x: rp.Array, last: _Epoch, drowned: bool) -> tuple[rp.Point, _Epoch]:
    """If the objective has risen, the steps since the anchor are undone."""
    rows = min(_GROWTH * last.rows, run.problem.f.samples)
    epoch = replace(last, rows=rows, limit=min(2 * last.limit, 1.0), number=last.number + 1, error=0.0, count=0)
    if rows < run.problem.f.rows_read:
        point = run.at(x, run.batch(rows))
        if point.cost < math.inf:
            return point, replace(epoch, cost=point.cost, gradient=point.gradient, lengths=_lengths(run, point))

    point = run.at(x)
    has_grown = last.rows < rows
    has_risen = point.objective > last.objective + point.noise
    if has_risen:
        point = run.at(last.anchor)
        epoch.caution = 1.0
        epoch.limit = last.limit / _RETREAT
    elif not (drowned or has_grown):  # steps that ran out before their error mattered were shorter than they had to be
        epoch.caution /= 2
    # Late epochs move little, and estimating the curvature can read more rows than they do.
    if has_risen or has_grown or epoch.number.bit_count() == 1:
        epoch.lengths = _lengths(run, point)
    whole = _anchored(run, point, epoch.lengths, last.multiplier)
    return point, replace(whole, rows=rows, caution=epoch.caution, limit=epoch.limit, number=epoch.number)
