"""The contracts of the three parts of a method: solver, subproblem and weight."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

from .._base.arrays import Array, Steps
from .._base.claims import drop_lapsed
from .._base.component import Component
from .._base.registry import require
from .._evaluation.point import Point
from .._problem.problem import Problem
from .run import Iterate, Run

Spec: TypeAlias = str | Mapping[str, Any] | Component


class Solver(Component):
    """A generator of iterates. The loop does the stopping, recording and reporting."""

    #: The kind of subproblem it solves: "tangent", "retraction", "linearized", or None for none.
    step_kind: ClassVar[str | None] = "tangent"
    #: What `subproblem="auto"` tries, in order.
    subproblems: ClassVar[Sequence[Any]] = ("ssn", "uzawa")
    #: What `weight="auto"` tries, in order. Empty for a solver that takes no weight.
    weights: ClassVar[Sequence[str]] = ("identity",)
    #: At a saddle or a maximum, the loop starts it again from a lower point. Otherwise the run ends there.
    leaves_saddles: ClassVar[bool] = False
    #: The loop also checks iterates now and then, in case their estimates are too high. False if they never are.
    audited: ClassVar[bool] = True
    #: It gets a matrix of a fixed rank as thin factors, unless the penalty needs that whole.
    takes_factors: ClassVar[bool] = False
    #: It can work with a penalty that counts nonzeros: `problem.counts`.
    takes_counts: ClassVar[bool] = False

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

    #: "tangent" for `g(x + eta)`, "retraction" for `g(R_x(eta))`, "linearized" for the systems of `g(c(x) + J eta)`.
    step_kind: ClassVar[str] = "tangent"

    def solve(self, run: Run, request: Any) -> Any:
        """For a `StepRequest`, the step as `request.answer` builds it.

        A linearized one gets a `toolkit.LinearSystem`, and returns a function that applies its inverse, or None for
        that of its diagonal. It may be approximate, since conjugate gradients find the remaining digits.
        """
        raise NotImplementedError


class Weight(Component):
    """The diagonal metric of the proximal subproblem."""

    #: True where the weight is a guess that may be too small, so that a solver must check its steps.
    bold: ClassVar[bool] = True

    def diagonal(self, run: Run, point: Point) -> Steps:
        """Positive curvatures, broadcastable to `point.x`. A step's length is their reciprocal."""
        raise NotImplementedError

    def shares(self, run: Run, point: Point) -> Steps:
        """The diagonal over `run.lipschitz`. Define it too if that spares estimating the constant."""
        return self.diagonal(run, point) / run.lipschitz

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        drop_lapsed(cls, Weight, ["diagonal"], ["shares"])


def _declare(kind: str, base: type, method: str) -> None:
    def fault(cls: type) -> str | None:
        if not issubclass(cls, base):
            return f"{cls.__name__} is not a subclass of riemprox.{base.__name__}"
        delegates = issubclass(cls, Solver) and cls.candidates is not Solver.candidates
        if getattr(cls, method) is getattr(base, method) and not delegates:
            return f"{cls.__name__} does not define {method}()"
        return None

    require(kind, fault)


_declare("solver", Solver, "iterate")
_declare("subproblem", Subproblem, "solve")
_declare("weight", Weight, "diagonal")
