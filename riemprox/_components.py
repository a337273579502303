"""The contracts of the three parts of a method: solver, subproblem and weight."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from . import _options
from ._arrays import Array, Steps

if TYPE_CHECKING:
    from ._problem import Problem
    from ._run import Iterate, Point, Run
    from ._step import Step, StepRequest

Spec: TypeAlias = "str | Mapping[str, Any] | Component"


@dataclass(frozen=True)
class Need:
    """Something a component asks of a problem. `description` completes "it needs ..."."""

    description: str
    holds: Callable[[Problem], bool]


class Component:
    """Base of every component. Subclasses are frozen dataclasses whose fields are their options."""

    needs: ClassVar[Sequence[Any]] = ()

    def __post_init__(self) -> None:
        if dataclasses.is_dataclass(self):
            _options.validate(self)

    def refusal(self, problem: Problem) -> str | None:
        """Why this component cannot work on `problem`, or None where it can."""
        missing = [need.description for need in self.needs if not need.holds(problem)]
        return "it needs " + " and ".join(missing) if missing else None


class Solver(Component):
    """A generator of iterates. The loop does the stopping, recording and reporting."""

    #: The kind of subproblem it solves: "tangent", "retraction", or None for none.
    step_kind: ClassVar[str | None] = "tangent"
    #: What `subproblem="auto"` tries, in order.
    subproblems: ClassVar[Sequence[str]] = ("ssn", "uzawa")
    #: What `weight="auto"` tries, in order. Empty for a solver that takes no weight.
    weights: ClassVar[Sequence[str]] = ("identity",)

    def candidates(self, problem: Problem) -> Sequence[Spec]:
        """The solvers to try in this one's place, best first. This is how `auto` delegates."""
        return [self]

    def prepare(self, run: Run) -> None:
        """Adjust the run before anything is evaluated."""

    def iterate(self, run: Run) -> Iterator[Iterate | Point | Array]:
        """Yield one iterate after another, from `run.start`. Return if no progress is possible."""
        raise NotImplementedError


class Subproblem(Component):
    """A backend for `min <gradient, eta> + <eta, eta / steps> / 2 + g(...)` over tangent `eta`."""

    #: "tangent" for `g(x + eta)`, "retraction" for `g(R_x(eta))`.
    step_kind: ClassVar[str] = "tangent"

    def solve(self, run: Run, request: StepRequest) -> Step:
        raise NotImplementedError


class Weight(Component):
    """The diagonal metric of the proximal subproblem."""

    #: True where the weight is a guess that may be too small, so that a solver must check its steps.
    bold: ClassVar[bool] = True

    def diagonal(self, run: Run, point: Point) -> Steps:
        """Positive curvatures, broadcastable to `point.x`. A step's length is their reciprocal."""
        raise NotImplementedError
