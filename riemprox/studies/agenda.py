"""The order of a study's runs. One whose target is what other methods reach waits for those, on its instance."""

import graphlib
import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from riemprox import InputError
from riemprox.support import unknown

from .grid import Method, Task, applied
from .instances import Outcome

#: For each task whose target names methods, the tasks of those methods.
Leaders = Mapping[int, Sequence[int]]


def named_in(target: Any) -> list[str]:
    """The methods that a target names. A number names none."""
    if isinstance(target, str):
        return [target]
    if not isinstance(target, list | tuple):
        return []
    if not target or not all(isinstance(name, str) for name in target):
        raise InputError(f"target must be a number, or a list of the labels of methods; not {target!r}.")
    return list(target)


def _labels(name: str, methods: Sequence[Method]) -> list[str]:
    """A listed method stands for all that its varied parts and options make of it."""
    if any(method.label == name for method in methods):
        return [name]
    found = [method.label for method in methods if method.listed_as == name]
    if not found:
        raise unknown("method in target:", name, [method.label for method in methods])
    return found


def _leading(shared: Any, methods: Sequence[Method]) -> dict[str, list[str]]:
    """By label. `shared` is the target in the config's [stop], which does not apply to the methods that it names."""
    graph = {}
    for method in methods:
        names = named_in(method.stop.get("target", shared))
        labels = [label for name in names for label in _labels(name, methods)]
        if labels and ("target" in method.stop or method.label not in labels):
            graph[method.label] = list(dict.fromkeys(labels))
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        raise InputError(f"These methods wait for each other's objective: {' -> '.join(error.args[1])}.") from None
    return graph


def leaders_of(config: Mapping[str, Any], tasks: Sequence[Task], methods: Sequence[Method]) -> Leaders:
    """The tasks are these methods on each instance in turn."""
    place = {method.label: number for number, method in enumerate(methods)}
    leaders = {}
    for first in range(0, len(tasks), len(methods)):
        shared = applied(config, tasks[first][0]).get("stop", {}).get("target")
        for label, others in _leading(shared, methods).items():
            leaders[first + place[label]] = [first + place[other] for other in others]
    return leaders


def _objective(outcome: Outcome) -> float:
    return outcome.result.objective if outcome.result else math.nan


def outdated(leaders: Leaders, kept: Mapping[int, Outcome]) -> set[int]:
    """The finished runs whose target is no longer what their leaders give."""
    found: set[int] = set()
    for i in graphlib.TopologicalSorter(leaders).static_order():
        if i in kept and i in leaders:
            standing = [_objective(kept[j]) for j in leaders[i] if j in kept and j not in found]
            if len(standing) < len(leaders[i]) or max(standing) != kept[i].led_to:
                found.add(i)
    return found


class Agenda:
    """Hands out the runs that can start. Whoever takes one must `finish` it, or `put_back`."""

    def __init__(
        self, tasks: Sequence[Task], leaders: Leaders, done: Mapping[int, Outcome], priority: Callable[[int], int]
    ) -> None:
        """Runs with a lower `priority` come first, and otherwise they keep their order."""
        self._tasks = tasks
        self._leaders = leaders
        self._priority = priority
        self.done = dict(done)
        self._ready: list[tuple[int, int]] = []
        self._followers: dict[int, list[int]] = defaultdict(list)
        for i in range(len(tasks)):
            if i not in done:
                for leader in leaders.get(i, ()):
                    self._followers[leader].append(i)
                self._offer(i)

    @property
    def has_ready(self) -> bool:
        return bool(self._ready)

    def take(self) -> tuple[int, Task]:
        """The next run, with a number for any target that names methods."""
        _, i = heapq.heappop(self._ready)
        settings, method = self._tasks[i]
        if i in self._leaders:
            method = method._replace(led_to=max(_objective(self.done[j]) for j in self._leaders[i]))
        return i, (settings, method)

    def put_back(self, i: int) -> None:
        heapq.heappush(self._ready, (self._priority(i), i))

    def finish(self, i: int, outcome: Outcome) -> None:
        self.done[i] = outcome
        for follower in self._followers.pop(i, ()):
            if follower not in self.done:
                self._offer(follower)

    def _offer(self, i: int) -> None:
        """Without one of its leaders it would run under another rule than the config's, so it fails too."""
        leaders = self._leaders.get(i, ())
        if not all(j in self.done for j in leaders):
            return
        lacking = [self._tasks[j][1].label for j in leaders if not math.isfinite(_objective(self.done[j]))]
        if lacking:
            self.finish(i, Outcome(None, {}, "error", f"It has no target, since {lacking[0]} reached no objective."))
        else:
            self.put_back(i)
