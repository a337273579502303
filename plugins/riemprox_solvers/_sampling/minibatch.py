"""Proximal gradient steps on minibatches, for a cost that is a mean over rows."""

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


@dataclass(frozen=True)
class Stochastic(rp.Solver):
    """R-ProxSPB: minibatch steps whose gradients are corrected from a full one. Or R-ProxSGD, with no correction.

    Source: Wang, Ma and Xue (2022), "Riemannian Stochastic Proximal Gradient Methods for Nonsmooth Optimization over
    the Stiefel Manifold".
    """

    batch: int | None = rp.option(None, "Rows in a batch. By default, the square root of their number.", at_least=1)
    variance_reduction: bool = rp.option(True, "False gives R-ProxSGD, which seldom reaches a small tol.")

    weights = ("equilibrated",)
    needs = (rp.needs.PROX, rp.needs.BATCHES)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        size = self.batch or max(round(math.sqrt(run.problem.f.samples)), _SMALLEST)
        return _recursive(run, size) if self.variance_reduction else _plain(run, size)


def _lengths(run: rp.Run, point: rp.Point) -> rp.Steps:
    """The longest steps that the weight allows here."""
    assert run.weight
    run.rescale(point)
    return 1 / run.weight.diagonal(run, point)


def _step(run: rp.Run, point: rp.Point, lengths: rp.Steps, multiplier: rp.Array) -> rp.Step:
    assert run.subproblem
    run.counts["subproblems"] += 1
    step = run.subproblem.solve(run, replace(run.request(point, lengths), multiplier=multiplier))
    run.multiplier = step.multiplier
    return step


def _squared(step: rp.Step, force: rp.Array) -> float:
    """The squared norm in the step's metric, where no feature's units weigh more than another's. It compares with
    `step.energy`.
    """
    return float(np.sum(force**2 * step.steps))


def _plain(run: rp.Run, size: int) -> Iterator[rp.Iterate]:
    """Kesten's rule: the step shrinks whenever the direction turns back, which says that noise has taken over."""
    x, state = run.start.x, dict(run.resumed)
    if not state:
        state = {"lengths": _lengths(run, run.start), "multiplier": run.multiplier_at(run.start)}
        state |= {"last": np.zeros_like(x), "turns": 0}
    while True:
        point = run.at(x, run.batch(size))
        step = _step(run, point, state["lengths"] / (1 + state["turns"] / _TURNS), state["multiplier"])
        point, length = run.line_search(point, step, decrease=0.1)
        turned = length < 1 or run.geometry.inner(step.direction / step.steps, state["last"]) < 0
        x = point.x
        state = state | {"multiplier": step.multiplier, "last": step.direction, "turns": state["turns"] + turned}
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
        x, batch = run.move(point, step).x, run.batch(size)
        new, old = run.at(x, batch), run.at(point.x, batch)
        drowned = step.energy / share < _DROWNED**2 * now.error or max(new.cost, old.cost) == math.inf
        if drowned or now.count + 1 >= most:
            point, now = _next_epoch(run, x, now, drowned)
        else:
            change = new.gradient - old.gradient
            point = new.estimated(now.cost + new.cost - old.cost, now.gradient + change)
            now = replace(now, cost=point.cost, gradient=point.gradient, multiplier=step.multiplier)
            now.count, now.error = now.count + 1, now.error + _squared(step, change) / share
            # A small batch can be far more curved than the whole.
            swing = math.sqrt(_squared(step, change) / (step.energy or 1.0))
            now.limit = share / swing if swing > 1 else now.limit
        yield rp.Iterate(point, now.estimate, vars(now))


def _anchored(run: rp.Run, point: rp.Point, lengths: rp.Steps, multiplier: rp.Array) -> _Epoch:
    """An epoch that begins with the whole gradient."""
    step = _step(run, point, lengths, multiplier)
    known = point.x, point.objective, run.estimate(point, step.residual)
    return _Epoch(run.problem.f.samples, *known, lengths, step.multiplier, point.cost, point.gradient)


def _first_rows(run: rp.Run, size: int, now: _Epoch) -> int:
    """Far from a minimum, a small share of the rows tells the way as well as all of them."""
    step, rows = _step(run, run.start, now.lengths, now.multiplier), now.rows
    variance = size * _squared(step, run.at(now.anchor, run.batch(size)).gradient - now.gradient)
    while rows >= _GROWTH * 2 * size * _SHORTEST and variance < _FIRST_ERROR**2 * step.energy * rows / _GROWTH:
        rows = -(-rows // _GROWTH)
    return rows


def _next_epoch(run: rp.Run, x: rp.Array, last: _Epoch, drowned: bool) -> tuple[rp.Point, _Epoch]:
    """If the objective has risen, the steps since the anchor are undone."""
    rows, limit, number = min(_GROWTH * last.rows, run.problem.f.samples), min(2 * last.limit, 1.0), last.number + 1
    if rows < run.problem.f.rows_read and (point := run.at(x, run.batch(rows))).cost < math.inf:
        fresh = {"cost": point.cost, "gradient": point.gradient, "error": 0.0, "count": 0, "number": number}
        return point, replace(last, rows=rows, lengths=_lengths(run, point), limit=limit, **fresh)  # type: ignore[arg-type]
    # Steps that ran out before their error mattered were shorter than they had to be.
    point, caution = run.at(x), last.caution if drowned or last.rows < rows else last.caution / 2
    if undone := point.objective > last.objective + point.noise:
        point, caution, limit = run.at(last.anchor), 1.0, last.limit / 4
    # Late epochs move little, and estimating the curvature can read more rows than they do.
    lengths = _lengths(run, point) if undone or last.rows < rows or number.bit_count() == 1 else last.lengths
    epoch = _anchored(run, point, lengths, last.multiplier)
    return point, replace(epoch, rows=rows, caution=caution, limit=limit, number=number)
