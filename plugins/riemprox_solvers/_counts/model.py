"""Forms the objective's quadratic model on the entries that an exchange is most likely to move.

Those are the weakest groups in use, the steepest others, and some entries that are not counted. The rest stay as they
are. The model has the Lagrangian's Hessian, and is very stiff along the manifold's normals. For least squares it is
exact, and for a quadratic cost on a sphere it falls just where the cost does.
"""

from typing import NamedTuple

import numpy as np
import scipy

import riemprox as rp
from riemprox.toolkit import Operator

from .hessian import unit_arrays
from .quadratic import QuadraticModel, members_inside
from .relaxation import Relaxation
from .window import Window, likeliest

#: The stiffness of the manifold's normals, of active constraints and of symmetries, over the cost's.
_STIFF = 1e4
#: A ridge of this share lets features be collinear.
_RIDGE = 1e-10
#: A direction's curvature is at least the square of its tie to any entry, if the model is convex. One that has less
#: than this share of that is a symmetry.
_SYMMETRY = 1e-2


class _Lagrangian(NamedTuple):
    gradient: rp.Array
    #: The part of its Hessian that does not come from the cost. None if there is none.
    bend: Operator | None


def quadratic_model(relaxation: Relaxation, point: rp.Point, size: int) -> QuadraticModel | None:
    """On about `size` entries, at a minimum within its support. None if the Hessian is not finite."""
    counting = relaxation.counting
    lagrangian = _lagrangian(relaxation, point)
    groups = likeliest(relaxation, point, lagrangian.gradient, max(size // counting.width, 2))
    window = Window.of(relaxation, point, groups)
    places = _places(counting.groups, groups, size // 2)
    scales = relaxation.entry_scales.flat[places]

    hessian = _hessian(relaxation, point, lagrangian.bend, places.ravel())
    if not np.isfinite(hessian).all():
        return None
    hessian += _RIDGE * np.eye(len(hessian))
    hessian += _STIFF * _symmetries(hessian, np.repeat(members_inside(places, window.inside), places.shape[1]))

    z = np.where(places >= 0, point.x.flat[places] * scales, 0.0).ravel()
    slopes = np.where(places >= 0, lagrangian.gradient.flat[places] / scales, 0.0).ravel()
    noise = point.noise + _RIDGE * rp.inner(z, z)
    signs = _signs(relaxation.run, places.ravel())
    return QuadraticModel(window, hessian, hessian @ z - slopes, noise, point, places, scales, signs)


def _signs(run: rp.Run, places: rp.Array) -> rp.Array:
    """Those that bounds give these entries."""
    if not run.bounds:
        return np.zeros(len(places))
    return (places >= 0) * (1.0 * (run.bounds.lower.flat[places] >= 0) - (run.bounds.upper.flat[places] <= 0))


def _lagrangian(relaxation: Relaxation, point: rp.Point) -> _Lagrangian:
    run = relaxation.run.nested(relaxation.plain, point.x)
    geometry = run.geometry
    x = point.x
    gradient = point.gradient
    stiffness: Operator = np.zeros_like
    if relaxation.dual is not None:
        outer, inside = run.split
        here = inside.at(x)
        is_held = (inside.copies(x) >= 0) & (here.value == 0)  # by the count, which an exchange lifts
        dual = relaxation.dual * ~is_held
        steps = outer.admissible(run.penalty_steps(here, relaxation.entry_scales**2, x) / _STIFF, dual.shape)
        weights = outer.envelope(here.value + steps * dual, steps).hessian
        gradient = gradient + here.pull(dual)

        def stiffness(direction: rp.Array) -> rp.Array:
            moved = here.push(direction) * ~is_held
            return here.pull((weights(moved) if callable(weights) else weights * moved) * ~is_held)

    multiplier = relaxation.counts.normal_part(x, gradient)

    def bend(direction: rp.Array) -> rp.Array:
        return stiffness(direction) - geometry.curvature(x, multiplier, direction)

    is_bent = multiplier.size or relaxation.dual is not None
    return _Lagrangian(gradient - geometry.normal(x, multiplier), bend if is_bent else None)


def _places(groups: rp.Array, chosen: rp.Array, most: int) -> rp.Array:
    """A row for each chosen group, and for up to so many entries that are not counted. Short ones are padded."""
    flat = groups.ravel()
    members = np.flatnonzero(np.isin(flat, chosen))
    members = members[np.argsort(flat[members], kind="stable")]
    widths = np.unique(flat[members], return_counts=True)[1]
    places = np.full((len(chosen), widths.max()), -1)
    places[np.arange(widths.max()) < widths[:, None]] = members
    others = np.flatnonzero(flat < 0)[:most]
    others = np.pad(others, (0, -len(others) % widths.max()), constant_values=-1)
    return np.vstack([places, others.reshape(-1, widths.max())])


def _hessian(relaxation: Relaxation, point: rp.Point, bend: Operator | None, places: rp.Array) -> rp.Array:
    """Among these entries, in scaled units. Those that only pad have a curvature of one, and no ties."""
    x = point.x
    real = places >= 0
    own = places[real]
    scales = relaxation.entry_scales.flat[own]
    hessian = relaxation.hessian.among(point, own, scales)
    if bend:
        hessian = hessian + [bend(unit).flat[own] for unit in unit_arrays(x, own)]
    hessian = (hessian + hessian.T) / 2 / np.outer(scales, scales)
    geometry = relaxation.run.geometry
    if geometry.constraint(x, x).size:
        normals = np.array([geometry.constraint(x, unit).ravel() for unit in unit_arrays(x, own)])
        hessian += _STIFF * _projector(normals / scales[:, None])
    padded = np.eye(len(places))
    padded[np.ix_(real, real)] = hessian
    return padded


def _projector(columns: rp.Array) -> rp.Array:
    """On to their span."""
    basis = scipy.linalg.orth(columns)
    return basis @ basis.T


def _symmetries(hessian: rp.Array, within: rp.Array) -> rp.Array:
    """The projector on to those of the support, such as a complex phase or a rotation of the columns.

    They have no curvature, but turn the other entries' slopes. So with any of those, the model would have no minimum.
    """
    curvatures, vectors = np.linalg.eigh(hessian[np.ix_(within, within)])
    directions = np.eye(len(hessian))[:, within] @ vectors
    ties = np.abs(hessian[~within] @ directions).max(axis=0, initial=0.0)
    basis = directions[:, curvatures <= _SYMMETRY * np.minimum(ties, 1.0) ** 2]  # a stiff direction has larger ties
    return basis @ basis.T
