"""A list of calls with no branches, which runs with next to no bookkeeping."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from .._base.arrays import AnyFunction


class _Call(NamedTuple):
    function: AnyFunction
    sources: Sequence[int]
    target: int


class Program:
    """Each value has a slot. The first is the program's argument, and the others are constants or results."""

    def __init__(self) -> None:
        self._values: list[Any] = [None]
        self._calls: list[_Call] = []
        self._slots: dict[Hashable, int] = {}

    def __len__(self) -> int:
        return len(self._calls)

    def _new_slot(self, value: Any) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def constant(self, value: Any) -> int:
        if id(value) not in self._slots:
            self._slots[id(value)] = self._new_slot(value)
        return self._slots[id(value)]

    def call(self, function: AnyFunction, *sources: int) -> int:
        """The slot of its result, which is shared with any equal call."""
        key = function, sources
        if key not in self._slots:
            self._slots[key] = self.unshared_call(function, *sources)
        return self._slots[key]

    def call_with(self, function: AnyFunction, sources: Sequence[int], keywords: dict[str, Any]) -> int:
        return self.call(partial(function, **keywords) if keywords else function, *sources)

    def unshared_call(self, function: AnyFunction, *sources: int) -> int:
        """For a result that a later call changes in place."""
        self._calls.append(_Call(function, sources, self._new_slot(None)))
        return self._calls[-1].target

    def compiled(self, results: Sequence[int], guards: Sequence[int]) -> Callable[[Any], list[Any]]:
        """It makes only the calls that these slots need, and frees each value after its last use."""
        needed = {*results, *guards}
        steps = []
        for function, sources, target in reversed(self._calls):
            if target in needed:
                # A slice gives a single argument as a sequence too.
                fetch = itemgetter(*sources) if sources[1:] else itemgetter(slice(sources[0], sources[0] + 1))
                steps.append((function, fetch, target, tuple(set(sources) - needed)))
                needed.update(sources)
        steps.reverse()
        constants = [value if slot in needed else None for slot, value in enumerate(self._values)]

        def run(argument: Any) -> list[Any]:
            values = constants.copy()
            values[0] = argument
            for function, fetch, target, spent in steps:
                values[target] = function(*fetch(values))
                for slot in spent:
                    values[slot] = None
            return [values[slot] for slot in results]

        return run
