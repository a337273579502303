"""Chooses the geometry of a pymanopt manifold, or says why there is none."""

from typing import Any

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._base.arrays import inner, norm
from .._base.errors import IncompatibleError, InputError
from .._base.registry import registry
from .._base.seeding import seeded_point
from ..geometry import Geometry, ProductGeometry
from ..manifolds import Power


def geometry_of(manifold: Any) -> Geometry:
    if not isinstance(manifold, Manifold):
        raise InputError(f"manifold must be a pymanopt manifold, such as Stiefel(n, p); not {manifold!r}.")
    if isinstance(manifold, manifolds.Product):
        return ProductGeometry([geometry_of(factor) for factor in manifold.manifolds], manifold)
    for cls in type(manifold).__mro__:
        entries = [entry for entry in registry().entries["geometry"] if entry.name is cls]
        if len(entries) > 1:
            plugins = " and ".join(repr(entry.plugin) for entry in entries)
            raise InputError(
                f"The plugins {plugins} both offer a geometry for {cls.__name__}. "
                f"Choose one with rp.register('geometry', {cls.__name__}, ..., replace=True)."
            )
        if entries:
            return entries[0].factory(manifold)
        if cls is Power and (stacked := geometry_of(manifold.base).stacked(manifold)):
            return stacked
        # A subclass with its own tangent spaces or metric is not its parent's manifold.
        if {"projection", "inner_product"} & vars(cls).keys():
            break
    if reason := _obstacle(manifold):
        raise IncompatibleError(
            f"riemprox cannot work on the {manifold} ({type(manifold).__name__}): {reason}. "
            "With no geometry of its own, a manifold needs real arrays, embedded with the Euclidean metric."
        )
    return Geometry(manifold)


def _obstacle(manifold: Any) -> str | None:
    """Probe the manifold, since neither its base classes nor its attributes tell what it is."""
    rng = np.random.default_rng(0)
    try:
        x = seeded_point(manifold, rng)
        if not isinstance(x, np.ndarray):
            return "its points are not single arrays"
        if np.iscomplexobj(x):
            return "its points are complex"
        u, v = rng.standard_normal((2, *x.shape))
        a = np.asarray(manifold.projection(x, u))
        b = np.asarray(manifold.projection(x, v))
        if abs(manifold.inner_product(x, a, b) - inner(a, b)) > 1e-8 * norm(a) * norm(b):
            return "its metric is not the Euclidean one"
        if abs(inner(a, v - b)) > 1e-8 * norm(u) * norm(v):
            return "its projection is not orthogonal"
        step = 1e-6 * (norm(x) or 1.0) / (norm(a) or 1.0)
        if norm((manifold.retraction(x, step * a) - x) / step - a) > 1e-3 * norm(a):
            return "its tangent vectors are not velocities in the ambient space"
    except NotImplementedError as error:
        return f"it lacks an operation ({error})"
    return None
