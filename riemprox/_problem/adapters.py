"""Turns what users pass as a penalty into one `Penalty` on the packed point."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array, as_complex, as_pairs
from .._base.errors import IncompatibleError, InputError
from .._linalg.layout import Layout
from ..geometry import Geometry, LinearGeometry, ProductGeometry
from ..penalties import Box, Composed, Penalty, PointMap, Split, Sum
from ..penalties._coerce import as_penalty
from ..penalties._complex import on_complex
from ..penalties._composed import LinearlyMapped, Mapped
from ..penalties._maps import LinearMap, OnFactor, Stacked
from ..penalties._separable import Separable
from .function_map import FunctionMap


def _probe(geometry: Geometry) -> Array:
    return geometry.random_point(np.random.default_rng(0))


def _fitted(penalty: Penalty, shape: tuple[int, ...], paired: bool) -> Penalty:
    """A penalty with a prox, for real arrays of this shape, which may hold complex ones as pairs."""
    penalty.check_shape(shape[:-1] if paired else shape)
    foreign = not type(penalty).__module__.startswith("riemprox.penalties") or hasattr(penalty, "wrapped")
    penalty = on_complex(penalty, shape[:-1]) if paired else penalty
    if foreign and (found := np.shape(penalty.prox(np.random.default_rng(0).standard_normal(shape), 1.0))) != shape:
        raise InputError(f"The penalty's prox returned shape {found} for a point of shape {shape}.")
    return penalty


def _composed_terms(geometry: Geometry, penalty: Composed) -> Iterator[Split]:
    inside: PointMap
    if isinstance(penalty.operator, PointMap):
        inside, paired = penalty.operator, False
    elif penalty.is_function:
        inside = FunctionMap(geometry, penalty.operator, penalty.pullback)
        paired = inside.is_complex
    elif isinstance(geometry, ProductGeometry):
        raise InputError("On a Product, a matrix belongs to one factor's penalty, in a list. Or give a function.")
    else:
        penalty.check_shape(geometry.shape[:-1] if geometry.is_complex else geometry.shape)
        paired = geometry.is_complex or penalty.operator.dtype.kind == "c"
        unpack, pack = (as_complex, as_pairs) if geometry.is_complex else (np.asarray, np.real)
        inside = LinearMap(penalty.forward, penalty.adjoint)
        if paired:
            inside = LinearMap(
                lambda x: as_pairs(penalty.forward(unpack(x))), lambda u: pack(penalty.adjoint(as_complex(u)))
            )
    shape = inside(_probe(geometry)).shape
    for outer in penalty.penalty.terms if isinstance(penalty.penalty, Sum) else [penalty.penalty]:
        try:
            yield Split(_fitted(as_penalty(outer), shape, paired), inside)
        except InputError as error:
            given = shape[:-1] if paired else shape
            raise type(error)(f"Composed's operator gives an array of shape {given}. {error}") from None


def _terms(geometry: Geometry, penalty: Any) -> Iterator[Split]:
    """The penalty as a sum of penalties with a prox, each on a map of the packed point."""
    on_product = isinstance(geometry, ProductGeometry)
    if isinstance(penalty, list | tuple):
        for index, own in enumerate(_for_each_factor(geometry, penalty)):
            assert isinstance(geometry, ProductGeometry)
            for outer, inside in _terms(geometry.factors[index], own) if own is not None else ():
                yield Split(outer, OnFactor(inside, geometry.layout, index))
        return
    penalty = as_penalty(penalty)
    if isinstance(penalty, Sum):
        for term in penalty.terms:
            yield from _terms(geometry, term)
    elif isinstance(penalty, Composed) and not isinstance(penalty, Mapped):
        yield from _composed_terms(geometry, penalty)
    elif not penalty.provides("prox"):
        yield penalty.split()
    elif on_product:
        _for_each_factor(geometry, ())
    else:
        yield _fitted(penalty, geometry.shape, geometry.is_complex).split()


def _for_each_factor(geometry: Geometry, penalties: Any) -> Any:
    if not isinstance(geometry, ProductGeometry):
        raise InputError("A list of penalties is for a Product manifold; give one penalty, or add them with +.")
    if len(penalties) != len(geometry.factors):
        raise InputError(
            f"On this Product, penalty is a list of {len(geometry.factors)}: one penalty or None for each factor. "
            "One that couples the factors is Composed with a function."
        )
    return penalties


def _retraction_keeps(penalty: Penalty, geometry: Geometry) -> bool:
    """Whether a point that meets the penalty's constraint still does when it is brought back to the manifold."""
    signs_suffice = isinstance(geometry, LinearGeometry) or penalty.homogeneous or not isinstance(penalty, Box)
    return not penalty.constrains or (geometry.keeps_signs and signs_suffice)


def _bound(geometry: Geometry, penalty: Any) -> Penalty:
    if penalty is None:
        return as_penalty(None)
    if isinstance(penalty, list | tuple):
        given = _for_each_factor(geometry, penalty)
        assert isinstance(geometry, ProductGeometry)
        factors = [_bound(factor, own) for factor, own in zip(geometry.factors, given, strict=True)]
        if all(factor.provides("prox") for factor in factors):
            return Separable(factors, geometry.layout)
    terms = list(_terms(geometry, penalty))
    outer, inside = terms[0]
    if len(terms) == 1 and inside.identity and _retraction_keeps(outer, geometry):
        return outer
    plain = isinstance(penalty, Composed) and outer is penalty.penalty and not (penalty.is_function or outer.constrains)
    if len(terms) == 1 and plain and not geometry.is_complex:
        return penalty
    x = _probe(geometry)
    if len(terms) > 1 or inside.identity or isinstance(inside, OnFactor):
        layout = Layout([term.inner(x).shape for term in terms])
        outer, inside = (
            Separable([term.outer for term in terms], layout),
            Stacked([term.inner for term in terms], layout),
        )
    flat = inside.linear and isinstance(inside, Stacked) and x.ndim == 1
    return LinearlyMapped(outer, inside, x) if flat else Mapped(outer, inside)


def _check_invariant(penalty: Penalty, geometry: Geometry) -> None:
    x, (outer, inside) = _probe(geometry), penalty.split()
    images = [inside(each) for each in (x, geometry.rotated(x, np.random.default_rng(1)))]
    # With the distance from its domain, since a constraint is infinite at most points.
    first, second = ((outer.value(z := outer.prox(c, 1e-100)), float(np.linalg.norm(c - z))) for c in images)
    if not np.allclose(first, second, rtol=1e-9, atol=1e-12 * np.linalg.norm(images[0]) * penalty.constrains):
        raise IncompatibleError(
            f"A point of the {geometry.manifold} is a quotient: it stays the same when its columns are rotated. "
            "This penalty does not, so it has no meaning there. Use a rotation-invariant one, such as l21 or a "
            "Composed one on X X'; or a manifold such as Stiefel."
        )


def penalty_on(geometry: Geometry, penalty: Any) -> Penalty:
    """The penalty as a function of the packed point, checked against the manifold."""
    bound = _bound(geometry, penalty)
    if geometry.quotient:
        _check_invariant(bound, geometry)
    return bound
