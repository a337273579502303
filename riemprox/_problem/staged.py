"""A problem that is solved in stages."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

from .problem import Problem


@dataclass(frozen=True)
class LastStage:
    """What `StagedProblem.stages` returns if its last stage was the problem itself. That stage's verdict stands."""

    #: The stage's answer, as a point of the whole problem.
    x: Any
    #: A lower bound for the whole problem, if a stage has proved one.
    lower_bound: float | None = None


class StagedProblem(Problem):
    """A problem that is solved as a sequence of other problems, each by the user's chosen method."""

    def stages(self, x0: Any) -> Generator[Any, Any, Any]:
        """Yield `(problem, start)` pairs, receive each one's `Result`, and return the final point or a `LastStage`.

        A third item limits that stage's iterations. During long work of its own, it may yield None, and receives
        whether the call must end.
        """
        raise NotImplementedError

    def conditions(self, x: Any) -> Sequence[tuple[Problem, Any]]:
        """The `(problem, point)` pairs that must all be stationary for `x` to be a solution."""
        raise NotImplementedError

    def factored(self) -> Problem:
        """Itself, since its stages are made from its own cost and geometry."""
        return self
