"""Targets that name methods: a run stops at the highest objective that those, its leaders, reached on its instance."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

from riemprox import IncompatibleError, InputError
from riemprox.support import stop_rules, unknown

from .config import STOP_KEYS, as_table, with_margin
from .dotted import applied
from .grid import Method, Task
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


def require_valid_stop(stop: Any) -> None:
    rules = as_table("[stop]", stop, STOP_KEYS)
    if named_in(rules.get("target")):
        del rules["target"]
    stop_rules(**with_margin(rules))


def require_that_leaders_run(shared: Any, methods: Sequence[Method], refused: Mapping[str, str]) -> None:
    """`shared` is the target in the config's [stop]."""
    targets = [shared, *(method.stop.get("target") for method in methods)]
    named = {name for target in targets for name in named_in(target)}
    for method in methods:
        if method.label in refused and named & {method.label, method.listed_as}:
            raise IncompatibleError(f"A target names the refused {method.label}. {refused[method.label]}")


def _labels(name: str, methods: Sequence[Method]) -> list[str]:
    """A listed method stands for all that its varied parts and options make of it."""
    if any(method.label == name for method in methods):
        return [name]
    found = [method.label for method in methods if method.listed_as == name]
    if not found:
        raise unknown("method in target:", name, [method.label for method in methods])
    return found


def _leading(shared: Any, methods: Sequence[Method]) -> dict[str, list[str]]:
    """By label. The `shared` target does not apply to the methods that it names."""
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
        settings, _ = tasks[first]
        shared = applied(config, settings).get("stop", {}).get("target")
        for label, others in _leading(shared, methods).items():
            leaders[first + place[label]] = [first + place[other] for other in others]
    return leaders


def outdated(leaders: Leaders, kept: Mapping[int, Outcome]) -> set[int]:
    """The finished runs whose target is no longer what their leaders give."""
    found: set[int] = set()
    for i in graphlib.TopologicalSorter(leaders).static_order():
        if i in kept and i in leaders:
            standing = [kept[j].objective for j in leaders[i] if j in kept and j not in found]
            if len(standing) < len(leaders[i]) or max(standing) != kept[i].led_to:
                found.add(i)
    return found
