"""What a study records of one solve: the method's own time and counts, and some of its iterates."""

from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

from .._base.arrays import Array

#: Each sample comes this many times later than the last, which is evenly on a logarithmic axis.
_SPACING = 1.25
#: Beyond this many bytes of samples, every other one is dropped.
_MOST_KEPT = 200_000_000


class Sample(NamedTuple):
    iteration: int
    seconds: float
    gradients: float
    x: Array


class Trace:
    """A clock that stands still while the loop measures. What is counted meanwhile is forgotten."""

    #: Gives a sample's point in pymanopt's form. The solve sets it.
    unpack: Callable[[Array], Any]

    def __init__(self, rows: int = 0) -> None:
        """`rows` are those of a cost that is a mean."""
        self._rows = rows
        self.samples: list[Sample] = []
        #: The seconds for which it has stood still.
        self.unclocked = 0.0
        self._paused_at: float | None = None
        self._counts: dict[str, int] = {}
        self._iteration, self._next, self._spacing = 0, 0.0, _SPACING

    def gradients(self, counts: dict[str, int]) -> float:
        """A product with the Hessian costs about as much as a gradient, and so do batches that add up to all rows."""
        whole = counts.get("gradients", 0) + counts.get("hessian_products", 0)
        return whole + counts.get("batch_samples", 0) / self._rows if self._rows else whole

    def now(self) -> float:
        return (self._paused_at or perf_counter()) - self.unclocked

    def pause(self, counts: Counter[str]) -> None:
        self._paused_at, self._counts = perf_counter(), dict(counts)

    def resume(self, counts: Counter[str], *, charged: bool = False) -> None:
        """If `charged`, the pause was work for the method after all."""
        since, self._paused_at = self._paused_at, None
        if since and not charged:
            counts.clear()
            dict.update(counts, self._counts)
            self.unclocked += perf_counter() - since

    def offer(self, x: Array, iterations: int, seconds: float) -> None:
        """During a pause: the iterate after so many more iterations."""
        self._iteration += iterations
        if self._iteration < self._next:
            return
        self.samples.append(Sample(self._iteration, seconds, self.gradients(self._counts), x))
        if len(self.samples) > 2 and len(self.samples) * x.nbytes > _MOST_KEPT:
            self.samples, self._spacing = self.samples[::2], self._spacing**2
        self._next = max(self._iteration + 1, self._iteration * self._spacing)
