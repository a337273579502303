"""A list of calls of autograd's primitives, with no branches. It runs with next to no bookkeeping."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np


class _Call(NamedTuple):
    primitive: Any
    sources: Sequence[int]
    keywords: dict[str, Any]
    target: int


def _is_entrywise(primitive: Any) -> bool:
    """Such a function takes the array for its result after its arguments."""
    return isinstance(primitive.fun, np.ufunc) and primitive.fun.signature is None


class Program:
    """Each value has a slot. The first is the program's argument, and the others are constants or results."""

    def __init__(self) -> None:
        self._values: list[Any] = [None]
        self._calls: list[_Call] = []
        self._slots: dict[Hashable, int] = {}
        #: The shape and type of each large result, whose memory is worth using again.
        self.forms: dict[int, Hashable] = {}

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

    def _unviewed(self) -> set[int]:
        """The large results that share their memory with nothing, since a ufunc made them and only ufuncs read them."""
        made = set()
        for primitive, sources, _, target in self._calls:
            if isinstance(primitive.fun, np.ufunc):
                made.add(target)
            else:
                made.difference_update(sources)
        return made & self.forms.keys()

    def compiled(self, results: Sequence[int], *, traceable: bool = False) -> Callable[[Any], list[Any]]:
        """It makes only the calls that these slots need, and frees each value after its last use."""
        needed = set(results)
        reusable = set() if traceable or not self.forms else self._unviewed()
        steps = []
        for primitive, sources, keywords, target in reversed(self._calls):
            if target not in needed:
                continue
            function = primitive if traceable else primitive.fun
            if keywords:
                function = partial(function, **keywords)
            spent = set(sources) - needed
            if reusable and _is_entrywise(primitive) and not keywords:
                outputs = [slot for slot in spent & reusable if self.forms[slot] == self.forms.get(target)]
                sources = (*sources, *outputs[:1])
            # A slice gives a single argument as a sequence too.
            fetch = itemgetter(*sources) if sources[1:] else itemgetter(slice(sources[0], sources[0] + 1))
            steps.append((function, fetch, target, tuple(spent)))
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
