"""The l1 penalty and the dual of its subproblem, on the kernels."""

from dataclasses import dataclass
from functools import cached_property

from ..._base.arrays import Array, Steps
from ..._kernels import native
from ...penalties import L1
from ..dual import Fused, FusingPenalty
from ..step import Step, StepRequest
from .tables import as_table, varies_by_row


def kernel_penalty(alpha: Steps, shape: tuple[int, ...], *, by_rows: bool = False) -> "native.Penalty":
    n, p = shape
    return native.Penalty(as_table(alpha, n if varies_by_row(alpha) else 1, p), by_rows, n)


@dataclass(frozen=True, eq=False)
class CompiledL1(L1, FusingPenalty):
    shape: tuple[int, ...]

    verified = True

    def __post_init__(self) -> None:
        """`alpha` comes from a penalty that has checked it."""

    @cached_property
    def kernel(self) -> "native.Penalty":
        return kernel_penalty(self.alpha, self.shape)

    @cached_property
    def _kernel_by_entry(self) -> "native.Penalty":
        return kernel_penalty(as_table(self.alpha, *self.shape), self.shape)

    def value(self, x: Array) -> float:
        return self.kernel.value(x) if x.shape == self.shape else super().value(x)

    def fused_dual(self, request: StepRequest) -> Fused:
        (n, p), by_entry = self.shape, varies_by_row(self.alpha) or varies_by_row(request.steps)
        kernel = self._kernel_by_entry if by_entry else self.kernel
        lengths = as_table(request.steps, n if by_entry else 1, p)

        def evaluate(multiplier: Array) -> Step:
            direction, target, gap, *sizes = kernel.evaluate_dual(request.x, request.gradient, lengths, multiplier)
            return Step(direction, target, request.steps, multiplier, gap, *sizes)

        return evaluate
