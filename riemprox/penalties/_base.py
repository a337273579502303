"""The contract of a penalty, and what the families share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import checks
from .._base.arrays import Array, Operator, Steps, largest, norm
from .._base.claims import drop_lapsed
from .._base.component import Component
from .._base.errors import InputError
from .._base.registry import component, require
from ._blocks import independent_blocks, least_in_block
from ._maps import Identity, PointMap

#: Steps stay within this share of the length at which the prox of a weakly convex penalty jumps.
_CONVEX_SHARE = 0.5
#: What a penalty offers beside `value` and `prox`, and which holds only for those.
_SHORTCUTS = (
    *("prox_jacobian", "curvature", "subgradient", "force", "envelope", "primal_dual_hessian", "admissible"),
    *("entrywise", "homogeneous", "vanishes", "verified", "on_complex", "_times"),
)


class Envelope(NamedTuple):
    """The Moreau envelope `min_z g(z) + |z - v|^2 / (2 step)` near one `v`."""

    #: The minimizer: the prox.
    target: Array
    #: `(v - target) / step`: a subgradient of `g` at the target.
    gradient: Array
    #: A generalized Hessian: an array if it is diagonal, else a function.
    hessian: Array | Operator


class Penalty(Component):
    """A convex or weakly convex function. Only `value` and `prox` are required; the rest lets more methods use it.

    A subclass that overrides either inherits none of those shortcuts, and may state them again.
    """

    #: It is a sum over entries, so `prox` takes one step for each entry.
    entrywise: ClassVar[bool] = False
    #: `g(t x) = t g(x)` for `t > 0`.
    homogeneous: ClassVar[bool] = False
    #: It is infinite somewhere, so it also acts as a constraint.
    constrains: ClassVar[bool] = False
    #: How far from convex it is: the least rho for which `g(x) + rho |x|^2 / 2` is convex.
    weak_convexity: ClassVar[float] = 0.0
    #: `check_penalty` passes, so a run need not compare `prox` with `value`.
    verified: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        drop_lapsed(cls, Penalty, ["value", "prox"], _SHORTCUTS)
        drop_lapsed(cls, Penalty, ["envelope"], ["verified"])

    @property
    def vanishes(self) -> bool:
        """Whether it is known to be zero everywhere, which leaves a smooth problem."""
        return False

    def value(self, x: Array) -> float:
        """`g(x)`, which is infinite outside a constraint."""
        raise NotImplementedError

    def prox(self, v: Array, step: Any) -> Array:
        """The minimizer of `g(z) + |z - v|^2 / (2 step)`."""
        raise NotImplementedError

    def prox_jacobian(self, v: Array, step: Any) -> Array | Operator:
        """A generalized Jacobian of `prox` at `v`: an array if it is diagonal, else a function."""
        raise NotImplementedError

    def curvature(self, x: Array, direction: Array) -> Array | None:
        """The Hessian of `g` along the points with the zeros of `x`, times `direction`. None is zero."""
        raise NotImplementedError

    def subgradient(self, x: Array) -> Array:
        """A subgradient at `x`. By default, the gradient of a tight Moreau envelope."""
        size = norm(x) or 1.0
        slope = abs(self.value(x)) / size
        step = 1e-7 * size / (slope if 0 < slope < np.inf else 1.0)
        return (x - self.prox(x, step)) / step

    def force(self, x: Array) -> Steps:
        """The size of the penalty's slope on each entry near `x`, which residuals are compared with.

        By default, a subgradient at a constant array of typical size. Zero says that an entry is not held by it.
        """
        probe = np.full_like(x, np.median(np.abs(x[x != 0])) if x.any() else 1.0)
        return np.abs(self.subgradient(probe)) if not self.constrains and self.value(probe) < np.inf else 0.0

    def envelope(self, v: Array, step: Steps) -> Envelope:
        """By default from `prox`. Override it where `v - prox(v)` has a form that does not cancel."""
        target = self.prox(v, step)
        gradient = (v - target) / step
        if not self.provides("prox_jacobian"):

            def difference(direction: Array) -> Array:
                h = 1e-6 * norm(v - target) / (norm(direction) or 1.0) or 1e-8 * (norm(v) or 1.0) / (
                    norm(direction) or 1.0
                )
                return (direction - (self.prox(v + h * direction, step) - target) / h) / step

            if not self.entrywise:
                return Envelope(target, gradient, difference)
            h = 1e-6 * np.abs(v - target) + 1e-9 * np.abs(v) + 1e-300
            held = 1 - (self.prox(v + h, step) - target) / h
            return Envelope(target, gradient, np.where(np.abs(held) < 1e-6, 0.0, held) / step)
        jacobian = self.prox_jacobian(v, step)
        if callable(jacobian):
            return Envelope(target, gradient, lambda direction: (direction - jacobian(direction)) / step)
        return Envelope(target, gradient, (1.0 - jacobian) / step)

    def primal_dual_hessian(self, v: Array, step: Steps, multiplier: Array) -> Array | Operator:
        """The envelope's Hessian, with more curvature where its gradient differs from a guess at the `multiplier`.

        Newton steps with it do not overshoot kinks. By default, it is the envelope's own.
        """
        return self.envelope(v, step).hessian

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        """The longest steps, up to `steps`, that `prox` can take."""
        steps = np.minimum(steps, _CONVEX_SHARE / self.weak_convexity) if self.weak_convexity else steps
        return steps if self.entrywise else float(np.min(steps))

    def blockwise(self, shape: tuple[int, ...]) -> "Penalty":
        """The same penalty, able to take a step of its own for each independent block of entries."""
        if self.entrywise or self.provides("admissible"):
            return self
        labels = independent_blocks(self.prox, shape)
        return _Blockwise(self, labels) if labels.any() else self

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise `InputError` if the penalty does not fit points of this shape."""

    def provides(self, method: str) -> bool:
        """Whether an optional method is implemented."""
        return getattr(type(self), method) is not getattr(Penalty, method)

    def split(self) -> "Split":
        """The penalty as `outer(inner(x))`, where `outer` has a prox. With a prox, `inner` is the identity."""
        return Split(self, Identity())

    def on_complex(self, shape: tuple[int, ...]) -> "Penalty | None":
        """The penalty of complex arrays of this shape, as one of real arrays with a last axis for the two parts.

        None leaves that to the default: an entrywise penalty acts on moduli, and any other gets complex arrays.
        """
        return None

    # So that a NumPy number on the left leaves the product to `__rmul__`.
    __array_ufunc__ = None

    def __mul__(self, factor: Any) -> "Penalty":
        factor = factor.item() if isinstance(factor, np.ndarray) and not factor.ndim else factor
        if isinstance(factor, bool) or not isinstance(factor, Real) or not math.isfinite(factor):
            raise InputError(f"A penalty can only be multiplied by one finite number, not by {factor!r:.60}.")
        if factor < 0:
            raise InputError(
                f"A penalty cannot be multiplied by {factor}: a negative penalty has concave kinks, which no solver "
                "handles. If that term is smooth, subtract it in the cost."
            )
        return self._times(float(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Penalty":
        return self * (1 / divisor if divisor else math.inf)

    def _times(self, factor: float) -> "Penalty":
        return _Scaled(self, factor)

    def __add__(self, other: Any) -> "Sum":
        return Sum((*_terms(self), *_terms(other)))

    def __radd__(self, other: Any) -> "Penalty":
        # `sum` starts from zero.
        return self if isinstance(other, int) and other == 0 else Sum((*_terms(other), *_terms(self)))


@dataclass(frozen=True, eq=False)
class Sum(Penalty):
    """Several penalties, made with `+`. It has no prox. On a Product, a term may be a list with one for each factor."""

    terms: tuple[Any, ...]

    def value(self, x: Array) -> float:
        return sum(term.value(x) for term in self.terms)

    def _times(self, factor: float) -> Penalty:
        return Sum(tuple(_term_times(term, factor) for term in self.terms))

    def split(self) -> "Split":
        raise InputError("A sum is split once it is part of a problem: use problem.g.split().")


def _terms(penalty: Any) -> tuple[Any, ...]:
    if not (isinstance(penalty, list | tuple) or callable(getattr(penalty, "prox", None))):
        raise InputError(f"Only a penalty can be added to a penalty, not {penalty!r}.")
    return penalty.terms if isinstance(penalty, Sum) else (penalty,)


def _term_times(term: Any, factor: float) -> Any:
    if isinstance(term, list | tuple):
        return [_term_times(each, factor) for each in term]
    if isinstance(term, str | Mapping):
        term = component("penalty", term)
    return term if term is None else factor * (term if isinstance(term, Penalty) else Duck(term))


class Duck(Penalty):
    """Any object with `value` and `prox`."""

    def __init__(self, wrapped: Any) -> None:
        self.wrapped = wrapped
        vars(self)["weak_convexity"] = float(getattr(wrapped, "weak_convexity", 0.0))

    def value(self, x: Array) -> float:
        return float(self.wrapped.value(x))

    def prox(self, v: Array, step: float) -> Array:
        return np.asarray(self.wrapped.prox(v.copy(), step))  # it may work in place


@dataclass(frozen=True, eq=False)
class _Scaled(Penalty):
    """`factor` times a penalty that has no weight to take it."""

    wrapped: Any
    factor: float

    def __post_init__(self) -> None:
        g = self.wrapped
        vars(self).update(entrywise=g.entrywise, homogeneous=g.homogeneous, constrains=g.constrains)
        vars(self).update(weak_convexity=self.factor * g.weak_convexity, verified=g.verified)

    def _longer(self, step: Any) -> Any:
        """A factor of zero leaves the constraints, which a very short step projects on."""
        return (self.factor or 1e-100) * step

    def value(self, x: Array) -> float:
        return value if (value := self.wrapped.value(x)) == np.inf else self.factor * value

    def prox(self, v: Array, step: Any) -> Array:
        return self.wrapped.prox(v, self._longer(step))

    def prox_jacobian(self, v: Array, step: Any) -> Array | Operator:
        return self.wrapped.prox_jacobian(v, self._longer(step))

    def curvature(self, x: Array, direction: Array) -> Array | None:
        return None if (image := self.wrapped.curvature(x, direction)) is None else self.factor * image

    def subgradient(self, x: Array) -> Array:
        return self.factor * self.wrapped.subgradient(x)

    def force(self, x: Array) -> Steps:
        return self.factor * self.wrapped.force(x)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        (target, gradient, hessian), scale = self.wrapped.envelope(v, self._longer(step)), self._longer(1.0)
        return Envelope(
            target, scale * gradient, (lambda d: scale * hessian(d)) if callable(hessian) else scale * hessian
        )

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        return self.wrapped.admissible(self._longer(steps), shape) / self._longer(1.0)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self.wrapped.check_shape(shape)

    def provides(self, method: str) -> bool:
        return self.wrapped.provides(method)

    def split(self) -> "Split":
        outer, inner = self.wrapped.split()
        return Split(self if outer is self.wrapped else self.factor * outer, inner)

    def on_complex(self, shape: tuple[int, ...]) -> Penalty | None:
        return None if (own := self.wrapped.on_complex(shape)) is None else _Scaled(own, self.factor)


class _Blockwise(Penalty):
    """Calls a prox that takes one step once for each length of step. Those differ by powers of four, so are few."""

    def __init__(self, wrapped: Penalty, labels: Array) -> None:
        self._wrapped, self._labels = wrapped, labels
        flags = {"constrains": wrapped.constrains, "entrywise": labels.max() + 1 == labels.size}
        vars(self).update(flags, weak_convexity=wrapped.weak_convexity)
        vars(self).update(value=wrapped.value, subgradient=wrapped.subgradient, force=wrapped.force)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        steps = np.minimum(steps, _CONVEX_SHARE / self.weak_convexity) if self.weak_convexity else steps
        if not np.ndim(steps):
            return steps
        # They count from the least, so that any multiple of admissible steps is admissible too.
        least = np.min(steps := least_in_block(np.asarray(steps), self._labels))
        return least * 4.0 ** np.floor(np.log2(steps / least) / 2)

    def prox(self, v: Array, step: Steps) -> Array:
        result = np.empty_like(v)
        for length in np.unique(step):
            np.copyto(result, self._wrapped.prox(v, float(length)), where=step == length)
        return result


class Split(NamedTuple):
    """A penalty as `outer(inner(x))`."""

    #: A penalty with a prox.
    outer: Penalty
    #: A differentiable map of the packed point.
    inner: PointMap


def fault(cls: type) -> str | None:
    def defines(name: str) -> bool:
        method = getattr(cls, name, None)
        return callable(method) and method is not getattr(Penalty, name)

    usable = defines("value") and (defines("prox") or (issubclass(cls, Penalty) and defines("split")))
    return None if usable else f"{cls.__name__} lacks value() or prox()"


require("penalty", fault)


def check_broadcast(alpha: Steps, shape: tuple[int, ...], expected: str, name: str = "alpha") -> None:
    given = np.shape(alpha)
    if len(given) > len(shape) or any(a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False)):
        raise InputError(f"{name} has shape {given}, which does not fit {shape}. Give a number, or {expected}.")


@dataclass(frozen=True, eq=False)
class Weighted(Penalty):
    alpha: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", checks.weights("alpha", self.alpha))
        super().__post_init__()

    def _times(self, factor: float) -> Penalty:
        if self.weak_convexity:  # its shape depends on alpha too
            return super()._times(factor)
        return replace(self, alpha=factor * self.alpha)

    @cached_property
    def vanishes(self) -> bool:
        return not (self.constrains or largest(self.alpha))
