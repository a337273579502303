"""The processes that hold the blocks, and the one kind of message that they exchange.

Every collective of a solve is a sum of frames of one size. So whatever the others are waiting for, a rank
that fails or finishes can answer it, and nobody hangs.
"""

import math
import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

import riemprox as rp

_WISHES = (rp.Status.INTERRUPTED, rp.Status.MAX_TIME, rp.Status.CALLBACK)
#: A frame's header: failures, a tag and its square, then one count for each wish to stop.
_FAILED, _TAG, _TAG_SQUARED, _FIRST_WISH = range(4)
_HEADER = _FIRST_WISH + len(_WISHES)
_CLOSING = -1


class Alone(rp.Team):
    """One process that holds every block. It counts the rounds that its agents would need."""

    masking_solvers = ("dssal1",)

    def __init__(self, comm: Any = None) -> None:
        super().__init__(comm)
        self._frame = np.zeros(_HEADER)
        #: For audits: called with an agent's number, the shared point and the matrix that the agent sends.
        self.listener: Callable[[int, rp.Array, rp.Array], Any] | None = None

    def pooled(self, point: rp.Array, messages: Any, scalars: Sequence[float] = ()) -> tuple[rp.Array, rp.Array]:
        """One round: the sums over all agents of their n x p messages, and over all members of the scalars."""
        if self.listener:
            for agent, message in enumerate(messages):
                self.listener(agent, point.copy(), message.copy())
        total = self.sum(np.concatenate([sum(messages[1:], messages[0]).ravel("F"), scalars]))
        return total[: point.size].reshape(point.shape, order="F"), total[point.size :]

    def reserve(self, numbers: int) -> None:
        """Fix the size of the frames."""
        self._frame = np.zeros(_HEADER + max(numbers, self.size))

    @contextmanager
    def guarded(self) -> Iterator[None]:
        yield

    @contextmanager
    def working(self, counts: Counter[str]) -> Iterator[None]:
        set_up = self.counts
        self.counts = counts
        counts.update(set_up)
        try:
            yield
        finally:
            self.counts = set_up

    def sum(self, values: Any) -> Any:
        self.counts.update(rounds=1, bytes=self._frame.nbytes)
        return values


class Ranks(Alone):
    """The ranks of an MPI communicator."""

    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        self._wish: rp.Status | None = None
        self._agreed: rp.Status | None = None
        self._announced: BaseException | None = None

    def raise_any(self, error: BaseException | None) -> None:
        try:
            super().raise_any(error)
        except BaseException as raised:
            self._announced = raised
            raise

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Collective work that ends on every rank if it fails on one."""
        with self._interruptible():
            try:
                yield
            except BaseException as error:
                if error is not self._announced:
                    self._exchange(np.zeros(0), _CLOSING, error)
                raise
            self._exchange(np.zeros(0), _CLOSING)

    @contextmanager
    def working(self, counts: Counter[str]) -> Iterator[None]:
        try:
            with super().working(counts), self.guarded():
                yield
        finally:
            self._wish = self._agreed = None

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """Turn Ctrl-C into a wish to stop, which all ranks then honour in the same iteration."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: self.agree(rp.Status.INTERRUPTED))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def agree(self, wish: rp.Status | None) -> rp.Status | None:
        # A wish travels with the next frame, so it costs no round and takes effect one iteration later.
        self._wish = self._wish or wish
        return self._agreed

    def sum(self, values: Any) -> Any:
        return self._exchange(np.ravel(values), np.size(values)).reshape(np.shape(values))

    def _exchange(self, payload: rp.Array, tag: int, error: BaseException | None = None) -> rp.Array:
        frame = self._frame
        total = np.empty_like(frame)
        frame[:_HEADER] = error is not None, tag, tag**2, *(self._wish is wish for wish in _WISHES)
        end = _HEADER + payload.size
        frame[_HEADER:end] = payload
        frame[end:] = 0.0
        super().sum(frame)
        request = self.comm.Iallreduce(frame, total)
        while not request.Test():  # a blocking call would spin, and starve ranks that share a core
            if hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(0)
        if total[_FAILED]:
            self.raise_any(error)
        if not math.isclose(total[_TAG] ** 2, self.size * total[_TAG_SQUARED], rel_tol=1e-14):
            self._announced = rp.RiemproxError(
                "The ranks fell out of step. All must make the same calls with the same options."
            )
            raise self._announced
        wishes = zip(_WISHES, total[_FIRST_WISH:_HEADER], strict=True)
        self._agreed = self._agreed or next((wish for wish, count in wishes if count), None)
        return total[_HEADER:end]
