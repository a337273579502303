"""Turns what users pass as a penalty into one `Penalty` on the packed point."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, as_complex, as_pairs
from .._base.errors import IncompatibleError, InputError
from .._linalg.layout import Layout
from ..geometry import Geometry, LinearGeometry, ProductGeometry
from ..penalties import Box, Composed, Penalty, PointMap, Split, Sum
from ..penalties._coerce import as_penalty
from ..penalties._complex import on_complex
from ..penalties._composed import Mapped
from ..penalties._consistency import WRONG_PROX, is_wrong_near
from ..penalties._maps import LinearMap, OnFactor, Stacked
from ..penalties._separable import Separable
from .bounds import Bounds, bounds_of
from .counts import require_countable
from .function_map import FunctionMap, MapWithJacobian
from .of_product import OfFactors

#: A prox that is found by an inner solver may miss its minimum by this share. At the answer, `tol` sets the limit.
_INEXACT_PROX = 1e-3


class Form(NamedTuple):
    """One of the user's terms, within the flattened `c(x)`."""

    #: The shape of its `c(x)`; None for a factor with no penalty.
    shape: tuple[int, ...] | None
    #: Its entries there, which are pairs for complex numbers, and repeat for each penalty of a sum inside it.
    span: int
    paired: bool = False
    #: For a term in `pieces`: what makes its multiplier of theirs.
    merge: Operator | None = None
    #: Its pieces that are bounds, each with the geometry that it is on.
    constraints: tuple[tuple[Geometry, Split], ...] = ()


def by_term(forms: Sequence[Form], dual: Array) -> list[Array]:
    found = []
    for form, part in zip(forms, Layout([(form.span,) for form in forms]).split(np.ravel(dual)), strict=True):
        if form.shape is None:
            continue
        if form.merge:
            part = form.merge(part)
        if form.paired:
            part = as_complex(part.reshape(-1, 2))
        found.append(np.asarray(part.reshape(-1, *form.shape).sum(axis=0)))
    return found


def _probe(geometry: Geometry) -> Array:
    return geometry.random_point(np.random.default_rng(0))


def _unpaired(shape: tuple[int, ...], paired: bool) -> tuple[int, ...]:
    """The shape as users see it. A real array that holds complex numbers as pairs has an axis more."""
    return shape[:-1] if paired else shape


def _fitted(penalty: Penalty, shape: tuple[int, ...], paired: bool) -> Penalty:
    """A penalty with a prox, for real arrays of this shape."""
    penalty.check_shape(_unpaired(shape, paired))
    if paired:
        penalty = on_complex(penalty, shape[:-1])
    if penalty.verified:
        return penalty
    probe = np.random.default_rng(0).standard_normal(shape)
    found = np.shape(penalty.prox(probe.copy(), 1.0))
    if found != shape:
        raise InputError(f"The penalty's prox returned shape {found} for a point of shape {shape}.")
    if is_wrong_near(penalty, probe, _INEXACT_PROX):
        raise InputError(WRONG_PROX)
    return penalty


def _inner_map(geometry: Geometry, penalty: Composed) -> tuple[PointMap, bool]:
    """The operator as a map of the packed point, and whether its values are complex numbers as pairs."""
    if isinstance(penalty.operator, PointMap):
        return penalty.operator, False
    if penalty.jacobian:
        return MapWithJacobian(geometry, penalty.operator, penalty.jacobian), False
    if penalty.is_function:
        kind = FunctionMap if geometry.loosened() is geometry else OfFactors
        function = kind(geometry, penalty.operator, penalty.pullback)
        return function, function.is_complex
    if isinstance(geometry, ProductGeometry):
        raise InputError("On a Product, a matrix belongs to one factor's penalty, in a list. Or give a function.")
    penalty.check_shape(_unpaired(geometry.shape, geometry.is_complex))
    if not geometry.is_complex and penalty.operator.dtype.kind != "c":
        return penalty.split().inner, False
    unpack, pack = (as_complex, as_pairs) if geometry.is_complex else (np.asarray, np.real)
    return LinearMap(
        lambda x: as_pairs(penalty.forward(unpack(x))), lambda u: pack(penalty.adjoint(as_complex(u)))
    ), True


