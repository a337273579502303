"""The objective's quadratic model on the entries that an exchange is most likely to move.

Those are the weakest groups in use, the steepest others, and some entries that are not counted. The rest stay as they
are. The model has the Lagrangian's Hessian, and is very stiff along the manifold's normals. For least squares it is
exact, and for a quadratic cost on a sphere it falls just where the cost does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON, Operator

from .relaxation import Relaxation
from .support import cost_within

#: The stiffness of the manifold's normals and of active constraints, over the cost's.
_STIFF = 1e4
#: A ridge of this share lets features be collinear.
_RIDGE = 1e-10


@dataclass(frozen=True)
class SupportModel:
    """`z' hessian z / 2 - pull' z` plus the prices, for scaled entries z. Each member has `width` of those.

    The first members are `groups`. The others stand for entries that are not counted, and are always inside.
    """

    hessian: rp.Array
    pull: rp.Array
    width: int
    groups: rp.Array
    #: For each member: whether it is in use, its pool and its price.
    inside: rp.Array
    pools: rp.Array
    prices: rp.Array
    #: For each pool, how many more it may have.
    room: rp.Array
    #: A smaller change of the model may be its error.
    noise: float
    #: Where it was taken. For each z, its place in the flat point (or -1 if it only pads a member) and its scale.
    point: rp.Point
    places: rp.Array
    scales: rp.Array

    def moved(self, z: rp.Array) -> rp.Array:
        """The point with these values in place of its own."""
        x = np.array(self.point.x, order="C")
        real = self.places >= 0
        x.flat[self.places[real]] = (z / self.scales)[real]
        return np.asfortranarray(x)


def _lagrangian(relaxation: Relaxation, point: rp.Point) -> tuple[rp.Array, rp.Array, Operator]:
    """Its gradient, the manifold's multiplier, and the part of its Hessian that does not come from the cost."""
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
    return (
        gradient - geometry.normal(x, multiplier),
        multiplier,
        lambda direction: stiffness(direction) - geometry.curvature(x, multiplier, direction),
    )


def _chosen(relaxation: Relaxation, point: rp.Point, gradient: rp.Array, most: int) -> rp.Array:
    """About so many groups: the weakest in use and the steepest others, evenly from all pools."""
    counting = relaxation.counting
    used = counting.used(point.x)
    bounds = relaxation.run.bounds
    if bounds:
        gradient = gradient * ~np.logical_or(*bounds.pressed(point.x, gradient))
    gains = counting.sizes(gradient) / relaxation.scales
    merits = np.where(used, 2 * counting.prices - relaxation.sizes(point) ** 2, gains**2 - 2 * counting.prices)
    ranks = np.where(used, *(counting.ranks(np.where(side, merits, -np.inf)) for side in (used, ~used)))
    return np.sort(np.lexsort((-merits, ranks))[:most])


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


def _units(x: rp.Array, places: rp.Array) -> Iterator[rp.Array]:
    for place in places:
        unit = np.zeros_like(x)
        unit.flat[place] = 1.0
        yield unit


def _cost_hessian(run: rp.Run, point: rp.Point, places: rp.Array) -> rp.Array:
    """Among these entries."""
    free = point.x != 0
    free.flat[places] = True
    point = run.at(point.x, cost_within(run.smooth, free))
    return np.array([run.hessian(point, unit).flat[places] for unit in _units(point.x, places)])


def support_model(relaxation: Relaxation, point: rp.Point, window: int) -> SupportModel | None:
    """On about `window` entries, at a minimum within its support. None if the Hessian is not finite."""
    run = relaxation.run
    counting = relaxation.counting
    x = point.x
    gradient, multiplier, bend = _lagrangian(relaxation, point)
    width = int(np.bincount(counting.groups.ravel() + 1)[1:].max())
    groups = _chosen(relaxation, point, gradient, max(window // width, 2))
    table = _places(counting.groups, groups, window // 2)
    places = table.ravel()
    real = places >= 0
    own = places[real]

    hessian = _cost_hessian(run, point, own)
    if multiplier.size or relaxation.dual is not None:
        hessian += [bend(unit).flat[own] for unit in _units(x, own)]
    if not np.isfinite(hessian).all():
        return None
    scales = np.ones(places.shape)
    scales[real] = relaxation.entry_scales.flat[own]
    hessian = (hessian + hessian.T) / 2 / np.outer(scales[real], scales[real])
    if multiplier.size:
        normals = np.array([run.geometry.constraint(x, unit).ravel() for unit in _units(x, own)]) / scales[real, None]
        hessian += _STIFF * _projector(normals @ normals.T)
    padded = np.eye(len(places))
    padded[np.ix_(real, real)] = hessian

    used = counting.used(x)
    extra = len(table) - len(groups)
    inside = np.append(used[groups], np.ones(extra, dtype=bool))
    within = np.repeat(inside, table.shape[1])
    # Along a symmetry, such as a rotation of the columns, the curvature is zero but for the point's error.
    least = np.linalg.eigvalsh(padded[np.ix_(within, within)]).min(initial=0.0)
    padded += (_RIDGE - 2 * least) * np.eye(len(places))
    z = x.flat[places] * real * scales
    return SupportModel(
        hessian=padded,
        pull=padded @ z - gradient.flat[places] * real / scales,
        width=table.shape[1],
        groups=groups,
        inside=inside,
        pools=counting.pools[groups],
        prices=counting.prices[groups],
        room=counting.room(used),
        noise=point.noise + _RIDGE * rp.inner(z, z),
        point=point,
        places=places,
        scales=scales,
    )


def _projector(gram: rp.Array) -> rp.Array:
    """On to the range of a Gram matrix."""
    values, vectors = np.linalg.eigh(gram)
    basis = vectors[:, values > EPSILON**0.75 * values[-1]]
    return basis @ basis.T
