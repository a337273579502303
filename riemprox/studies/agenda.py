"""The order of a study's runs. One whose target is what other methods reach waits for those."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from .grid import Task
from .instances import Outcome
from .targets import Leaders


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
            method = method._replace(led_to=max(self.done[j].objective for j in self._leaders[i]))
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
        lacking = [self._tasks[j][1].label for j in leaders if not math.isfinite(self.done[j].objective)]
        if lacking:
            self.finish(i, Outcome(None, {}, "error", f"It has no target, since {lacking[0]} reached no objective."))
        else:
            self.put_back(i)
