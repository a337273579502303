"""Turns what users pass as a penalty into one `Penalty` on the packed point."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, as_complex, as_pairs
from .._base.errors import IncompatibleError, InputError
from .._linalg.layout import Layout
from ..geometry import Geometry, LinearGeometry, ProductGeometry
from ..penalties import Box, Composed, Penalty, PointMap, Split, Sum
from ..penalties._coerce import as_penalty
from ..penalties._complex import on_complex
from ..penalties._composed import LinearlyMapped, Mapped
from ..penalties._consistency import WRONG_PROX, is_wrong_near
from ..penalties._maps import LinearMap, OnFactor, Stacked
from ..penalties._separable import Separable
from .bounds import Bounds, bounds_of
from .function_map import FunctionMap

#: A prox that is found by an inner solver may miss its minimum by this share. At the answer, `tol` sets the limit.
_INEXACT_PROX = 1e-3


class Form(NamedTuple):
    """One of the user's terms, within the flattened `c(x)`."""

    #: The shape of its `c(x)`; None for a factor with no penalty.
    shape: tuple[int, ...] | None
    #: Its entries there, which are pairs for complex numbers, and repeat for each penalty of a sum inside it.
    span: int
    paired: bool = False


def by_term(forms: Sequence[Form], dual: Array) -> list[Array]:
    found = []
    for form, part in zip(forms, Layout([(form.span,) for form in forms]).split(np.ravel(dual)), strict=True):
        if form.shape is not None:
            total = part.reshape(-1, *form.shape, *[2] * form.paired).sum(axis=0)
            found.append(np.asarray(as_complex(total) if form.paired else total))
    return found


def _probe(geometry: Geometry) -> Array:
    return geometry.random_point(np.random.default_rng(0))


def _fitted(penalty: Penalty, shape: tuple[int, ...], paired: bool) -> Penalty:
    """A penalty with a prox, for real arrays of this shape, which may hold complex ones as pairs."""
    penalty.check_shape(shape[:-1] if paired else shape)
    penalty = on_complex(penalty, shape[:-1]) if paired else penalty
    if penalty.verified:
        return penalty
    probe = np.random.default_rng(0).standard_normal(shape)
    if (found := np.shape(penalty.prox(probe.copy(), 1.0))) != shape:
        raise InputError(f"The penalty's prox returned shape {found} for a point of shape {shape}.")
    if is_wrong_near(penalty, probe, _INEXACT_PROX):
        raise InputError(WRONG_PROX)
    return penalty


def _composed_terms(geometry: Geometry, penalty: Composed, forms: list[Form]) -> Iterator[Split]:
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
        inside = penalty.split().inner
        if paired:
            inside = LinearMap(
                lambda x: as_pairs(penalty.forward(unpack(x))), lambda u: pack(penalty.adjoint(as_complex(u)))
            )
    shape = inside(_probe(geometry)).shape
    outers = penalty.penalty.terms if isinstance(penalty.penalty, Sum) else [penalty.penalty]
    given = inside.shape if isinstance(inside, FunctionMap) else shape[: len(shape) - paired]
    forms.append(Form(given, len(outers) * math.prod(shape), paired))
    for outer in outers:
        try:
            yield Split(_fitted(as_penalty(outer), shape, paired), inside)
        except InputError as error:
            raise type(error)(f"Composed's operator gives an array of shape {given}. {error}") from None


def _terms(geometry: Geometry, penalty: Any, forms: list[Form]) -> Iterator[Split]:
    """The penalty as a sum of penalties with a prox, each on a map of the packed point. It adds to `forms`."""
    on_product = isinstance(geometry, ProductGeometry)
    if isinstance(penalty, list | tuple):
        for index, own in enumerate(_for_each_factor(geometry, penalty)):
            assert isinstance(geometry, ProductGeometry)
            for outer, inside in _terms(geometry.factors[index], own, forms) if own is not None else ():
                yield Split(outer, OnFactor(inside, geometry.layout, index))
        return
    penalty = as_penalty(penalty)
    if isinstance(penalty, Sum):
        for term in penalty.terms:
            yield from _terms(geometry, term, forms)
    elif isinstance(penalty, Composed) and not isinstance(penalty, Mapped):
        yield from _composed_terms(geometry, penalty, forms)
    elif not penalty.provides("prox"):
        penalty.check_shape(geometry.shape[: len(geometry.shape) - geometry.is_complex])
        shape = penalty.split().inner(_probe(geometry)).shape
        forms.append(Form(shape, math.prod(shape)))
        yield penalty.split()
    elif on_product:
        _for_each_factor(geometry, ())
    else:
        shape, paired = geometry.shape, geometry.is_complex
        forms.append(Form(shape[: len(shape) - paired], math.prod(shape), paired))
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


def _bound(geometry: Geometry, penalty: Any, forms: list[Form]) -> Penalty:
    if penalty is None:
        forms.append(Form(None, math.prod(geometry.shape)))
        return as_penalty(None)
    if isinstance(penalty, list | tuple):
        given = _for_each_factor(geometry, penalty)
        assert isinstance(geometry, ProductGeometry)
        factors = [_bound(factor, own, forms) for factor, own in zip(geometry.factors, given, strict=True)]
        if all(factor.provides("prox") for factor in factors):
            return Separable(factors, geometry.layout)
        forms.clear()
    terms = list(_terms(geometry, penalty, forms))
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
            f"A point of the {geometry.manifold} stays the same when its columns are rotated. "
            "This penalty does not, so it has no meaning there. Use a rotation-invariant one, such as l21 or a "
            "Composed one on X X'; or a manifold such as Stiefel."
        )


def penalty_on(geometry: Geometry, penalty: Any) -> tuple[Penalty, list[Form], Bounds | None]:
    """The penalty as a function of the packed point, checked against the manifold; its terms; and its bounds."""
    forms: list[Form] = []
    bound = _bound(geometry, penalty, forms)
    if geometry.quotient:
        _check_invariant(bound, geometry)
    if bounds := bounds_of(geometry, bound):
        inside = bound.split().inner
        for each in getattr(inside, "maps", [inside]):
            if isinstance(each, FunctionMap):
                each.limits = bounds.lower, bounds.upper
    return bound, forms, bounds
