"""The scales of a problem near a point. In these units, mixed scales of the data disappear."""

from contextlib import suppress

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, norm
from .._base.errors import NonFiniteError
from .._linalg.equilibration import equilibrate, mean_squares
from .._linalg.probing import formed_if_small
from ..geometry import ProductGeometry
from ..penalties import Linearization, Penalty
from ..penalties._feasibility import blurred, nearest_allowed
from ..penalties._separable import parts
from .jacobian import Jacobian
from .metric import Metric
from .point import Evaluator, Point, jacobian_at

#: Rounding in a gradient, in units of the precision times the size of the terms that are summed.
ROUNDING = 16
#: On a bounded manifold an entry's curvature is at least this share of the largest.
_WIDEST_SPREAD = 1e-26
#: The least curvature under `g(c(x))`, as a share of what the penalty's slope amounts to over the size of `c(x)`.
_PENALTY_SHARE = 0.01
#: A row of a nonlinear map can vanish here and not nearby. It counts as this share of what it is there, at least.
_VANISHED_ROW = 0.1

#: Under constraints, no entry's natural length is more than this many times its size.
_LONGEST = 5
#: Passes that spread units along the rows of `c`, to entries that the cost says little about.
_SPREADS = 4
#: Where the objective or the point vanishes, this share of the other is the scale: a little above rounding.
LEAST_ENERGY = 1e-14
#: Curvatures below this have no square.
_UNDERFLOW = 1e-150

NO_MINIMIZER = (
    "the objective levels off with no minimizer, as a logistic loss does on separable data; add a bound or a penalty"
)


def lagrangian_hessian(run: Evaluator, point: Point, here: Linearization, dual: Array, multiplier: Array) -> Operator:
    """The Hessian of the cost plus `<dual, c(x)>`, less that of the manifold's constraint."""
    bend, boundary = formed_if_small(here.bend(dual), point.x.shape) if here.bend and dual.any() else None, None
    if run.geometry.is_open:
        boundary = run.geometry.boundary_stiffness(point.x, point.gradient + here.pull(dual))

    def product(direction: Array) -> Array:
        image = run.hessian(point, direction)
        image = image - run.geometry.curvature(point.x, multiplier, direction) if multiplier.size else image
        image = image + boundary(direction) if boundary else image
        return image + bend(direction) if bend else image

    return product


def rounded_sizes(run: Evaluator, x: Array) -> Array:
    """The entries' sizes. On a bounded manifold none counts as small, since a retraction mixes them."""
    geometry, sizes = run.geometry, np.abs(x)
    if not isinstance(geometry, ProductGeometry):
        return sizes + norm(x) / x.size**0.5 if geometry.bounded else sizes
    for factor, part in zip(geometry.factors, geometry.layout.split(sizes), strict=True):
        part += factor.bounded * norm(part) / part.size**0.5
    return sizes


def own_terms(run: Evaluator, point: Point) -> Array:
    """The size of what the cost and the penalty sum in each entry of the gradient."""
    sizes = rounded_sizes(run, point.x)
    products = np.sqrt(mean_squares(lambda direction: run.hessian(point, direction), sizes.shape, sizes))
    return products + np.abs(point.gradient) + entry_forces(run, jacobian_at(run, point.x))


def gradient_terms(run: Evaluator, point: Point, units: Steps, own: Array) -> Array:
    """What the rounding of each entry of the gradient is relative to, given `own_terms`."""
    sizes, geometry = rounded_sizes(run, point.x), run.geometry
    terms = own + units * sizes
    if not geometry.constraint(point.x, point.x).size:
        return terms
    metric = Metric(run, jacobian_at(run, point.x), units)

    def absorbed(force: Array) -> Array:
        """The manifold's constraints pass rounding from entry to entry."""
        return geometry.normal(point.x, metric.multiplier(force))

    return terms + np.sqrt(mean_squares(absorbed, sizes.shape, terms))


def entry_forces(run: Evaluator, jacobian: Jacobian) -> Steps:
    """The size of the penalty's slope on each entry of the point."""
    force = run.penalty.split().outer.force(jacobian.here.value)
    return force if jacobian.inside.identity else np.sqrt(jacobian.column_squares(force))


def pull_energy(run: Evaluator, point: Point, units: Steps) -> float:
    """What the cost would gain in these units, if no penalty held the point."""
    slopes = run.geometry.project(point.x, point.gradient)
    return inner(slopes / units, slopes)


def energy(run: Evaluator, point: Point, here: Linearization, units: Steps, weakest: float = 1.0) -> float:
    """What a change of the objective is compared with: the lesser of its size and what the point's size amounts to.

    A constant in the cost inflates only the first, and an offset in the point only the second.
    """
    outer, squares = run.penalty.split().outer, (units * rounded_sizes(run, point.x) ** 2).ravel()
    value, whole = abs(point.cost) + abs(outer.value(nearest_allowed(outer, here.value))), float(squares.sum())
    # The largest entry may be an intercept, far from the origin.
    size = whole if run.geometry.bounded or squares.size == 1 else float(np.partition(squares, -1)[:-1].sum())
    return min(weakest * size, value) + LEAST_ENERGY * max(whole, value, pull_energy(run, point, units))


