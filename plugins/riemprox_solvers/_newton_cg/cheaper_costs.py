"""Cheaper stand-ins for the cost: float32 early on, and only the rows in use once few remain."""

import math
from collections.abc import Callable

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth

from .envelope import Trial, has_support

#: float32 gradients are good down to this stationarity.
_ROUGH_UNTIL = 3e-6
#: Where falls drown in its rounding, steps can go round in circles. So many without progress show that they do.
_MOST_IDLE = 50
_SCREEN_EVERY = 12
#: Screening pays once no more than this share of the rows is kept.
_SCREEN_BELOW = 0.3
#: Gathering and spreading the rows takes as long as a product of this many multiply-adds.
_WORTH_SCREENING = 1e6


class _Screened(Smooth):
    """The cost on some rows. The others get no gradient, so they stay at zero."""

    def __init__(self, part: Smooth, rows: rp.Array) -> None:
        self.part = part
        self.rows = rows
        self.precision = part.precision
        self.dtype = part.dtype

    def _spread(self, values: rp.Array, like: rp.Array) -> rp.Array:
        whole = np.zeros_like(like)
        whole[self.rows] = values
        return whole

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        value, gradient = self.part.evaluate(x.T.take(self.rows, axis=-1).T)
        return value, lambda: self._spread(gradient(), x)

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return self._spread(self.part.hessian(x[self.rows], direction[self.rows]), x)


class CheaperCosts:
    """Chooses the cost to evaluate next. The loop's own check always uses the exact, whole cost."""

    def __init__(self, run: rp.Run, *, single: bool, screening: bool) -> None:
        self.run = run
        self.rough = run.smooth.rough() if single else run.smooth
        # A penalty that offers only a prox is promised float64. And a point could be rounded out of a constraint or
        # out of range.
        allows_single = has_support(run) and run.geometry.bounded and not run.penalty.constrains
        if self.rough.dtype is np.float32 and not allows_single:
            self.rough = run.smooth
        #: The cost on all rows in the present precision; and the one to evaluate next, which may leave rows out.
        self.all_rows = self.current = self.rough
        x = run.start.x
        self._screening = screening and x.ndim == 2 and run.smooth.entries * x.shape[1] >= _WORTH_SCREENING
        self._countdown = 3
        #: The envelope and the residual at the last progress, and the iterations since.
        self._envelope = self._residual = math.inf
        self._idle = 0
        self._rows: rp.Array | None = None
        self._screened: Smooth | None = None

    def at(self, x: rp.Array) -> rp.Point:
        """The point under the current cost, and in its type."""
        return self.run.at(x.astype(self.current.dtype, copy=False), self.current)

    def known(self, point: rp.Point) -> rp.Point:
        """The same for a point that has been evaluated, with no more work."""
        if self.current.dtype is not np.float32:
            return point
        return self.at(point.x).estimated(point.cost, point.gradient.astype(np.float32))

    @property
    def for_hessian(self) -> Smooth:
        """Newton's method needs no precise Hessian."""
        return self.rough if self.current is self.all_rows else self.current

    def note_progress(self, trial: Trial) -> None:
        """Progress is a fall beyond rounding, or the lowest residual since the last such fall."""
        self._idle += 1
        has_fallen = trial.envelope < self._envelope - trial.point.noise
        if has_fallen:
            self._envelope = trial.envelope
        if has_fallen or trial.residual < self._residual:
            self._residual = trial.residual
            self._idle = 0

    def use_all_rows(self) -> None:
        self.current = self.all_rows

    def switch_to_full_precision(self, estimate: float) -> bool:
        """Switches if the run is idle, or as near as the cheaper copy gets. Returns whether it did so now."""
        if self.all_rows is self.run.smooth or not (self._idle > _MOST_IDLE or estimate < _ROUGH_UNTIL):
            return False
        self.all_rows = self.current = self.run.smooth
        self._rows = None
        return True

    def leave_single_precision(self) -> bool:
        """For Newton steps, which need the digits. Returns whether the cost was in float32 until now."""
        return self.all_rows.dtype is np.float32 and self.switch_to_full_precision(0.0)

    def count_down_to_review(self) -> bool:
        """Call it once an iteration. Returns whether the rows in use should be reviewed."""
        self._countdown -= 1
        return self._screening and self._countdown <= 0

    def screen(self, point: rp.Point, step: rp.Step) -> None:
        """Given a step from the whole cost, keep the rows in use and those most likely to enter."""
        self._countdown = _SCREEN_EVERY
        self.current = self.all_rows
        used: rp.Array = np.logical_or(point.x.any(axis=1), step.target.any(axis=1))
        spare = int(used.sum()) // 2 + 50
        if used.sum() + spare > _SCREEN_BELOW * len(used):
            # The further the support is from small enough, the longer it will take to get there.
            self._countdown *= 2 if used.sum() < 2 * _SCREEN_BELOW * len(used) else 4
            return
        kept = self._rows
        if kept is None or used[kept].sum() < used.sum() or len(kept) > 2 * (used.sum() + spare):
            used[np.argpartition(np.where(used, 0.0, -np.abs(point.gradient).max(axis=1)), spare)[:spare]] = True
            self._rows = np.flatnonzero(used)
            part = self.all_rows.restricted(self._rows)
            self._screened = part and _Screened(part, self._rows)
        self._screening = self._screened is not None
        self.current = self._screened or self.all_rows
