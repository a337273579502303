"""The processes of one command: this one alone, or all that mpiexec started."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._base.deadline import TimeLimit
from .._base.errors import InputError
from .._problem.team import Team
from .text import printable

#: Where launchers tell a process how many they started.
_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
#: Seconds to wait for the other ranks. An error that they share reaches them in the same collective call.
_PATIENCE = 5.0


class World(Team):
    _failures: Any

    @classmethod
    def of_launcher(cls) -> "World":
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--mpi needs mpi4py and an MPI library ({error}). Install riemprox with its 'mpi' extra."
            ) from error
        world = cls(MPI.COMM_WORLD)
        launched = {name: os.environ[name] for name in _LAUNCHER_SIZES if name in os.environ}
        if launched and str(world.size) not in launched.values():
            name, count = next(iter(launched.items()))
            raise InputError(
                f"The launcher started {count} processes ({name}), but MPI sees {world.size}. "
                "Use the mpiexec of the MPI library that mpi4py loads."
            )
        # A communicator for failures alone, whose messages cannot be taken for those of the work.
        world._failures = MPI.COMM_WORLD.Dup()
        return world

    @contextmanager
    def failing(self, message: str, status: int) -> Iterator[list[str]]:
        """Gives every rank's distinct message. If some rank has none, it may wait for ever, so all are ended."""
        if self.comm is None:
            yield [message]
            return
        if not self._all_arrive():
            print(printable(f"On rank {self.rank} alone. {message}"), file=sys.stderr, flush=True)
            time.sleep(0.2)  # for the launcher to pass that on
            self.comm.Abort(status)
        yield list(dict.fromkeys(self._failures.allgather(message)))
        self._all_arrive()  # mpiexec may end rank 0 before it has printed, once another rank exits

    def _all_arrive(self) -> bool:
        arrived = self._failures.Ibarrier()
        limit = TimeLimit(_PATIENCE)
        while not arrived.Test():
            if limit.late():
                return False
            time.sleep(0.01)
        return True
