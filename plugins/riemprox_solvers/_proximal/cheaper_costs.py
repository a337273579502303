"""Cheaper stand-ins for the cost: float32 early on, and only the rows in use once few remain."""

import math
from collections.abc import Callable

import numpy as np

import riemprox as rp
from riemprox.costs import Quadratic, Smooth, Variance

#: float32 gradients are good down to this stationarity.
_ROUGH_UNTIL = 3e-6
#: A product of fewer multiply-adds takes a microsecond or two, so float32 would only cost it digits.
_WORTH_ROUNDING = 20_000
_SCREEN_EVERY = 12
#: Screening pays once no more than this share of the rows is kept.
_SCREEN_BELOW = 0.3
#: A screened step passes through Python, which takes as long as this many multiply-adds of a burst's products.
_WORTH_SCREENING = 4e6


def _entries(cost: Smooth) -> float:
    """Those of its matrix that a product reads; infinity if that is unknown."""
    matrix = cost.data if isinstance(cost, Variance) else cost.matrix if isinstance(cost, Quadratic) else None
    return matrix.values.size if matrix and matrix.explicit else math.inf


class _Screened(Smooth):
    """The cost on some rows. The others get no gradient, so they stay at zero."""

    def __init__(self, part: Smooth, rows: rp.Array) -> None:
        self.part, self.rows, self.precision = part, rows, part.precision

    def _spread(self, values: rp.Array, like: rp.Array) -> rp.Array:
        whole = np.zeros_like(like)
        whole[self.rows] = values
        return whole

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        value, gradient = self.part.evaluate(np.asfortranarray(x[self.rows]))
        return value, lambda: self._spread(gradient(), x)

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return self._spread(self.part.hessian(x[self.rows], direction[self.rows]), x)


class CheaperCosts:
    """Chooses the cost to evaluate next. The loop's own check always uses the exact, whole cost."""

    def __init__(self, run: rp.Run, *, single: bool, screening: bool) -> None:
        self.run, compiled = run, run.kernels == "compiled"
        work = _entries(run.smooth) * run.start.x.shape[-1]
        self.rough = run.smooth.rough() if single and compiled and work >= _WORTH_ROUNDING else run.smooth
        #: The cost on all rows in the present precision; and the one to evaluate next, which may leave rows out.
        self.all_rows = self.current = self.rough
        self._screening, self._countdown = screening and compiled and work >= _WORTH_SCREENING, 3
        self._rows: rp.Array | None = None
        self._screened: Smooth | None = None

    @property
    def for_hessian(self) -> Smooth:
        """Newton's method needs no precise Hessian."""
        return self.rough if self.current is self.all_rows else self.current

    def refine(self, estimate: float, *, stuck: bool = False) -> bool:
        """Go over to full precision if it is time. Returns whether that just happened."""
        if self.all_rows is self.run.smooth or not (stuck or estimate < _ROUGH_UNTIL):
            return False
        self.all_rows = self.current = self.run.smooth
        self._rows = None
        return True

    @property
    def undisturbed(self) -> tuple[int, float]:
        """For how many iterations, and down to what stationarity, this choice stands."""
        return (
            self._countdown if self._screening else 1 << 30,
            0.0 if self.all_rows is self.run.smooth else _ROUGH_UNTIL,
        )

    def due(self, iterations: int) -> bool:
        """Whether the rows in use should be reviewed, after so many more iterations."""
        self._countdown -= iterations
        return self._screening and self._countdown <= 0

    def screen(self, point: rp.Point, step: rp.Step) -> None:
        """Given a step from the whole cost, keep the rows in use and those most likely to enter."""
        self._countdown, self.current = _SCREEN_EVERY, self.all_rows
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
