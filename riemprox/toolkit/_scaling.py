"""The diagonal scaling D of a problem near a point: a curvature for each entry, under which mixed units disappear.

Squared lengths `<d, D d>` are changes of the objective. So are the other scales here.
"""

from contextlib import suppress

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, norm
from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator, clipped, jacobian_at
from .._evaluation.jacobian import Jacobian
from .._evaluation.point import Point
from .._linalg.blocks import block_diagonal
from .._linalg.equilibration import denoised, equilibrate, mean_squares
from ..geometry import Geometry
from ..penalties import Linearization, Penalty
from ..penalties._feasibility import nearest_allowed, rounding_sizes
from ..penalties._separable import parts
from ._lagrangian import lagrangian_hessian
from ._rounding import entry_sizes

#: Under constraints, no entry's natural step is more than this many times its size.
_LONGEST = 5
#: No entry's curvature is below this share of what the penalty gives it. A cost's own is usually larger.
_PENALTY_SHARE = 0.1
#: With no cost, none is below this share of what it would be if nothing bent. The Lagrangian's own can vanish at a
#: minimum, as it does for `A exp(x)` or an exact fit, and leave only rounding.
_LINEAR_SHARE = 1e-3
#: Passes that spread curvatures along the rows of `c`, to entries that the cost says little about.
_SPREADS = 4
#: A row of a nonlinear `c` can have no slope here and some nearby, and would get a huge penalty parameter. So it counts
#: as at least this share of what it is nearby.
_VANISHING_ROW = 0.1
#: Where the objective or the point vanishes, this share of the other is the scale: a little above rounding.
_LEAST_SCALE = 1e-14
#: Curvatures below this have no square.
_UNDERFLOW = 1e-150

NO_MINIMIZER = (
    "the objective levels off with no minimizer, as a logistic loss does on separable data; add a bound or a penalty"
)


class Underflow(NonFiniteError):
    """The cost has saturated so far that no step can be scaled."""


def diagonal_scaling(run: Evaluator, point: Point, dual: Array, guess: Array | None = None) -> Array:
    """It equilibrates the Lagrangian's Hessian. Where that is nearly flat, slopes and constraints set the scale."""
    x = point.x
    geometry = run.geometry
    outer = run.penalty.split().outer
    jacobian = jacobian_at(run, x)
    here = jacobian.here
    composed = not jacobian.inside.identity
    gradient = point.gradient + here.pull(dual)
    multiplier = geometry.constraint(x, gradient)
    scaling = equilibrated(geometry, x, lagrangian_hessian(run, point, here, dual, multiplier), guess)
    if not np.isfinite(scaling).all():
        raise NonFiniteError("the Hessian stopped being finite")
    if composed and not scaling.any():
        scaling = _as_if_linear(outer, jacobian)
    elif composed and not outer.constrains:
        of_penalty = jacobian.column_squares(np.sqrt(_ties(outer, jacobian, scaling)))
        scaling = np.maximum(scaling, _PENALTY_SHARE * of_penalty)

    slopes = np.abs(gradient - geometry.normal(x, multiplier))
    # No entry's own step may promise more than the whole point could gain: slope^2 / curvature <= gain.
    gain = _whole_gain(point, slopes, scaling, outer.constrains, composed)
    if gain:
        scaling = np.maximum(scaling, slopes * (slopes / gain))
    if not scaling.any():
        return np.ones_like(x)
    if scaling.max() < _UNDERFLOW:
        raise Underflow(f"the cost's slope and curvature underflowed: {NO_MINIMIZER}")

    if composed and (outer.constrains or not scaling.all()):
        for _ in range(_SPREADS):
            scaling = _spread(jacobian, scaling)
    if composed and run.smooth.vanishes and not outer.constrains:
        scaling = np.maximum(scaling, _LINEAR_SHARE * _as_if_linear(outer, jacobian))
    if composed and outer.constrains:
        # Constraints can move an entry that has neither slope nor curvature, such as a slack that enters as a square.
        # So curvature * (_LONGEST * size)^2 must be at least an entry's share of the gain.
        share = min(gain, abs(point.cost) or gain) / x.size
        floor = share / (_LONGEST * (rounding_sizes(x) + (not x.any()))) ** 2
        scaling = np.maximum(scaling, np.minimum(floor, scaling.max()))
    return np.where(scaling > 0, scaling, np.median(scaling[scaling > 0]))


def equilibrated(geometry: Geometry, x: Array, hessian: Operator, guess: Array | None) -> Array:
    """The diagonal under which a Hessian's rows have norms near one, from a positive `guess`. Empty rows get zero.

    In an array of points of fixed size, each gets one curvature. Its entries share their units.
    """
    frames = geometry.frames(x) if geometry.bounded else None
    if frames is None:
        return equilibrate(hessian, x.shape, guess)
    basis = block_diagonal(frames)
    count, size, dimension = frames.shape

    def in_frames(coordinates: Array) -> Array:
        return (basis.T @ hessian((basis @ coordinates.ravel()).reshape(x.shape)).ravel()).reshape(count, dimension)

    if guess is not None:
        guess = np.repeat(guess.ravel()[::size, None], dimension, axis=1)
    return np.repeat(equilibrate(in_frames, (count, dimension), guess).mean(axis=1), size).reshape(x.shape)


def _whole_gain(point: Point, slopes: Array, scaling: Array, constrained: bool, composed: bool) -> float:
    """How much the objective may change if the point moves by about its own size."""
    x = point.x
    gain = inner(slopes, rounding_sizes(x) if constrained and composed else np.abs(x)) + inner(scaling * x, x)
    if constrained:  # the point may be kept at the origin, where its size says nothing
        gain += min(inner(slopes, slopes / _or_infinite(scaling)), abs(point.cost))
    return gain or (0.0 if scaling.any() else norm(slopes))


