"""A list of calls of autograd's primitives, with no branches. It runs with next to no bookkeeping."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple


class _Call(NamedTuple):
    primitive: Any
    sources: Sequence[int]
    keywords: dict[str, Any]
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

    def call(self, primitive: Any, *sources: int, **keywords: Any) -> int:
        """The slot of its result, which is shared with an equal call."""
        if keywords:
            return self.unshared_call(primitive, *sources, **keywords)
        key = primitive, sources
        if key not in self._slots:
            self._slots[key] = self.unshared_call(primitive, *sources)
        return self._slots[key]

    def unshared_call(self, primitive: Any, *sources: int, **keywords: Any) -> int:
        """For a result that a later call changes in place."""
        self._calls.append(_Call(primitive, sources, keywords, self._new_slot(None)))
        return self._calls[-1].target

    def compiled(self, results: Sequence[int], *, traceable: bool = False) -> Callable[[Any], list[Any]]:
        """It makes only the calls that these slots need, and frees each value after its last use."""
        needed = set(results)
        steps = []
        for primitive, sources, keywords, target in reversed(self._calls):
            if target not in needed:
                continue
            function = primitive if traceable else primitive.fun
            if keywords:
                function = partial(function, **keywords)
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