def find_units(
    run: Evaluator, point: Point, dual: Array, guess: Array | None = None, *, thorough: bool = False
) -> Array:
    """Positive curvatures that equilibrate the Lagrangian's Hessian, or else follow from slopes and constraints."""
    x, geometry, outer, jacobian = point.x, run.geometry, run.penalty.split().outer, jacobian_at(run, point.x)
    here, composed = jacobian.here, not jacobian.inside.identity
    gradient = point.gradient + here.pull(dual)
    multiplier = geometry.constraint(x, gradient)
    units = equilibrate(lagrangian_hessian(run, point, here, dual, multiplier), x.shape, guess, thorough=thorough)
    if not np.isfinite(units).all():
        raise NonFiniteError("the Hessian stopped being finite")
    if composed:
        floor = jacobian.column_squares(np.sqrt(_row_curvatures(outer, jacobian)))
        units = np.maximum(units, _PENALTY_SHARE * floor) if units.any() else floor
    # A nearly linear cost, such as a saturated logistic loss, still has a scale: its slope over the point's size.
    slopes = np.abs(gradient - geometry.normal(x, multiplier))
    fall = inner(slopes, _sizes(jacobian) if composed and outer.constrains else np.abs(x)) + inner(units * x, x)
    if outer.constrains:  # they can hold the point at the origin, however hard the cost pulls
        fall += min(inner(slopes, slopes / np.where(units > 0, units, np.inf)), abs(point.cost))
    if fall := fall or (0.0 if units.any() else norm(slopes)):
        units = np.maximum(units, slopes * (slopes / fall))
    if not units.any():
        return np.full_like(x, _last_resort(run, x))
    if units.max() < _UNDERFLOW:
        raise NonFiniteError(f"the cost's slope and curvature underflowed: {NO_MINIMIZER}")
    for _ in range(_SPREADS if composed and (outer.constrains or not units.all()) else 0):
        units = _spread(jacobian, units)
    if composed and outer.constrains:
        # Constraints can move an entry whose cost is flat, and a slack that enters as a square has no slope at
        # zero. So no entry counts as much longer than it is.
        floor = min(fall, abs(point.cost) or fall) / x.size / (_LONGEST * (blurred(x) + (not x.any()))) ** 2
        units = np.maximum(units, np.minimum(floor, units.max()))
    units = np.where(units > 0, units, np.median(units[units > 0]))
    return np.maximum(units, _WIDEST_SPREAD * units.max()) if geometry.bounded else units


def _row_curvatures(outer: Penalty, jacobian: Jacobian) -> Array:
    """For each entry of `c(x)`, the slope of its penalty over the size of what is summed in that term."""
    value = jacobian.here.value
    slopes, squares = np.zeros(value.size), (jacobian.row_squares(jacobian.x) + value**2).ravel()
    for term, span, shape in parts(outer, value.shape):
        own = value.ravel()[span].reshape(shape)
        slope = term.force(own)
        if not (term.constrains or np.any(slope)):  # as for the largest entry, which any could be
            slope = norm(term.subgradient(own)) / own.size**0.5
        slopes[span] = np.broadcast_to(slope, shape).ravel() / (np.sqrt(squares[span].mean()) or np.inf)
    return slopes.reshape(value.shape)


def _sizes(jacobian: Jacobian) -> Array:
    """The entries' magnitudes. One that is near zero is as large as it takes to match the others in its rows."""
    x = jacobian.x
    terms = np.sqrt(jacobian.row_squares(x)) * (jacobian.inside.copies(x) < 0)
    matched = (jacobian.column_squares(1 / np.where(terms > 1e-100, terms, np.inf)) + 1e-300) ** -0.5
    return np.maximum(np.abs(x), np.where(matched < 1e150, np.minimum(matched, np.abs(x).max()), 0.0))


def _last_resort(run: Evaluator, x: Array) -> float:
    """With no slope and no curvature here: the penalty's slope at some other point, or else any unit at all."""
    probe = run.geometry.random_point(np.random.default_rng(0))
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(norm(run.penalty.subgradient(probe)) / (norm(x) or 1.0))) or 1.0


def _spread(jacobian: Jacobian, units: Array) -> Array:
    """Stiffen each entry that is so soft that it alone would satisfy more than its share of the rows of `c`."""
    steps = jacobian.row_squares(np.where(units > 0, units, np.inf) ** -0.5)
    share = units.size / (units.size + steps.size)
    return np.maximum(units, share * jacobian.column_squares(np.where(steps > 0, steps, np.inf) ** -0.5))


def penalty_steps(run: Evaluator, jacobian: Jacobian, units: Steps) -> Steps:
    """The steps of the penalty's prox that match these units of the point: the diagonal of `J D^-1 J'`."""
    outer, inside = run.split
    if inside.identity:
        return outer.admissible(1 / units, jacobian.x.shape)
    steps, x = np.array(jacobian.row_squares(units**-0.5), order="C"), jacobian.x
    nearby = steps
    if not inside.linear:
        z = x + blurred(x) * np.random.default_rng(0).uniform(-0.5, 0.5, x.shape)
        z = np.clip(z, run.bounds.lower, run.bounds.upper) if run.bounds else z
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            nearby = np.nan_to_num(mean_squares(inside.at(z).push, x.shape, units**-0.5), posinf=0.0)
    for _, span, _ in parts(outer, steps.shape):
        own, other = steps.reshape(-1)[span], nearby.ravel()[span]
        own[:] = np.maximum(own, _VANISHED_ROW * np.minimum(other, own.mean() or np.inf))
        own[own == 0] = own.mean() or steps.mean() or 1.0
    return outer.admissible(steps, steps.shape)
