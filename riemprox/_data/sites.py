"""The front ends' view of a run whose samples may lie on several MPI ranks."""

import os
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, RiemproxError
from .._problem.result import Result

T = TypeVar("T")
#: Where launchers tell a process how many they started.
_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
#: Seconds to wait for the other ranks. An error that they share reaches them in the same collective call.
_FAILURE_PATIENCE = 5.0


class Sites:
    """Every rank of `comm`, or this process alone. On all ranks, call the same methods in the same order."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank = 0 if comm is None else comm.Get_rank()
        self._counts: Counter[str] = Counter()
        #: A communicator for failures alone, whose messages cannot be taken for those of the work.
        self._failures: Any = None

    @classmethod
    def world(cls) -> "Sites":
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--mpi needs mpi4py and an MPI library ({error}). Install riemprox with its 'mpi' extra."
            ) from error
        size = MPI.COMM_WORLD.Get_size()
        launched = {name: os.environ[name] for name in _LAUNCHER_SIZES if name in os.environ}
        if launched and str(size) not in launched.values():
            name, count = next(iter(launched.items()))
            raise InputError(
                f"The launcher started {count} processes ({name}), but MPI sees {size}. "
                "Use the mpiexec of the MPI library that mpi4py loads."
            )
        sites = cls(MPI.COMM_WORLD)
        sites._failures = MPI.COMM_WORLD.Dup()
        return sites

    def shared_failure(self, message: str) -> list[str] | None:
        """After an error: every rank's distinct message, or None if some rank has none and may wait for ever."""
        if self._failures is None:
            return [message]
        arrived, deadline = self._failures.Ibarrier(), time.monotonic() + _FAILURE_PATIENCE
        while not arrived.Test():
            if time.monotonic() > deadline:
                return None
            time.sleep(0.01)
        return list(dict.fromkeys(self._failures.allgather(message)))

    def own(self, path: str | os.PathLike[str]) -> str:
        """The path with this rank's number in place of `{rank}`."""
        if self.comm is None:
            return str(path)
        if "{rank}" not in str(path) and self.comm.Get_size() > 1 and os.environ.get("RIEMPROX_LOCAL_FILES") != "1":
            raise InputError(
                f"{path} has no {{rank}} in it, so every rank may read the same samples. "
                "If it is a different file on each machine, set RIEMPROX_LOCAL_FILES=1."
            )
        return str(path).replace("{rank}", str(self.rank))

    def _gather(self, item: Any) -> list[Any]:
        self._counts.update(rounds=1, bytes=len(repr(item)))
        return self.comm.allgather(item)

    def together(self, work: Callable[[], T]) -> T:
        """Do local work. If it fails on any rank, it fails on all, with that rank's number and reason."""
        if self.comm is None:
            return work()
        try:
            value = work()
        except BaseException as error:
            reason = str(error) if isinstance(error, RiemproxError) else f"{type(error).__name__}: {error}"
            reasons = self._gather(reason)
        else:
            reasons = self._gather(None)
        for rank, failure in enumerate(reasons):
            if failure is not None:
                raise InputError(f"On rank {rank}: {failure}")
        return value

    def require_same_features(self, names: list[str]) -> None:
        if self.comm is None:
            return
        first, *others = self._gather(names)
        for rank, theirs in enumerate(others, 1):
            if len(theirs) != len(first):
                raise InputError(f"The data on rank {rank} has {len(theirs)} features, but rank 0 has {len(first)}.")
            if theirs != first:
                j = next(j for j in range(len(first)) if theirs[j] != first[j])
                how = "are in another order" if sorted(theirs) == sorted(first) else "have other names"
                raise InputError(
                    f"The features on rank {rank} {how}: feature {j + 1} is {theirs[j]!r}, not {first[j]!r}."
                )

    def sum(self, values: Any) -> Array:
        local = np.array(values, dtype=float, order="C")
        if self.comm is None:
            return local
        total = np.empty_like(local)
        self._counts.update(rounds=1, bytes=local.nbytes)
        self.comm.Allreduce(local, total)
        return total

    def counted(self, result: Result) -> Result:
        """The result, with the collectives made here added to its counts."""
        added = {key: result.counts.get(key, 0) + count for key, count in self._counts.items()}
        return replace(result, counts=result.counts | added)
