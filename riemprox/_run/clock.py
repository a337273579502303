"""The clock of one call of `solve`."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter, process_time


class Clock:
    """If it `pauses`, it stands still while the loop measures, and what is counted meanwhile is forgotten."""

    def __init__(self, counts: Counter[str], *, pauses: bool) -> None:
        self.pauses = pauses
        self._counts = counts
        #: When it would have started, had it never stood still.
        self._zero = perf_counter()
        self._cpu_zero = process_time()
        #: During a pause, the seconds, the counts and the processor's seconds at which that began.
        self._paused: tuple[float, dict[str, int], float] | None = None

    def seconds(self) -> float:
        return self._paused[0] if self._paused else perf_counter() - self._zero

    def cpu_seconds(self) -> float:
        return self._paused[2] if self._paused else process_time() - self._cpu_zero

    def counts(self) -> dict[str, int]:
        return dict(self._paused[1] if self._paused else self._counts)

    def moment(self, seconds: float) -> float:
        """When it will show these seconds, by `time.perf_counter`, if it does not pause before."""
        return self._zero + seconds

    @contextmanager
    def paused(self, charged: Callable[[], bool] = bool) -> Iterator[None]:
        """If the pause is `charged` in the end, it was work for the method after all."""
        self._paused = seconds, counts, cpu_seconds = self.seconds(), self.counts(), self.cpu_seconds()
        try:
            yield
        finally:
            self._paused = None
            if not charged():
                self._counts.clear()
                self._counts.update(counts)
                self._cpu_zero = process_time() - cpu_seconds
                self._zero = perf_counter() - seconds