def _composed_terms(geometry: Geometry, penalty: Composed, forms: list[Form]) -> Iterator[Split]:
    inside, paired = _inner_map(geometry, penalty)
    shape = inside(_probe(geometry)).shape
    outers = penalty.penalty.terms if isinstance(penalty.penalty, Sum) else [penalty.penalty]
    given = inside.shape if isinstance(inside, FunctionMap) else _unpaired(shape, paired)
    forms.append(Form(given, len(outers) * math.prod(shape), paired))
    for outer in outers:
        try:
            yield Split(_fitted(as_penalty(outer), shape, paired), inside)
        except InputError as error:
            raise type(error)(f"Composed's operator gives an array of shape {given}. {error}") from None


def _terms(geometry: Any, penalty: Any, forms: list[Form]) -> Iterator[Split]:
    """The penalty as a sum of penalties with a prox, each on a map of the packed point. It adds to `forms`."""
    if isinstance(penalty, list | tuple):
        for index, (factor, own) in enumerate(_by_factor(geometry, penalty)):
            if own is not None:
                for outer, inside in _terms(factor, own, forms):
                    yield Split(outer, OnFactor(inside, geometry.layout, index))
        return
    penalty = as_penalty(penalty)
    point_shape = _unpaired(geometry.shape, geometry.is_complex)
    if isinstance(penalty, Sum):
        for term in penalty.terms:
            yield from _terms(geometry, term, forms)
    elif isinstance(penalty, Composed):
        yield from _composed_terms(geometry, penalty, forms)
    elif not penalty.provides("prox"):
        penalty.check_shape(point_shape)
        shape = penalty.split().inner(_probe(geometry)).shape
        forms.append(Form(shape, math.prod(shape)))
        yield penalty.split()
    elif isinstance(geometry, ProductGeometry):
        raise _needs_a_list(geometry)
    else:
        fitted = _fitted(penalty, geometry.shape, geometry.is_complex)
        if fitted.provides("counting"):
            require_countable(geometry, fitted)
        if fitted.provides("pieces"):
            yield from _in_pieces(geometry, fitted, forms)
        else:
            forms.append(Form(point_shape, math.prod(geometry.shape), geometry.is_complex))
            yield fitted.split()


def _in_pieces(geometry: Geometry, penalty: Penalty, forms: list[Form]) -> list[Split]:
    """Without the constraints that an earlier term has stated."""
    stated = [each for form in forms for each in form.constraints]
    pieces = [piece for piece in penalty.pieces(geometry.shape) if (geometry, piece) not in stated]
    inside = _stacked(geometry, [piece.inner for piece in pieces])
    merge = partial(_pulled_back, inside, geometry.shape)
    constraints = tuple((geometry, piece) for piece in pieces if isinstance(piece.outer, Box))
    shape = _unpaired(geometry.shape, geometry.is_complex)
    forms.append(Form(shape, inside.layout.size, geometry.is_complex, merge, constraints))
    return pieces


def _pulled_back(inside: PointMap, shape: tuple[int, ...], dual: Array) -> Array:
    return inside.at(np.zeros(shape)).pull(dual)


def _stacked(geometry: Geometry, insides: Sequence[PointMap]) -> Stacked:
    x = _probe(geometry)
    return Stacked(insides, Layout([inside(x).shape for inside in insides]))


def _needs_a_list(geometry: ProductGeometry) -> InputError:
    return InputError(
        f"On this Product, penalty is a list of {len(geometry.factors)}: one penalty or None for each factor. "
        "One that couples the factors is Composed with a function."
    )


def _by_factor(geometry: Geometry, penalties: Sequence[Any]) -> Iterator[tuple[Geometry, Any]]:
    if not isinstance(geometry, ProductGeometry):
        raise InputError("A list of penalties is for a Product manifold; give one penalty, or add them with +.")
    if len(penalties) != len(geometry.factors):
        raise _needs_a_list(geometry)
    return zip(geometry.factors, penalties, strict=True)


def _retraction_keeps(penalty: Penalty, geometry: Geometry) -> bool:
    """Whether a point that meets the penalty's constraint still does when it is brought back to the manifold."""
    if penalty.provides("counting"):  # no solver takes its prox, and a start need not meet it
        return False
    is_about_signs = not penalty.couples and (penalty.homogeneous or not isinstance(penalty, Box))
    signs_suffice = isinstance(geometry, LinearGeometry) or is_about_signs
    return not penalty.constrains or (geometry.keeps_signs and signs_suffice)


