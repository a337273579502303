"""The contract of a cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, underflows
from .._base.claims import drop_lapsed, is_defined_below
from .._linalg.differences import DIFFERENCE_PRECISION, difference

#: What a cost offers beside `evaluate`, and which holds only for that.
_SHORTCUTS = (
    *("value", "hessian", "hessian_at", "hessian_diagonal", "exact_hessian", "hessian_precision", "least_force"),
    *("concave", "vanishes", "is_variance", "verified", "samples", "rows_read", "batch", "rough", "restricted"),
    *("fingerprint", "own_hessian", "hessian_or", "for_geometry", "for_testing", "preconditioned", "preconditioner"),
)


class Smooth:
    """A differentiable function of the packed point. Only `evaluate` is required.

    The rest are shortcuts. A subclass that overrides `evaluate` inherits none of them, and may state them again.
    """

    #: The relative rounding error of values and gradients.
    precision: float = EPSILON
    #: A bound on the error in the norm of the last gradient, for a cost that only estimates it.
    gradient_error: float = 0.0
    #: The cost is known to be concave, so its linearization bounds it from above.
    concave: bool = False
    #: It is known to be zero everywhere.
    vanishes: bool = False
    #: It is `-|A X|^2` for the `Matrix` that it holds as `data`, so a method may work on that in its place.
    is_variance: bool = False
    #: `hessian` is as precise as the values. A class that defines `hessian` thereby says so, unless it sets this.
    exact_hessian: bool = False
    #: Its Hessian is not the default, differences. A class that defines `hessian` or `hessian_at` thereby says so.
    own_hessian: bool = False
    #: It has a `preconditioner`, so `auto` takes Newton steps. A class that defines one thereby says so.
    preconditioned: bool = False
    #: It may be less smooth than it should, so a run that stalls searches it for a kink.
    may_have_kinks: bool = False
    #: It is `Run.batch`'s estimate of a mean, so the loop does not take its values for the objective.
    is_batch: bool = False
    #: It is a `rough` copy that repeats the cost's own arithmetic, so the check may take its curvature, once tested.
    is_faithful: bool = False
    #: False for a cost that must not be asked for Hessian products. It then needs `least_force`.
    second_order: bool = True
    #: For a mean over rows, their number. It then needs `batch`.
    samples: int = 0
    #: Its derivatives are tested, so a run need not compare them with differences.
    verified: bool = False
    #: The type of the points that it works fastest on. With float32, it returns a gradient of its point's type.
    dtype: type = np.float64
    #: The numbers that one evaluation reads, for each column of the point. Few are not worth a stand-in.
    entries: float = math.inf

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "hessian" in vars(cls):
            cls.exact_hessian = vars(cls).get("exact_hessian", True)
        if any(is_defined_below(cls, method, "own_hessian", object) for method in ("hessian", "hessian_at")):
            cls.own_hessian = True
        if "preconditioner" in vars(cls):
            cls.preconditioned = vars(cls).get("preconditioned", True)
        drop_lapsed(cls, Smooth, ["evaluate"], _SHORTCUTS)
        drop_lapsed(cls, Smooth, ["hessian", "hessian_at"], ["verified"])

    def __str__(self) -> str:
        return type(self).__name__

    @property
    def rows_read(self) -> int:
        """The rows that one evaluation reads: all, unless they were summed up beforehand."""
        return self.samples

    def batch(self, rows: Array) -> Smooth:
        """An unbiased estimate of the cost from these rows, which are distinct and in order."""
        raise NotImplementedError

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        """The value at `x`, and a function that gives the Euclidean gradient there."""
        raise NotImplementedError

    def value(self, x: Array) -> float:
        """The value alone."""
        return self.evaluate(x)[0]

    def hessian(self, x: Array, direction: Array) -> Array:
        """The Euclidean Hessian times `direction`. By default, a central difference of gradients."""
        return difference(partial(gradient_or_nan, self), x, direction)

    def hessian_at(self, x: Array) -> Operator:
        """`hessian` for many directions at one point. Override it to share work between them."""
        return lambda direction: self.hessian(x, direction)

    def hessian_or(self, x: Array, differences: Operator) -> Operator:
        """`hessian_at`, with a run's `differences` in place of the default ones. They keep within its bounds."""
        return self.hessian_at(x) if self.own_hessian else differences

    def preconditioner(self, x: Array) -> Operator:
        """About the inverse of the Riemannian Hessian at `x`: positive definite, from packed vectors to tangent ones.

        It may be as dear as a factorization, since `truncated_newton` keeps it for as long as it serves.
        """
        raise NotImplementedError

    @property
    def hessian_precision(self) -> float:
        """The relative error of a Hessian product."""
        if self.exact_hessian:
            return self.precision
        return DIFFERENCE_PRECISION

    def least_force(self, x: Array) -> float:
        """The gradient's norm along the weakest combination of columns, for a cost that is not `second_order`."""
        raise NotImplementedError

    def hessian_diagonal(self, x: Array) -> Steps | None:
        """The diagonal of the Euclidean Hessian, broadcastable to `x`; None where it is unknown."""
        return None

    def check(self, x: Array) -> tuple[float, Array] | None:
        """Raise `InputError` if the cost cannot be used at the start `x`.

        A cost that may be random returns its value and its gradient there, which the run's own must then repeat.
        """

    def gradient_source(self, x: Array) -> str:
        """What a wrong gradient is blamed on: "user", "autograd", "PyTorch" or "JAX"."""
        return "user"

    def may_underflow(self, x: Array) -> bool:
        """Whether a number underflows on the way to the value, which may then be flat only by rounding."""
        return underflows(self.value, x)

    def fingerprint(self, x: Array) -> float:
        """A number that tells this cost from another, for checkpoints."""
        return self.evaluate(x)[0]

    def for_measuring(self) -> Smooth:
        """The same cost, for `rp.stationarity`. One that guards its data returns a copy that is not `second_order`."""
        return self

    def for_testing(self) -> Smooth:
        """The cost whose derivatives are compared with differences. A mean gives its loss on a few rows."""
        return self

    def for_geometry(self, geometry: Any) -> Smooth | None:
        """The same cost, for points that another geometry packs; None if it knows only its own packing."""
        return None

    def rough(self) -> Smooth:
        """A cheaper copy with its own `precision` and `dtype`, for early iterations. No answer is judged by it."""
        return self

    def restricted(self, rows: Array) -> Smooth | None:
        """The cost as a function of these rows of `x`, with the others zero; None if that is no cheaper."""
        return None


def gradient_or_nan(cost: Smooth, x: Array) -> Array:
    value, pullback = cost.evaluate(x)
    if np.isfinite(value):
        return pullback()
    return np.full_like(x, np.nan)
