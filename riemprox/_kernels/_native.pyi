"""The extension that `src/bindings.cpp` defines. `src/kernels.hpp` has the notation.

A matrix is a float64 array with contiguous columns; one of another type or order is copied, except as
`total` or for `Data`. What is no matrix raises TypeError, and a wrong shape raises ValueError. Results are new arrays.
`StepSolver`, `Secants` and `Descent` have state, so each serves one thread at a time.
"""

from typing import TypeAlias, overload

from .._base.arrays import Array

#: The fields of a `Step`, in their order.
StepFields: TypeAlias = tuple[Array, Array, Array, Array, Array, float, float, float]
#: A step's direction, target, 1 x p lengths and norm.
SecantFields: TypeAlias = tuple[Array, Array, Array, float]

#: The build that is in use, and those that this processor could run.
instruction_set: str
supported_instruction_sets: list[str]

def inner(a: Array, b: Array, /) -> float: ...
def add_multiple(total: Array, factor: float, a: Array) -> None:
    """`total += factor * a`."""

def cross(a: Array, b: Array, /) -> Array:
    """`a.T @ b`."""

def symmetric_cross(a: Array, b: Array, /) -> Array:
    """The symmetric part of `a.T @ b`."""

def combine(a: Array, weights: Array, /) -> Array:
    """`a @ weights`."""

def polar(v: Array, /) -> Array | None:
    """The nearest matrix with orthonormal columns; None unless `v` is near one."""

def curvature_bound(multiplier: Array, floor: float, /) -> Array:
    """`StiefelGeometry.curvature_bound`."""

class Data:
    """A float32 or float64 matrix with contiguous rows or columns, or a float64 CSR one. It is kept, not copied."""

    @overload
    def __init__(self, values: Array) -> None: ...
    @overload
    def __init__(self, row_starts: Array, columns: Array, values: Array, cols: int) -> None: ...
    def multiply(self, x: Array, transposed: bool, factor: float, threads: int, /) -> Array: ...
    def add_gram_of_rows(self, total: Array) -> None:
        """Adds `A @ A.T` of a CSR matrix to the upper triangle of `total`, and spoils the lower one."""

class Penalty:
    """l1 with a 1 x p or `rows` x p `alpha`; or if `by_rows`, l21 with the first entry of a 1 x p one."""

    def __init__(self, alpha: Array, by_rows: bool, rows: int) -> None: ...
    def value(self, x: Array, /) -> float: ...
    def evaluate_dual(
        self, x: Array, gradient: Array, lengths: Array, multiplier: Array, /
    ) -> tuple[Array, Array, Array, float, float, float]:
        """A step's direction, target, gap, norm, energy and residual. `lengths` has the shape of `alpha`."""

class StepRule:
    def __init__(self, floor: float, offset: float, scale: float, slack: float) -> None: ...

class StepSolver:
    """Inexact proximal steps, for a penalty whose `alpha` has one row."""

    def __init__(self, penalty: Penalty, /) -> None: ...
    def solve(
        self, x: Array, gradient: Array, multiplier: Array, rule: StepRule, /
    ) -> tuple[StepFields, float | None, int]:
        """The step, the subproblem's optimal value or None if it was not solved, and the dual's evaluations."""

class NewtonSystem:
    """The inverse that `StiefelGeometry.normal_solver` returns."""

    @staticmethod
    def factor(x: Array, scaling: Array, shift: float, /) -> NewtonSystem | None:
        """None if it is not positive definite."""

    def __call__(self, right_side: Array, /) -> Array: ...

class Secants:
    def __init__(self, memory: int, overstep: float, rows: int, cols: int, /) -> None: ...
    def learn(self, old_x: Array, before: SecantFields, new_x: Array, after: SecantFields, /) -> None: ...
    def correction(self, step: SecantFields, /) -> Array: ...
    def forget(self) -> None: ...

class DescentProgress:
    steps: int
    trials: int
    evaluations: int
    envelope: float
    scale: float
    #: Every share of the last correction was rejected.
    stuck: bool
    #: At the current point, if the gradient that `read` returns is that point's.
    cost: float | None

class Descent:
    """Corrected proximal steps on `factor |(A - h m') X|^2`, or if `symmetric` on `factor trace(X'AX)`.

    `centring` has the columns h and m.
    """

    def __init__(
        self,
        data: Data,
        centring: tuple[Array, Array] | None,
        factor: float,
        symmetric: bool,
        penalty: Penalty,
        secants: Secants,
    ) -> None: ...
    def start(self, x: Array, step: StepFields, /) -> None: ...
    def advance(
        self,
        rule: StepRule,
        envelope: float,
        recovery: float,
        radius: float,
        ceiling: float,
        runaway: float,
        until: float,
        shares: Array,
        noise: float,
        seconds: float,
        threads: int,
        most_steps: int,
    ) -> tuple[DescentProgress, Array]:
        """With a 2 x `most_steps` array, whose first columns hold each step's objective and residual."""

    def read(self) -> tuple[Array, Array, StepFields]:
        """The current point, the last gradient and the current step."""