def _or_infinite(values: Array) -> Array:
    """Zeros become infinite, so that their reciprocals drop out of a sum."""
    return np.where(values > 0, values, np.inf)


def _slopes(term: Penalty, value: Array) -> Array:
    """A typical one for each entry, flattened."""
    slope = term.force(value)
    if not (term.constrains or np.any(slope)):  # as for a smooth loss, or the largest entry, which any could be
        slope = norm(term.subgradient(value)) / value.size**0.5
    return np.broadcast_to(slope, value.shape).ravel()


def _as_if_linear(outer: Penalty, jacobian: Jacobian) -> Array:
    """The scaling where nothing bends. Each row gives the penalty's slope over the typical size of its term."""
    value = jacobian.here.value
    slopes = np.zeros(value.size)
    squares = (jacobian.row_squares(jacobian.x) + value**2).ravel()
    for term, span, shape in parts(outer, value.shape):
        own = value.ravel()[span].reshape(shape)
        square = squares[span].mean()
        if term.provides("magnitudes") and not np.any(term.force(own)):  # a smooth loss's slope vanishes with c(x)
            square = np.mean(own**2)
        slopes[span] = _slopes(term, own) / (np.sqrt(square) or np.inf)
    return jacobian.column_squares(np.sqrt(slopes.reshape(value.shape)))


def _ties(outer: Penalty, jacobian: Jacobian, scaling: Array) -> Array:
    """For each row, a curvature for the entries that only the penalty ties down, such as the gaps in an image.

    It is the penalty's slope over the typical size of its term of `c(x)`. Since that size can vanish, it is no more
    than the most that the cost gives any row of the term.
    """
    value = jacobian.here.value
    steps = jacobian.row_squares(_or_infinite(scaling) ** -0.5).ravel()
    curvatures = np.zeros(value.size)
    for term, span, shape in parts(outer, value.shape):
        own = value.ravel()[span].reshape(shape)
        by_slope = _slopes(term, own) / max(norm(own) / own.size**0.5, _UNDERFLOW)
        curvatures[span] = np.minimum(by_slope, 1 / _or_infinite(steps[span]).min())
    return curvatures.reshape(value.shape)


def _spread(jacobian: Jacobian, scaling: Array) -> Array:
    """Raises each curvature that is so small that its entry alone would absorb every change of the rows it is in."""
    steps = jacobian.row_squares(_or_infinite(scaling) ** -0.5)
    share = scaling.size / (scaling.size + steps.size)
    return np.maximum(scaling, share * jacobian.column_squares(_or_infinite(steps) ** -0.5))


def penalty_steps(run: Evaluator, jacobian: Jacobian, scaling: Steps) -> Steps:
    """The steps of the penalty's prox that match this scaling of the point: the diagonal of `J D^-1 J'`."""
    outer, inside = run.split
    if inside.identity:
        return outer.admissible(1 / scaling, jacobian.x.shape)
    steps = np.array(jacobian.row_squares(scaling**-0.5), order="C")
    nearby = steps if inside.linear else _steps_nearby(run, jacobian.x, scaling)
    for _, span, _ in parts(outer, steps.shape):
        own = steps.reshape(-1)[span]
        own[:] = np.maximum(own, _VANISHING_ROW * np.minimum(nearby.ravel()[span], own.mean() or np.inf))
        own[own == 0] = own.mean() or steps.mean() or 1.0
        if not jacobian.blocks:  # a prox that takes the least step of a group would get the worst of the noise
            own[:] = denoised(own)
    return outer.admissible(steps, steps.shape)


def _steps_nearby(run: Evaluator, x: Array, scaling: Steps) -> Array:
    """The same diagonal at a random point near `x`; zero where `c` fails there."""
    z = x + rounding_sizes(x) * np.random.default_rng(0).uniform(-0.5, 0.5, x.shape)
    z = clipped(run, z)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        return np.nan_to_num(mean_squares(run.split.inner.at(z).push, x.shape, scaling**-0.5), posinf=0.0)
    return np.zeros_like(jacobian_at(run, x).here.value)


def unpenalized_gain(run: Evaluator, point: Point, scaling: Steps) -> float:
    """What a scaled gradient step would gain if there were no penalty."""
    slopes = run.geometry.project(point.x, point.gradient)
    return inner(slopes / scaling, slopes)


def objective_scale(run: Evaluator, point: Point, here: Linearization, scaling: Steps, weakest: float = 1.0) -> float:
    """What a change of the objective is compared with. `weakest` is the least curvature, relative to the scaling."""
    outer = run.penalty.split().outer
    squares = scaling * entry_sizes(run, point.x) ** 2
    value = abs(point.cost) + abs(outer.value(nearest_allowed(outer, here.value)))
    floor = max(float(squares.sum()), unpenalized_gain(run, point, scaling))
    return lesser_scale(value, weakest * without_intercept(squares, flat=not run.geometry.bounded), floor)


def lesser_scale(value: float, squared_size: float, floor: float) -> float:
    """Of the objective's size and the point's. A constant in the cost inflates only one, and an offset the other."""
    return min(squared_size, value) + _LEAST_SCALE * max(floor, value)


def without_intercept(squares: Array, *, flat: bool) -> float:
    """Their sum. In a flat space the largest is left out, since it may be an intercept that is far from the origin."""
    if flat and squares.size > 1:
        squares = np.delete(squares, squares.argmax())
    return float(squares.sum())
