"""How the loop keeps several processes in step."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .result import Status


class Team:
    """The processes that solve one problem together. This base class is a process on its own."""

    #: This member's number, from zero.
    rank = 0
    #: The number of members.
    size = 1
    #: If members must keep their data to themselves, the solvers that do. `auto` then chooses no other.
    masking_solvers: tuple[str, ...] = ()

    @contextmanager
    def working(self, counts: Counter[str]) -> Iterator[None]:
        """Wraps a whole solve. A failure inside it must end every member's solve."""
        yield

    def agree(self, wish: Status | None) -> Status | None:
        """Called once an iteration with this member's reason to stop. Every member gets the same answer."""
        return wish

    def gather(self, number: float) -> list[float]:
        """Every member's number, in order of rank."""
        return [number]

    def sum(self, values: Any) -> Any:
        """The sum over the members of an array."""
        return values