def _packed_penalty(geometry: Any, penalty: Any, forms: list[Form]) -> Penalty:
    if penalty is None:
        forms.append(Form(None, math.prod(geometry.shape)))
        return as_penalty(None)
    if isinstance(penalty, list | tuple):
        factors = [_packed_penalty(factor, own, forms) for factor, own in _by_factor(geometry, penalty)]
        if all(factor.provides("prox") for factor in factors):
            return Separable(factors, geometry.layout)
        forms.clear()
    elif isinstance(geometry, LinearGeometry) and geometry.is_whole and not geometry.is_open:
        whole = as_penalty(penalty)
        if whole.provides("pieces"):  # by itself, on a flat space, its prox serves
            forms.append(Form(geometry.shape, math.prod(geometry.shape)))
            return _fitted(whole, geometry.shape, geometry.is_complex)
    terms = list(_terms(geometry, penalty, forms))
    outer, inside = terms[0]
    if len(terms) == 1:
        if inside.identity and _retraction_keeps(outer, geometry):
            return outer
        # One of a real matrix is a function of the packed point as it stands.
        of_matrix = isinstance(penalty, Composed) and not penalty.is_function
        if of_matrix and outer is penalty.penalty and not (outer.constrains or geometry.is_complex):
            return penalty
        if not (inside.identity or isinstance(inside, OnFactor)):
            return Mapped(outer, inside)
    outers, insides = zip(*terms, strict=True)
    stacked = _stacked(geometry, insides)
    return Mapped(Separable(outers, stacked.layout), stacked)


def _check_invariant(penalty: Penalty, geometry: Geometry) -> None:
    outer, inside = penalty.split()

    def measured(image: Array) -> tuple[float, float]:
        """The value, and the distance from the domain, since a constraint is infinite at most points."""
        allowed = outer.prox(image, 1e-100)
        return outer.value(allowed), float(np.linalg.norm(image - allowed))

    x = _probe(geometry)
    image = inside(x)
    rotated = inside(geometry.rotated(x, np.random.default_rng(1)))
    if penalty.constrains:
        rounding = 1e-12 * np.linalg.norm(image)
    else:  # from another point, since a planted answer may come from the probe's own seed
        rounding = 1e-12 * np.nan_to_num(abs(penalty.value(geometry.random_point(np.random.default_rng(2)))), posinf=0)
    if not np.allclose(measured(image), measured(rotated), rtol=1e-9, atol=rounding):
        raise IncompatibleError(
            f"A point of the {geometry.manifold} stays the same when its columns are rotated. "
            "This penalty does not, so it has no meaning there. Use a rotation-invariant one, such as l21 or a "
            "Composed one on X X'; or a manifold such as Stiefel."
        )


def takes_factors(geometry: Geometry, penalty: Any) -> bool:
    """Whether it sees matrices of a fixed rank only through functions, which get their factors."""
    if penalty is None or geometry.factored() is geometry:
        return True
    if isinstance(penalty, list | tuple):
        return all(takes_factors(factor, own) for factor, own in _by_factor(geometry, penalty))
    penalty = as_penalty(penalty)
    if isinstance(penalty, Sum):
        return all(takes_factors(geometry, term) for term in penalty.terms)
    return isinstance(penalty, Composed) and penalty.is_function and not isinstance(penalty.operator, PointMap)


def penalty_on(geometry: Geometry, penalty: Any) -> tuple[Penalty, list[Form], Bounds | None]:
    """The penalty as a function of the packed point, checked against the manifold; its terms; and its bounds."""
    forms: list[Form] = []
    packed = _packed_penalty(geometry, penalty, forms)
    if geometry.quotient and not packed.vanishes:
        _check_invariant(packed, geometry)
    bounds = bounds_of(geometry, packed)
    if bounds:
        inside = packed.split().inner
        for each in getattr(inside, "maps", [inside]):
            if isinstance(each, FunctionMap):
                each.limits = bounds.lower, bounds.upper
    return packed, forms, bounds
