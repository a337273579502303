"""The processes that work on one problem, and the only layer over MPI."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._base.errors import IncompatibleError, InputError, RiemproxError
from .result import Result, Status

T = TypeVar("T")


class Team:
    """The ranks of the mpi4py communicator `comm`, or a process on its own. All call the same methods in one order."""

    #: The communicator, or None.
    comm: Any = None
    #: This member's number, from zero.
    rank = 0
    #: The number of members.
    size = 1
    #: If members must keep their data to themselves, the solvers that do. `auto` then chooses no other.
    masking_solvers: tuple[str, ...] = ()

    def __init__(self, comm: Any = None) -> None:
        #: The "rounds" of messages so far, and their "bytes".
        self.counts: Counter[str] = Counter()
        if comm is None:
            return
        if not all(hasattr(comm, method) for method in ("Get_rank", "Get_size", "Iallreduce")):
            raise InputError(f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD; not {comm!r}.")
        self.comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()

    @contextmanager
    def working(self, counts: Counter[str]) -> Iterator[None]:
        """Wraps a whole solve. A failure inside it must end every member's solve."""
        yield

    def agree(self, wish: Status | None) -> Status | None:
        """Called once an iteration with this member's reason to stop. Every member gets the same answer."""
        return wish

    def gather(self, number: float) -> list[float]:
        """Every member's number, in order of rank."""
        if self.size == 1:
            return [number]
        return self.sum(number * (np.arange(self.size) == self.rank)).tolist()

    def sum(self, values: Any) -> Any:
        """The sum over the members of an array."""
        own = np.array(values, dtype=float, order="C")
        if self.comm is None:
            return own
        total = np.empty_like(own)
        self.counts.update(rounds=1, bytes=own.nbytes)
        self.comm.Allreduce(own, total)
        return total

    def share(self, item: Any) -> list[Any]:
        """Every member's small Python object."""
        self.counts.update(rounds=1, bytes=len(repr(item)))
        return [item] if self.comm is None else self.comm.allgather(item)

    def together(self, work: Callable[[], T]) -> T:
        """Do this member's own work. If it fails on any, it fails on all, with that one's number and reason."""
        if self.comm is None:
            return work()
        try:
            value = work()
        except BaseException as error:
            self.raise_any(error)
            raise
        self.raise_any(None)
        return value

    def raise_any(self, error: BaseException | None) -> None:
        """Exchange failures. If any member has one, every member raises."""
        own = error and (isinstance(error, InputError), type(error).__name__, str(error))
        failures = [(rank, *failure) for rank, failure in enumerate(self.share(own)) if failure]
        if not failures:
            return
        if error and not isinstance(error, InputError):
            error.add_note(f"Raised on rank {self.rank}; the other ranks have been stopped.")
            raise error
        rank, is_bad_input, kind, reason = failures[0]
        if not is_bad_input:
            raise RiemproxError(f"Stopped because rank {rank} raised {kind}: {reason}") from error
        is_refusal = rank == self.rank and isinstance(error, IncompatibleError)
        raise (IncompatibleError if is_refusal else InputError)(f"On rank {rank}: {reason}") from error

    def counted(self, result: Result) -> Result:
        """The result, with the messages of this team added to its counts."""
        added = {key: result.counts.get(key, 0) + count for key, count in self.counts.items()}
        return replace(result, counts=result.counts | added)
