"""The contract of a penalty, and the penalties that its own operators and methods return."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, Steps, norm
from .._base.claims import drop_lapsed
from .._base.component import Component
from .._base.errors import InputError
from .._base.registry import component, require
from ._blocks import in_few_lengths, independent_blocks
from ._counting import Counting
from ._envelope import Envelope, from_prox
from ._magnitudes import Magnitudes
from ._maps import Identity, PointMap

#: Steps stay within this share of the length at which the prox of a weakly convex penalty jumps.
_CONVEX_SHARE = 0.5
#: What a penalty offers beside `value` and `prox`, and which holds only for those.
_SHORTCUTS = (
    *("prox_jacobian", "curvature", "subgradient", "force", "envelope", "primal_dual_hessian", "admissible"),
    *("entrywise", "homogeneous", "vanishes", "verified", "on_complex", "magnitudes", "pieces", "counting", "_times"),
)


class Split(NamedTuple):
    """A penalty as `outer(inner(x))`."""

    #: A penalty with a prox.
    outer: "Penalty"
    #: A differentiable map of the packed point.
    inner: PointMap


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
    #: Its kinks or bounds tie so many entries together that Newton systems with it can seldom be factored.
    couples: ClassVar[bool] = False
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

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        """The penalty of arrays of this shape as a sum of losses of magnitudes, for `gauss_newton`."""
        raise NotImplementedError

    def counting(self, shape: tuple[int, ...]) -> Counting:
        """For a penalty that counts nonzeros: what it counts in arrays of this shape."""
        raise NotImplementedError

    def subgradient(self, x: Array) -> Array:
        """A subgradient at `x`. By default, the gradient of a tight Moreau envelope, or the chain rule on `split`."""
        outer, inner = self.split()
        if outer is not self:
            here = inner.at(x)
            return here.pull(outer.subgradient(here.value))
        size = norm(x) or 1.0
        slope = abs(self.value(x)) / size
        step = 1e-7 * size
        if 0 < slope < np.inf:
            step /= slope
        return (x - self.prox(x, step)) / step

    def force(self, x: Array) -> Steps:
        """The size of the penalty's slope on each entry near `x`, which residuals are compared with.

        By default, a subgradient at a constant array of typical size. Zero says that an entry is not held by it.
        """
        if self.constrains:
            return 0.0
        probe = np.full_like(x, np.median(np.abs(x[x != 0])) if x.any() else 1.0)
        if self.value(probe) < np.inf:
            return np.abs(self.subgradient(probe))
        return 0.0

    def envelope(self, v: Array, step: Steps) -> Envelope:
        """By default from `prox`. Override it where `v - prox(v)` has a form that does not cancel."""
        return from_prox(self, v, step)

    def primal_dual_hessian(self, v: Array, step: Steps, multiplier: Array) -> Array | Operator:
        """The envelope's Hessian, with more curvature where its gradient differs from a guess at the `multiplier`.

        Newton steps with it do not overshoot kinks. By default, it is the envelope's own.
        """
        return self.envelope(v, step).hessian

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        """The longest steps, up to `steps`, that `prox` can take."""
        if self.weak_convexity:
            steps = np.minimum(steps, _CONVEX_SHARE / self.weak_convexity)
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

    def split(self) -> Split:
        """The penalty as `outer(inner(x))`, where `outer` has a prox. With a prox, `inner` is the identity."""
        return Split(self, Identity())

    def pieces(self, shape: tuple[int, ...]) -> list[Split]:
        """Simpler terms that add up to it, each on a linear map. They take its place wherever its prox cannot serve."""
        return [self.split()]

    def on_complex(self, shape: tuple[int, ...]) -> "Penalty | None":
        """The penalty of complex arrays of this shape, as one of real arrays with a last axis for the two parts.

        None leaves that to the default: an entrywise penalty acts on moduli, and any other gets complex arrays.
        """
        return None

    # So that a NumPy number on the left leaves the product to `__rmul__`.
    __array_ufunc__ = None

    def __mul__(self, factor: Any) -> "Penalty":
        if isinstance(factor, np.ndarray) and not factor.ndim:
            factor = factor.item()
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
        if isinstance(other, int) and other == 0:  # `sum` starts from zero
            return self
        return Sum((*_terms(other), *_terms(self)))


@dataclass(frozen=True, eq=False)
class Sum(Penalty):
    """Several penalties, made with `+`. It has no prox. On a Product, a term may be a list with one for each factor."""

    terms: tuple[Any, ...]

    def value(self, x: Array) -> float:
        return sum(term.value(x) for term in self.terms)

    def _times(self, factor: float) -> Penalty:
        return Sum(tuple(_term_times(term, factor) for term in self.terms))

    def split(self) -> Split:
        raise InputError("A sum is split once it is part of a problem: use problem.g.split().")


def _terms(penalty: Any) -> tuple[Any, ...]:
    if not (isinstance(penalty, list | tuple) or callable(getattr(penalty, "prox", None))):
        raise InputError(f"Only a penalty can be added to a penalty, not {penalty!r}.")
    return penalty.terms if isinstance(penalty, Sum) else (penalty,)


def _term_times(term: Any, factor: float) -> Any:
    if term is None:
        return None
    if isinstance(term, list | tuple):
        return [_term_times(each, factor) for each in term]
    if isinstance(term, str | Mapping):
        term = component("penalty", term)
    if not isinstance(term, Penalty):
        term = Duck(term)
    return factor * term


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
        vars(self).update(entrywise=g.entrywise, homogeneous=g.homogeneous, constrains=g.constrains, couples=g.couples)
        vars(self).update(weak_convexity=self.factor * g.weak_convexity, verified=g.verified)

    def _longer(self, step: Any) -> Any:
        """A factor of zero leaves the constraints, which a very short step projects on."""
        return (self.factor or 1e-100) * step

    def value(self, x: Array) -> float:
        value = self.wrapped.value(x)
        return value if value == np.inf else self.factor * value

    def prox(self, v: Array, step: Any) -> Array:
        return self.wrapped.prox(v, self._longer(step))

    def prox_jacobian(self, v: Array, step: Any) -> Array | Operator:
        return self.wrapped.prox_jacobian(v, self._longer(step))

    def curvature(self, x: Array, direction: Array) -> Array | None:
        image = self.wrapped.curvature(x, direction)
        return None if image is None else self.factor * image

    def subgradient(self, x: Array) -> Array:
        return self.factor * self.wrapped.subgradient(x)

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        own = self.wrapped.magnitudes(shape)
        return own._replace(
            loss=lambda sizes: tuple(self.factor * each for each in own.loss(sizes)), tilt=self.factor * own.tilt
        )

    def force(self, x: Array) -> Steps:
        return self.factor * self.wrapped.force(x)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        target, gradient, hessian = self.wrapped.envelope(v, self._longer(step))
        scale = self._longer(1.0)
        if callable(hessian):
            return Envelope(target, scale * gradient, lambda direction: scale * hessian(direction))
        return Envelope(target, scale * gradient, scale * hessian)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        return self.wrapped.admissible(self._longer(steps), shape) / self._longer(1.0)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self.wrapped.check_shape(shape)

    def provides(self, method: str) -> bool:
        return self.wrapped.provides(method)

    def split(self) -> Split:
        outer, inner = self.wrapped.split()
        if outer is self.wrapped:
            return Split(self, inner)
        return Split(self.factor * outer, inner)

    def on_complex(self, shape: tuple[int, ...]) -> Penalty | None:
        own = self.wrapped.on_complex(shape)
        return None if own is None else _Scaled(own, self.factor)


class _Blockwise(Penalty):
    """Calls a prox that takes one step once for each length of step."""

    def __init__(self, wrapped: Penalty, labels: Array) -> None:
        self._wrapped = wrapped
        self._labels = labels
        vars(self).update(entrywise=labels.max() + 1 == labels.size)
        vars(self).update(constrains=wrapped.constrains, weak_convexity=wrapped.weak_convexity)
        vars(self).update(value=wrapped.value, subgradient=wrapped.subgradient, force=wrapped.force)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        if self.weak_convexity:
            steps = np.minimum(steps, _CONVEX_SHARE / self.weak_convexity)
        return in_few_lengths(steps, self._labels)

    def prox(self, v: Array, step: Steps) -> Array:
        result = np.empty_like(v)
        for length in np.unique(step):
            np.copyto(result, self._wrapped.prox(v, float(length)), where=step == length)
        return result


def fault(cls: type) -> str | None:
    def defines(name: str) -> bool:
        method = getattr(cls, name, None)
        return callable(method) and method is not getattr(Penalty, name)

    usable = defines("value") and (defines("prox") or (issubclass(cls, Penalty) and defines("split")))
    if usable:
        return None
    return f"{cls.__name__} lacks value() or prox()"


require("penalty", fault)
