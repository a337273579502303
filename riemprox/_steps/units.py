"""A curvature for each entry of a point. In these units, mixed scales of the data disappear."""

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, norm
from .._base.errors import NonFiniteError
from .._linalg.equilibration import equilibrate, mean_squares
from ..penalties import Linearization
from .point import Evaluator, Point

#: On a bounded manifold an entry's curvature is at least this share of the largest.
_WIDEST_SPREAD = 1e-26
#: The least curvature under `g(c(x))`, as a share of what the penalty's slope amounts to over the size of `c(x)`.
_PENALTY_SHARE = 0.01


def lagrangian_hessian(run: Evaluator, point: Point, here: Linearization, dual: Array, multiplier: Array) -> Operator:
    """The Hessian of the cost plus `<dual, c(x)>`, less that of the manifold's constraint."""
    bend, boundary = here.bend and here.bend(dual), None
    if run.geometry.is_open:
        boundary = run.geometry.boundary_stiffness(point.x, point.gradient + here.pull(dual))

    def product(direction: Array) -> Array:
        image = run.hessian(point, direction)
        image = image - run.geometry.curvature(point.x, multiplier, direction) if multiplier.size else image
        image = image + boundary(direction) if boundary else image
        return image + bend(direction) if bend else image

    return product


def rounded_sizes(run: Evaluator, x: Array) -> Array:
    """What each entry's rounding is relative to. A retraction on a bounded manifold mixes small and large ones."""
    return np.abs(x) + (norm(x) / x.size**0.5 if run.geometry.bounded else 0.0)


def reach(here: Linearization, x: Array) -> float:
    """The typical size of the terms that make up an entry of `c(x)`, which may cancel in it."""
    return float(np.sqrt(np.mean(mean_squares(here.push, x.shape, x) + here.value**2)))


def entry_forces(run: Evaluator, here: Linearization) -> Steps:
    """The size of the penalty's slope on each entry of the point."""
    outer, inside = run.penalty.split()
    force = outer.force(here.value)
    if inside.identity:
        return force
    forces = np.sqrt(mean_squares(here.pull, here.value.shape, force))
    if outer.constrains or not forces.all():
        return forces
    # The terms add up to more than this root of their squares where their signs agree.
    return forces * max(float(np.median(np.abs(here.pull(outer.subgradient(here.value))) / forces)), 1.0)


def find_units(run: Evaluator, point: Point, dual: Array, fallback: float, guess: Array | None = None) -> Array:
    """Positive curvatures that equilibrate the Lagrangian's Hessian. `fallback` serves where there is none."""
    x, geometry, inside = point.x, run.geometry, run.penalty.split().inner
    here = inside.at(x)
    gradient = point.gradient + here.pull(dual)
    multiplier = geometry.constraint(x, gradient)
    units = equilibrate(lagrangian_hessian(run, point, here, dual, multiplier), x.shape, guess)
    if not np.isfinite(units).all():
        raise NonFiniteError("the Hessian stopped being finite")
    if not inside.identity and (size := reach(here, x)):
        force = run.penalty.split().outer.force(here.value)
        floor = mean_squares(here.pull, here.value.shape, np.sqrt(force / size))
        units = np.maximum(units, _PENALTY_SHARE * floor) if units.any() else floor
    # A nearly linear cost, such as a saturated logistic loss, still has a scale: its slope over the point's size.
    tangent = gradient - geometry.normal(x, multiplier)
    if energy := inner(np.abs(tangent), np.abs(x)) + inner(units * x, x):
        units = np.maximum(units, tangent * (tangent / energy))
    if not units.all():
        units = np.where(units > 0, units, np.median(units[units > 0]) if units.any() else fallback)
    return np.maximum(units, _WIDEST_SPREAD * units.max()) if geometry.bounded else units


def penalty_steps(run: Evaluator, here: Linearization, units: Steps) -> Steps:
    """The steps of the penalty's prox that match these units of the point."""
    outer, inside = run.split
    steps = 1 / units
    if not inside.identity:
        steps = mean_squares(here.push, run.geometry.shape, np.sqrt(steps))
        typical = np.mean(steps) or 1.0
        # A row of a nonlinear map can vanish here and not nearby, so it gets no short step for that.
        steps = np.where(steps > 0, steps, typical) if inside.linear else np.maximum(steps, 0.1 * typical)
    return outer.admissible(steps, here.value.shape)
