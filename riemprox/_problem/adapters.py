"""Turns what users pass as a penalty into one `Penalty` on the packed point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps
from .._base.errors import IncompatibleError, InputError
from ..geometry import Geometry, ProductGeometry
from ..penalties import Composed, Envelope, Penalty
from ..penalties._coerce import as_penalty


class ProductPenalty(Penalty):
    """One penalty for each factor of a product manifold."""

    def __init__(self, factors: Sequence[Penalty], geometry: ProductGeometry) -> None:
        self.factors, self.geometry = factors, geometry
        for flag, combine in (("entrywise", all), ("homogeneous", all), ("constrains", any)):
            setattr(self, flag, combine(getattr(factor, flag) for factor in factors))

    def _each(self, method: str, *arguments: Steps) -> list[Any]:
        parts = [self.geometry.split_steps(argument) for argument in arguments]
        return [getattr(factor, method)(*given) for factor, *given in zip(self.factors, *parts, strict=True)]

    def _with_steps(self, method: str, v: Array, step: Steps) -> list[Any]:
        parts = zip(self.factors, self.geometry.unpack(v), self.geometry.split_steps(step), strict=True)
        return [getattr(g, method)(part, g.admissible(steps, part.shape)) for g, part, steps in parts]

    def value(self, x: Array) -> float:
        return sum(self._each("value", x))

    def prox(self, v: Array, step: Steps) -> Array:
        return self.geometry.join(self._with_steps("prox", v, step))

    def prox_jacobian(self, v: Array, step: Steps) -> Array | Operator:
        return self._block_diagonal(self._with_steps("prox_jacobian", v, step))

    def force(self, x: Array) -> Array:
        return self.geometry.join(self._each("force", x))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        targets, gradients, hessians = zip(*self._with_steps("envelope", v, step), strict=True)
        return Envelope(self.geometry.join(targets), self.geometry.join(gradients), self._block_diagonal(hessians))

    def _block_diagonal(self, blocks: Sequence[Array | Operator]) -> Array | Operator:
        if not any(callable(block) for block in blocks):
            return self.geometry.join(blocks)  # type: ignore[arg-type]

        def product(direction: Array) -> Array:
            pairs = zip(blocks, self.geometry.unpack(direction), strict=True)
            return self.geometry.join([block(part) if callable(block) else block * part for block, part in pairs])

        return product

    def curvature(self, x: Array, direction: Array) -> Array:
        return self.geometry.join([0.0 if part is None else part for part in self._each("curvature", x, direction)])

    def subgradient(self, x: Array) -> Array:
        return self.geometry.join(self._each("subgradient", x))

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        if np.ndim(steps) == 0:
            return steps
        parts = zip(self.factors, self.geometry.split_steps(steps), self.geometry.factors, strict=True)
        return self.geometry.join([g.admissible(part, factor.shape) for g, part, factor in parts])

    def blockwise(self, shape: tuple[int, ...]) -> Penalty:
        parts = zip(self.factors, self.geometry.factors, strict=True)
        return ProductPenalty([g.blockwise(factor.shape) for g, factor in parts], self.geometry)

    def provides(self, method: str) -> bool:
        return all(factor.provides(method) for factor in self.factors)


class _Stacked:
    """The block-diagonal operator of a product's penalties, with the identity where there is none."""

    def __init__(self, factors: Sequence[Penalty], geometry: ProductGeometry) -> None:
        self.maps = [factor if isinstance(factor, Composed) else None for factor in factors]
        self.domain = geometry
        images = self._apply("forward", [np.zeros(factor.shape) for factor in geometry.factors])
        self.range = ProductGeometry([Geometry(None, image.shape) for image in images])

    def _apply(self, method: str, parts: Sequence[Array]) -> list[Array]:
        return [getattr(m, method)(part) if m else part for m, part in zip(self.maps, parts, strict=True)]

    def composed(self, factors: Sequence[Penalty]) -> Composed:
        from scipy.sparse.linalg import LinearOperator

        operator = LinearOperator(
            (self.range.shape[0], self.domain.shape[0]),
            matvec=lambda x: self.range.join(self._apply("forward", self.domain.unpack(x))),
            rmatvec=lambda u: self.domain.join(self._apply("adjoint", self.range.unpack(u))),
            dtype=float,
        )
        outer = [factor.penalty if isinstance(factor, Composed) else factor for factor in factors]
        return Composed(ProductPenalty(outer, self.range), operator)


def _check_fit(penalty: Penalty, geometry: Geometry) -> None:
    penalty.check_shape(geometry.shape)
    rng = np.random.default_rng(0)
    if penalty.constrains and not geometry.keeps_signs:
        raise IncompatibleError(
            f"{type(penalty).__name__} is a constraint that a retraction on the {geometry.manifold} breaks. "
            "It works on Euclidean, Sphere, Oblique and one-column Stiefel manifolds."
        )
    if geometry.quotient:
        x = geometry.random_point(rng)
        rotation = np.linalg.qr(rng.standard_normal((x.shape[-1],) * 2))[0]
        if not np.isclose(penalty.value(x @ rotation), penalty.value(x), rtol=1e-9, atol=0):
            raise IncompatibleError(
                f"A point of the {geometry.manifold} is a subspace, and {type(penalty).__name__} changes with "
                "its basis. Use a rotation-invariant penalty such as l21, or the Stiefel manifold."
            )
    if not type(penalty).__module__.startswith("riemprox.penalties") and penalty.provides("prox"):
        shape = np.shape(penalty.prox(rng.standard_normal(geometry.shape), 1.0))
        if shape != geometry.shape:
            raise InputError(f"The penalty's prox returned shape {shape} for a point of shape {geometry.shape}.")


def penalty_on(geometry: Geometry, penalty: Any) -> Penalty:
    """The penalty as a function of the packed point, checked against the manifold."""
    listed = isinstance(penalty, list | tuple)
    if not isinstance(geometry, ProductGeometry):
        if listed:
            raise InputError("A list of penalties is for a Product manifold; give one penalty.")
        single = as_penalty(penalty)
        _check_fit(single, geometry)
        return single
    if penalty is None:
        return as_penalty(None)
    if not listed or len(penalty) != len(geometry.factors):
        raise InputError(
            f"On this Product, penalty is a list of {len(geometry.factors)}: one penalty or None for each factor."
        )
    factors = [penalty_on(factor, each) for factor, each in zip(geometry.factors, penalty, strict=True)]
    if not all(factor.provides("prox") for factor in factors):
        return _Stacked(factors, geometry).composed(factors)
    return ProductPenalty(factors, geometry)
