"""Tells whether a penalty is h(x) and linear equations, where h is made of bounds and of terms on blocks of x."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, norm
from .._linalg.equilibration import unrelated_normals
from .._problem.problem import Problem
from ..geometry import Geometry, LinearGeometry, ProductGeometry
from ..penalties import Box, Penalty
from ..penalties._separable import parts


class _Block(NamedTuple):
    """A term of h."""

    penalty: Penalty
    shape: tuple[int, ...]
    #: Its place in `c(x)`, and in `x`.
    span: slice
    entries: Array


class Form(NamedTuple):
    """A penalty as h and the equations."""

    blocks: list[_Block]
    #: The bounds on the entries that are in no block.
    lower: Array
    upper: Array
    #: The entries of `c(x)` that the equations fix, and their values.
    rows: Array
    values: Array


def is_flat(geometry: Geometry) -> bool:
    """Whether the manifold is a linear space."""
    if isinstance(geometry, ProductGeometry):
        return all(map(is_flat, geometry.factors))
    return isinstance(geometry, LinearGeometry) and not (geometry.is_open or geometry.quotient)


def sliced_form(problem: Problem) -> Form | None:
    """The penalty as h and the equations. None if it cannot be written so."""
    geometry = problem.geometry
    outer, inside = problem.g.split()
    if not (is_flat(geometry) and inside.linear) or inside.identity or outer.weak_convexity:
        return None
    x = geometry.nearest(unrelated_normals(geometry.shape), np.zeros(geometry.shape))
    copies = inside.copies(x).ravel()
    blocks = []
    low = np.full(copies.size, -np.inf)
    high = np.full(copies.size, np.inf)
    owners = np.zeros(x.size, dtype=int)
    for term, span, shape in parts(outer, inside(x).shape):
        if isinstance(term, Box):
            low[span] = np.broadcast_to(term.lower, shape).ravel()
            high[span] = np.broadcast_to(term.upper, shape).ravel()
        elif (copies[span] >= 0).all() and term.provides("prox_jacobian"):
            blocks.append(_Block(term, shape, span, copies[span]))
            owners[copies[span]] += 1
        elif not term.vanishes:
            return None
    is_free = (copies >= 0) & (owners[copies] == 0)
    is_equation = (low == high) & ~is_free
    is_limited = (low > -np.inf) | (high < np.inf)
    if owners.max() > 1 or not is_equation.any() or (is_limited & ~is_equation & ~is_free).any():
        return None
    lower = np.full(x.size, -np.inf)
    upper = np.full(x.size, np.inf)
    if (is_limited & is_free).any():
        if not problem.bounds:
            return None
        lower[owners == 0] = problem.bounds.lower.ravel()[owners == 0]
        upper[owners == 0] = problem.bounds.upper.ravel()[owners == 0]
    form = Form(blocks, lower, upper, np.flatnonzero(is_equation), low[is_equation])
    if geometry.constraint(x, x).size:  # a subspace, such as the symmetric matrices, which the prox must not leave
        image = prox_of_h(form, x.ravel(), 1.0)[0].reshape(x.shape)
        if geometry.distance(image) > EPSILON**0.5 * norm(x):
            return None
    return form


def prox_of_h(form: Form, v: Array, step: float) -> tuple[Array, list[Array | Operator]]:
    """The point, and the Hessian of each block's envelope."""
    z = np.minimum(np.maximum(v, form.lower), form.upper)
    hessians = []
    for block in form.blocks:
        target, _, hessian = block.penalty.envelope(v[block.entries].reshape(block.shape), step)
        z[block.entries] = target.ravel()
        hessians.append(hessian)
    return z, hessians
