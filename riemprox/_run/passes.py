"""When the loop may evaluate a cost whose every evaluation is a pass over the data."""

from .._evaluation.point import is_evaluated
from .run import Iterate, Run

#: The loop makes a pass of its own after a solver's batches add up to this many.
_BETWEEN = 4
#: Where a solver reads rows that the run does not see, it makes one after this many iterations, then twice as many.
_FIRST_UNSEEN = 256


class Passes:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._rows = run.problem.f.samples
        #: Iterations in a row that read no rows, and how many of those call for a pass.
        self._unseen = 0
        self._patience = _FIRST_UNSEEN
        self.made()

    def made(self) -> None:
        """The loop is done with an iterate that it evaluated."""
        # The rows that had been read at the last pass, and at the last iterate.
        self._then = self._last = self._run.counts["samples"]

    def can_skip(self, item: Iterate) -> bool:
        """Whether to leave this iterate unevaluated. A solver that reads every row in each step gains nothing by it."""
        if not self._rows:
            return False
        batched = item.point.smooth.is_batch
        if not batched and (not self._run.smooth.rows_read or is_evaluated(item.point)):
            return False
        now = self._run.counts["samples"]
        step = now - self._last
        self._last = now
        self._unseen = 0 if step else self._unseen + 1
        if self._unseen >= self._patience:
            self._unseen = 0
            self._patience *= 2
            return False
        return (batched or step < self._rows) and now - self._then < _BETWEEN * self._rows
